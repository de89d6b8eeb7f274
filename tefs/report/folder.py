"""The report's folder: its pages' names, and the scripts that they load."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import resources
from pathlib import Path

from tefs.writing import write_text


def words_of(name: object) -> str:
    """A name reduced to the letters and digits that are safe in a file name."""
    return "-".join(re.findall("[a-z0-9]+", str(name).lower()))[:60]


def stem_of(basin: str) -> str:
    """The start of a basin's file names. The hash keeps similar names apart."""
    return f"{words_of(basin) or 'basin'}-{hashlib.sha256(basin.encode()).hexdigest()[:8]}"


def page_of(basin: str) -> str:
    return f"basins/{stem_of(basin)}.html"


def remove_other_pages(folder: Path, basins: Iterable[str]) -> None:
    """Those of basins that have left the study. Files that tefs did not write are left alone."""
    kept = {folder / page_of(basin) for basin in basins}
    for path in set(folder.glob(f"basins/*-{'[0-9a-f]' * 8}.html")) - kept:
        with suppress(OSError):
            if b"Written by tefs-pipeline" in path.read_bytes():
                path.unlink()


def write_scripts(folder: Path) -> None:
    from plotly.offline import get_plotlyjs

    own = resources.files("tefs.report").joinpath("static").iterdir()
    scripts = {file.name: file.read_text("utf-8") for file in own}
    for name, script in (scripts | {"plotly.min.js": get_plotlyjs()}).items():
        if not _holds(folder / "scripts" / name, script):
            write_text(folder / "scripts" / name, script)


def _holds(path: Path, script: str) -> bool:
    with suppress(OSError):
        return path.read_bytes() == script.encode()
    return False
