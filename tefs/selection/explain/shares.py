"""How the information that the drivers carry together is shared among them.

A driver's share is its Shapley value: what it adds, averaged over the orders in which the drivers
could be added. What two drivers both carry is so split between them, and not lost.
"""

from dataclasses import dataclass
from itertools import permutations
from math import factorial

import numpy as np
from scipy import linalg

from tefs.arrays import Bools, Floats, Ints
from tefs.estimators.regression.auto import error_sizes
from tefs.estimators.regression.model import Model
from tefs.numerics import algebra

_MOST_ORDERS = 24
_RIDGE = 1e-9
_DECIMALS = 11


@dataclass(frozen=True)
class Shares:
    of_mean: Floats
    """Each driver's nats about the target's expected value."""
    of_spread: Floats
    """And about how far the target strays from that."""
    overlaps: Bools
    """(drivers, drivers): whether each adds under half as much after the other as before it."""

    @property
    def nats(self) -> Floats:
        # The last bit has been seen to differ between runs, which should give one record.
        return np.maximum(self.of_mean + self.of_spread, 0.0).round(_DECIMALS)

    @property
    def fractions(self) -> Floats:
        total = self.nats.sum()
        return self.nats / total if total > 0 else np.full(len(self.nats), 1 / len(self.nats))


def shares_of(fit: Model, outcomes: Floats) -> Shares:
    """Each order takes one Cholesky factorisation, which gives the fit after every step."""
    span, count, means = fit.span, len(fit.starts) - 1, len(outcomes)
    weight = 1 - 1 / means if means > 1 else 1  # Of several classes, the others fix the last.
    outcomes = algebra.standardized(outcomes)
    if not fit.target.classes:
        outcomes = np.vstack([outcomes, error_sizes(span.residual(outcomes[0]))])
    gram = algebra.gram(fit.coordinates) + _RIDGE * span.rows * np.eye(len(fit.coordinates))
    moments = fit.coordinates @ span.coordinates(outcomes).T
    # Of each term's two columns: 0 if it is known, or else 1 + the position of its feature.
    owners = np.searchsorted(fit.starts, fit.columns, side="right")
    orders = _orders(count)
    added = np.zeros((len(orders), count, len(outcomes)))
    for order, adds in zip(orders, added, strict=True):
        step_of_term = np.r_[0, 1 + np.argsort(order)][owners].max(axis=1)
        terms = np.argsort(step_of_term, kind="stable")
        lower = linalg.cholesky(gram[np.ix_(terms, terms)], lower=True, check_finite=False)
        saved = np.square(linalg.solve_triangular(lower, moments[terms], lower=True))
        is_new = np.square(np.diag(lower)) > 1000 * _RIDGE * span.rows
        ends = np.cumsum(np.bincount(step_of_term, minlength=count + 1)) - 1
        rss = np.square(outcomes).sum(axis=1) - np.cumsum(saved, axis=0)[ends]
        left = np.maximum(span.rows - np.cumsum(is_new)[ends], 1)
        adds[order] = -np.diff(np.log(np.maximum(rss / left[:, None], _RIDGE)), axis=0) / 2
    of_mean, of_spread = weight * added[..., :means].sum(axis=-1), added[..., means:].sum(axis=-1)
    places = np.argsort(orders, axis=1)
    later = places[:, :, None] > places[:, None, :]
    # Each pair stands either way round in half of the orders, so sums compare as means do.
    after, before = (
        np.einsum("oa,oab->ab", of_mean + of_spread, where)
        for where in (later, later.swapaxes(1, 2))
    )
    halved = (after < before / 2) & (before > 0)
    return Shares(of_mean.mean(axis=0), of_spread.mean(axis=0), halved & halved.T)


def _orders(count: int) -> list[Ints]:
    """All of them, or a fixed sample in which each is paired with its reverse."""
    if factorial(count) <= _MOST_ORDERS:
        return [np.array(order) for order in permutations(range(count))]
    random = np.random.default_rng(0)
    drawn = [random.permutation(count) for _ in range(_MOST_ORDERS // 2)]
    return [*drawn, *(order[::-1] for order in drawn)]
