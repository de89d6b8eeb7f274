"""The band around a median forecast, from its errors on held-out rows.

quantile = median + width(what is known) × the same quantile of error / width. Rivers rise faster
than they fall, so the two sides each have their own width.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tefs.arrays import Bools, Floats, StoredFloats
from tefs.forecasting.regression import fitted, held_out, ridge

LEVELS = np.arange(1, 40) / 40
"""Evenly spaced, so the quantiles at them can also serve as a sample of the forecast."""
_PENALTIES = 150.0, 1500.0, 1e6
# Widths are fitted as ln(|error| + offset), in units of the mean |error|. A smaller offset lets
# the exact forecasts of a dry spell decide everything.
_OFFSET = 1.5
_OFFSET_TAKEN_BACK = 0.8 * _OFFSET
_NARROWEST, _WIDEST = 0.02, 20.0


@dataclass(frozen=True)
class Band:
    sides: StoredFloats
    """The coefficients of the width below the median, and above it."""
    quantiles: StoredFloats

    @classmethod
    def fit(cls, terms: Floats, errors: Floats) -> Self:
        sizes = np.log(np.abs(errors) / (np.abs(errors).mean() or 1.0) + _OFFSET)

        def sides(rows: Bools, penalty: float) -> Floats:
            own = (rows & side for side in (errors < 0, errors > 0))
            either = (at if at.any() else rows for at in own)
            return np.array([ridge(terms[:, at], sizes[at], penalty) for at in either])

        def held_out_sizes(penalty: float) -> Floats:
            both = held_out(
                lambda fit, rest: _sizes(sides(fit, penalty), terms[:, rest]), len(sizes)
            )
            return np.where(errors < 0, both[0], both[1])

        tried = {penalty: held_out_sizes(penalty) for penalty in _PENALTIES}
        penalty = min(tried, key=lambda penalty: np.square(tried[penalty] - sizes).sum())
        # Ranks over n + 1, as in conformal prediction: few rows then give a wider band.
        quantiles = np.quantile(errors / _widths(tried[penalty]), LEVELS, method="weibull")
        on_own_side = np.sign(quantiles) == np.sign(LEVELS - 0.5)
        return cls(sides(np.ones(len(errors), dtype=bool), penalty), quantiles * on_own_side)

    def offsets(self, terms: Floats) -> Floats:
        """(levels, rows): each quantile less the median."""
        below, above = _widths(_sizes(self.sides, terms))
        return self.quantiles[:, None] * np.where(LEVELS[:, None] < 0.5, below, above)


def at_quantiles(at_levels: Floats, quantiles: Sequence[float], levels: Floats = LEVELS) -> Floats:
    """From (levels, rows). Lines are straight in the logit, so the tails go on exponentially."""
    known, wanted = (np.log(own / (1 - own)) for own in (levels, np.array(quantiles)))
    below = np.clip(np.searchsorted(known, wanted, "right") - 1, 0, len(levels) - 2)
    share = ((wanted - known[below]) / np.diff(known)[below])[:, None]
    return at_levels[below] + share * (at_levels[below + 1] - at_levels[below])


def widened(
    quantiles: Floats, low: Floats, high: Floats, levels: Sequence[float] | Floats
) -> Floats:
    """(levels, rows): down to `low` below the median, and up to `high` above it."""
    side = np.sign(np.array(levels) - 0.5)[:, None]
    outer = [np.minimum(quantiles, low), np.maximum(quantiles, high)]
    return np.select([side < 0, side > 0], outer, quantiles)


def _sizes(sides: Floats, terms: Floats) -> Floats:
    return np.minimum([fitted(side, terms) for side in sides], np.log(_WIDEST))


def _widths(sizes: Floats) -> Floats:
    return np.maximum(np.exp(sizes) - _OFFSET_TAKEN_BACK, _NARROWEST)
