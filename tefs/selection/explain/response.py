"""Response curves: the target's change against a driver's value, at low and at high flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, special

from tefs.arrays import Bools, Floats
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.selection.result import Curve

Direction = Literal["raises", "lowers", "mixed", "unclear"]
State = Literal["any", "low", "high"]
_QUANTILES = (0.5, 0.02, 0.98, 0.15, 0.85)
_NEAREST_KNOTS = 0.08
_ROWS_PER_KNOT, _ROWS_AT_A_KNOT = 25, 10
_LEVEL_OF_DIFFERENCE = 0.01
# A rise or a fall is real at this many standard errors, and at this share of the largest one.
_ERRORS, _NOTABLE = 2.5, 0.25


@dataclass(frozen=True)
class Scales:
    own: Floats
    """The target in its own units."""
    scaled: Floats
    """The same on the scale that it is fitted on."""
    last: Floats | None
    """Its latest known value, if the selection has the target's past."""
    linear: bool
    """Whether the two scales differ only in units."""

    def change(self, heights: Floats, rows: Bools) -> Floats:
        """What these changes on the fitted scale make of the target's median in these rows.

        None is larger than the range of the data.
        """
        if self.linear:
            return np.clip(heights / np.ptp(self.scaled), -1, 1) * np.ptp(self.own)
        usual, scales = np.median(self.scaled[rows]), (np.sort(self.scaled), np.sort(self.own))
        return np.interp(usual + heights, *scales) - np.interp(usual, *scales)

    def error(self, heights: Floats, errors: Floats, rows: Bools) -> Floats:
        """Their errors in the same units. The edge of the data must not make one look small."""
        if self.linear:
            return errors * np.ptp(self.own) / np.ptp(self.scaled)
        lowest, highest = np.quantile(self.scaled, [0, 1]) - np.median(self.scaled[rows])
        inside = np.clip(heights, lowest + errors, highest - errors)
        return (self.change(inside + errors, rows) - self.change(inside - errors, rows)) / 2


def response(
    values: Floats, lag: int, outcome: Scales, others: Span, active: Bools
) -> tuple[tuple[Curve, ...], Direction]:
    """A broken line in `values`, fitted in the `active` rows to what the `others` leave.

    It is straight unless it clearly bends. There are two lines if they differ between the rows
    where the target's last value was in its lower half, and in its upper half. Fitted on a log
    scale, they always do.
    """
    knots, middle = _knots(values[active])
    if len(knots) < 2:
        return (), "unclear"
    every_hat = np.array([np.interp(values, knots, height) for height in np.eye(len(knots))])
    hats = np.delete(every_hat, middle, axis=0)
    # Values beyond the ends get slopes of their own, so that one storm cannot tilt the line.
    tails = np.array([np.minimum(values, knots[0]), np.maximum(values, knots[-1])])
    tails = algebra.standardized(tails)
    elsewhere = np.vstack([every_hat, tails]) * ~active

    def fit(*parts: Bools) -> tuple[Floats, Floats]:
        nuisance = np.vstack([*(tails * rows for rows in parts), *parts[1:], elsewhere])
        return _fit(np.vstack([hats * rows for rows in parts]), nuisance, outcome.scaled, others)

    def with_data(rows: Bools) -> Bools:
        """The knots that these rows reach: enough of them lie close by, and some at or beyond."""
        nearest = np.bincount(every_hat[:, rows].argmax(axis=0), minlength=len(knots))
        spanned = (values[rows].min() <= knots) & (knots <= values[rows].max())
        return spanned & (nearest >= _ROWS_AT_A_KNOT)

    def curve(state: State, points: Floats, line: Floats, error: Floats, rows: Bools) -> Curve:
        numbers = points, outcome.change(line, rows), outcome.error(line, error, rows)
        return Curve(state, lag, *(tuple(row.tolist()) for row in numbers))

    states: dict[State, Bools] = {"any": active}
    heights, covariance = fit(active)
    line, within = _with_median(heights, covariance, middle)
    changes = _real_changes(line, within, outcome.change(line, active))
    if outcome.last is not None:
        high = algebra.upper_half(np.where(active, outcome.last, np.nan))
        halves = active & ~high, high
        enough = min(rows.sum() for rows in halves) >= _ROWS_PER_KNOT * len(knots)
        # Two lines can be compared only from the median, and at a point that both have.
        if (
            enough
            and (shared := with_data(halves[0]) & with_data(high))[middle]
            and shared.sum() > 1
        ):
            apart = fit(*halves)
            if not outcome.linear or _differ(*apart, np.delete(shared, middle)):
                states, (heights, covariance) = {"low": halves[0], "high": high}, apart

    curves = []
    for number, (state, rows) in enumerate(states.items()):
        own = slice(number * len(hats), (number + 1) * len(hats))
        line, within = _with_median(heights[own], covariance[own, own], middle)
        kept = np.arange(len(knots)) if state == "any" else np.flatnonzero(with_data(rows))
        line, within = line[kept], within[np.ix_(kept, kept)]
        changes += _real_changes(line, within, outcome.change(line, rows))
        curves.append(curve(state, knots[kept], line, np.sqrt(np.diag(within)), rows))
    steps = (np.append(knots, values) - knots[middle]) / np.ptp(knots)
    at_knots, at_rows = steps[: len(knots)], steps[len(knots) :]
    if any(changes) and (
        len(states) > 1 or _bends(heights, covariance, np.delete(at_knots, middle))
    ):
        return tuple(curves), _direction(changes)
    # A straight line takes all the rows for one slope, and so is far surer in a short record.
    (slope,), ((variance,),) = _fit(at_rows[None] * active, elsewhere, outcome.scaled, others)
    if slope**2 <= _ERRORS**2 * variance:
        return tuple(curves), _direction(changes)
    straight = curve("any", knots, slope * at_knots + 0.0, variance**0.5 * np.abs(at_knots), active)
    return (straight,), "raises" if slope > 0 else "lowers"


def _with_median(heights: Floats, covariance: Floats, middle: int) -> tuple[Floats, Floats]:
    """The knot at the median has height 0, exactly."""
    widened = np.insert(np.insert(covariance, middle, 0.0, axis=0), middle, 0.0, axis=1)
    return np.insert(heights, middle, 0.0), widened


def _knots(values: Floats) -> tuple[Floats, int]:
    """Quantiles that lie well apart, and the position of the median among them."""
    wanted = np.quantile(values, _QUANTILES, method="nearest")
    if wanted[1] == wanted[2]:
        wanted[1:3] = values.min(), values.max()
    knots = [wanted[0]]
    for knot in wanted[1 : max(3, len(values) // _ROWS_PER_KNOT)]:
        if np.abs(np.subtract(knots, knot)).min() > _NEAREST_KNOTS * (wanted[2] - wanted[1]):
            knots.append(knot)
    return np.sort(knots), int(np.less(knots, knots[0]).sum())


def _fit(hats: Floats, nuisance: Floats, outcome: Floats, others: Span) -> tuple[Floats, Floats]:
    """Least-squares heights, and their covariance whatever the errors' variance does."""
    influence, errors, slack = algebra.robust_fit(np.vstack([hats, nuisance]), outcome, others)
    influence = influence[: len(hats)]
    return influence @ outcome, algebra.gram(influence * errors / slack)


def _differ(heights: Floats, covariance: Floats, compared: Bools) -> bool:
    """Whether the two halves of `heights` differ at the knots `compared`."""
    return _rejected(np.kron([1, -1], np.eye(len(compared))[compared]), heights, covariance)


def _bends(heights: Floats, covariance: Floats, straight: Floats) -> bool:
    """Whether `heights` are no multiple of those of a straight line."""
    return len(heights) > 1 and _rejected(linalg.null_space(straight[None]).T, heights, covariance)


def _rejected(contrast: np.ndarray, heights: Floats, covariance: Floats) -> bool:
    """Wald's test that these contrasts of the heights are all 0."""
    difference = contrast @ heights
    wald = difference @ np.linalg.pinv(contrast @ covariance @ contrast.T) @ difference
    return bool(special.chdtrc(len(difference), wald) < _LEVEL_OF_DIFFERENCE)


def _real_changes(heights: Floats, covariance: Floats, shown: Floats) -> list[float]:
    """From each knot to each later one, the changes in `shown` that errors cannot explain.

    `shown` is in the target's own units, where a rise of a nearly dry river counts for little.
    """
    start, end = np.triu_indices(len(heights), 1)
    variances = covariance[start, start] + covariance[end, end] - 2 * covariance[start, end]
    real = np.square(heights[end] - heights[start]) > _ERRORS**2 * variances
    return (shown[end] - shown[start])[real].tolist()


def _direction(changes: Sequence[float]) -> Direction:
    rise, fall = max([0.0, *changes]), -min([0.0, *changes])
    if not any(changes):
        return "unclear"
    if min(rise, fall) > _NOTABLE * max(rise, fall):
        return "mixed"
    return "raises" if rise > fall else "lowers"
