"""How the information that the drivers carry together is shared among them.

A driver's share is its Shapley value: what it adds, averaged over the orders in which the drivers
could be added. What two drivers both carry is so split between them, and not lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics import algebra
from tefs.selection.default.estimator import error_sizes
from tefs.selection.default.regression import FlexibleRegression
from tefs.selection.explain.effects import Interval, error_of_mean, interval

_MOST_ORDERS = 24
_RIDGE = 1e-9
_DECIMALS = 11


class Portion(NamedTuple):
    share: float
    share_interval: Interval
    information: float
    information_interval: Interval


@dataclass(frozen=True)
class Shares:
    of_mean: Floats
    """Each driver's nats about the target's expected value."""
    of_spread: Floats
    """And about how far the target strays from that."""
    by_row: Floats
    """(drivers, rows): each row's part in those nats. Their mean is both together."""
    savings: Floats
    """(drivers, rows): the squared error that each driver saves in each row."""
    overlaps: Bools
    """(drivers, drivers): whether each adds under half as much after the other as before it."""

    def portion(self, which: Sequence[int]) -> Portion:
        """Of these drivers together."""
        # The last bit has been seen to differ between runs, which should give one record.
        nats = np.maximum(self.of_mean + self.of_spread, 0.0).round(_DECIMALS)
        own, total, rows = float(nats[which].sum()), nats.sum(), self.by_row[which].sum(axis=0)
        information = own, interval(own, float(error_of_mean(rows)), 0)
        if total <= 0 or len(which) == len(nats):
            even = len(which) / len(nats)
            return Portion(even, (1.0, 1.0) if even == 1 else (0.0, 1.0), *information)
        share = float(own / total)
        error = float(error_of_mean(rows - share * self.by_row.sum(axis=0))) / total
        return Portion(share, interval(share, error, 0, 1), *information)


def shares_of(fit: FlexibleRegression, outcomes: Floats) -> Shares:
    """Each order takes one Cholesky factorisation, which gives the fit after every step."""
    span, count, means = fit.span, len(fit.starts) - 1, len(outcomes)
    # Of several classes, the others fix the last.
    weights = np.full(means, 1 - 1 / means if means > 1 else 1.0)
    outcomes = algebra.standardized(outcomes)
    if not fit.target.classes:
        outcomes = np.vstack([outcomes, error_sizes(span.residual(outcomes[0]))])
        weights = np.append(weights, 1.0)
    gram = algebra.gram(fit.coordinates) + _RIDGE * span.rows * np.eye(len(fit.coordinates))
    moments, basis = fit.coordinates @ span.coordinates(outcomes).T, np.vstack(span.blocks)
    # Of each term's two columns: 0 if it is known, or else 1 + the position of its feature.
    owners = np.searchsorted(fit.starts, fit.columns, side="right")
    orders = _orders(count)
    added = np.zeros((len(orders), count, len(outcomes)))
    by_row, savings = np.zeros((2, count, span.rows))
    for order, adds in zip(orders, added, strict=True):
        step_of_term = np.r_[0, 1 + np.argsort(order)][owners].max(axis=1)
        terms = np.argsort(step_of_term, kind="stable")
        lower = linalg.cholesky(gram[np.ix_(terms, terms)], lower=True, check_finite=False)
        along = linalg.solve_triangular(lower, moments[terms], lower=True)
        ends = np.cumsum(np.bincount(step_of_term, minlength=count + 1))
        # (terms, steps × outcomes): the coefficients of the fit after each step.
        so_far = (np.arange(len(terms))[:, None] < ends)[..., None] * along[:, None]
        fitted = linalg.solve_triangular(lower.T, so_far.reshape(len(terms), -1))
        predicted = (fitted.T @ fit.coordinates[terms] @ basis).reshape(count + 1, -1, span.rows)
        squares = np.square(outcomes - predicted)
        is_new = np.square(np.diag(lower)) > 1000 * _RIDGE * span.rows
        left = np.maximum(span.rows - np.cumsum(is_new)[ends - 1], 1)
        rss = np.maximum(squares.sum(axis=-1), _RIDGE * left[:, None])
        adds[order] = -np.diff(np.log(rss / left[:, None]), axis=0) / 2 * weights
        # To first order, a row moves ½ ln(variance) by half of its share of the squared errors.
        by_row[order] -= weights @ np.diff(squares * span.rows / rss[..., None], axis=0) / 2
        savings[order] -= np.diff(squares[:, :means].sum(axis=1), axis=0) / len(orders)
    of_mean, of_spread = added[..., :means].sum(axis=-1), added[..., means:].sum(axis=-1)
    places = np.argsort(orders, axis=1)
    later = places[:, :, None] > places[:, None, :]
    # Each pair stands either way round in half of the orders, so sums compare as means do.
    after, before = (
        np.einsum("oa,oab->ab", of_mean + of_spread, where)
        for where in (later, later.swapaxes(1, 2))
    )
    halved = (after < before / 2) & (before > 0)
    by_row = by_row / len(orders) + (of_mean + of_spread).mean(axis=0)[:, None]
    return Shares(of_mean.mean(axis=0), of_spread.mean(axis=0), by_row, savings, halved & halved.T)


def _orders(count: int) -> list[Ints]:
    """All of them, or a fixed sample in which each is paired with its reverse."""
    if factorial(count) <= _MOST_ORDERS:
        return [np.array(order) for order in permutations(range(count))]
    random = np.random.default_rng(0)
    drawn = [random.permutation(count) for _ in range(_MOST_ORDERS // 2)]
    return [*drawn, *(order[::-1] for order in drawn)]
