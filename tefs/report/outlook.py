"""What a duty forecaster asks of a basin: may it pass a level, when, and is that forecast new?"""

from collections.abc import Sequence
from dataclasses import dataclass

from tefs.forecasting.summary import Level
from tefs.monitor.health import Alert
from tefs.qc.findings import OF_THE_WHOLE_RECORD, CheckReport
from tefs.store.record import Record
from tefs.wording.formats import readable


@dataclass(frozen=True)
class Outlook:
    """One level of one basin."""

    name: str
    level: Level
    units: str | None
    chances: dict[str, float]
    """Of being past the level, by the time forecast."""
    alert_chance: float

    @property
    def peak_time(self) -> str:
        return max(self.chances, key=self.chances.__getitem__)

    @property
    def peak(self) -> float:
        return self.chances[self.peak_time]

    @property
    def first_time(self) -> str | None:
        """When the chance is first enough for an alert."""
        return next((at for at, own in self.chances.items() if own >= self.alert_chance), None)

    @property
    def limit(self) -> str:
        side = "above" if self.level.above else "below"
        return f"{side} {self.level.value:,g} {readable(self.units) or ''}".strip()

    @property
    def summary(self) -> str:
        times = dict.fromkeys([self.first_time or self.peak_time, self.peak_time])
        return f"{self.name}: " + ", ".join(f"{percent(self.chances[at])} on {at}" for at in times)


def percent(chance: float) -> str:
    """No forecast is certain, so none is rounded to 0 or 100."""
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"


def outlooks(record: Record | None, alert_chance: float) -> list[Outlook]:
    """First the levels that may be passed, the gravest leading. Then the others, by chance."""
    if not (record and record.forecast):
        return []
    found = []
    for name, level in record.forecast.levels.items():
        issued = record.forecast.issued
        chances = {
            one.time: one.levels[name] for one in issued if one.levels and name in one.levels
        }
        if chances:
            found.append(Outlook(name, level, record.units, chances, alert_chance))

    def urgency(own: Outlook) -> tuple[bool, float]:
        gravity = own.level.value if own.level.above else -own.level.value
        return (True, gravity) if own.first_time else (False, own.peak)

    return sorted(found, key=urgency, reverse=True)


def is_old(record: Record | None, alerts: Sequence[Alert], report: CheckReport) -> bool:
    """Whether the stored forecast stands only because the last run could issue no newer one."""
    needed = [record.target, *record.selected] if record else []
    return any(alert.kind in ("failed", "stale-data") for alert in alerts) or any(
        found.kind in OF_THE_WHOLE_RECORD or (found.kind == "gone" and found.series in needed)
        for found in report.alerts
    )
