"""Find and decode the time axes of a NetCDF file or Zarr store.

- tefs finds the time axis by its units, its attributes or its name. If the guess is wrong, name the
  axis with the key `time`.
- A file may have several time axes, such as one of months and one of years. Each variable keeps its
  own. With `time`, only the variables along that axis are read.
- The axis may count time from an origin, also in months or years. The origin must start with the
  year, as in `days since 1950-01-01`. The axis may instead hold dates, as `YYYYMMDD` or as text.
- If the origin has a time zone offset, series with steps shorter than a day are converted to UTC.
  Daily and monthly series keep their local dates.
- The calendars of climate models, such as `360_day` and `noleap`, are kept. Dates may lie beyond
  the year 2262, where many Python tools stop.
- The `utc` and `tai` calendars are read as `standard`. To remove their leap seconds, times are
  rounded to whole minutes, unless the values are less than a minute apart.
- The `standard` calendar is Julian before October 1582. Monthly and yearly series keep those early
  dates as written. Series with shorter steps are converted to Gregorian dates, with a warning.
- Time bounds and `cell_methods` tell tefs which period each value covers.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from tefs.arrays import Ints
from tefs.errors import InputError, suggestion
from tefs.io import limits
from tefs.io.options import ReadOptions
from tefs.io.read.arrays.packing import is_missing
from tefs.io.read.arrays.time_units import counts_time, decode_counts, lead_seconds
from tefs.io.read.field import Source
from tefs.io.read.names import is_named, names_time
from tefs.io.read.tables.dates import DateColumn, parse_dates
from tefs.settings import setting
from tefs.timeline.calendars import DAY, EPOCH_UNITS, Stamps, month_and_day, month_of, month_start

# The standard name, and then other names, of when a forecast began and of how far ahead it looks.
_STARTS = ("forecast_reference_time", "indexing_time", "time")
_LEADS = ("forecast_period", "step")


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The times along one dimension, along none, or along two that are laid end to end."""

    dims: tuple[str, ...]
    stamps: Stamps
    positions: Ints | None = None  # Of the stamps among all pairs of two dimensions.
    issued: Ints | None = None  # When the forecast of each stamp began.


def time_variables(dataset: xr.Dataset, source: Source) -> dict[tuple[str, ...], str]:
    """The variable that dates each time dimension, or pair of them. Pairs come first."""
    pairs = {
        tuple(map(str, variable.dims)): str(name)
        for name, variable in dataset.variables.items()
        if variable.ndim == 2 and counts_time(variable) and _dates_pairs(dataset, str(name), source)
    }
    if not set(pairs.values()).isdisjoint(source.options.time):
        return pairs
    single = {(d,) if d else (): n for d, n in _single_time_variables(dataset, source).items()}
    return pairs | single


def _dates_pairs(dataset: xr.Dataset, name: str, source: Source) -> bool:
    """Whether it is a time axis of two dimensions, such as `valid_time(time, step)`."""
    variable = dataset.variables[name]
    if source.options.time:
        return name == source.options.time[0]
    is_time = name in ("time", "valid_time") or variable.attrs.get("standard_name") == "time"
    if not is_time or name.endswith(("bnds", "bounds")):
        return False
    lines = [dataset.variables[d] for d in variable.dims if d in dataset.variables]
    if any(map(counts_time, lines)):
        is_named_lead = any(is_named(str(d), r"step|lead.*|forecastmonth") for d in variable.dims)
        return is_named_lead or any(lead_seconds(line) is not None for line in lines)
    return not all(is_named(str(d), r"[xy]|r?(lat|lon)\w*") for d in variable.dims)


def _single_time_variables(dataset: xr.Dataset, source: Source) -> dict[str, str]:
    """By dimension. A lone time has the dimension ''."""
    variables = {str(name): v for name, v in dataset.variables.items() if v.ndim <= 1}
    for given in source.options.time[:1]:
        if given not in variables:
            raise source.error(
                f"there is no axis '{given}' for {setting('time')}. {suggestion(given, variables)}"
            )
        return {"".join(map(str, variables[given].dims)): given}

    def score(name: str) -> tuple[bool, ...]:
        variable = variables[name]
        is_declared = (
            variable.attrs.get("standard_name") == "time" or variable.attrs.get("axis") == "T"
        )
        return counts_time(variable), is_declared, variable.dims == (name,), names_time(name)

    found: dict[str, str] = {}
    for name in sorted(variables, key=score, reverse=True):
        counted, is_declared, is_axis, is_named = score(name)
        # A date for each station, such as when it opened, is no axis.
        if is_declared or (counted and (is_axis or is_named)) or (is_named and is_axis):
            dimension = "".join(map(str, variables[name].dims))
            if counted or is_declared or not found or _is_further_axis(dataset, name, found):
                found.setdefault(dimension, name)
    for name, variable in variables.items():
        if not found and variable.ndim and (counts_time(variable) or names_time(name)):
            found[str(variable.dims[0])] = name
    along = {dimension: name for dimension, name in found.items() if dimension}
    return {d: n for d, n in along.items() if d == n or names_time(d)} or along or found


def _is_further_axis(dataset: xr.Dataset, name: str, found: dict[str, str]) -> bool:
    """True for years beside months, with their own variables. False for a climatology's months."""
    others = {str(d) for v in dataset.variables.values() if name in v.dims for d in v.dims}
    if not others.isdisjoint(found):
        return False
    try:
        decode_time(dataset, name, Source(name, ReadOptions()))
    except InputError:
        return False
    return True


def with_valid_times(dataset: xr.Dataset, source: Source) -> xr.Dataset:
    """Add `valid_time` where a file has only the starts and the leads of its forecasts.

    The mean of a seasonal forecast is dated by the month that it covers, whatever the file says.
    """
    issued, leads = (_of_forecast(dataset, *names) for names in (_STARTS, _LEADS))
    months, given = (dataset.variables.get(name) for name in ("forecastMonth", "valid_time"))
    if issued is None or not counts_time(issued):
        return dataset
    is_seasonal = any(v.attrs.get("GRIB_dataType") == "fcmean" for v in dataset.variables.values())
    if months is not None:
        starts, calendar = _starts(issued, source)
        valid = starts.copy(data=month_of(starts.values, calendar)) + months.astype(int) - 1
        valid.values = month_start(valid.values, calendar) * DAY
    elif leads is None or (seconds := lead_seconds(leads)) is None or issued.dims == leads.dims:
        return dataset
    elif is_seasonal or (leads.ndim and (given is None or given.ndim <= issued.ndim)):
        starts, calendar = _starts(issued, source)
        valid = starts + xr.Variable(leads.dims, seconds)
        month, day = month_and_day(valid.values, calendar)
        if is_seasonal and not day.any():  # Converters date it by the end of its month.
            valid.values = month_start(month - 1, calendar) * DAY
    else:
        return dataset
    attrs = {"units": EPOCH_UNITS, "calendar": calendar, "standard_name": "time"}
    return dataset.assign(valid_time=(valid.dims, valid.values, attrs))


def _of_forecast(dataset: xr.Dataset, *names: str) -> xr.Variable | None:
    """The variable with the first of these that is a standard name or a name."""
    lines = {str(name): v for name, v in dataset.variables.items() if v.ndim <= 1}
    by_meaning = {str(v.attrs.get("standard_name", name)): v for name, v in lines.items()}
    return next((by_meaning[name] for name in names if name in by_meaning), None)


def _starts(issued: xr.Variable, source: Source) -> tuple[xr.Variable, str]:
    seconds, calendar = decode_counts(issued, "".join(map(str, issued.dims)) or _STARTS[0], source)
    return xr.Variable(issued.dims, seconds.reshape(issued.shape)), calendar


def decode_time(dataset: xr.Dataset, name: str, source: Source) -> TimeAxis:
    variable = dataset.variables[name]
    dims = tuple(map(str, variable.dims))
    limits.check_limit(source.label, variable.size, limits.TIME_STEPS, "time steps", "Split it.")
    if not variable.size:
        raise source.error(f"the time axis '{name}' is empty. Fetch the file again.")
    closing = source.options.stamps == "end"
    if not counts_time(variable):
        texts = np.char.strip(np.atleast_1d(variable.values).astype(str))
        cells = pa.array(np.char.replace(texts, "_", " "))
        seconds, source.decisions["date_format"] = parse_dates(DateColumn(name, cells, source))
        return TimeAxis(dims, Stamps(seconds, closing=closing))
    source.decisions["date_format"] = variable.attrs["units"]
    # Stations with shorter records are padded with missing times.
    positions = np.flatnonzero(~is_missing(variable)) if len(dims) == 2 else None
    rows = slice(None) if positions is None else positions
    counts = xr.Variable("row", variable.values.ravel()[rows], variable.attrs)
    stamps = Stamps(*decode_counts(counts, name, source), closing)
    for key in (variable.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds"):
        if (bounds := dataset.variables.get(key)) is not None and bounds.size == 2 * variable.size:
            pairs = bounds.transpose(*dims, ..., missing_dims="ignore").values.reshape(-1, 2)
            stamps = _with_bounds(stamps, counts, bounds.attrs, pairs[rows], str(key), source)
            break
    return TimeAxis(dims, stamps, positions, _issued(dataset, variable, rows, stamps, source))


def _with_bounds(
    stamps: Stamps,
    counts: xr.Variable,
    attrs: dict[Any, Any],
    pairs: np.ndarray,
    name: str,
    source: Source,
) -> Stamps:
    # Bounds take the units of their axis, but some writers give them others.
    has_units = " since " in str(attrs.get("units"))
    inherited = {key: counts.attrs[key] for key in ("units", "calendar") if key in counts.attrs}
    attrs = {k: v for k, v in attrs.items() if has_units or k != "units"}
    sides = [xr.Variable("row", side, inherited | attrs) for side in pairs.T]
    try:
        local, *edges = (decode_counts(v, name, source, local=True)[0] for v in (counts, *sides))
    except InputError:
        source.warn(f"'{name}' does not hold times, so the stamps alone place the values")
        return stamps
    bounds = np.sort(np.column_stack(edges) + (stamps.seconds - local)[:, None])
    starts, ends = bounds.T
    # A day may be stamped at midnight though it starts at 09:00.
    is_outside = np.mean((stamps.seconds <= starts - DAY) | (stamps.seconds >= ends + DAY)) > 0.5
    lasts = starts < ends
    if is_outside or len(np.unique(ends[lasts])) < len(np.unique(stamps.seconds[lasts])):
        source.warn(f"'{name}' does not fit the stamps, so they alone place the values")
        return stamps
    closing = bool((ends == stamps.seconds).all()) if lasts.any() else stamps.closing
    return replace(stamps, closing=closing, bounds=bounds, basis="time bounds")


def _issued(
    dataset: xr.Dataset, axis: xr.Variable, rows: Ints | slice, stamps: Stamps, source: Source
) -> Ints | None:
    def each_row(start: xr.Variable) -> Ints:
        return np.ravel(_starts(start, source)[0].set_dims(axis.sizes).values)[rows]

    if axis.ndim == 2:
        lines = (dataset.variables[d] for d in axis.dims if d in dataset.variables)
        return next(map(each_row, filter(counts_time, lines)), None)
    start = _of_forecast(dataset, _STARTS[0])
    if start is None or not counts_time(start) or not set(start.dims) <= set(axis.dims):
        return None
    is_hourly = bool(np.diff(np.unique(stamps.seconds)).min(initial=DAY) < DAY)
    if start is axis:  # Hours that are called starts are valid times under an old label.
        return None if is_hourly else stamps.seconds
    # A start that outlived the averaging of its hours to days says nothing about them.
    if is_missing(start).any() or not (is_hourly or _of_forecast(dataset, *_LEADS) is not None):
        return None
    leads = stamps.seconds - each_row(start)
    return stamps.seconds - leads if leads.min() >= 0 and leads.any() else None
