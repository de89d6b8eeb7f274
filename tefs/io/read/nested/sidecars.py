"""Tell a service's answer from the JSON and XML notes that lie beside data."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from tefs.arrays import Ints
from tefs.errors import InputError
from tefs.io.options import ReadOptions
from tefs.io.read.field import Source
from tefs.io.read.formats import DOCUMENTS, format_of
from tefs.io.read.nested.series import NoSeriesError, ServiceError, read_document
from tefs.timeline.calendars import DAY

# Notes have dated lists too, such as a station's history, but not so many dates at one step.
_LEAST_DATES = 5
# So much of a file is enough to see whether its dates follow one another.
_HEAD_BYTES = 2**18
_LEAST_DATES_IN_HEAD = 20
# What a command printed with --json has dated forecasts.
_OWN_RESULT = re.compile(rb'.{0,200}"basin": .{0,400}"target": ', re.DOTALL)
_DAY = re.compile(rb"(?:19|20)\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])(?:T[01]\d)?")


def with_answers(data: list[Path], documents: list[Path]) -> list[Path]:
    """The data files, and those JSON and XML files beside them that are data too."""
    described = {name for path in data for name in (path, path.with_suffix(""))}
    others = [path for path in documents if path.with_suffix("") not in described]
    answers = {path for path in others if holds_series(path)}

    @cache
    def known() -> set[str]:
        return set().union(*map(_names, answers))

    # One night's answer may have a single date, and carries on the series of a longer one.
    short = [p for p in others if p not in answers and (names := _names(p)) and names <= known()]
    # Where nothing can be read, the reader says why.
    return sorted([*data, *answers, *short]) or documents


def holds_series(path: Path) -> bool:
    """A damaged series and a service's error count too, so that they are reported."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    if _OWN_RESULT.match(head):
        return False
    stamps = np.unique(np.array(_DAY.findall(head), "datetime64[h]")).astype(np.int64) * 3600
    is_dense = len(stamps) >= _LEAST_DATES_IN_HEAD and _is_regular(stamps)
    if is_dense and len(head) == _HEAD_BYTES:
        return True  # A large answer is not parsed each time that its folder is listed.
    try:
        return any(_is_regular(np.unique(field.stamps.seconds)) for field in _read(path).fields)
    except (NoSeriesError, OSError):
        return False
    except InputError as error:
        return is_dense or isinstance(error, ServiceError)


def _read(path: Path) -> Source:
    source = Source(path.name, ReadOptions(), {"format": format_of(path)})
    if source.decisions["format"] in DOCUMENTS:
        read_document(path, source)
    return source


def _names(path: Path) -> set[str]:
    try:
        return {field.name for field in _read(path).fields if not field.labels}
    except (InputError, OSError):
        return set()


def _is_regular(seconds: Ints) -> bool:
    """Most steps are alike, as months are, and no longer than those."""
    if len(seconds) < _LEAST_DATES:
        return False
    gaps = np.diff(seconds)
    usual = np.median(gaps)
    return bool(usual <= 31 * DAY and np.mean(np.abs(gaps - usual) <= usual / 10) >= 0.5)
