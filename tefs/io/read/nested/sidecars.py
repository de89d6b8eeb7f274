"""Tell a service's answer from the JSON and XML notes that lie beside data."""

import re
from pathlib import Path

import numpy as np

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
_LEAST_DAYS_IN_HEAD = 20
_DAY = re.compile(rb"(?:19|20)\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])(?:T[01]\d)?")


def with_answers(data: list[Path], documents: list[Path]) -> list[Path]:
    """The data files, and those JSON and XML files beside them that are data too."""
    described = {name for path in data for name in (path, path.with_suffix(""))}
    others = [path for path in documents if path.with_suffix("") not in described]
    # Where nothing can be read, the reader says why.
    return sorted([*data, *filter(holds_series, others)]) or documents


def holds_series(path: Path) -> bool:
    """A damaged series and a service's error count too, so that they are reported."""
    try:
        if (kind := format_of(path)) not in DOCUMENTS:
            return False
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return False
    stamps = np.unique(np.array(_DAY.findall(head), "datetime64[h]")).astype(np.int64) * 3600
    is_dense = len(stamps) >= _LEAST_DAYS_IN_HEAD and _is_regular(stamps)
    if is_dense and len(head) == _HEAD_BYTES:
        return True  # A large answer is not parsed each time that its folder is listed.
    source = Source(path.name, ReadOptions(), {"format": kind})
    try:
        read_document(path, source)
    except InputError as error:
        return isinstance(error, ServiceError) or (
            is_dense and not isinstance(error, NoSeriesError)
        )
    return any(_is_regular(np.unique(field.stamps.seconds)) for field in source.fields)


def _is_regular(seconds: np.ndarray) -> bool:
    """Most steps are alike, as months are, and none of those is longer."""
    if len(seconds) < _LEAST_DATES:
        return False
    gaps = np.diff(seconds)
    usual = np.median(gaps)
    return bool(usual <= 31 * DAY and np.mean(np.abs(gaps - usual) <= usual / 10) >= 0.5)
