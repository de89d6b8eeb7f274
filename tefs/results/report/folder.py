"""The report's folder: its pages' names, and the scripts that they load."""

import hashlib
import re
from contextlib import suppress
from importlib import resources
from pathlib import Path

from tefs.writing import write_text


def page_of(basin: str) -> str:
    """A safe file name for any basin name. The hash keeps similar names apart."""
    words = "-".join(re.findall("[a-z0-9]+", basin.lower()))[:60] or "basin"
    return f"basins/{words}-{hashlib.sha256(basin.encode()).hexdigest()[:8]}.html"


def write_scripts(folder: Path) -> None:
    from plotly.offline import get_plotlyjs

    own = resources.files("tefs.results.report").joinpath("static").iterdir()
    scripts = {file.name: file.read_text("utf-8") for file in own}
    for name, script in (scripts | {"plotly.min.js": get_plotlyjs()}).items():
        if not _holds(folder / "scripts" / name, script):
            write_text(folder / "scripts" / name, script)


def _holds(path: Path, script: str) -> bool:
    with suppress(OSError):
        return path.read_bytes() == script.encode()
    return False
