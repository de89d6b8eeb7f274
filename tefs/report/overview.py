"""The overview page's list of basins, and its chart and map of the leading drivers."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import cos, radians

from tefs.config.gauges import Gauge
from tefs.forecasting.summary import Tested
from tefs.io.place import Place, Point
from tefs.json_form import Json
from tefs.monitor.health import Alert
from tefs.report.figures import OWN_COLOURS, axis, colour, figure, short, text
from tefs.report.folder import page_of
from tefs.report.land import LEAST_DEGREES_FOR_LAND, borders
from tefs.store import Snapshot
from tefs.store.record import Record
from tefs.wording.drivers import by_share
from tefs.wording.skill import first_test, skill

_DRIVERS_COUNTED = 15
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


@dataclass(frozen=True)
class BasinRow:
    """One basin in the overview's table and on its map."""

    name: str
    record: Record | None
    data_to: str
    alerts: Sequence[Alert]
    gauge_name: str
    place: Place | None

    @property
    def test(self) -> Tested | None:
        return first_test(self.record) if self.record else None

    @property
    def skill(self) -> float | None:
        record, test = self.record, self.test
        return skill(record, test.lead, test.scores["selected"]) if record and test else None

    @property
    def lacks_skill(self) -> bool:
        return bool(self.test and self.test.unbeaten)

    @property
    def leader(self) -> Hashable | None:
        drivers = by_share(self.record) if self.record else []
        return drivers[0].feature if drivers else None


def basin_rows(
    snapshot: Snapshot, alerts: Mapping[str | None, Sequence[Alert]], gauges: Mapping[str, Gauge]
) -> list[BasinRow]:
    """The basins with alerts first, and then those without skill."""
    basins = []
    uses = Counter(state.result.record.place for state in snapshot.basins.values() if state.result)
    for name, state in snapshot.basins.items():
        record, gauge = state.result.record if state.result else None, gauges.get(name)
        place = record.place if record else None
        # A region that basins share places none of them.
        place = None if place and place.outline and uses[place] > 1 else place
        if gauge and gauge.place:
            place = replace(gauge.place, outline=place.outline if place else ())
        end, gauge_name = state.result.data.end if state.result else "", gauge.name if gauge else ""
        basins.append(BasinRow(name, record, end, alerts.get(name, ()), gauge_name, place))
    return sorted(basins, key=lambda basin: (not basin.alerts, not basin.lacks_skill))


def leader_counts(basins: Sequence[BasinRow]) -> Counter[Hashable]:
    """How many basins each driver leads, the most first. Both figures colour by this order."""
    counts = Counter(basin.leader for basin in basins if basin.leader is not None)
    return Counter(dict(sorted(counts.items(), key=lambda pair: (-pair[1], str(pair[0])))))


def leaders(basins: Sequence[BasinRow]) -> Json | None:
    """A bar chart of the basins that each driver leads, and of those that it only drives."""
    leads = leader_counts(basins)
    drives = Counter(name for basin in basins if basin.record for name in basin.record.selected)
    names = list(dict.fromkeys([*leads, *dict(drives.most_common())]))[:_DRIVERS_COUNTED]
    if not names:
        return None
    bars: Json = {"type": "bar", "orientation": "h", "y": [*range(len(names))]}
    bars |= {"hovertext": [*map(text, names)], "hovertemplate": "%{hovertext}: %{x}"}
    colours = [colour(rank) for rank in range(len(names))]
    others = [drives[name] - leads[name] for name in names]
    traces = [
        {"name": "Leads", "x": [leads[name] for name in names], "marker": {"color": colours}},
        {"name": "Drives, but does not lead", "x": others, "marker": {"color": "--line"}},
    ]
    ticks = {"tickvals": bars["y"], "ticktext": [text(short(name)) for name in names]}
    return figure(
        [trace | bars for trace in traces],
        70 + 28 * len(names),
        barmode="stack",
        showlegend=False,
        xaxis=axis("Basins (count)", **{"dtick": 1} if max(drives.values()) < 8 else {}),
        yaxis=axis(
            "", autorange="reversed", zeroline=False, showgrid=False, ticksuffix=" ", **ticks
        ),
    )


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
