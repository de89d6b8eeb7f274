"""Linear effects, the test that they are equal between periods or basins, and 90% intervals.

Each time step's part in a driver's information is summed over 20 stretches of the record. The
spread of those sums gives the 90% interval, and likewise for the share. The intervals take the
selection as given.

Cochran's Q test asks whether the linear effect is the same in several periods of equal length, or
in all the basins of a study. The test sees only changes in the linear effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats
from tefs.estimators.base import Target
from tefs.numerics import algebra
from tefs.numerics.lags import as_rows
from tefs.numerics.span import Span

Interval = tuple[float, float]
_ROWS_PER_TERM = 3
# Few enough for each to outlast a wet spell, and many enough to tell their spread.
_STRETCHES = 20
REACH = float(special.stdtrit(_STRETCHES - 1, 0.95))
"""From the middle of an interval to its end, in standard errors."""


def error_of_mean(by_row: Floats) -> Floats:
    """The standard error of a mean along the last axis, whose neighbouring rows may agree."""
    rows = by_row.shape[-1]
    count = min(_STRETCHES, rows)
    departures = by_row - by_row.mean(axis=-1, keepdims=True)
    sums = np.add.reduceat(departures, np.arange(count) * rows // count, axis=-1)
    return np.sqrt(np.square(sums).sum(axis=-1) * count / (count - 1)) / rows


def interval(value: float, error: float, lowest: float, highest: float = np.inf) -> Interval:
    low, high = np.clip([value - REACH * error, value + REACH * error], lowest, highest)
    # Outwards, to fewer digits than those that rounding errors can reach.
    return float(np.floor(low * 1e6) / 1e6), float(np.ceil(high * 1e6) / 1e6)


@dataclass(frozen=True)
class Effect:
    size: float
    error: float

    @property
    def interval(self) -> Interval:
        return interval(self.size, self.error, -np.inf)


def linear_effects(
    target: Target, features: Floats, rows: slice | Bools = slice(None)
) -> list[Effect | None]:
    """Each feature's least-squares coefficients, summed over lags, with a robust standard error.

    Columns are standardised on all rows, so effects within different `rows` are comparable.
    """
    count, lags, _ = features.shape
    others = np.vstack([target.calendar, algebra.standardized(target.known)])[:, rows]
    values = algebra.standardized(target.values)[rows]
    nominal = target.classes and target.values.max() > 1
    if not count or nominal or len(values) < _ROWS_PER_TERM * (len(others) + count * lags):
        return [None] * count
    terms = as_rows(algebra.standardized(features))[:, rows]
    influence, errors, slack = algebra.robust_fit(terms, values, Span.of(others))
    summed = influence.reshape(count, lags, -1).sum(axis=1)
    variances = np.square(summed * errors / slack).sum(axis=1)
    return [
        Effect(float(b), float(v**0.5)) for b, v in zip(summed @ values, variances, strict=True)
    ]


def effects_by_period(target: Target, features: Floats, periods: int) -> list[list[Effect | None]]:
    """For each feature, its effect in each of `periods` equal stretches of the rows."""
    edges = np.linspace(0, len(target.values), periods + 1).astype(int)
    stretches = map(slice, edges[:-1], edges[1:])
    by_period = [linear_effects(target, features, rows) for rows in stretches]
    return [list(effects) for effects in zip(*by_period, strict=True)]


def invariance_p(effects: Sequence[Effect | None]) -> float | None:
    """Cochran's test that effects share one value: Q = Σ (b − b̄)² / se², with b̄ their best mean."""
    known = [effect for effect in effects if effect is not None and effect.error > 0]
    if len(known) < 2:
        return None
    sizes = np.array([effect.size for effect in known])
    weights = np.array([effect.error**-2 for effect in known])
    q = (weights * np.square(sizes - np.average(sizes, weights=weights))).sum()
    return float(special.chdtrc(len(known) - 1, q))
