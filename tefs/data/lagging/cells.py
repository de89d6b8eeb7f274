"""xarray data as candidate series. Each cell of a grid is a series, named by where it lies."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tefs.data.lagging.dates import Dates
from tefs.data.lagging.series import Series
from tefs.errors import InputError


def series_from_basin(basin: xr.Dataset, target: str) -> Series:
    """From the Dataset that `load_basin` returns. Grids stay unread, a part for each chunk."""
    variables = {str(name): values for name, values in basin.items() if name != target}
    plain = {name: values.values for name, values in variables.items() if values.ndim == 1}
    names: list[Hashable] = list(plain)
    parts: list[Any] = [np.array(list(plain.values())).reshape(len(plain), basin.sizes["time"])]
    places: dict[Hashable, tuple[str, float, float]] = {}
    for name, grid in variables.items():
        if grid.ndim == 1:
            continue
        cell = next(dimension for dimension in grid.dims if dimension != "time")
        for lat, lon in zip(grid[f"{cell}_lat"].values, grid[f"{cell}_lon"].values, strict=True):
            names.append(_cell_name(name, (lat, lon)))
            places[names[-1]] = (name, float(lat), float(lon))
        parts += list(grid.transpose(cell, "time").chunk(time=-1).data.blocks)
    return Series(
        names,
        parts,
        basin[target].values,
        target,
        labels=basin[target].attrs.get("labels"),
        dates=Dates(basin["time"].values),
        warnings=tuple(basin.attrs["warnings"]),
        places=places,
        units_of={str(n): own.attrs["units"] for n, own in basin.items() if "units" in own.attrs},
        by_file=basin.encoding.get("by_file", {}),
        rains=tuple(name for name in basin.encoding.get("rains", ()) if name in plain),
        basin_place=basin.encoding.get("place"),
    )


def frame_from_xarray(data: xr.Dataset | xr.DataArray, role: str) -> pd.DataFrame:
    """A column for each variable, or for each position along its other dimensions."""
    time = _time_dimension(data, role)
    index = data.get_index(time)
    if isinstance(data, xr.Dataset):
        arrays = [array for array in data.values() if time in array.dims]
    elif data.ndim == 2:
        other = next(dimension for dimension in data.dims if dimension != time)
        return pd.DataFrame(data.transpose(time, other).values, index, data.get_index(other))
    else:
        arrays = [data]
    frames = []
    for array in arrays:
        others = [dimension for dimension in array.dims if dimension != time]
        name = 0 if array.name is None and not others else array.name or "x"
        cells = product(*(array[dimension].values for dimension in others))
        columns = [_cell_name(name, cell) for cell in cells] if others else [name]
        values = array.transpose(time, *others).values.reshape(len(index), -1)
        frames.append(pd.DataFrame(values, index, columns))
    return pd.concat(frames, axis=1)


def _cell_name(variable: Hashable, position: tuple[Any, ...]) -> str:
    parts = (f"{part:.7g}" if isinstance(part, np.floating) else str(part) for part in position)
    return f"{variable}@{','.join(parts)}"


def _time_dimension(data: xr.Dataset | xr.DataArray, role: str) -> Hashable:
    dimensions = list(data.sizes)
    for dimension in dimensions:
        if isinstance(data.indexes.get(dimension), pd.DatetimeIndex | xr.CFTimeIndex):
            return dimension
    if "time" in dimensions or len(dimensions) == 1:
        return "time" if "time" in dimensions else dimensions[0]
    raise InputError(f"{role} has no time axis among {dimensions}. Name one of them 'time'.")
