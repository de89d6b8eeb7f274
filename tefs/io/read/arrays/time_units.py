"""Decode times that are counted from an origin, as in 'days since 1950-01-01'."""

import re

import cftime
import numpy as np
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, quietly, suggestion
from tefs.io.read.arrays.packing import coordinate_values
from tefs.io.read.field import Source
from tefs.io.read.tables.dates import in_utc
from tefs.timeline.calendars import DAY, EPOCH_UNITS, YEAR_DAYS, convert, month_start

_SINCE = re.compile(r"\s*(\w+?)s?\s+since\s+(.+)", re.IGNORECASE)
_UNIT_SECONDS = {
    **dict.fromkeys(("day", "d"), DAY),
    **dict.fromkeys(("hour", "hr", "h"), 3600),
    **dict.fromkeys(("minute", "min"), 60),
    **dict.fromkeys(("second", "sec", "s"), 1),
    **{"week": 7 * DAY, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9},
}
_UNIT_MONTHS = {"month": 1, "year": 12, "common_year": 12}
_CALENDARS = {
    **dict.fromkeys(("", "none", "gregorian", "utc", "tai"), "standard"),
    **dict.fromkeys(("365_day", "365", "no_leap", "365_days"), "noleap"),
    **dict.fromkeys(("366_day", "366"), "all_leap"),
    **dict.fromkeys(("360", "360_days"), "360_day"),
}
# Leap seconds leave a count up to 27 s either side of the minute meant, and TAI up to 37 s past it.
_ROUNDS_UP_FROM = {"utc": 30, "tai": 60}
_LONGEST_SECONDS = 200_000 * 366 * DAY
# The whole origin must fit. cftime's own parser drops whatever it does not understand.
_ORIGIN = re.compile(
    r"(?:(?P<compact>\d{8})|(?P<year>-?\d{1,6})"
    r"(?:[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?:\.0*|[-/](?P<lone_month>\d\d?))?(?!\S)))(?!\d)"
    r"(?:(?:[t_:-]|,?\s+)(?P<hour>\d\d?)"
    r"(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+\s])(?P<zone_hour>\d\d??):?(?P<zone_minute>\d\d)?)?"
    r"(?:\s*\(.*\)|\s+(?!pm)[a-z][a-z .]*)?",
    re.IGNORECASE,
)
_REFORM = -141_427 * DAY  # 15 October 1582. Before it, the standard calendar is Julian.
_JULIAN_EPOCH = 13 * DAY  # 1 January 1970 of that calendar.


def counts_time(variable: xr.Variable) -> bool:
    return _SINCE.match(str(variable.attrs.get("units", ""))) is not None


def lead_seconds(variable: xr.Variable) -> Ints | None:
    """The lengths of time that a variable holds, if its units are such."""
    units = str(variable.attrs.get("units")).lower()
    length = _UNIT_SECONDS.get(units) or _UNIT_SECONDS.get(units.removesuffix("s"))
    return np.round(coordinate_values(variable) * length).astype(np.int64) if length else None


def decode_counts(
    variable: xr.Variable, name: str, source: Source, *, local: bool = False
) -> tuple[Ints, str]:
    """The seconds of each step, and their calendar. With `local`, an offset is not applied."""
    units, calendar = str(variable.attrs["units"]), _calendar(variable, name, source)
    since = _SINCE.match(units)
    assert since is not None
    unit, origin = since[1].lower(), _ORIGIN.fullmatch(since[2].strip())
    length = _UNIT_SECONDS.get(unit) or _UNIT_MONTHS.get(unit, 0) * 31 * DAY
    if not length or not origin:
        raise _not_understood(units, name, source)
    counts = np.atleast_1d(coordinate_values(variable))
    for position in np.flatnonzero(~(np.abs(counts * length) < _LONGEST_SECONDS))[:1]:
        raise source.error(
            f"step {position + 1} of '{name}' is {counts[position]}, which is not a time. "
            "The file may be incomplete; fetch it again."
        )
    if unit in _UNIT_MONTHS:
        source.warn(f"'{units}' was read as calendar {unit}s")
        return _from_months(counts * _UNIT_MONTHS[unit], _date(origin), calendar), calendar
    try:
        exact = counts * length + _origin_seconds(origin, calendar)
    except ValueError:
        raise _not_understood(units, name, source) from None
    grain = 1 if variable.dtype.kind != "f" else _grain(exact, variable.values, length)
    seconds = np.round(exact / grain).astype(np.int64) * grain
    half = _ROUNDS_UP_FROM.get(str(variable.attrs.get("calendar")).strip().lower())
    if half and (np.diff(np.unique(seconds)) >= 59).all():
        seconds = (seconds + 60 - half) // 60 * 60
    if not local and (offset := _offset(origin)):
        # A lone step of an hourly record shows no other hour of its day.
        is_lone_hour = len(seconds) == 1 and length < DAY
        seconds = seconds - offset if is_lone_hour else in_utc(seconds, np.array(offset), source)
    if calendar == "standard" and seconds.min() < _REFORM:
        seconds = _across_the_reform(seconds, source)
    return seconds, calendar


def _not_understood(units: str, name: str, source: Source) -> InputError:
    return source.error(
        f"the units '{units}' of '{name}' are not understood. "
        "Give it units such as 'days since 1950-01-01'."
    )


def _calendar(variable: xr.Variable, name: str, source: Source) -> str:
    spelled = str(variable.attrs.get("calendar", "")).strip().lower()
    calendar = _CALENDARS.get(spelled, spelled)
    if calendar not in YEAR_DAYS:
        raise source.error(
            f"'{name}' has the calendar '{spelled}'. {suggestion(spelled, YEAR_DAYS)}"
        )
    return calendar


def _date(origin: re.Match[str]) -> tuple[int, int, int]:
    if compact := origin["compact"]:
        return int(compact[:4]), int(compact[4:6]), int(compact[6:])
    month = origin["month"] or origin["lone_month"] or 1
    return int(origin["year"]), int(month), int(origin["day"] or 1)


def _origin_seconds(origin: re.Match[str], calendar: str) -> float:
    year, month, day = _date(origin)
    hour, minute = int(origin["hour"] or 0), int(origin["minute"] or 0)
    with quietly():  # cftime objects to a year zero.
        start = cftime.datetime(
            year, month, day, hour, minute, calendar=calendar, has_year_zero=year <= 0 or None
        )
        return cftime.date2num(start, EPOCH_UNITS, calendar) + float(origin["second"] or 0)


def _offset(origin: re.Match[str]) -> int:
    size = 3600 * int(origin["zone_hour"] or 0) + 60 * int(origin["zone_minute"] or 0)
    return -size if origin["sign"] == "-" else size


def _from_months(counts: Floats, origin: tuple[int, int, int], calendar: str) -> Ints:
    year, month, day = origin
    months = counts + (year - 1970) * 12 + month - 1
    whole = np.floor(months + 1e-3).astype(np.int64)
    start = month_start(whole, calendar)
    days = month_start(whole + 1, calendar) - start
    into = np.floor(np.maximum(months - whole, 0) * days).astype(np.int64) + day - 1
    return (start + np.minimum(into, days - 1)) * DAY


def _grain(seconds: Floats, stored: Floats, length: float) -> int:
    """The seconds to round to: a float holds a fraction of a day inexactly, some by minutes."""
    error = float(np.spacing(np.abs(stored).max())) * length
    for grain in (3600, 1800, 900, 600, 300):
        if (np.abs(seconds - np.round(seconds / grain) * grain) <= 0.51 * error).all():
            return grain
    return 60 if length > 60 and np.ptp(seconds) > 60 * len(seconds) else 1


def _across_the_reform(seconds: Ints, source: Source) -> Ints:
    """Months and years keep their dates. Days cannot, since ten of them were skipped."""
    as_written, exists = convert(seconds - _JULIAN_EPOCH, "julian", "standard")
    is_julian = seconds < _REFORM
    if exists[is_julian].all() and (np.abs(np.diff(seconds)) > 15 * DAY).all():
        return np.where(is_julian, as_written, seconds)
    source.warn("dates before October 1582 were converted from Julian to Gregorian")
    return seconds
