"""Find the stations or the grid on which a variable lies."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.io import limits
from tefs.io.place import LATITUDE, LONGITUDE, Point
from tefs.io.read import names
from tefs.io.read.arrays.packing import coordinate_values, is_packed
from tefs.io.read.arrays.time_units import counts_time, lead_seconds
from tefs.io.read.field import Members, Source
from tefs.io.read.grid import Grid, curved_grid, regular_grid
from tefs.io.read.names import is_named

_LAYER = re.compile(
    r".*(lev|level|depth|height|layer|soil|band|lead|step|quantile)s?\d*|z|number|realization"
    r"|(n_?)?(ens|mem(ber|$)|lead|reali[sz]ation|perturbation|percentile|sensor).*|horizons?"
    r"|(forecast|fcst|fc|valid|init|issue|ref)_?(time|date|period|month|day|hour)s?|.*_members?"
    r"|scenario|model|variable"
)
_LAYER_MEANING = re.compile(r"realization|forecast_\w+|time|(.*_)?(ensemble|lead|leadtime)(_.*)?")
_KILOMETRES = r"km|kilomet(er|re)s?"
_ROWS = re.compile(r"y|rlat|j|nj|ny|yc|rows?|south_north|northing|nlat")
_COLUMNS = re.compile(r"x|rlon|i|ni|nx|xc|col(umn)?s?|west_east|easting|nlon")


@dataclass(frozen=True)
class Space:
    dimensions: tuple[str, ...] = ()
    layout: Grid | Members | None = None
    site: str | None = None
    point: Point | None = None


def find_space(
    dataset: xr.Dataset, dimensions: tuple[str, ...], mapping: str, source: Source
) -> Space:
    """The space among these dimensions. Any that it leaves out are layers."""
    lat, lon = _lat_and_lon(dataset, dimensions)
    if lat is not None and lon is not None:
        spanned = tuple(map(str, dict.fromkeys(lat.dims + lon.dims)))
        if len(spanned) == 2:
            return _located_grid(dataset, spanned, lat, lon, source)
    rows, columns = ([d for d in dimensions if is_named(d, axis)] for axis in (_ROWS, _COLUMNS))
    if rows and columns:
        return _projected_grid(dataset, (rows[0], columns[0]), mapping, source)
    given = source.options.basin_column
    possible = [d for d in dimensions if dataset.sizes[d] > 1 and not _is_layer(dataset, d)]
    if given in dimensions:
        possible = [str(given)]
    if not possible or given == "none":  # Then each member becomes a variable, like a layer.
        if lat is None or lon is None:
            return Space()
        y, x = coordinate_values(lat), coordinate_values(lon)
        return Space(
            site=_site(y, x), point=(x.item(), y.item()) if x.size == y.size == 1 else None
        )
    dimension = max(possible, key=lambda name: is_named(name, names.BASIN))
    return Space((dimension,), _members(dataset, dimension, source))


def space_of_rows(dataset: xr.Dataset, dimension: str, of_row: Ints, source: Source) -> Space:
    """Stations that lie along the time axis, as in a long table."""
    if dataset.sizes[dimension] == 1:
        return find_space(dataset, (dimension,), "", source)
    return Space(layout=replace(_members(dataset, dimension, source), of_row=of_row))


def _members(dataset: xr.Dataset, dimension: str, source: Source) -> Members:
    lat, lon = _lat_and_lon(dataset, (dimension,))
    limits.check_limit(
        source.label, dataset.sizes[dimension], limits.GRID_CELLS, "stations", "Split it."
    )
    ids = _member_ids(dataset, dimension)
    source.decisions |= {"basin_column": dimension, "members": ids}
    x, y = (
        None if c is None or c.dims != (dimension,) else coordinate_values(c) for c in (lon, lat)
    )
    return Members(dimension, ids, x, y)


def labels(variable: xr.Variable) -> list[str]:
    def label(value: object) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip()
        return f"{value:.12g}" if isinstance(value, float) else str(value).strip()

    values = coordinate_values(variable) if is_packed(variable.attrs) else variable.values
    # Printing first keeps a single-precision 0.1 from becoming 0.10000000149.
    values = values.astype(str).astype(float) if values.dtype == np.float32 else values
    return [label(value) for value in values.tolist()]


def _is_layer(dataset: xr.Dataset, dimension: str) -> bool:
    """Levels, ensemble members, leads and dates, by their name or by what describes them."""
    along = {name: v for name, v in dataset.variables.items() if v.dims == (dimension,)}
    if is_named(dimension, _LAYER):
        return True
    if any("cf_role" in v.attrs or is_named(str(name), LATITUDE) for name, v in along.items()):
        return False
    if names.names_time(dimension) and "series" not in dimension.lower():
        return True
    if (own := along.get(dimension)) is None:
        roles = {str(v.attrs.get("standard_name")) for v in along.values()}
        return not roles.isdisjoint({"realization", "forecast_period"})
    keys = ("standard_name", "long_name", "_CoordinateAxisType")
    return (
        "positive" in own.attrs
        or own.attrs.get("axis") in ("Z", "T", "E")
        or any(is_named(str(own.attrs.get(key)), _LAYER_MEANING) for key in keys)
        or counts_time(own)
        or (own.dtype.kind in "fiu" and lead_seconds(own) is not None)
    )


def _lat_and_lon(
    dataset: xr.Dataset, dimensions: tuple[str, ...]
) -> tuple[xr.Variable | None, xr.Variable | None]:
    return (
        _coordinate(dataset, dimensions, LATITUDE, "latitude", "n"),
        _coordinate(dataset, dimensions, LONGITUDE, "longitude", "e"),
    )


def _coordinate(
    dataset: xr.Dataset, dimensions: tuple[str, ...], pattern: re.Pattern[str], word: str, side: str
) -> xr.Variable | None:
    found = []
    for name, variable in dataset.variables.items():
        if variable.ndim > 2 or not set(variable.dims) <= set(dimensions):
            continue
        standard_name = variable.attrs.get("standard_name")
        units = str(variable.attrs.get("units", "")).lower()
        is_declared = standard_name == word or re.match(rf"degrees?_?{side}", units)
        is_rotated = standard_name == f"grid_{word}" or name in ("rlat", "rlon")
        if (is_declared or is_named(str(name), pattern)) and not is_rotated:
            found.append(variable)
    numeric = [variable for variable in found if variable.dtype.kind in "fiu"]
    return max(numeric, key=lambda variable: variable.ndim, default=None)


def _site(lat: Floats, lon: Floats) -> str:
    ends = [end.reduce(axis, axis=None) for axis in (lat, lon % 360) for end in (np.fmin, np.fmax)]
    return f"{lat.size} by {lon.size}: " + " ".join(f"{end:.3f}" for end in ends)


def _check_size(
    dataset: xr.Dataset, dimensions: tuple[str, ...], source: Source
) -> tuple[int, int]:
    rows, columns = (dataset.sizes[dimension] for dimension in dimensions)
    remedy = "Cut the grid to the region."
    limits.check_limit(source.label, rows * columns, limits.GRID_CELLS, "cells", remedy)
    source.decisions["grid"] = dict(zip(dimensions, (rows, columns), strict=True))
    return rows, columns


def _located_grid(
    dataset: xr.Dataset,
    dimensions: tuple[str, ...],
    lat: xr.Variable,
    lon: xr.Variable,
    source: Source,
) -> Space:
    shape = _check_size(dataset, dimensions, source)
    is_regular = lat.ndim == lon.ndim == 1

    def bounds(coordinate: xr.Variable) -> Floats | None:
        found = dataset.variables.get(coordinate.attrs.get("bounds", ""))
        expected = (*coordinate.shape, 2) if is_regular else (*shape, 4)
        return coordinate_values(found) if found is not None and found.shape == expected else None

    sizes = dict(zip(dimensions, shape, strict=True))
    y, x = (coordinate_values(c if is_regular else c.set_dims(sizes)) for c in (lat, lon))
    if not (np.abs(y[np.isfinite(y)]) <= 90.01).all() or (is_regular and not np.isfinite(x).all()):
        return Space(dimensions, Grid(shape))  # Metres under the name of degrees.
    build = regular_grid if is_regular else curved_grid
    return Space(dimensions, build(y, x, bounds(lat), bounds(lon)), _site(y, x))


def _projected_grid(
    dataset: xr.Dataset, dimensions: tuple[str, str], mapping: str, source: Source
) -> Space:
    """A grid with no latitudes of its own, placed by its grid mapping if it has one."""
    shape = _check_size(dataset, dimensions, source)
    mappings = [
        n for n in (mapping, "spatial_ref", "crs", "rotated_pole") if n in dataset.variables
    ]
    if not mappings or not all(dimension in dataset.variables for dimension in dimensions):
        return Space(dimensions, Grid(shape))
    import pyproj  # Slow to import, and seldom needed.

    try:
        crs = pyproj.CRS.from_cf(dataset.variables[mappings[0]].attrs)
    except (pyproj.exceptions.CRSError, KeyError):
        return Space(dimensions, Grid(shape))
    axes = [dataset.variables[dimension] for dimension in dimensions]
    y, x = (
        coordinate_values(axis)
        * (1000 if is_named(str(axis.attrs.get("units")), _KILOMETRES) else 1)
        for axis in axes
    )
    if crs.is_geographic and not crs.is_derived:
        return Space(dimensions, regular_grid(y, x, None, None), _site(y, x))
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(x, y))
    return Space(dimensions, curved_grid(lat, lon, None, None), _site(lat, lon))


def _member_ids(dataset: xr.Dataset, dimension: str) -> list[str]:
    along = {str(n): v for n, v in dataset.variables.items() if v.dims == (dimension,)}
    ranked = (
        [name for name, variable in along.items() if "cf_role" in variable.attrs]
        + [name for name in along if name == dimension]
        + [name for name in along if is_named(name, names.IDENTIFIER)]
    )
    for name in ranked:
        ids = labels(along[name])
        if len(set(ids)) == len(ids):
            return ids
    return [str(number) for number in range(1, dataset.sizes[dimension] + 1)]
