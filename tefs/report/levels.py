"""Whether a basin may pass each of its warning levels, and when."""

from dataclasses import dataclass

from tefs.config.forecast_keys import Level
from tefs.store.record import Record
from tefs.wording.formats import percent, readable


@dataclass(frozen=True)
class LevelRisk:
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
    def is_remote(self) -> bool:
        """Then it says nothing on which day the chance is greatest."""
        return percent(self.peak) == percent(0) and not self.first_time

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
        if self.is_remote:
            return f"{self.name}: {percent(self.peak)}"
        times = dict.fromkeys([self.first_time or self.peak_time, self.peak_time])
        return f"{self.name}: " + ", ".join(f"{percent(self.chances[at])} on {at}" for at in times)


def risks(record: Record | None, alert_chance: float) -> list[LevelRisk]:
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
            found.append(LevelRisk(name, level, record.units, chances, alert_chance))

    def urgency(own: LevelRisk) -> tuple[bool, float]:
        gravity = own.level.value if own.level.above else -own.level.value
        return (True, gravity) if own.first_time else (False, own.peak)

    return sorted(found, key=urgency, reverse=True)
