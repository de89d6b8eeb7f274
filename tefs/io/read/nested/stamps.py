"""Write the stamps of records as the table reader takes them: in one text, with their offset."""

import re

import numpy as np

from tefs.io.read.nested import keys
from tefs.io.read.nested.facts import Piece
from tefs.io.read.nested.records import Columns
from tefs.io.read.tables.dates import is_compact_date

_IS_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?").fullmatch
_IS_DAY = re.compile(r"\d{4}-\d\d-\d\d").fullmatch
_IS_LOCAL = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?").fullmatch
_HAS_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+][\d:]+)$").search
_IS_WHOLE = re.compile(r"-?\d{1,14}(\.\d*)?").fullmatch
_OFFSET = re.compile(r"(?:GMT|UTC|Z)?(?:([-+]?)(\d{1,5}(?:\.\d+)?)(?::(\d\d))?)?", re.IGNORECASE)
_FURTHEST_HOURS = 14
# As seconds these would be the years 1973 and 5138. As milliseconds the second is in 1973.
_UNIX_SECONDS = 10**8, 10**11


def dated_columns(piece: Piece, is_given: bool) -> Columns:
    """The piece's columns. A date and a time of day that the user names are not joined."""
    columns = dict(piece.columns)
    times = {name: columns[name] for name in piece.times if name in columns}
    clock = next((name for name in columns if _IS_CLOCK(columns[name][0])), None)
    day = next((name for name in times if _IS_DAY(times[name][0])), None)
    if clock and day and not is_given and keys.words(clock) in ("time", "time_of_day"):
        pairs = zip(times[day], columns.pop(clock), strict=True)
        times[day] = [f"{date}T{time or '00:00'}" for date, time in pairs]
    zone = piece.facts.get("offset") or piece.facts.get("zone", "")
    stated = next((columns[name] for name in columns if keys.words(name) == "time_offset"), None)
    for name, cells in times.items():
        own = ["0" if "utc" in keys.words(name) else zone] * len(cells)
        times[name] = _with_offsets(cells, own if "utc" in keys.words(name) else stated or own)
    if zone and not any(_HAS_OFFSET(cells[0]) for cells in times.values()):
        ahead = _seconds_ahead(zone)
        spelled = zone if ahead is None else _spelled(ahead).replace("Z", "UTC")
        columns.setdefault("time_zone", [spelled] * len(columns[piece.times[0]]))
    return columns | times


def _with_offsets(cells: list[str], zones: list[str]) -> list[str]:
    ahead = {zone: _seconds_ahead(zone) for zone in set(zones)}
    if _is_unix_time(cells):
        seconds = np.array(cells, float)
        seconds /= 1000 if np.abs(seconds).max() >= _UNIX_SECONDS[1] else 1
        ahead = {zone: offset or 0 for zone, offset in ahead.items()}
        local = seconds.astype(np.int64) + [ahead[zone] for zone in zones]
        cells = local.astype("datetime64[s]").astype(str).tolist()
    endings = {zone: _spelled(offset) for zone, offset in ahead.items() if offset is not None}
    if not endings:
        return cells
    return [
        cell + endings.get(zone, "") if _IS_LOCAL(cell) else cell
        for cell, zone in zip(cells, zones, strict=True)
    ]


def _is_unix_time(cells: list[str]) -> bool:
    if not all(map(_IS_WHOLE, cells)) or 2 * sum(map(bool, map(is_compact_date, cells))) > len(
        cells
    ):
        return False
    return max(abs(float(cell)) for cell in cells) >= _UNIX_SECONDS[0]


def _seconds_ahead(zone: str) -> int | None:
    """Of UTC: from 1.0, +01:00, +0100, 3600 or GMT+1. None for a name such as Europe/Paris."""
    if not zone or not (parts := _OFFSET.fullmatch(zone)):
        return None
    sign, number, minutes = parts.groups("0")
    if sign and re.fullmatch(r"0\d{3}|1[0-4][03]0", number):
        number, minutes = number[:2], number[2:]
    size = float(number)
    seconds = round(size * 3600 + int(minutes) * 60 if size <= _FURTHEST_HOURS else size)
    # Between the two lie offsets in minutes, whose sign differs from one program to the next.
    if seconds % 900 or seconds > _FURTHEST_HOURS * 3600:
        return None
    return -seconds if sign == "-" else seconds


def _spelled(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02d}:{minutes:02d}" if offset else "Z"
