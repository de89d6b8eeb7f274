"""Whether a text file stops in the middle of its last line."""

import re
from pathlib import Path

_TAIL_BYTES = 2**16
_LINES_COMPARED = 40
_FIELDS = re.compile(r"[,;\t|]| +")
_DECIMALS = re.compile(r"\d[.,](\d+)$")
_OTHER_SEPARATORS = re.compile(r"[;\t|]")


def last_lines(file: Path) -> list[str]:
    """A text file's last lines. The last is empty if the file ends with a line break."""
    if not file.is_file():
        return []
    with file.open("rb") as opened:
        opened.seek(max(file.stat().st_size - _TAIL_BYTES, 0))
        tail = opened.read()
    if b"\0" in tail:
        return []
    return [line.strip() for line in re.split(r"\r\n?|\n", tail.decode("latin-1"))]


def is_cut(lines: list[str], ending_before: str | None) -> bool:
    """`ending_before` is the file's last line at the latest check that it passed."""
    earlier, last = lines[1:-1][-_LINES_COMPARED:], lines[-1]
    if not last or last == ending_before or len(earlier) < 3:
        return False
    if not any(
        line[:1] == last[0] or (line[:1].isdigit() and last[0].isdigit()) for line in earlier
    ):
        return False  # A remark under the table.
    if len(_FIELDS.split(last)) < min(len(_FIELDS.split(line)) for line in earlier):
        return True
    decimals = {_decimals(line) for line in earlier}
    if len(decimals) == 1 and (usual := decimals.pop()):
        return _decimals(last) < usual
    # Only the missing line break can tell, in a file that used to have one.
    return ending_before == ""


def _decimals(line: str) -> int:
    # A comma is a decimal mark only where something else separates the fields.
    field = line if _OTHER_SEPARATORS.search(line) else line.rpartition(",")[2]
    return len(found[1]) if (found := _DECIMALS.search(field)) else 0
