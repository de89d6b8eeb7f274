"""Stations whose records lie end to end, as in section 9.3 of the CF conventions."""

import numpy as np
import xarray as xr

from tefs.arrays import Ints
from tefs.data.loading.read.arrays.time_axis import TimeAxis
from tefs.data.loading.read.model import Source


def row_indexes(dataset: xr.Dataset) -> list[str]:
    """The variables that say which station each row is of."""
    keys = ("sample_dimension", "instance_dimension")
    return [str(name) for name, v in dataset.variables.items() if any(k in v.attrs for k in keys)]


def stations_of_rows(
    dataset: xr.Dataset, axis: TimeAxis, source: Source
) -> tuple[str, Ints] | None:
    """The dimension of the stations, and the station of each stamp, if the axis has several."""
    if axis.positions is not None:
        if axis.issued is not None or "step" in axis.dims:
            return None
        sizes = [dataset.sizes[dimension] for dimension in axis.dims]
        # Stations have an id or a place; their rows have nothing but times and values.
        described = {v.dims[0] for v in dataset.variables.values() if v.ndim == 1}
        which = int(axis.dims[1] in described and axis.dims[0] not in described)
        return axis.dims[which], np.unravel_index(axis.positions, sizes)[which]
    rows = len(axis.stamps.seconds)
    for name in row_indexes(dataset):
        variable = dataset.variables[name]
        if variable.ndim != 1:
            continue
        numbers = variable.values.astype(np.int64)
        if (variable.attrs.get("sample_dimension"),) == axis.dims:
            if numbers.min() < 0 or numbers.sum() != rows:
                raise source.error(
                    f"'{name}' counts {numbers.sum()} rows, but '{axis.dims[0]}' has {rows}. "
                    "Fetch the file again, or correct the counts."
                )
            return str(variable.dims[0]), np.repeat(np.arange(len(numbers)), numbers)
        if variable.dims == axis.dims and "instance_dimension" in variable.attrs:
            dimension = str(variable.attrs["instance_dimension"])
            count = dataset.sizes.get(dimension, 0)
            if numbers.min() < 0 or numbers.max() >= count:
                raise source.error(
                    f"'{name}' must number the {count} stations along '{dimension}' from 0. "
                    "Fetch the file again, or correct the numbers."
                )
            return dimension, numbers
    return None
