"""Reduce a field on stations or a grid to the basin's series, and locate the basin on the map.

Each cell is weighted by the area that it shares with the region, measured on the sphere. A basin
may therefore be smaller than one cell. The edges of the cells come from the bounds in the file. If
the file has no bounds, the edges lie halfway between the centres of the cells.

Longitudes may run from 0 to 360 or from -180 to 180, and latitudes may run in either direction. A
rotated or projected grid needs two-dimensional latitudes and longitudes, or a `grid_mapping`.

- *You give no region:* All cells are averaged, weighted by area, with a warning.
- *The region lies outside the grid:* Reading stops with an error.
- *Only part of the region has cells with values, as on a coast:* That part is averaged. A warning
  gives its share of the region.
- *At some time step, over half of the area that usually has values has none:* The series is missing
  at that step.

`region_crs` applies to the outline of `cells_region` only if `region` is no outline file.

With `cells`, each cell that touches `region`, or whose centre lies in `cells_region`, is a
candidate. Cells that never have a value are left out. The cells are copied to a temporary file in
`TMPDIR`, at 8 bytes a value.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.io.basin.file_series import FileSeries, Reduced, averages_repeats, choose_rows
from tefs.io.basin.tiles import clean, note_missing, tiles
from tefs.io.basin.weights import (
    Weights,
    area_weights,
    equal_weights,
    overlap_weights,
    points_inside,
)
from tefs.io.options import Region
from tefs.io.place import Place, Point
from tefs.io.read.field import Field, Members, possible_names
from tefs.io.read.grid import Grid
from tefs.io.warning_log import WarningLog
from tefs.settings import setting
from tefs.timeline.calendars import Stamps

if TYPE_CHECKING:
    import shapely

_FULL_COVER = 0.999
_DECIMALS = 4
_DETAIL = 0.01  # An outline is simplified by this share of its width.


@dataclass(eq=False)
class BasinReducer:
    notes: WarningLog
    region: Region | None = None
    region_crs: str | None = None
    member: str | None = None
    pooled: bool = False  # For a description: without a region, all values count alike.
    only_mean: str | None = None  # With `cells`: the one name whose mean stands for its grid.
    cells_region: Region | None = None  # Of the other grids, in place of `region`.
    # Many variables share these.
    _weights: dict[object, Weights] = field(default_factory=dict)
    _own_rows: dict[tuple[Members, Stamps], tuple[Ints, Stamps]] = field(default_factory=dict)

    @cached_property
    def outline(self) -> "shapely.Geometry | None":
        return None if self.region is None else self._read(self.region, self.region_crs)

    def _read(self, region: Region, crs: str | None) -> "shapely.Geometry":
        from tefs.io.basin.outline import read_outline

        return read_outline(region, crs, self.notes)

    def _is_averaged(self, field: Field) -> bool:
        return self.only_mean is None or self.only_mean in possible_names(field)

    def piece(self, field: Field) -> FileSeries:
        space = field.space
        if space is None:
            rows = np.arange(len(field.stamps.seconds))
            return FileSeries(field, field.stamps, partial(self._series, field, rows), field.lines)
        if isinstance(space, Grid):
            weights = self._grid_weights(field, space)
            return FileSeries(
                field, field.stamps, partial(self._mean, field, weights), cells=weights.cells
            )
        chosen = self._chosen_members(field, space)
        if space.of_row is None:
            return FileSeries(
                field, field.stamps, partial(self._mean, field, equal_weights(chosen))
            )
        if len(chosen) > 1:
            rows = np.flatnonzero(np.isin(space.of_row, chosen))
            member = rows if averages_repeats(field) else space.of_row[rows]
            return self._mean_of_rows(field, rows, member)
        if (space, field.stamps) not in self._own_rows:
            rows = np.flatnonzero(space.of_row == chosen[0])
            self._own_rows[space, field.stamps] = rows, field.stamps.take(rows)
        rows, stamps = self._own_rows[space, field.stamps]
        lines = None if field.lines is None else field.lines[rows]
        return FileSeries(field, stamps, partial(self._series, field, rows), lines, rows=rows)

    def _series(self, field: Field, rows: Ints) -> Reduced:
        codes: Counter[str] = Counter()
        values = clean(field.read((slice(None),))[rows], field, rows, codes)
        note_missing(field, codes, self.notes)
        return Reduced(values, codes=codes + Counter(field.words))

    def _grid_weights(self, field: Field, grid: Grid) -> Weights:
        region = None if self._is_averaged(field) else self.cells_region
        if (key := (grid.identity, region)) not in self._weights:
            self._weights[key] = (
                self._cells_inside(field, grid, region) if region else self._weigh(field, grid)
            )
        return self._weights[key]

    def _cells_inside(self, field: Field, grid: Grid, region: Region) -> Weights:
        lon, lat = _placed(field, grid)
        # Beside an outline of the basin, `region_crs` is about that one.
        outline = self._read(region, None if isinstance(self.region, Path) else self.region_crs)
        cells = points_inside(outline, *grid.centres(np.arange(grid.shape[0] * grid.shape[1])))
        if not len(cells):
            raise field.source.error(
                f"{setting('cells_region')} ({_extent(*outline.bounds)}) holds the centre of no "
                f"cell of '{field.name}' ({_extent(*_bounds(lon, lat))}). Check that longitudes "
                f"come first, or leave the series out with {setting('ignore')}."
            )
        return equal_weights(cells)

    def _weigh(self, field: Field, grid: Grid) -> Weights:
        if self.outline is None:
            return (
                equal_weights(np.arange(np.prod(grid.shape))) if self.pooled else area_weights(grid)
            )
        lon, lat = _placed(field, grid)
        weights = overlap_weights(grid, self.outline)
        if not len(weights.cells):
            raise self._outside(field, "the grid", lon, lat)
        return weights

    def _outside(self, field: Field, what: str, lon: Floats, lat: Floats) -> Exception:
        assert self.outline is not None
        return field.source.error(
            f"the region ({_extent(*self.outline.bounds)}) lies outside {what} of "
            f"'{field.name}' ({_extent(*_bounds(lon, lat))}). Check that longitudes come first, "
            f"and {setting('region_crs')}."
        )

    def _chosen_members(self, field: Field, members: Members) -> Ints:
        if (position := members.position(self.member)) is not None:
            return np.array([position])
        chosen, which = np.arange(len(members.ids)), f"all {len(members.ids)}"
        if self.outline is not None and members.lon is not None and members.lat is not None:
            chosen = points_inside(self.outline, members.lon, members.lat)
            which = f"the {len(chosen)} inside the region"
            if not len(chosen):
                raise self._outside(field, "the stations", members.lon, members.lat)
        if not self.pooled:
            text = f"{field.source.label}: averaged along '{members.dimension}', over {which}"
            self.notes.add(text, field.name)
        return chosen

    def _mean(self, field: Field, weights: Weights) -> Reduced:
        steps = len(field.stamps.seconds)
        total, cover = np.zeros(steps), np.zeros(steps)
        valid = np.zeros(steps, np.int64)
        has_values = np.zeros(len(weights.cells), bool)
        codes: Counter[str] = Counter()
        for times, part, block in tiles(field, weights.cells, codes):
            present = ~np.isnan(block)
            block[~present] = 0
            # Not a matrix product, whose rounding depends on the number of threads.
            total[times] += np.einsum("tc,c->t", block, weights.shares[part])
            cover[times] += np.einsum("tc,c->t", present, weights.shares[part])
            valid[times] += present.sum(axis=1)
            has_values[part] |= present.any(axis=0)
        note_missing(field, codes, self.notes)
        values = np.divide(total, cover, out=np.full(steps, np.nan), where=cover > 0)
        if self.pooled and self.outline is None:
            return Reduced(values, (valid, len(weights.cells) - valid), codes)
        if isinstance(field.space, Grid) and self._is_averaged(field):
            self._check_cover(field, weights, values, cover, weights.shares[has_values].sum())
        return Reduced(values, codes=codes)

    def _check_cover(
        self, field: Field, weights: Weights, values: Floats, cover: Floats, share: float
    ) -> None:
        """`share` of the basin lies in cells that ever have a value, and `cover` at each stamp."""
        label, count = field.source.label, len(weights.cells)
        if self.outline is None and count > 1:
            self.notes.add(f"{label}: with no region, all {count} cells were averaged", field.name)
        elif self.outline is not None and share < _FULL_COVER:
            self.notes.add(
                f"{label}: cells with values cover {share:.1%} of the region", field.name
            )
        is_thin = (cover > 0) & (cover < share / 2)
        if is_thin.any():
            values[is_thin] = np.nan
            text = f"{label}: steps at which most of the area has no value count as missing in"
            self.notes.add(text, f"{field.name} ({is_thin.sum()})")

    def _mean_of_rows(self, field: Field, rows: Ints, member: Ints) -> FileSeries:
        moments = field.stamps.seconds[rows]
        if field.source.holds_runs and field.issued is not None:
            run = np.unique(field.issued[rows], return_inverse=True)[1]
            moments = run * (np.ptp(moments) + 1) + moments
        seconds, first, position = np.unique(moments, return_index=True, return_inverse=True)

        def locate(row: int) -> tuple[str, str]:
            return field.source.place(field.lines, rows[row]), field.stamps.text(rows[row])

        def reduce() -> Reduced:
            series = self._series(field, rows)
            keys, prefer = member * len(seconds) + position, field.source.options.prefer
            kept = choose_rows(keys, series.values, prefer, locate, field.name, self.notes)
            values, at = series.values[kept], position[kept]
            present = ~np.isnan(values)
            valid = np.bincount(at[present], minlength=len(seconds))
            total = np.bincount(at[present], values[present], minlength=len(seconds))
            means = np.divide(total, valid, out=np.full(len(seconds), np.nan), where=valid > 0)
            return Reduced(means, (valid, np.bincount(at) - valid), series.codes)

        return FileSeries(field, field.stamps.take(rows[first]), reduce, rows=rows[first])


def _placed(field: Field, grid: Grid) -> tuple[Floats, Floats]:
    if grid.lat is None or grid.lon is None:
        raise field.source.error(
            f"'{field.name}' has no latitudes and longitudes and no usable grid mapping, so "
            "the region cannot be placed on it. Add them, or leave the region out."
        )
    return grid.lon, grid.lat


def _bounds(lon: Floats, lat: Floats) -> list[float]:
    return [end(axis) for end in (np.nanmin, np.nanmax) for axis in (lon, lat)]


def _extent(west: float, south: float, east: float, north: float) -> str:
    return f"longitude {west:.2f} to {east:.2f}, latitude {south:.2f} to {north:.2f}"


def locate(target: Field, fields: Sequence[Field], basin: BasinReducer) -> Place | None:
    """By the target's coordinates, or else by the outline, or else by a driver's."""
    centre, outline = _centre_and_outline(basin)
    own, *others = (_point(field, basin.member) for field in (target, *fields))
    if not (point := next(filter(None, (own, centre, *others)), None)):
        return None
    return Place(round(point[0], _DECIMALS), round(point[1], _DECIMALS), outline)


def _centre_and_outline(basin: BasinReducer) -> tuple[Point | None, tuple[Point, ...]]:
    if basin.region is None:
        return None, ()
    import shapely

    try:
        part = max(shapely.get_parts(basin.outline), key=shapely.area)
    except InputError as fault:
        # No grid has needed the outline, or the basin would have failed by now.
        basin.notes.add(str(fault).removesuffix("."))
        return None, ()
    west, south, east, north = part.bounds
    rough = part.simplify(_DETAIL * max(east - west, north - south))
    corners = shapely.get_coordinates(rough.exterior).round(_DECIMALS).tolist()
    return part.representative_point().coords[0], tuple(map(tuple, corners))


def _point(field: Field, member: str | None) -> Point | None:
    """Where a series was measured, or None if that is unknown or is several places."""
    space, point = field.space, field.point
    if space and space.lon is not None and space.lat is not None:
        at = space.position(member) if isinstance(space, Members) else None
        if at is not None or space.lon.size == space.lat.size == 1:
            point = space.lon.item(at or 0), space.lat.item(at or 0)
    return point if point and abs(point[0]) <= 360 and abs(point[1]) <= 90 else None
