"""Find and decode the time axes of a NetCDF file or Zarr store."""

import re
import warnings

import cftime
import numpy as np
import pyarrow as pa
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.data import limits
from tefs.data.options import setting
from tefs.data.read.model import Source
from tefs.data.read.names import names_time
from tefs.data.read.tables.dates import DateColumn, parse_dates
from tefs.data.timeline.calendars import DAY, YEAR_DAYS, Stamps, month_start
from tefs.errors import listing, suggestion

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
    **dict.fromkeys(("", "none", "gregorian"), "standard"),
    **dict.fromkeys(("365_day", "365", "no_leap", "365_days"), "noleap"),
    **dict.fromkeys(("366_day", "366"), "all_leap"),
    **dict.fromkeys(("360", "360_days"), "360_day"),
}
_LONGEST_SECONDS = 200_000 * 366 * DAY


def counts_time(variable: xr.Variable) -> bool:
    return _SINCE.match(str(variable.attrs.get("units", ""))) is not None


def time_variables(dataset: xr.Dataset, source: Source) -> dict[str, str]:
    """The variable that dates each time dimension. A lone time has the dimension ''."""
    variables = {str(name): v for name, v in dataset.variables.items() if v.ndim <= 1}
    for given in source.options.time[:1]:
        if given not in variables:
            raise source.error(
                f"there is no axis '{given}' for {setting('time')}. {suggestion(given, variables)}"
            )
        return {"".join(map(str, variables[given].dims)): given}

    def merit(name: str) -> tuple[bool, ...]:
        variable = variables[name]
        is_declared = (
            variable.attrs.get("standard_name") == "time" or variable.attrs.get("axis") == "T"
        )
        return counts_time(variable), is_declared, variable.dims == (name,), names_time(name)

    found: dict[str, str] = {}
    for name in sorted(variables, key=merit, reverse=True):
        counted, is_declared, is_axis, is_named = merit(name)
        # A date for each station, such as when it opened, is no axis.
        if is_declared or (counted and (is_axis or is_named)) or (is_named and is_axis):
            dimension = "".join(map(str, variables[name].dims))
            if counted or is_declared or not found:
                found.setdefault(dimension, name)
    for name, variable in variables.items():
        if not found and variable.ndim and (counts_time(variable) or names_time(name)):
            found[str(variable.dims[0])] = name
    if not found:
        raise source.error(
            f"no time axis was found among {listing(dataset.variables) or 'its variables'}. "
            f"Name it with {setting('time')}."
        )
    along = {dimension: name for dimension, name in found.items() if dimension}
    return {d: n for d, n in along.items() if d == n or names_time(d)} or along or found


def decode_time(dataset: xr.Dataset, name: str, source: Source) -> Stamps:
    variable = dataset.variables[name]
    limits.check_limit(source.label, variable.size, limits.TIME_STEPS, "time steps", "Split it.")
    if not variable.size:
        raise source.error(f"the time axis '{name}' is empty. Fetch the file again.")
    values = np.atleast_1d(variable.values)
    closing = source.options.stamps == "end"
    since = _SINCE.match(str(variable.attrs.get("units", "")))
    if not since:
        cells = pa.array(np.char.replace(np.char.strip(values.astype(str)), "_", " "))
        seconds, source.decisions["date_format"] = parse_dates(DateColumn(name, cells, source))
        return Stamps(seconds, closing=closing)
    source.decisions["date_format"] = since[0]
    spelled = str(variable.attrs.get("calendar", "")).strip().lower()
    calendar = _CALENDARS.get(spelled, spelled)
    if calendar not in YEAR_DAYS:
        raise source.error(
            f"'{name}' has the calendar '{spelled}'. {suggestion(spelled, YEAR_DAYS)}"
        )
    bounds = dataset.variables.get(variable.attrs.get("bounds", ""))
    if bounds is not None and bounds.shape == (len(values), 2):
        ends = bounds.values
        closing |= bool((ends[:, 1] == values).all() and (ends[:, 0] < values).all())
    return Stamps(_seconds(values, since, calendar, name, source), calendar, closing)


def _seconds(
    values: Floats, since: re.Match[str], calendar: str, name: str, source: Source
) -> Ints:
    unit = since[1].lower()
    length = _UNIT_SECONDS.get(unit) or _UNIT_MONTHS.get(unit, 0) * 31 * DAY
    origin = re.match(r"(-?\d+)(?:-(\d+))?(?:-(\d+))?(.*)", since[2])
    if not length or not origin:
        raise source.error(
            f"the units '{since[0]}' of '{name}' are not understood. "
            "Give it units such as 'days since 1950-01-01'."
        )
    offsets = values.astype(np.float64) * length
    for position in np.flatnonzero(~(np.abs(offsets) < _LONGEST_SECONDS))[:1]:
        raise source.error(
            f"step {position + 1} of '{name}' is {values[position]}, which is not a time. "
            "The file may be incomplete; fetch it again."
        )
    year, month, day = int(origin[1]), int(origin[2] or 1), int(origin[3] or 1)
    if unit in _UNIT_MONTHS:
        source.warn(f"'{since[0]}' was read as calendar {unit}s")
        months = values.astype(np.float64) * _UNIT_MONTHS[unit] + (year - 1970) * 12 + month - 1
        whole = np.floor(months + 1e-3).astype(np.int64)
        start = month_start(whole, calendar)
        days = month_start(whole + 1, calendar) - start
        into = np.floor(np.maximum(months - whole, 0) * days).astype(np.int64) + day - 1
        return (start + np.minimum(into, days - 1)) * DAY
    with warnings.catch_warnings(action="ignore"):
        units = f"seconds since {year}-{month}-{day}{origin[4]}"
        zero = cftime.num2date(0, units, calendar, has_year_zero=year <= 0 or None)
        at_zero = cftime.date2num(zero, "seconds since 1970-01-01", calendar)
    # Fractions of a day or an hour are not exact to the second.
    grain = (
        60 if values.dtype.kind == "f" and length > 60 and np.ptp(offsets) > 60 * len(values) else 1
    )
    return np.round((offsets + at_zero) / grain).astype(np.int64) * grain
