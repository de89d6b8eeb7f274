"""The overview page's list of basins, and what their drivers have in common."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median

from tefs.clock import now, stamp
from tefs.config.gauges import Gauge
from tefs.forecasting.summary import Tested
from tefs.io.place import Place
from tefs.json_form import Json
from tefs.monitor.health import Alert
from tefs.qc.findings import OF_THE_WHOLE_RECORD, CheckReport
from tefs.report.figures import axis, colour, figure, short, text
from tefs.report.levels import LevelRisk, risks
from tefs.selection.result import Driver
from tefs.store import Snapshot
from tefs.store.record import Record
from tefs.wording.drivers import arrow, by_share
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
    risks: Sequence[LevelRisk] = ()
    is_old: bool = False
    """Of its forecast."""

    @property
    def full_name(self) -> str:
        return f"{self.name} {self.gauge_name}" if self.gauge_name else self.name

    @property
    def has_levels(self) -> bool:
        return bool(self.record and self.record.forecast and self.record.forecast.levels)

    @property
    def may_pass(self) -> bool:
        return any(risk.first_time for risk in self.risks)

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
        return self.counted_as(drivers[0]) if drivers else None

    def counted_as(self, driver: Driver) -> Hashable:
        """The gauges above have other names in every basin, and count as one driver."""
        above = self.record.forecast.upstream if self.record and self.record.forecast else ()
        is_above = any(str(driver.series).endswith(f"_at_{name}") for name in above)
        return "the flow above" if is_above else driver.feature

    @property
    def has_clear_leader(self) -> bool:
        """Whether the interval of the leader's share lies above those of all other drivers."""
        drivers = by_share(self.record) if self.record else []
        # An older result has no intervals, and then any share is possible.
        ranges = [driver.share_interval or (0, 1) for driver in drivers]
        return bool(ranges) and all(ranges[0][0] > high for _, high in ranges[1:])


@dataclass(frozen=True)
class DriverTally:
    """One driver, counted over the basins."""

    name: Hashable
    leads: int
    leads_clearly: int
    arrows: Counter[str]
    """Of the basins that it drives."""
    median_share: float | None


def is_old(record: Record | None, alerts: Sequence[Alert], report: CheckReport) -> bool:
    """Whether the stored forecast stands only because the last run could issue no newer one."""
    if not (record and record.forecast):
        return False
    needed = [record.target, *record.selected]
    # A forecast is still renewed while a silent gauge is bridged, or a weather forecast is missing.
    kinds = {own.kind for own in alerts if own.part not in record.forecast.lacking}
    has_passed = record.forecast.issued[0].time < stamp(now())[:10]
    is_held = any(
        found.kind in OF_THE_WHOLE_RECORD or (found.kind == "gone" and found.series in needed)
        for found in report.alerts
    )
    return "failed" in kinds or is_held or (has_passed and "stale-data" in kinds)


def basin_rows(
    snapshot: Snapshot,
    alerts: Mapping[str | None, Sequence[Alert]],
    gauges: Mapping[str, Gauge],
    alert_chance: float,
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
        own = alerts.get(name, ())
        ahead = risks(record, alert_chance), is_old(record, own, state.report)
        basins.append(BasinRow(name, record, end, own, gauge_name, place, *ahead))
    return sorted(basins, key=lambda basin: (not basin.alerts, not basin.lacks_skill))


def by_urgency(basins: Sequence[BasinRow]) -> list[BasinRow]:
    """The basins that have a forecast for a level. Old forecasts follow new ones that are alike."""
    return sorted(
        (basin for basin in basins if basin.risks),
        key=lambda basin: (not basin.may_pass, basin.is_old, -basin.risks[0].peak),
    )


def reaches(basins: Sequence[BasinRow]) -> list[tuple[str, str]]:
    """Each pair of these basins of which the first lies directly above the second."""
    names = {basin.name for basin in basins}
    return [
        (above, basin.name)
        for basin in basins
        if basin.record and basin.record.forecast
        for above in basin.record.forecast.upstream
        if above in names
    ]


def leader_counts(basins: Sequence[BasinRow]) -> Counter[Hashable]:
    """How many basins each driver leads, the most first. Both figures colour by this order."""
    counts = Counter(basin.leader for basin in basins if basin.leader is not None)
    return Counter(dict(sorted(counts.items(), key=lambda pair: (-pair[1], str(pair[0])))))


def driver_tallies(basins: Sequence[BasinRow]) -> list[DriverTally]:
    """Those that lead most basins first, and then those that drive most."""
    leads = leader_counts(basins)
    clear = Counter(basin.leader for basin in basins if basin.has_clear_leader)
    arrows: dict[Hashable, dict[str, str]] = defaultdict(dict)
    shares: dict[Hashable, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for basin, record in ((basin, basin.record) for basin in basins if basin.record):
        for driver in by_share(record):
            name = basin.counted_as(driver)
            arrows[name].setdefault(basin.name, arrow(record, driver))
            if driver.share is not None:
                shares[name][basin.name] += driver.share
    names = dict.fromkeys([*leads, *sorted(arrows, key=lambda name: -len(arrows[name]))])
    return [
        DriverTally(
            name,
            leads[name],
            clear[name],
            Counter(arrows[name].values()),
            median(shares[name].values()) if shares[name] else None,
        )
        for name in list(names)[:_DRIVERS_COUNTED]
    ]


def leaders(tallies: Sequence[DriverTally]) -> Json | None:
    """A bar chart of the basins that each driver leads, and of those that it only drives."""
    if not (names := [tally.name for tally in tallies]):
        return None
    drives = [tally.arrows.total() for tally in tallies]
    bars: Json = {"type": "bar", "orientation": "h", "y": [*range(len(names))]}
    bars |= {"hovertext": [*map(text, names)], "hovertemplate": "%{hovertext}: %{x}"}
    colours = [colour(rank) for rank in range(len(names))]
    others = [count - tally.leads for count, tally in zip(drives, tallies, strict=True)]
    traces = [
        {"name": "Leads", "x": [tally.leads for tally in tallies], "marker": {"color": colours}},
        {"name": "Drives, but does not lead", "x": others, "marker": {"color": "--line"}},
    ]
    ticks = {"tickvals": bars["y"], "ticktext": [text(short(name)) for name in names]}
    return figure(
        [trace | bars for trace in traces],
        70 + 28 * len(names),
        barmode="stack",
        showlegend=False,
        xaxis=axis("Basins (count)", **{"dtick": 1} if max(drives) < 8 else {}),
        yaxis=axis(
            "", autorange="reversed", zeroline=False, showgrid=False, ticksuffix=" ", **ticks
        ),
    )
