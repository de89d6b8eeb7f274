"""Write the stamps of records as the table reader takes them, with their zone in a column."""

import re

import numpy as np

from tefs.io.read.nested import keys
from tefs.io.read.nested.facts import Piece
from tefs.io.read.nested.records import Columns
from tefs.io.read.tables.dates import is_compact_date
from tefs.timeline.zones import offset_when, zone_named, zone_words

_IS_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?").fullmatch
_IS_DAY = re.compile(r"\d{4}-\d\d-\d\d").fullmatch
_IS_WHOLE = re.compile(r"-?\d{1,14}(\.\d*)?").fullmatch
_IS_SECONDS = re.compile(r"0|-?[1-9]\d{1,2}00").fullmatch
# As seconds these would be the years 1973 and 5138. As milliseconds the second is in 1973.
_UNIX_SECONDS = 10**8, 10**11


def dated_columns(piece: Piece, is_given: bool) -> Columns:
    """The piece's columns. A date and a time of day that the user names are not joined."""
    columns = dict(piece.columns)
    clock = next((name for name in columns if _IS_CLOCK(columns[name][0])), None)
    day = next((name for name in piece.times if _IS_DAY(columns[name][0])), None)
    if clock and day and not is_given and keys.words(clock) in ("time", "time_of_day"):
        pairs = zip(columns[day], columns.pop(clock), strict=True)
        columns[day] = [f"{date}T{time or '00:00'}" for date, time in pairs]
    zone = piece.facts.get("offset") or piece.facts.get("zone", "")
    zone = zone_words(int(zone)) if _IS_SECONDS(zone) else zone
    for name in (name for name in piece.times if name in columns):
        if _is_unix_time(columns[name]):
            columns[name] = _from_unix_time(columns[name], zone)
        elif "utc" in keys.words(name).split("_"):
            columns[name] = [re.sub(r"(T[\d:.]+)$", r"\1Z", cell) for cell in columns[name]]
    # It comes last, so an offset in the stamps themselves wins.
    if offsets := columns.pop("timeOffset", None):  # WaterML 1
        columns["time_zone"] = offsets
    elif zone_named(zone):
        columns.setdefault("time_zone", [zone] * len(next(iter(columns.values()))))
    return columns


def _is_unix_time(cells: list[str]) -> bool:
    if not all(map(_IS_WHOLE, cells)):
        return False
    are_dates = 2 * sum(bool(is_compact_date(cell)) for cell in cells) > len(cells)
    return not are_dates and max(abs(float(cell)) for cell in cells) >= _UNIX_SECONDS[0]


def _from_unix_time(cells: list[str], zone: str) -> list[str]:
    """In local time where the offset is known, since a day's stamp is then its local midnight."""
    seconds = np.array(cells, float)
    seconds /= 1000 if np.abs(seconds).max() >= _UNIX_SECONDS[1] else 1
    local = zone_named(zone)
    ahead = offset_when(local, 0) if local and local.utcoffset(None) is not None else 0
    times = (seconds.astype(np.int64) + ahead).astype("datetime64[s]").astype(str)
    ending = zone_words(ahead).removeprefix("UTC") or "Z"
    return [time + ending for time in times.tolist()]
