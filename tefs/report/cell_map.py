"""The map of a gridded variable: each cell's link to the target, with regions and coasts."""

import base64
from functools import partial
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.errors import quietly
from tefs.report.figures import legible, short
from tefs.report.land import LEAST_DEGREES_FOR_LAND, continents
from tefs.selection.result import CellMap, Region
from tefs.settings import Settings
from tefs.store.grids import eastward, has_axes, regions_on
from tefs.store.record import Record
from tefs.wording.formats import degrees

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDEST, _TALLEST, _SHORTEST_SCALE = 6.0, 3.2, 1.3
"""Of the map itself and of its colour scale, in inches."""
_DOTS_APART = 0.055
"""In inches. Any closer, and they would hide the colours."""
_LEAST_HOLE = 0.05
"""In inches."""
_DARK = 0.65
"""The share of the scale beyond which a black dot is hard to see."""
_SIGNS = {1: "positive", -1: "negative", 0: "no clear sign"}


def caption(record: Record, variable: str) -> str:
    cells = record.maps[variable]
    sentences = [
        f"Colours show each cell's correlation with {record.target}, at the cell's strongest lag."
        if cells.correlation
        else "Each cell is coloured by what it tells on its own, as transfer entropy (TE)."
    ]
    if cells.significant:
        marked = "Dots mark cells that are" if any(cells.significant) else "No cell is"
        sentences.append(
            f"{marked} significant, with the false-discovery rate held to {_alpha(record)}."
        )
    if any(cells.selected):
        sentences.append("Selected cells are ringed.")
    if regions := regions_on(record, variable):
        sentences.append(
            "A line surrounds the region that carries each one's signal. Its stability is how "
            "often one of its cells is selected from resampled data."
        )
        sentences += [f"{region.driver}: {_region_label(region)}." for region, _ in regions]
    return " ".join(sentences)


def _region_label(region: Region) -> str:
    count = len(region.cells)
    cells = f"{count:,} cell{'s' * (count > 1)}"
    return f"{_SIGNS[region.sign]}, {cells}, stability {region.stability:.0%}"


def _alpha(record: Record) -> str:
    return f"{record.settings.get('alpha', Settings().alpha):g}"


def picture(record: Record, variable: str) -> str:
    """A PNG as a data address."""
    from PIL import Image

    drawn, whole, image = draw(record, variable), BytesIO(), BytesIO()
    # A name may have a letter that the font lacks.
    with quietly():
        drawn.savefig(whole, format="tiff", dpi=150, bbox_inches="tight")
    # With a palette, a fine grid takes a quarter of the bytes.
    Image.open(whole).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(image, "png")
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def draw(record: Record, variable: str) -> "Figure":
    """Labels and keys lie outside the figure, so it must be saved with a tight box."""
    from matplotlib.figure import Figure

    cells, regions = record.maps[variable], regions_on(record, variable)
    selected = np.array(cells.selected)
    lon = eastward(np.array(cells.lon), np.any([selected, *(own for _, own in regions)], axis=0))
    centres = np.column_stack([lon, cells.lat])
    sizes = _sizes(*centres.T)
    west, south = (centres - sizes / 2).min(axis=0).clip(min=(-np.inf, -90))
    east, north = (centres + sizes / 2).max(axis=0).clip(max=(np.inf, 90))
    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2)
    inches = min(_WIDEST / (east - west), _TALLEST / stretch / (north - south))
    per_degree = np.array([inches, inches * stretch])

    figure = Figure(figsize=tuple(per_degree * [east - west, north - south]))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(west, east), ylim=(south, north))
    mark_degrees(axes)
    dark = _colour(axes, cells, centres, sizes)
    if max(east - west, north - south) >= LEAST_DEGREES_FOR_LAND:
        draw_land(axes, (west - 1, south - 1, east + 1, north + 1))
    if any(cells.significant):
        pitch = np.median(sizes, axis=0)
        pitch *= np.ceil(_DOTS_APART / per_degree / pitch)
        tiles = (centres - (west, south)) // pitch
        _stipple(axes, centres, tiles, np.array(cells.significant), dark)
        label = f" Significant (false-discovery rate {_alpha(record)})"
        axes.plot([], [], "k.", markersize=3, label=label)
    for region, inside in regions:
        _outline(axes, _edge(centres[inside], sizes[inside], per_degree), region)
    for shade, width in (("black", 3.2), ("gold", 1.5)):
        ring: dict[str, Any] = {"mfc": "none", "mec": shade, "mew": width, "markersize": 9}
        axes.plot(*centres[selected].T, "o", clip_on=False, zorder=5, **ring)
    _legend(axes)
    return figure


def _sizes(lon: Floats, lat: Floats) -> Floats:
    """Each cell's width and height in degrees, from its distance to its neighbours."""
    if has_axes(lat, lon):
        sizes = np.column_stack([_spacing(lon), _spacing(lat)])
        # A single row or column is as wide as it is long, and a single cell one degree.
        return np.where(sizes > 0, sizes, np.median(sizes.max(axis=1)) or 1)
    from scipy.spatial import KDTree

    centres = np.column_stack([lon, lat])
    nearest = KDTree(centres).query(centres, min(5, len(centres)))[1]
    return 1.1 * np.abs(centres[nearest] - centres[:, None]).max(axis=1).clip(1e-3)


def _spacing(values: Floats) -> Floats:
    """The step to the nearer neighbour, so that no cell spreads over a gap."""
    levels, level = np.unique(values, return_inverse=True)
    if len(levels) == 1:
        return np.zeros(len(values))
    steps = np.diff(levels)
    padded = np.pad(steps, 1, mode="edge")
    return np.minimum(padded[1:], padded[:-1]).clip(max=3 * np.median(steps))[level]


def _colour(axes: "Axes", cells: CellMap, centres: Floats, sizes: Floats) -> Bools:
    """Draws the cells and their scale, and returns which of them are dark."""
    from matplotlib.collections import PolyCollection

    values = np.array(cells.correlation or cells.te, dtype=float)
    corners: Any = centres[:, None] + sizes[:, None] / 2 * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    # As a picture even in a PDF, where so many boxes would be slow and show their seams.
    boxes = PolyCollection(corners, array=values, edgecolors="face", lw=0.2, rasterized=True)
    if cells.correlation:
        most, label = max(np.ceil(10 * np.nanmax(np.abs(values))) / 10, 0.1), "Correlation"
        boxes.set(cmap="RdBu_r", clim=(-most, most))
    else:
        most, label = max(values.max(), 1e-3), "TE (nats)"
        boxes.set(cmap="cividis", clim=(0, most))
    axes.add_collection(boxes, autolim=False)
    width, height = _inches(axes)
    tall = max(height, _SHORTEST_SCALE) / height
    scale = axes.inset_axes((1 + 0.12 / width, (1 - tall) / 2, 0.11 / width, tall))
    axes.figure.colorbar(boxes, cax=scale, label=label)
    return np.abs(values) > _DARK * most


def draw_land(axes: "Axes", view: tuple[float, float, float, float]) -> None:
    """Filled beneath the cells, with its coasts above them."""
    import shapely
    from shapely.plotting import patch_from_polygon

    for land in shapely.get_parts(shapely.clip_by_rect(continents(), *view)):
        axes.add_artist(patch_from_polygon(land, facecolor="0.85", linewidth=0, zorder=0))
        axes.add_artist(patch_from_polygon(land, fill=False, color="0.3", linewidth=0.5, zorder=2))


def _stipple(axes: "Axes", centres: Floats, tiles: Floats, significant: Bools, dark: Bools) -> None:
    """A dot for each tile in which half of the cells are significant. A large cell is a tile."""
    tile = np.unique(tiles, axis=0, return_inverse=True)[1]
    x, y, share, darkness = (
        np.bincount(tile, own) / np.bincount(tile) for own in (*centres.T, significant, dark)
    )
    for shade, own in (("black", darkness <= 0.5), ("white", darkness > 0.5)):
        shown = own & (share >= 0.5)
        axes.plot(x[shown], y[shown], "o", color=shade, markersize=1.5, mew=0, zorder=3)


def _edge(centres: Floats, sizes: Floats, per_degree: Floats) -> Floats:
    """The corners around these cells, with NaN between rings. Holes too small to see are filled."""
    import shapely

    middles, reach = centres * per_degree, sizes / 2 * per_degree + _LEAST_HOLE / 2
    grown = shapely.union_all(shapely.box(*(middles - reach).T, *(middles + reach).T))
    area = grown.buffer(-0.49 * _LEAST_HOLE, join_style="mitre")
    rings = shapely.get_rings(shapely.get_parts(area))
    return np.vstack([own for ring in rings for own in (ring.coords, [np.nan] * 2)]) / per_degree


def _outline(axes: "Axes", corners: Floats, region: Region) -> None:
    from matplotlib.patheffects import withStroke

    axes.plot(
        *corners.T,
        color="black",
        linewidth=1.3,
        linestyle=(0, (3, 1)) if region.sign < 0 else "-",
        path_effects=[withStroke(linewidth=2.6, foreground="white")],
        zorder=4,
        # Matplotlib leaves out a label that starts with an underscore.
        label=f" {legible(short(region.driver))}: {_region_label(region)}",
    )


def _legend(axes: "Axes") -> None:
    if axes.get_legend_handles_labels()[0]:
        height = _inches(axes)[1]
        below = (0, -max(0.25, (_SHORTEST_SCALE - height) / 2) / height)
        legend = axes.legend(loc="upper left", bbox_to_anchor=below, frameon=False, borderpad=0)
        for label in legend.get_texts():
            label.set_parse_math(False)


def _inches(axes: "Axes") -> Floats:
    return np.divide(axes.bbox.size, axes.figure.dpi)


def mark_degrees(axes: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    counts = (_inches(axes) / (0.7, 0.3)).clip(1, 8).astype(int)
    for axis, count, sides in zip((axes.xaxis, axes.yaxis), counts, ("WE", "SN"), strict=True):
        wide = np.ptp(axis.get_view_interval()) > 45
        steps = [1, 2, 3, 6, 10] if wide else [1, 2, 5, 10]
        axis.set_major_locator(MaxNLocator(count, steps=steps, min_n_ticks=min(count, 2)))
        axis.set_major_formatter(partial(_label, sides))


def _label(sides: str, value: float, _: int) -> str:
    return degrees(sides, value)
