"""Where the cells of a grid lie on the globe."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tefs.arrays import Floats, Ints

_LONE_CELL_DEGREES = 1.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in rows and columns, numbered row by row.

    A regular grid has a latitude per row and a longitude per column, with two bounds each.
    Any other has both per cell, with four corners each. One that is not located has neither.
    """

    shape: tuple[int, int]
    lat: Floats | None = None
    lon: Floats | None = None
    lat_bounds: Floats | None = None
    lon_bounds: Floats | None = None

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """Equal for the same grid in different files."""
        arrays = (self.lat, self.lon, self.lat_bounds, self.lon_bounds)
        digests = (None if a is None else hashlib.blake2b(a.tobytes()).digest() for a in arrays)
        return self.shape, *digests

    def centres(self, cells: Ints) -> tuple[Floats, Floats]:
        """Longitude and latitude, or else column and row."""
        row, column = np.divmod(cells, self.shape[1])
        if self.lat is None or self.lon is None:
            return column.astype(float), row.astype(float)
        if self.lat.ndim == 1:
            return self.lon[column], self.lat[row]
        return self.lon[row, column], self.lat[row, column]

    def corners(self, cells: Ints) -> tuple[Floats, Floats]:
        """Four longitudes and latitudes per cell, going round it and never across the seam."""
        assert self.lat_bounds is not None and self.lon_bounds is not None
        row, column = np.divmod(cells, self.shape[1])
        if self.lat_bounds.ndim == 2:
            return self.lon_bounds[column][:, [0, 1, 1, 0]], self.lat_bounds[row][:, [0, 0, 1, 1]]
        return self.lon_bounds[row, column], self.lat_bounds[row, column]


def regular_grid(
    lat: Floats, lon: Floats, lat_bounds: Floats | None, lon_bounds: Floats | None
) -> Grid:
    """Without bounds, cells meet halfway between their centres."""
    unwrapped = np.unwrap(lon, period=360)
    if lat_bounds is None:
        lat_bounds = _halfway_bounds(lat, unwrapped)
    if lon_bounds is None:
        lon_bounds = _halfway_bounds(unwrapped, lat)
    lon_bounds = _near(lon_bounds, lon[:, None])
    return Grid((len(lat), len(lon)), lat, lon, np.clip(lat_bounds, -90, 90), lon_bounds)


def curved_grid(
    lat: Floats, lon: Floats, lat_bounds: Floats | None, lon_bounds: Floats | None
) -> Grid:
    """A rotated or projected grid. Without bounds, a corner is amid its four centres."""
    if lat_bounds is None or lon_bounds is None:
        phi, lam = np.radians(lat), np.radians(lon)
        # Unit vectors have no seam and no pole.
        centres = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
        padded = np.pad(centres, ((0, 0), (1, 1), (1, 1)), "reflect", reflect_type="odd")
        x, y, z = _four_around(padded).sum(axis=-1)
        lat_bounds = _four_around(np.degrees(np.arctan2(z, np.hypot(x, y))))
        lon_bounds = _four_around(np.degrees(np.arctan2(y, x)))
    shape = (lat.shape[0], lat.shape[1])
    return Grid(shape, lat, lon, lat_bounds, _near(lon_bounds, lon[..., None]))


def _four_around(points: Floats) -> Floats:
    low, high = slice(None, -1), slice(1, None)
    ring = [(low, low), (low, high), (high, high), (high, low)]
    return np.stack([points[..., rows, columns] for rows, columns in ring], axis=-1)


def _near(lon: Floats, centre: Floats) -> Floats:
    return lon - 360 * np.round((lon - centre) / 360)


def _halfway_bounds(centres: Floats, other_axis: Floats) -> Floats:
    if len(centres) == 1:
        width = abs(other_axis[1] - other_axis[0]) if len(other_axis) > 1 else _LONE_CELL_DEGREES
        return centres[:, None] + np.array([-width, width]) / 2
    order = np.argsort(centres)
    padded = np.pad(centres[order], 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return np.column_stack([edges[:-1], edges[1:]])[np.argsort(order)]
