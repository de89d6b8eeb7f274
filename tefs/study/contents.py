"""What `tefs init` goes by: each file's series and dates, and the words and ids in its path."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tefs.data.loading.describe import describe
from tefs.data.loading.files import data_files, is_zarr, may_be_data, require_file
from tefs.data.loading.options import ReadOptions
from tefs.data.loading.read.model import bare_id
from tefs.errors import InputError

_DATE = re.compile(r"(?<![^\W_])((?:19|20)\d\d)((?:[-_]?[01]\d)?(?:[-_]?[0-3]\d)?)(?![^\W_])")
_WORD = re.compile(r"[^\W_]+")
_NO_PLACE = {"data", "daily", "monthly", "hourly", "meteo", "weather", "climate", "forcing", "obs"}


@dataclass(frozen=True, eq=False)
class Contents:
    path: Path
    label: str
    """The path below the folder that all the files share."""
    units: dict[str, str | None]
    """Of each series."""
    start: str
    end: str
    has_members: bool

    @cached_property
    def undated(self) -> str:
        """The label without its ending and its dates. A lone 2034 on a long record is a gauge."""
        text = self.label.lower().removesuffix(".gz").rsplit(".", 1)[0]
        first, last = int(self.start[:4]), int(self.end[:4])
        is_span = sum(not rest for _, rest in _DATE.findall(text)) > 1

        def without_date(found: re.Match[str]) -> str:
            is_date = is_span or len(found[2]) >= 4 or last - 1 <= int(found[1]) <= first + 1
            return "" if is_date else found[0]

        return _DATE.sub(without_date, text)

    @cached_property
    def words(self) -> set[str]:
        return set(_WORD.findall(self.undated)) - _NO_PLACE

    @cached_property
    def ids(self) -> dict[str, str]:
        """As they are written, by their form without leading zeros."""
        words = _WORD.findall(self.undated.rpartition("/")[2])
        ids = (word for word in words if word.isdecimal() or len(re.findall(r"\d", word)) > 2)
        return {bare_id(each): each for each in ids}


def contents_of(paths: Sequence[Path], options: ReadOptions) -> tuple[list[Contents], list[str]]:
    """Of the files, and of those at any depth in the folders. And why others cannot be read."""
    files = list(dict.fromkeys(file for path in paths for file in _files(path)))
    if not files:
        raise InputError(f"{paths[0]} holds no data file. Name the files, or their folder.")
    root = os.path.commonpath([file.absolute().parent for file in files])
    found, errors = [], []
    for file in files:
        try:
            read = describe([file], options)
        except InputError as error:
            errors.append(str(error))
            continue
        label = file.absolute().relative_to(root).as_posix()
        units = {name: facts["units"] for name, facts in read["variables"].items()}
        span = read["start"][:10], read["end"][:10]
        found.append(Contents(file, label, units, *span, bool(read["members"])))
    if not found:
        raise InputError(errors[0])
    return found, errors


def _files(path: Path) -> Iterator[Path]:
    if is_zarr(path):
        yield path
    elif path.is_dir():
        yield from data_files(path)
        for inner in sorted(path.iterdir()):
            # A link may lead back up the tree.
            is_folder = inner.is_dir() and not (inner.is_symlink() or is_zarr(inner))
            if is_folder and may_be_data(inner.name):
                yield from _files(inner)
    else:
        require_file(path)
        yield path
