"""Stations whose records of different lengths lie along one axis: CF's ragged arrays."""

import numpy as np
import xarray as xr

from tefs.arrays import Bools, Floats, Ints
from tefs.io.read.arrays.packing import coordinate_values, is_missing
from tefs.io.read.arrays.time_axis import TimeAxis
from tefs.io.read.field import Source


def row_indexes(dataset: xr.Dataset) -> list[str]:
    """The variables that say which station each row is of."""
    keys = ("sample_dimension", "instance_dimension")
    return [str(name) for name, v in dataset.variables.items() if any(k in v.attrs for k in keys)]


def without_unused_rows(
    dataset: xr.Dataset, axes: dict[tuple[str, ...], str], source: Source
) -> xr.Dataset:
    """Drop the rows and stations that are reserved for later, and index the rows that remain."""
    for name in row_indexes(dataset):
        variable = dataset.variables[name]
        if variable.ndim != 1:
            continue
        rows = str(variable.attrs.get("sample_dimension", variable.dims[0]))
        stations = str(variable.attrs.get("instance_dimension", variable.dims[0]))
        if (rows,) not in axes:
            continue
        is_dated = ~is_missing(dataset.variables[axes[rows,]])
        numbers = np.where(is_missing(variable), np.nan, coordinate_values(variable))
        if "sample_dimension" in variable.attrs:
            numbers = _from_counts(np.nan_to_num(numbers), is_dated, name, rows, source)
        elif ((numbers < 0) | (numbers >= dataset.sizes.get(stations, 0)))[is_dated].any():
            raise source.error(
                f"'{name}' must number the {dataset.sizes.get(stations, 0)} stations along "
                f"'{stations}' from 0. Fetch the file again, or correct the numbers."
            )
        used = np.flatnonzero(is_dated & ~np.isnan(numbers))
        if not len(used):
            raise source.error(f"'{name}' gives no dated row to any station. Fetch the file again.")
        index = numbers[used].astype(np.int64)
        # A slice is read far faster than a list of rows.
        kept = {rows: slice(len(used)) if used[-1] < len(used) else used}
        dataset = dataset.isel(kept | {stations: slice(index.max() + 1)}).drop_vars(name)
        dataset = dataset.assign({name: (rows, index, {"instance_dimension": stations})})
    return dataset


def _from_counts(counts: Floats, is_dated: Bools, name: str, rows: str, source: Source) -> Floats:
    total = int(counts.sum())
    text = f"'{name}' counts {total} rows, but '{rows}' has {len(is_dated)}"
    if counts.min() < 0 or total > len(is_dated):
        raise source.error(f"{text}. Fetch the file again, or correct the counts.")
    if is_dated[total:].any():
        source.warn(f"{text}. The rest have dates but no station, and were left out")
    numbers = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    return np.append(numbers, np.full(len(is_dated) - total, np.nan))


def stations_of_rows(dataset: xr.Dataset, axis: TimeAxis) -> tuple[str, Ints] | None:
    """The dimension of the stations, and the station of each stamp, if the axis has several."""
    if axis.positions is not None:
        if axis.issued is not None or "step" in axis.dims:
            return None
        sizes = [dataset.sizes[dimension] for dimension in axis.dims]
        # Stations have an id or a place; their rows have nothing but times and values.
        described = {v.dims[0] for v in dataset.variables.values() if v.ndim == 1}
        which = int(axis.dims[1] in described and axis.dims[0] not in described)
        return axis.dims[which], np.unravel_index(axis.positions, sizes)[which]
    for variable in (dataset.variables[name] for name in row_indexes(dataset)):
        if variable.dims == axis.dims and "instance_dimension" in variable.attrs:
            return str(variable.attrs["instance_dimension"]), variable.values
    return None
