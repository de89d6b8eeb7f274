"""The overview's map: each basin by its leading driver, and the reaches between them.

static/map.js writes the names, and keeps the marks from hiding each other.
"""

from collections.abc import Hashable, Mapping, Sequence
from math import cos, radians
from textwrap import shorten

from tefs.io.place import Place, Point
from tefs.json_form import Json
from tefs.report.figures import LEGEND, OWN_COLOURS, axis, colour, figure, line, short, text
from tefs.report.folder import page_of
from tefs.report.land import LEAST_DEGREES_FOR_LAND, borders
from tefs.report.overview import BasinRow, leader_counts, reaches

_SYMBOLS = (
    "circle",
    "square",
    "diamond",
    "triangle-up",
    "triangle-down",
    "star",
    "cross",
    "pentagon",  # another driver
    "circle-open",  # no driver
    "x",  # no result
)
_CONTINENT = 30
"""In degrees."""
_LEAST_DEGREES = 0.2
_LABEL_LENGTHS = 24, 14, 9


def basin_map(basins: Sequence[BasinRow]) -> Json | None:
    if not (given := {basin.name: basin.place for basin in basins if basin.place}):
        return None
    places, placed = _on_one_longitude_range(given), [basin for basin in basins if basin.place]
    outlines = list(dict.fromkeys(place.outline for place in places.values() if place.outline))
    points = [(place.lon, place.lat) for place in places.values()]
    lons, lats = zip(*points, *(corner for ring in outlines for corner in ring), strict=True)
    degrees = max(max(lons) - min(lons), max(lats) - min(lats), _LEAST_DEGREES)
    land = borders() if degrees >= LEAST_DEGREES_FOR_LAND else []
    if max(lons) > 180:
        land += [[(round(lon + 360, 2), lat) for lon, lat in ring] for ring in land]
    x, y = ([min(own) - degrees / 10, max(own) + degrees / 10] for own in (lons, lats))
    view = {"fixedrange": False, "zeroline": False, "showgrid": not land}
    stretch = 1 / max(cos(radians(sum(y) / 2)), 0.2)
    shape: Json = {"scaleanchor": "x", "scaleratio": stretch}
    # A map of the world must not fill its height with latitudes beyond the poles.
    shape["constrain"] = "range" if degrees < 3 * _CONTINENT else "domain"
    areas = [_areas(land, "--land", "--card"), _areas(outlines, "--blue-band", "--soft")]
    marks = [
        {
            "page": page_of(basin.name),
            "name": basin.full_name,
            "labels": _labels(basin),
            "lon": places[basin.name].lon,
            "lat": places[basin.name].lat,
        }
        for basin in placed
    ]
    traces = [*areas, *_reaches(placed, places), *_marks(placed, places, leader_counts(basins))]
    return figure(
        traces,
        500,
        dragmode="zoom",
        showlegend=True,
        legend=LEGEND | {"itemclick": False, "itemdoubleclick": False},
        xaxis=axis("", range=x, ticksuffix="°", **view),
        yaxis=axis("", range=y, ticksuffix="°", **view, **shape),
    ) | {"marks": marks, "shape": stretch * (y[1] - y[0]) / (x[1] - x[0]), "has_land": bool(land)}


def _labels(basin: BasinRow) -> list[str]:
    """Longest first. A gauge's name starts with its river, so it is cut at its end."""
    starts = (shorten(basin.gauge_name, length, placeholder="…") for length in _LABEL_LENGTHS)
    whole = short(basin.gauge_name or basin.name)
    return [*dict.fromkeys(start for start in starts if start.strip("…"))] or [whole]


def _reaches(placed: Sequence[BasinRow], places: Mapping[str, Place]) -> list[Json]:
    """Straight lines, with an arrow halfway that points downstream."""
    x: list[float | None] = []
    y: list[float | None] = []
    for above, below in ((places[one], places[other]) for one, other in reaches(placed)):
        x += [above.lon, (above.lon + below.lon) / 2, below.lon, None]
        y += [above.lat, (above.lat + below.lat) / 2, below.lat, None]
    arrows = {"symbol": "arrow", "angleref": "previous", "size": [0, 11, 0, 0] * (len(x) // 4)}
    style: Json = {"mode": "lines+markers", "marker": arrows | {"opacity": 1}, "hoverinfo": "skip"}
    return [line("Reach", y, "--sky", 2, x=x, **style)] if x else []


def _marks(
    placed: Sequence[BasinRow], places: Mapping[str, Place], leaders: Mapping[Hashable, int]
) -> list[Json]:
    ranks = {name: rank for rank, name in enumerate(list(leaders)[:OWN_COLOURS])}
    groups: dict[tuple[int, str], list[BasinRow]] = {}
    for basin in placed:
        groups.setdefault(_group(basin, ranks), []).append(basin)
    size = 13 if len(places) < 50 else 9 if len(places) < 500 else 6

    def trace(name: str, own: Sequence[BasinRow], **marker: object) -> Json:
        return {
            "name": text(name),
            "x": [places[basin.name].lon for basin in own],
            "y": [places[basin.name].lat for basin in own],
            "hovertext": [f"{text(basin.full_name)}<br>{_led_by(basin)}" for basin in own],
            "customdata": [page_of(basin.name) for basin in own],
            "hoverinfo": "text",
            "mode": "markers",
            "marker": {"size": size, **marker},
        }

    ring = {"size": size + 8, "symbol": "circle-open", "color": "--red", "line": {"width": 2}}
    warned = [basin for basin in placed if basin.may_pass and not basin.is_old]
    return [trace("May pass a level", warned, **ring)] * bool(warned) + [
        trace(name, own, color=colour(rank), symbol=_SYMBOLS[rank])
        for (rank, name), own in sorted(groups.items())
    ]


def _group(basin: BasinRow, ranks: Mapping[Hashable, int]) -> tuple[int, str]:
    if basin.leader in ranks:
        return ranks[basin.leader], short(basin.leader)
    if basin.leader is not None:
        return OWN_COLOURS, "Another driver"
    return (OWN_COLOURS + 1, "No driver") if basin.record else (OWN_COLOURS + 2, "No result")


def _led_by(basin: BasinRow) -> str:
    return _group(basin, {})[1] if basin.leader is None else f"Led by {text(basin.leader)}"


def _on_one_longitude_range(places: Mapping[str, Place]) -> dict[str, Place]:
    """Longitudes run from -180, unless the basins lie on both sides of the date line."""
    lons = [place.lon % 360 for place in places.values()]
    west = 0 if 90 < min(lons) < 180 <= max(lons) < 270 else -180
    return {name: _wrapped(place, west) for name, place in places.items()}


def _wrapped(place: Place, west: int) -> Place:
    middle = round((place.lon - west) % 360 + west, 4)
    outline = tuple((lon - 360 * round((lon - middle) / 360), lat) for lon, lat in place.outline)
    return Place(middle, place.lat, outline)


def _areas(rings: Sequence[Sequence[Point]], fill: str, edge: str) -> Json:
    corners = [corner for ring in rings for corner in (*ring, (None, None))]
    return {
        "x": [lon for lon, _ in corners],
        "y": [lat for _, lat in corners],
        "mode": "lines",
        "fill": "toself",
        "fillcolor": fill,
        "line": {"color": edge, "width": 1},
        "hoverinfo": "skip",
        "showlegend": False,
    }
