"""Find when each value of a NetCDF file or Zarr store was issued, and when it is valid."""

import numpy as np
import pyarrow as pa
import xarray as xr

from tefs.arrays import Ints
from tefs.io import limits
from tefs.io.read.arrays.packing import coordinate_values
from tefs.io.read.arrays.time_axis import TimeAxis, decode_time, time_variables
from tefs.io.read.arrays.time_units import counts_time, decode_counts, lead_seconds
from tefs.io.read.field import Source
from tefs.io.read.leads import ISSUED, LEAD, VALID, valid_times
from tefs.io.read.names import is_named, names_time
from tefs.io.read.tables.dates import DateColumn, is_date, parse_dates
from tefs.timeline.calendars import Stamps

MULTIMET = "the convention of Caravan MultiMet"


def run_axis(dataset: xr.Dataset, source: Source) -> tuple[str, TimeAxis] | None:
    """The name of what dates the runs, and their values' axis. None if nothing is a time."""
    lead = _lead(dataset)
    issue, valid = _issue_and_valid(dataset, lead, source)
    if not issue and not valid:
        return None
    calendar, bounds, basis = "standard", None, None
    if valid:
        due, bounds, calendar = _decoded(dataset, valid, source)
    if issue:
        issued, _, calendar = _decoded(dataset, issue, source)
    if lead and not (issue and valid):
        leads, known = dataset.variables[lead], issued if issue else due
        reached = _after(known, leads, leads, lead, calendar, source)
        issued, due = (issued, reached) if issue else (2 * due - reached, due)
    elif not issue:
        return valid, _with_issue_in_attributes(dataset, valid, source)
    elif not valid:
        raise source.error(
            f"'{issue}' says when it was issued, but nothing says how far ahead a value lies. "
            "Give it a dimension such as lead_days, or valid times."
        )
    if lead and bounds is None and (edges := _lead_bounds(dataset, lead)) is not None:
        bounds = [_after(issued, e, dataset.variables[lead], lead, calendar, source) for e in edges]
    sizes = dict(issued.sizes) | dict(due.sizes)
    if len(sizes) > 2:
        raise source.error(f"its times lie along {', '.join(map(str, sizes))}. Keep two of them.")
    count = int(np.prod(list(sizes.values())))
    limits.check_limit(source.label, count, limits.TIME_STEPS, "time steps", "Split it.")

    def flat(times: xr.Variable) -> Ints:
        return np.ravel(times.set_dims(sizes).values)

    periods = None if bounds is None else np.sort(np.column_stack([flat(b) for b in bounds]))
    closing = source.options.stamps == "end"
    if periods is not None:
        basis = "time bounds"
    elif _is_multimet(dataset, issue, lead, valid) and not (closing or source.keeps_stamps):
        closing, basis = True, MULTIMET
    stamps = Stamps(flat(due), calendar, closing, periods, basis)
    positions = np.arange(count) if len(sizes) == 2 else None
    return issue or valid, TimeAxis(tuple(map(str, sizes)), stamps, positions, flat(issued))


def _meanings(name: object, variable: xr.Variable) -> list[str]:
    return [str(name), str(variable.attrs.get("standard_name", ""))]


def _lead(dataset: xr.Dataset) -> str:
    lines = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim <= 1 and variable.dtype.kind in "fiu" and not counts_time(variable)
    }
    named = [n for n, v in lines.items() if any(is_named(w, LEAD) for w in _meanings(n, v))]
    # Any axis of durations is a lead too.
    lengths = [n for n, v in lines.items() if v.dims == (n,) and lead_seconds(v) is not None]
    return max([*named, *lengths], key=lambda name: lines[name].ndim, default="")


def _issue_and_valid(dataset: xr.Dataset, lead: str, source: Source) -> tuple[str, str]:
    """Their names, or '' for one that the file lacks."""
    dated = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim <= 2
        and not str(name).endswith(("bnds", "bounds"))
        and (counts_time(variable) or (variable.dtype.kind in "OSUT" and names_time(str(name))))
    }

    def named(pattern: str) -> str:
        fitting = (
            n for n, v in dated.items() if any(is_named(w, pattern) for w in _meanings(n, v))
        )
        return next(fitting, "")

    issue, valid = named(ISSUED), named(VALID)
    valid = "" if valid == issue else valid
    others = [n for n in time_variables(dataset, source).values() if n not in (issue, valid)]
    others = others or [n for n in dated if n not in (issue, valid) and names_time(n)]
    along_leads = set(dataset.variables[lead].dims) if lead else set()
    for name in others:
        dims = set(dataset.variables[name].dims)
        is_valid = issue or (not valid and (not lead or dims & along_leads))
        issue, valid = (issue, valid or name) if is_valid else (name, valid)
    if issue and valid and along_leads - {*dataset[issue].dims, *dataset[valid].dims}:
        return issue, ""  # A valid time that ignores the leads is left over from something else.
    return issue, valid


def _decoded(
    dataset: xr.Dataset, name: str, source: Source
) -> tuple[xr.Variable, list[xr.Variable] | None, str]:
    """Its seconds, the two ends of its bounds if it has any, and its calendar."""
    variable = dataset.variables[name]
    is_bounded = "bounds" in variable.attrs or {f"{name}_bnds", f"{name}_bounds"} & {*dataset}
    if counts_time(variable) and not is_bounded:
        stamps = Stamps(*decode_counts(variable, name, source))
    else:
        stamps = decode_time(dataset, name, source).stamps
    if stamps.seconds.size != variable.size:
        raise source.error(f"'{name}' has missing times. Fill them in, or remove it.")
    ends = [] if stamps.bounds is None else list(stamps.bounds.T)
    times, *edges = (
        xr.Variable(variable.dims, each.reshape(variable.shape)) for each in (stamps.seconds, *ends)
    )
    return times, edges or None, stamps.calendar


def _after(
    times: xr.Variable,
    counts: xr.Variable,
    lead: xr.Variable,
    name: str,
    calendar: str,
    source: Source,
) -> xr.Variable:
    """`counts` are the leads or one end of their bounds, which take the units of the `lead`."""
    units = counts.attrs.get("units", lead.attrs.get("units"))
    seconds = lead_seconds(xr.Variable(counts.dims, counts.values, counts.attrs | {"units": units}))
    if not np.isfinite(numbers := coordinate_values(counts)).all():
        raise source.error(f"'{name}' has missing leads. Fill them in.")
    if seconds is not None:
        return times + xr.Variable(counts.dims, seconds)
    sizes = dict(times.sizes) | dict(counts.sizes)
    starts, leads = (v.set_dims(sizes).values for v in (times, xr.Variable(counts.dims, numbers)))
    units = None if units is None else str(units)
    return xr.Variable(tuple(sizes), valid_times(starts, leads, name, units, calendar, source))


def _lead_bounds(dataset: xr.Dataset, name: str) -> list[xr.Variable] | None:
    lead = dataset.variables[name]
    for key in (lead.attrs.get("bounds"), f"{name}_bnds", f"{name}_bounds"):
        if (bounds := dataset.variables.get(key)) is not None and bounds.size == 2 * lead.size:
            pairs = bounds.transpose(*lead.dims, ..., missing_dims="ignore")
            return [pairs[..., 0], pairs[..., 1]]
    return None


def _with_issue_in_attributes(dataset: xr.Dataset, name: str, source: Source) -> TimeAxis:
    axis = decode_time(dataset, name, source)
    for key, text in dataset.attrs.items():
        # When a file was created says little about its forecast.
        if is_named(str(key), ISSUED) and "creat" not in str(key) and is_date(str(text)):
            issued = parse_dates(DateColumn(str(key), pa.array([str(text)]), source))[0]
            count = len(axis.stamps.seconds)
            return TimeAxis(axis.dims, axis.stamps, axis.positions, issued.repeat(count))
    return axis


def _is_multimet(dataset: xr.Dataset, issue: str, lead: str, valid: str) -> bool:
    """Its lead 1 is the day of issue, which only its layout and its names tell."""
    is_laid_out = (issue, lead, valid) == ("date", "lead_time", "")
    is_own = any(
        n == "basin" or str(n).startswith(("graphcast_", "hres_")) for n in dataset.variables
    )
    return is_laid_out and is_own and dataset[lead].values.min() > 0
