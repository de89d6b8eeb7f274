"""A network as arrows: on the map if its gauges have places, and otherwise from left to right."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tefs.arrays import Floats
from tefs.config.gauges import Gauge
from tefs.errors import quietly
from tefs.networks.graph import Network
from tefs.report import cell_map
from tefs.report.figures import legible, short
from tefs.report.land import LEAST_DEGREES_FOR_LAND
from tefs.report.paper import STYLE, UNDATED
from tefs.writing import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINK, _UNKNOWN = "#0072b2", "#d55e00"
_COLUMN, _ROW, _LARGEST = 1.3, 0.36, 40.0
"""In inches."""
_MOST_LABELS = 150
_OFFSETS = [(x, y) for y in (3, -3, 11, -11) for x in (3, -3)]
"""Where a name may stand, in points."""


def write_picture(graph: Network, gauges: dict[str, Gauge], path: Path) -> None:
    from matplotlib import style

    kind = path.suffix[1:].lower()
    # Quietly, since a name may have a letter that the font lacks.
    with style.context(STYLE, after_reset=True), quietly(), replacing(path) as draft:
        options: dict[str, Any] = {"bbox_inches": "tight", "metadata": UNDATED.get(kind)}
        draw(graph, gauges).savefig(draft, format=kind, dpi=150, **options)


def draw(graph: Network, gauges: dict[str, Gauge]) -> "Figure":
    from matplotlib.figure import Figure

    axes = Figure().add_axes((0, 0, 1, 1))
    places = {name: own.place for name, own in gauges.items() if own.place}
    points: dict[Any, Floats] = (
        _on_map(axes, {name: np.array([at.lon, at.lat]) for name, at in places.items()})
        if len(places) > 1
        else _in_layers(axes, graph)
    )
    strongest = max((link.te for link in (*graph.links, *graph.undirected)), default=0) or 1
    for links, colour, head, dash, label in (
        (graph.links, _LINK, "-|>", "-", "Link (wider: more information)"),
        (graph.undirected, _UNKNOWN, "-", "--", "Direction unknown"),
    ):
        if shown := [link for link in links if link.source in points and link.target in points]:
            axes.plot([], [], color=colour, linestyle=dash, label=label)
        for link in shown:
            line = {"color": colour, "ls": dash, "lw": 0.6 + 1.6 * (link.te / strongest) ** 0.5}
            # A slight bend keeps two links between one pair apart.
            arrow = line | {"arrowstyle": head, "connectionstyle": "arc3,rad=0.08"}
            start, end = tuple(points[link.source]), tuple(points[link.target])
            axes.annotate("", end, start, arrowprops=arrow)
    axes.plot(*np.array(list(points.values())).T, "o", color="0.15", markersize=3.5, zorder=4)
    if absent := len(graph.series) - len(points):
        axes.plot([], [], " ", label=f"Not shown, for want of a place: {absent} of the series")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    if len(points) <= _MOST_LABELS:
        _label(axes, points, gauges)
    return axes.figure  # type: ignore[return-value]


def _on_map(axes: "Axes", points: dict[str, Floats]) -> dict[str, Floats]:
    centres = np.array(list(points.values()))
    # Across the date line, or the prime meridian, whichever keeps the gauges together.
    centres[:, 0] = min((centres[:, 0] + 180) % 360 - 180, centres[:, 0] % 360, key=np.ptp)
    stretch = np.array([1, 1 / max(np.cos(np.radians(centres[:, 1].mean())), 0.2)])
    margin = max(0.12 * (np.ptp(centres, axis=0) * stretch).max(), 0.01) / stretch
    (west, south), (east, north) = centres.min(axis=0) - margin, centres.max(axis=0) + margin
    sides = np.array([east - west, north - south]) * stretch
    longest = np.clip(2 * len(points) ** 0.5, 6, 16)
    axes.figure.set_size_inches(*sides * longest / sides.max())  # type: ignore[union-attr]
    axes.set(xlim=(west, east), ylim=(south, north))
    cell_map.mark_degrees(axes)
    if max(east - west, north - south) >= LEAST_DEGREES_FOR_LAND:
        cell_map.draw_land(axes, (west - 1, south - 1, east + 1, north + 1))
    return dict(zip(points, centres, strict=True))


def _in_layers(axes: "Axes", graph: Network) -> dict[Hashable, Floats]:
    """Each series lies left of those that it drives, and level with the middle of its sources."""
    import networkx

    linked = graph.to_networkx()
    loops = networkx.condensation(linked)
    layers = networkx.topological_generations(loops.reverse())
    depth = {at: -column for column, layer in enumerate(layers) for at in layer}
    column = {name: depth[loops.graph["mapping"][name]] for name in graph.series}
    points: dict[Hashable, Floats] = {}
    taken: set[tuple[int, float]] = set()
    rows = 0
    for outlet in sorted(graph.series, key=column.__getitem__, reverse=True):
        left = linked.subgraph(linked.nodes - points.keys()).reverse(copy=False)
        for name in networkx.dfs_postorder_nodes(left, outlet) if outlet in left else ():
            above = [points[own][1] for own in left[name] if own in points]
            if not above or (column[name], row := float(np.mean(above))) in taken:
                row = rows = rows - 1
            taken.add((column[name], row))
            points[name] = np.array([column[name], row])
    low, high = (min(column.values()) - 0.3, rows - 0.7), (0.7, -0.3)
    inches = np.minimum(np.subtract(high, low) * (_COLUMN, _ROW), _LARGEST)
    axes.figure.set_size_inches(*inches)  # type: ignore[union-attr]
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    return points


def _label(axes: "Axes", points: dict[Any, Floats], gauges: dict[str, Gauge]) -> None:
    """Each name goes to the corner of its point where it covers least."""
    from matplotlib.patheffects import withStroke
    from matplotlib.transforms import Bbox

    halo = [withStroke(linewidth=2, foreground="white")]
    covered = [Bbox([own - 3, own + 3]) for own in axes.transData.transform(list(points.values()))]
    for name, point in points.items():
        words = legible(short(gauges[name].name if name in gauges and gauges[name].name else name))
        text = axes.annotate(words, tuple(point), (0, 0), textcoords="offset points", zorder=5)

        def overlaps(offset: tuple[int, int], text: Any = text) -> int:
            ha, va = "left" if offset[0] > 0 else "right", "bottom" if offset[1] > 0 else "top"
            text.set(ha=ha, va=va, position=offset, size=7, path_effects=halo)
            return text.get_window_extent().count_overlaps(covered)

        overlaps(min(_OFFSETS, key=overlaps))
        covered.append(text.get_window_extent())
