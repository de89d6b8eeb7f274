"""What the search and its stop rules work with: the record of a `Round`, and a `Scorer`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores, Target

Action = Literal["add", "drop", "swap"]


@dataclass(frozen=True)
class Round:
    """The scores and the outcome of one round, as plain numbers that can be saved as JSON."""

    action: Action
    rivals: list[int]
    te: list[float]
    p_values: list[float] | None
    """Corrected, where the stop rule tested every rival."""
    winner: int
    """The position in `rivals` of the strongest to add, or the weakest to drop."""
    p_value: float | None
    taken: bool
    gains: list[float] | None = None
    """Each rival's TE on held-out rows, where a floor applies."""
    matters: list[bool] | None = None
    """Whether that reaches the floor."""
    member: int | None = None
    """Of a swap: the chosen feature whose place the rivals, itself among them, compete for."""
    reason: str | None = None
    """Of a drop at the very end: why a feature that helps is no driver."""

    @property
    def feature(self) -> int:
        return self.rivals[self.winner]


Rounds = Sequence[Round]


def spent(rounds: Rounds) -> float:
    """The summed TE of the rounds taken. A negative estimate counts as 0."""
    return sum(max(round_.te[round_.winner], 0.0) for round_ in rounds if round_.taken)


def last_score(rounds: Rounds, feature: int) -> tuple[float, float | None]:
    """A feature's TE and p-value, from the last round that scored it."""
    last = next(
        round_
        for round_ in reversed(rounds)
        if feature in round_.rivals and round_.action != "swap"
    )
    at = last.rivals.index(feature)
    return last.te[at], last.p_values[at] if last.p_values else None


class Likeness(NamedTuple):
    """How closely two features are correlated, beyond the calendar."""

    of_values: float
    at_best: float
    """Of their values, their changes, or the square of one."""


class Scorer(ABC):
    """Scores features, which are known by their numbers. `candidates` are in ascending order."""

    def __init__(self, feature_count: int, target: Target) -> None:
        self.feature_count = feature_count
        self.rows, self.classes = len(target.values), target.classes
        self._likeness: dict[int, tuple[Ints, Floats]] = {}

    @abstractmethod
    def gains(self, chosen: Sequence[int], candidates: Ints) -> Scores:
        """The TE that each candidate adds to the chosen features."""

    @abstractmethod
    def losses(self, chosen: Sequence[int], which: Ints | None = None) -> Scores:
        """The TE lost by dropping each chosen feature, or each at the positions `which`."""

    @abstractmethod
    def refits(self, chosen: Sequence[int], features: Sequence[int]) -> Floats:
        """The nats that each feature adds when it is fitted in full beside those chosen."""

    @abstractmethod
    def surrogate_maxima(self, chosen: Sequence[int], shifts: Sequence[float]) -> Floats:
        """For each shift, the largest TE among surrogates of all features that are not chosen."""

    @abstractmethod
    def likeness(self, features: Sequence[int], candidates: Ints) -> Floats:
        """(2, candidates, features): both measures of a `Likeness`."""

    @abstractmethod
    def alike(self, features: Sequence[int]) -> tuple[Ints, Floats]:
        """The candidates that are at all like any of these, and their `likeness`."""

    def outside(self, chosen: Sequence[int]) -> Ints:
        return np.delete(np.arange(self.feature_count), list(chosen))

    def most_alike(
        self, feature: int, chosen: Sequence[int], least: float, count: int
    ) -> dict[int, Likeness]:
        """Up to `count` features that are not chosen, the most like this chosen one first."""
        if feature not in self._likeness:
            new = [other for other in chosen if other not in self._likeness]
            close, found = self.alike(new)
            self._likeness |= {other: (close, found[..., at].T) for at, other in enumerate(new)}
        close, pairs = self._likeness[feature]
        unchosen = ~np.isin(close, chosen)
        rivals, pairs = close[unchosen], pairs[unchosen]
        nearest = np.argsort(-pairs[:, 1], kind="stable")[:count]
        return {int(rivals[at]): Likeness(*pairs[at]) for at in nearest if pairs[at, 1] >= least}
