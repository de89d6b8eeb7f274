"""Each basin's answer beside its attributes."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Self

import pandas as pd

from tefs.selection.result import Driver
from tefs.selection.steps import in_order
from tefs.settings import matches
from tefs.store import Snapshot, Store
from tefs.store.record import Record

Attributes = Mapping[str, Mapping[str, float | str]]
"""By basin, and then by column."""
_CHANCE = 0.01


class Rejection(NamedTuple):
    """A candidate that was not selected, as it scored in its last round."""

    te: float | None = None
    p_value: float | None = None
    minor_reason: str = ""


@dataclass(frozen=True)
class Answer:
    basin: str
    question: Hashable
    """Equal where the target and the time step are, so that nats and lags can be compared."""
    drivers: dict[Hashable, Driver]
    rejected: dict[Hashable, Rejection]
    always: Sequence[Driver] = ()

    def tested(self, name: Hashable) -> bool:
        return name in self.drivers or name in self.rejected

    def share(self, name: Hashable) -> float | None:
        """0 for a rejected candidate. None for a series that was no candidate here."""
        if name in self.drivers:
            return self.drivers[name].share
        return 0.0 if name in self.rejected else None

    @property
    def leader(self) -> Hashable | None:
        return max(self.drivers, key=lambda name: self.share(name) or 0, default=None)


@dataclass(frozen=True)
class Sample:
    answers: list[Answer]
    """Of the study's basins that have a result, by name."""
    numbers: pd.DataFrame
    """A row for each of them, with the attributes that are numbers and differ between basins."""

    @classmethod
    def of(cls, store: Store, snapshot: Snapshot, attributes: Attributes) -> Self:
        results = {name: state.result for name, state in snapshot.basins.items() if state.result}
        selected = [
            *dict.fromkeys(name for own in results.values() for name in own.record.selected)
        ]
        # The snapshot lacks the rounds, which tell what was a candidate.
        basin_of = {result.id: name for name, result in results.items()}
        whole = store.by_id(list(basin_of))
        answers = [_answer(basin_of[own.id], own.record, selected) for own in whole]
        basins = [answer.basin for answer in answers]
        rows = (attributes.get(basin, {}).items() for basin in basins)
        numbers = [{name: own for name, own in row if isinstance(own, float)} for row in rows]
        frame = pd.DataFrame(numbers, index=basins, dtype=float)
        return cls(answers, frame.loc[:, frame.nunique() > 1])

    def shares(self, name: Hashable) -> list[float | None]:
        return [answer.share(name) for answer in self.answers]


def _answer(basin: str, record: Record, selected_anywhere: Sequence[Hashable]) -> Answer:
    scored = {
        name: Rejection(te, (step.p_values or {}).get(name), record.minor_reasons.get(name, ""))
        for step, _ in in_order(record.steps, record.declined)
        for name, te in step.scores.items()
        # A grid's cells are too many to list. The table `maps` has them.
        if str(name).rpartition("@")[0] not in record.maps
    }
    # The rounds name a group, and not its members.
    for group, patterns in record.settings.get("groups", {}).items():
        if scored.pop(group, None):
            members = (own for own in selected_anywhere if matches(str(own), [*map(str, patterns)]))
            scored |= dict.fromkeys(members, Rejection())
    drivers = {driver.feature: driver for driver in record.drivers}
    rejected = {name: own for name, own in scored.items() if name not in drivers}
    question = record.target, record.classes, record.data.step_days
    return Answer(basin, question, drivers, rejected, record.always)


def driver_counts(answers: Sequence[Answer]) -> Counter[Hashable]:
    """In how many basins each driver was selected, the most first."""
    counts = Counter(name for answer in answers for name in answer.drivers)
    return Counter(dict(counts.most_common()))


def correlations(attributes: pd.DataFrame, values: Sequence[float | None]) -> pd.DataFrame:
    """Each attribute's rank correlation `rho` with the values, over the `basins` that have both.

    `errors` is how many standard errors that lies from 0, and the most comes first. It `is_clear`
    if chance would seldom give so much to any of that many attributes.
    """
    beside = pd.DataFrame(dict.fromkeys(attributes, values), attributes.index, dtype=float)
    both = attributes.notna() & beside.notna()
    x, y = (own.where(both).rank() for own in (attributes, beside))
    x, y = x - x.mean(), y - y.mean()
    rho = (x * y).sum() / ((x * x).sum() * (y * y).sum()) ** 0.5
    errors = (rho.abs() * (both.sum() - 1) ** 0.5).fillna(0)
    is_clear = errors > NormalDist().inv_cdf(1 - _CHANCE / 2 / max(len(errors), 1))
    table = pd.DataFrame({"rho": rho, "basins": both.sum(), "errors": errors, "is_clear": is_clear})
    return table.sort_values("errors", ascending=False, kind="stable")
