"""The map of each basin's leading driver."""

from collections.abc import Hashable, Mapping, Sequence
from math import cos, radians

from tefs.io.place import Place, Point
from tefs.json_form import Json
from tefs.report.figures import OWN_COLOURS, axis, colour, figure, short, text
from tefs.report.folder import page_of
from tefs.report.land import LEAST_DEGREES_FOR_LAND, borders
from tefs.report.overview import BasinRow, leader_counts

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
_MOST_LABELLED = 6
_LEAST_DEGREES = 0.2


def basin_map(basins: Sequence[BasinRow]) -> Json | None:
    if not (given := {basin.name: basin.place for basin in basins if basin.place}):
        return None
    places = _on_one_longitude_range(given)
    outlines = list(dict.fromkeys(place.outline for place in places.values() if place.outline))
    points = [(place.lon, place.lat) for place in places.values()]
    lons, lats = zip(*points, *(corner for ring in outlines for corner in ring), strict=True)
    degrees = max(max(lons) - min(lons), max(lats) - min(lats), _LEAST_DEGREES)
    land = borders() if degrees >= LEAST_DEGREES_FOR_LAND else []
    if max(lons) > 180:
        land += [[(round(lon + 360, 2), lat) for lon, lat in ring] for ring in land]
    labelled = len(places) <= _MOST_LABELLED and degrees < _CONTINENT
    margin = degrees / (3 if labelled else 12)
    x, y = ([min(own) - margin, max(own) + margin] for own in (lons, lats))
    view = {"fixedrange": False, "zeroline": False, "showgrid": not land}
    shape: Json = {"scaleanchor": "x", "scaleratio": 1 / max(cos(radians(sum(y) / 2)), 0.2)}
    # A map of the world must not fill its height with latitudes beyond the poles.
    shape["constrain"] = "range" if degrees < 3 * _CONTINENT else "domain"
    areas = [_areas(land, "--land", "--card"), _areas(outlines, "--blue-band", "--soft")]
    return figure(
        [*areas, *_marks(basins, places, labelled)],
        500,
        dragmode="zoom",
        showlegend=True,
        xaxis=axis("Longitude (°E)", range=x, **view),
        yaxis=axis("Latitude (°N)", range=y, **view, **shape),
    ) | {"links": True, "has_land": bool(land)}


def _marks(basins: Sequence[BasinRow], places: Mapping[str, Place], labelled: bool) -> list[Json]:
    ranks = {name: rank for rank, name in enumerate(list(leader_counts(basins))[:OWN_COLOURS])}
    groups: dict[tuple[int, str], list[BasinRow]] = {}
    for basin in (basin for basin in basins if basin.place):
        groups.setdefault(_group(basin, ranks), []).append(basin)
    size = 13 if len(places) < 50 else 9 if len(places) < 500 else 6
    return [
        {
            "name": text(name),
            "x": [places[basin.name].lon for basin in own],
            "y": [places[basin.name].lat for basin in own],
            "hovertext": [f"{text(b.name)} {text(b.gauge_name)}<br>{_led_by(b)}" for b in own],
            "customdata": [page_of(basin.name) for basin in own],
            "hoverinfo": "text",
            "mode": "markers+text" if labelled else "markers",
            "text": [text(short(basin.name)) for basin in own if labelled],
            "textposition": "top center",
            "marker": {"size": size, "color": colour(rank), "symbol": _SYMBOLS[rank]},
        }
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
