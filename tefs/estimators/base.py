"""The interface of every estimator: score a whole round.

Samples run along the last axis. A set of features has the shape (features, lags, rows).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tefs.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class ScaledTarget:
    values: Floats
    """(series, rows): the target on this scale, standardised. Of classes, all but the first."""
    log_slope: float
    """The mean log of its slope against the plain scale, which makes their errors comparable."""


@dataclass(frozen=True)
class State:
    """What the default conditions on beyond the lags, so that it suits a system with memory."""

    scales: tuple[ScaledTarget, ...]
    """The plain one; then a log, if floods would otherwise decide everything."""
    past: Floats
    """(lags, rows): the target's past, on the last of these scales."""
    memories: Floats
    """(columns, rows): fading means of the target, likewise."""
    always: Floats
    """(series, lags and then memories, rows): those that are always conditioned on."""
    half_lives: tuple[int, ...]
    """Of the memories, in steps."""
    parts: Bools
    """(parts, rows): the seasons and states in which a driver may act alone."""


@dataclass(frozen=True)
class Target:
    """What every round of one selection shares."""

    values: Floats
    """(rows,): the target at t. Codes 0, 1, ... where it holds classes."""
    known: Floats
    """(columns, rows): always conditioned on, the target's past first. May have no columns."""
    calendar: Floats
    """(terms, rows): annual harmonics and a trend, for the estimators that regress on them."""
    classes: bool = False
    state: State | None = None

    @property
    def memory_count(self) -> int:
        """How many fading memories follow the lags of each chosen feature."""
        return 0 if self.state is None else len(self.state.half_lives)


@dataclass(frozen=True)
class Scores:
    """One entry per feature scored."""

    te: Floats
    """Transfer entropy in nats, not clipped at 0."""
    log_p: Floats | None = None
    """The log of the uncorrected p-value, from estimators that have a test of their own."""
    held_out: Floats | None = None
    """(4, features), where the target has a state: the TE on rows that its fit did not see; the
    standard error of that; the nats that the chosen features carry together; and the TE in the
    season or state where it is surest to be large."""

    def at(self, which: Ints) -> "Scores":
        log_p, held_out = (
            None if a is None else a[..., which] for a in (self.log_p, self.held_out)
        )
        return Scores(self.te[which], log_p, held_out)

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        def joined(arrays: list[Floats | None]) -> Floats | None:
            given = [array for array in arrays if array is not None]
            return np.hstack(given) if len(given) == len(parts) else None

        te = np.concatenate([part.te for part in parts])
        return Scores(te, joined([p.log_p for p in parts]), joined([p.held_out for p in parts]))


class Estimator(ABC):
    """Transfer entropy into one target.

    A feature's score is the same to the bit whatever else is in its batch and however many
    threads work on it. Instances are pickled to workers and called from several threads.
    """

    has_test: ClassVar[bool] = False
    """Whether its scores come with p-values."""

    def __init__(self, target: Target, k: int | None = None) -> None:
        """Raise InputError, naming the estimator to use, if the target or `k` does not suit."""
        self.target = target
        self.k = k

    def encode(self, features: Floats) -> Floats:
        """Features as `gains` and `losses` take them. Called once; may refuse unsuitable values."""
        return features

    def lags_of(self, chosen: Floats) -> Floats:
        """Chosen features as candidates: without their memories."""
        return chosen[:, : chosen.shape[1] - self.target.memory_count]

    def require_rows(self, columns: int) -> None:  # noqa: B027
        """Raise InputError if this many feature columns cannot all be conditioned on at once."""

    def caveat(self, columns: int) -> str | None:
        """A warning if estimates that involve this many feature columns are not to be trusted."""
        return None

    @abstractmethod
    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        """TE(candidate → target | known, chosen) for each candidate. Lag counts may differ."""

    def losses(self, members: Floats, which: Sequence[int], threads: int) -> Scores:
        """TE(member → target | known, the other members) for the members at `which`."""
        pairs = ((np.delete(members, i, axis=0), self.lags_of(members[i : i + 1])) for i in which)
        return Scores.join([self.gains(others, member, threads) for others, member in pairs])
