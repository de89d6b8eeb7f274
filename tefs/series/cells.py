"""xarray data as candidate series. Each cell of a grid is a series, named by where it lies."""

import re
from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tefs.errors import InputError
from tefs.io.place import LATITUDE, LONGITUDE
from tefs.series.dates import Dates
from tefs.series.series import Places, Series, Variable


def series_from_basin(basin: xr.Dataset, target: str) -> Series:
    """From the Dataset that `load_basin` returns. Grids stay unread, a part for each chunk."""
    variables = {str(name): values for name, values in basin.items() if name != target}
    plain = {name: values.values for name, values in variables.items() if values.ndim == 1}
    names: list[Hashable] = list(plain)
    parts: list[Any] = [np.array(list(plain.values())).reshape(len(plain), basin.sizes["time"])]
    places: Places = {}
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
        coarser=tuple(basin.encoding.get("coarser", ())),
        clock=basin.encoding.get("clock"),
        basin_place=basin.encoding.get("place"),
    )


def columns_from_xarray(
    data: xr.Dataset | xr.DataArray, role: str
) -> tuple[pd.DataFrame, list[Variable], Places]:
    """A column for each variable, or for each position along its other dimensions."""
    time = _time_dimension(data, role)
    index = data.get_index(time)
    if isinstance(data, xr.Dataset):
        bounds = {(own.encoding | own.attrs).get("bounds") for own in data.variables.values()}
        arrays = [own for name, own in data.items() if time in own.dims and name not in bounds]
    elif data.ndim == 2:
        other = next(dimension for dimension in data.dims if dimension != time)
        frame = pd.DataFrame(data.transpose(time, other).values, index, data.get_index(other))
        if data.name is None:
            return frame, [Variable(str(name), data.attrs) for name in frame.columns], {}
        return frame, [Variable(str(data.name), data.attrs)] * frame.shape[1], {}
    else:
        arrays = [data]
    frames, variables = [], []
    places: Places = {}
    for array in arrays:
        others, columns, own_places = _cells(array, time)
        values = array.transpose(time, *others).values.reshape(len(index), -1)
        frames.append(pd.DataFrame(values, index, columns, copy=False))
        variables += [Variable(str(array.name or "x"), array.attrs)] * len(columns)
        places |= own_places
    return pd.concat(frames, axis=1), variables, places


def _cells(array: xr.DataArray, time: Hashable) -> tuple[list[Hashable], list[Any], Places]:
    """Its other dimensions in the order of the columns; their names; and their places."""
    others = [dimension for dimension in array.dims if dimension != time]
    if not others:
        return [], [0 if array.name is None else array.name], {}
    name, grid = array.name or "x", _lat_and_lon(array, time)
    if grid is None:
        cells = product(*(array[dimension].values for dimension in others))
        return others, [_cell_name(name, cell) for cell in cells], {}
    # As in a file, each level or ensemble member is a variable of its own.
    layers = [dimension for dimension in others if dimension not in grid[0].dims]
    suffixes = [
        [f"_{own}{_text(mark)}" for mark in array[own].values] if array.sizes[own] > 1 else [""]
        for own in layers
    ]
    # Printing first keeps a single-precision 0.1 from becoming 0.10000000149.
    lat, lon = (axis.values.ravel().astype(str).astype(float).tolist() for axis in grid)
    places = [
        (f"{name}{''.join(suffix)}", *centre)
        for suffix in product(*suffixes)
        for centre in zip(lat, lon, strict=True)
    ]
    names = [_cell_name(place[0], place[1:]) for place in places]
    return [*layers, *grid[0].dims], names, dict(zip(names, places, strict=True))


def _lat_and_lon(data: xr.Dataset | xr.DataArray, time: Hashable) -> list[xr.DataArray] | None:
    """The latitude and longitude of each cell, over the same dimensions."""
    found = []
    for word, pattern, side in (("latitude", LATITUDE, "n"), ("longitude", LONGITUDE, "e")):
        fitting = [
            own
            for name, own in data.coords.items()
            if own.dtype.kind in "fiu"
            and time not in own.dims
            and (
                pattern.fullmatch(str(name).lower())
                or own.attrs.get("standard_name") == word
                or re.match(rf"degrees?_?{side}", str(own.attrs.get("units")).lower())
            )
        ]
        if not fitting:
            return None
        found.append(max(fitting, key=lambda own: own.ndim))
    grid = list(xr.broadcast(*found))
    return grid if grid[0].ndim else None


def _cell_name(variable: Hashable, position: tuple[Any, ...]) -> str:
    return f"{variable}@{','.join(map(_text, position))}"


def _text(coordinate: Any) -> str:
    return f"{coordinate:.7g}" if isinstance(coordinate, float | np.floating) else str(coordinate)


def _time_dimension(data: xr.Dataset | xr.DataArray, role: str) -> Hashable:
    dimensions = list(data.sizes)
    for dimension in dimensions:
        if isinstance(data.indexes.get(dimension), pd.DatetimeIndex | xr.CFTimeIndex):
            return dimension
    if "time" in dimensions:
        return "time"
    if len(dimensions) > 1 and (grid := _lat_and_lon(data, None)):
        dimensions = [dimension for dimension in dimensions if dimension not in grid[0].dims]
    if len(dimensions) == 1:
        return dimensions[0]
    raise InputError(f"{role} has no time axis among {list(data.sizes)}. Name one of them 'time'.")
