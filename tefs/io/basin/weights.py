"""Weigh the cells of a grid by their true area, or by that of their overlap with a basin.

Areas are measured against longitude and the sine of latitude, where they are true to the sphere.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from tefs.arrays import Bools, Floats, Ints
from tefs.io.read.grid import Grid

_BATCH_CELLS = 50_000
_GROUP_CELLS = 32
_TURNS = (-360, 0, 360)  # The grid and the outline may count longitude differently.


@dataclass(frozen=True, eq=False)
class Weights:
    cells: Ints  # Ascending.
    shares: Floats  # Of the basin. They add up to less than 1 where the grid ends inside it.


def equal_weights(cells: Ints) -> Weights:
    return Weights(cells, np.full(len(cells), 1 / max(len(cells), 1)))


def area_weights(grid: Grid) -> Weights:
    cells = np.arange(grid.shape[0] * grid.shape[1])
    if grid.lat is None:
        return equal_weights(cells)
    areas = np.concatenate([_areas(*_corners(grid, batch)) for batch in _batches(cells)])
    areas = np.nan_to_num(areas)
    return Weights(cells, areas / areas.sum()) if areas.any() else equal_weights(cells)


def overlap_weights(grid: Grid, outline: shapely.Geometry) -> Weights:
    basin = shapely.transform(
        shapely.segmentize(outline, 0.05),
        lambda points: np.column_stack([points[:, 0], np.sin(np.radians(points[:, 1]))]),
    )
    # Bending the edges can make two that ran close together cross.
    basin = basin if basin.is_valid else shapely.make_valid(basin, method="structure")
    found, areas = [np.empty(0, np.int64)], [np.empty(0)]
    for turn in _TURNS:
        for batch in _batches(_cells_near(grid, outline.bounds, turn)):
            x, y = _corners(grid, batch)
            found.append(batch)
            areas.append(_areas_inside(basin, x + turn, y))
    cells, position = np.unique(np.concatenate(found), return_inverse=True)
    shares = np.bincount(position, np.concatenate(areas)) / basin.area
    touching = shares > 1e-12
    return Weights(cells[touching], shares[touching])


def _areas_inside(basin: shapely.Geometry, x: Floats, y: Floats) -> Floats:
    """Halve the cells until a group is wholly in or out, or meets little of the outline."""
    box = shapely.box(x.min(), y.min(), x.max(), y.max())
    parts = shapely.get_parts(shapely.intersection(basin, box))
    local = shapely.multipolygons(parts[shapely.area(parts) > 0])
    if local is None or local.is_empty:
        return np.zeros(len(x))
    if local.area >= box.area * (1 - 1e-12):
        return _areas(x, y)
    if len(x) <= _GROUP_CELLS:
        cells = shapely.make_valid(shapely.polygons(np.stack([x, y], axis=-1)))
        return shapely.area(shapely.intersection(cells, local))
    along = x if np.ptp(x) * np.ptp(y[0]) > np.ptp(y) * np.ptp(x[0]) else y
    areas = np.empty(len(x))
    for half in np.array_split(np.argsort(along[:, 0], kind="stable"), 2):
        areas[half] = _areas_inside(local, x[half], y[half])
    return areas


def points_inside(outline: shapely.Geometry, lon: Floats, lat: Floats) -> Ints:
    inside = [shapely.intersects_xy(outline, lon + turn, lat) for turn in _TURNS]
    return np.flatnonzero(np.any(inside, axis=0))


def _batches(cells: Ints) -> Iterator[Ints]:
    return (cells[start : start + _BATCH_CELLS] for start in range(0, len(cells), _BATCH_CELLS))


def _corners(grid: Grid, cells: Ints) -> tuple[Floats, Floats]:
    lon, lat = grid.corners(cells)
    return lon, np.sin(np.radians(lat))


def _areas(x: Floats, y: Floats) -> Floats:
    """A quadrilateral's area is half the cross product of its diagonals."""
    (x0, x1, x2, x3), (y0, y1, y2, y3) = x.T, y.T
    return np.abs((x2 - x0) * (y3 - y1) - (x3 - x1) * (y2 - y0)) / 2


def _cells_near(grid: Grid, box: tuple[float, ...], turn: int) -> Ints:
    assert grid.lat_bounds is not None and grid.lon_bounds is not None

    def reaches(bounds: Floats, low: float, high: float) -> Bools:
        return (bounds.max(axis=-1) > low) & (bounds.min(axis=-1) < high)

    west, south, east, north = box
    rows = reaches(grid.lat_bounds, south, north)
    columns = reaches(grid.lon_bounds, west - turn, east - turn)
    return np.flatnonzero(rows[:, None] & columns if rows.ndim == 1 else rows & columns)
