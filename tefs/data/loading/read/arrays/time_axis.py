"""Find and decode the time axes of a NetCDF file or Zarr store."""

import numpy as np
import pyarrow as pa
import xarray as xr

from tefs.data import limits
from tefs.data.loading.read.arrays.packing import coordinate_values
from tefs.data.loading.read.arrays.time_units import counts_time, decode_counts
from tefs.data.loading.read.model import Source
from tefs.data.loading.read.names import names_time
from tefs.data.loading.read.tables.dates import DateColumn, parse_dates
from tefs.data.timeline.calendars import Stamps
from tefs.errors import listing, suggestion
from tefs.settings import setting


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
    closing = source.options.stamps == "end"
    if not counts_time(variable):
        texts = np.char.strip(np.atleast_1d(variable.values).astype(str))
        cells = pa.array(np.char.replace(texts, "_", " "))
        seconds, source.decisions["date_format"] = parse_dates(DateColumn(name, cells, source))
        return Stamps(seconds, closing=closing)
    source.decisions["date_format"] = variable.attrs["units"]
    bounds = dataset.variables.get(variable.attrs.get("bounds", ""))
    if bounds is not None and bounds.shape == (variable.size, 2):
        counts, (starts, ends) = coordinate_values(variable), coordinate_values(bounds).T
        closing |= bool((ends == counts).all() and (starts < counts).all())
    return Stamps(*decode_counts(variable, name, source), closing)
