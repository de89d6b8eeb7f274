"""The local copy of an address: a folder that stands where a file would.

    flow.csv/.address                  the address, as messages show it
    flow.csv/20250301060002/flow.csv   an answer, numbered by the time at which it came
    flow.csv/20250308060001/flow.csv   a later one

An answer never changes. It comes and goes by one rename, so a kill leaves the copy whole.
"""

from pathlib import Path

LABEL_FILE = ".address"


def is_copy(path: Path) -> bool:
    return (path / LABEL_FILE).is_file()


def label_of(path: Path) -> str:
    """A file's name, or the address of a copy."""
    try:
        return (path / LABEL_FILE).read_text(encoding="utf-8", errors="replace")
    except (OSError, ValueError):
        return path.name


def answers_in(copy: Path) -> dict[int, Path]:
    """The file of each answer by its number, oldest first."""
    found = {int(own.name): own / copy.name for own in copy.glob("*") if own.name.isdecimal()}
    return {number: found[number] for number in sorted(found) if found[number].is_file()}
