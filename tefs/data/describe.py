"""What was read from a set of files, and what was decided on the way."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tefs.data.options import ReadOptions, Region


def describe(
    files: Sequence[Path], options: ReadOptions, *, region: Region | None = None
) -> dict[str, Any]:
    raise NotImplementedError
