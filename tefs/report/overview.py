"""The overview page's list of basins, and its chart of the leading drivers."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from tefs.config.gauges import Gauge
from tefs.forecasting.summary import Tested
from tefs.io.place import Place
from tefs.json_form import Json
from tefs.monitor.health import Alert
from tefs.report.figures import axis, colour, figure, short, text
from tefs.store import Snapshot
from tefs.store.record import Record
from tefs.wording.drivers import by_share
from tefs.wording.skill import first_test, skill

_DRIVERS_COUNTED = 15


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
        if gauge:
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
