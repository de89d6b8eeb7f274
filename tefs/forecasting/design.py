"""The columns that the regressions see, from plain to curved. Each is (terms, rows)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from tefs.arrays import Floats, StoredFloats
from tefs.forecasting.terms import Terms
from tefs.numerics.algebra import standardized
from tefs.numerics.lags import HALF_LIVES, as_rows, decays

_LEADERS = 3
_NEAR_LAGS = 3
_COMING_HALF_LIVES = (10, 1)


@dataclass(frozen=True)
class Basis:
    centre: StoredFloats
    weight: StoredFloats
    """1 / standard deviation, or 0 for a constant."""
    leaders: tuple[int, ...]
    """The drivers whose effect may depend on the state of the basin."""

    @classmethod
    def of(cls, terms: Terms, change: Floats) -> Self:
        columns = np.vstack(_blocks(terms))
        varies = np.ptp(columns, axis=1) > 0
        weight = 1 / np.where(varies, columns.std(axis=1), np.inf)
        likeness = np.abs(standardized(terms.drivers) @ standardized(change)).max(axis=1)
        leaders = np.argsort(-likeness, kind="stable")[:_LEADERS]
        return cls(columns.mean(axis=1), weight, tuple(leaders.tolist()))


def _blocks(terms: Terms) -> list[Floats]:
    rise = terms.drivers[:, 0] - terms.drivers[:, 1]
    # Even an empty block can change the order in memory, and so the last bits of a fit.
    coming = [as_rows(_coming(terms))] if len(terms.coming) else []
    return [terms.past, terms.state, as_rows(terms.drivers), rise, terms.season, *coming]


def _coming(terms: Terms) -> Floats:
    """Each driver on the step that is due and those just before, and its fading means till then."""
    newest_first, steps = terms.coming[:, ::-1], terms.coming.shape[1]
    weights = decays(_COMING_HALF_LIVES[: steps - 1]) ** np.arange(steps)
    means = (weights / weights.sum(axis=1, keepdims=True)) @ newest_first
    return np.hstack([newest_first[:, :_NEAR_LAGS], means])


class Design:
    def __init__(self, terms: Terms, basis: Basis) -> None:
        blocks = _blocks(terms)
        standard = (np.vstack(blocks) - basis.centre[:, None]) * basis.weight[:, None]
        parts = np.split(standard, np.cumsum([len(block) for block in blocks])[:-1])
        self._past, self._state, drivers, self._rise, self._season, *self._coming = parts
        self._ahead = len(terms.coming)
        self._drivers, self._leaders = drivers.reshape(terms.drivers.shape), list(basis.leaders)
        self._lag_count = terms.drivers.shape[1] - len(HALF_LIVES)
        self.linear = standard[len(self._past) :]
        self.last = terms.state[0] if len(terms.state) else np.zeros(standard.shape[1])
        """The target's last value on its scale, or 0 where its past is not used."""
        self.last_amount = terms.past[0] if len(terms.past) else self.last
        self.volatility = terms.state[-2:]

    @cached_property
    def lags(self) -> Floats:
        """The terms of the paper's least squares."""
        return np.vstack([self._past, as_rows(self._drivers[:, : self._lag_count]), *self._coming])

    @cached_property
    def compressed(self) -> Floats:
        """asinh grows like a log, so a record storm counts for more, but not without bound."""
        return np.arcsinh(self.linear)

    @cached_property
    def curved(self) -> Floats:
        """With a bend in each term, and with products: rain counts for more on a wet basin."""
        near = np.arange(self._lag_count)[:_NEAR_LAGS]
        state, leaders = np.arcsinh(self._state), np.arcsinh(self._drivers[self._leaders])
        rising = np.maximum(state[1:2], 0)
        bent = np.vstack([state, as_rows(leaders[:, np.r_[near, -len(HALF_LIVES) : 0]])])
        forcings = np.vstack([as_rows(leaders[:, near[:2]]), state[1:2], rising])
        conditions = np.vstack(
            [state[:2], state[-5:], leaders[:, 0], leaders[:, -2], self._season[:2]]
        )
        products = as_rows(forcings[:, None] * conditions)
        bends = np.maximum(bent, 0), np.maximum(bent - 1, 0)
        # Halved, the products are shrunk four times as hard as the rest.
        coming = (self._curved_coming(block, conditions) for block in self._coming)
        return np.vstack([self.compressed, *bends, products / 2, *coming])

    def _curved_coming(self, block: Floats, conditions: Floats) -> Floats:
        """The coming rain counts for more on a wet basin too, and for less in a frost."""
        coming = np.arcsinh(block)
        by_driver = coming.reshape(self._ahead, -1, coming.shape[1])
        pairs = [one * other for one, other in combinations(by_driver, 2)]
        bends = [np.maximum(coming - knot, 0) for knot in (0, 1, 2)]
        wet = np.maximum(coming, 0)
        return np.vstack([*bends, *pairs, as_rows(wet[:, None] * conditions) / 2])
