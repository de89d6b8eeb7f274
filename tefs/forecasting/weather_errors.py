"""How wrong a weather forecast may be, and equally likely weathers that allow for it.

An array of weather is (drivers, steps ahead, members, rows).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats, StoredFloats
from tefs.forecasting.regression import clearly_positive

LEAST_SCENARIOS = 19
# A forecast's errors reach the weather's own variability as √(1 − exp(−days / this)).
_DAYS_OF_SKILL = 6.0
# Of the errors on successive steps of one forecast.
_PERSISTENCE = 0.5
# With fewer forecasts of a lead, one storm would decide its correction.
_LEAST_ARCHIVE = 100
# Two years' rain is uncertain by several per cent, and a bias within that is better left alone.
_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class WeatherErrors:
    """Errors of an amount such as rain grow with it, so they are those of its square root."""

    is_amount: tuple[bool, ...]
    bias: StoredFloats
    """(drivers, steps ahead): what an amount's forecast is multiplied by, or is added to others."""
    spread: StoredFloats
    """(drivers, steps ahead): the standard deviation of the errors."""

    @classmethod
    def usual(cls, observed: Floats, steps: int, step_days: float) -> Self:
        """For want of an archive. `observed` is (drivers, steps of the record)."""
        is_amount = (np.nanmin(observed, axis=1) >= 0) & (
            np.nanmedian(observed, axis=1) < np.nanstd(observed, axis=1)
        )
        scaled = _scaled(observed, is_amount)
        apart = max(round(1 / step_days), 1)
        # From one day to the next, which leaves the seasons out.
        variability = np.nanstd(scaled[:, apart:] - scaled[:, :-apart], axis=1) / 2**0.5
        days = np.maximum(np.arange(1, steps + 1) * step_days, 1)
        spread = np.nan_to_num(variability)[:, None] * np.sqrt(1 - np.exp(-days / _DAYS_OF_SKILL))
        return cls(tuple(is_amount.tolist()), np.tile(1.0 * is_amount[:, None], steps), spread)

    def measured(self, archives: Sequence[tuple[Floats, Floats] | None]) -> Self:
        """From each driver's past forecasts (steps, members, rows) and what came (steps, rows).

        With None, the driver's members show all of its error.
        """
        bias, spread = self.bias.copy(), self.spread.copy()
        for driver, step in np.ndindex(bias.shape):
            if (archive := archives[driver]) is None:
                spread[driver, step] = 0
                continue
            members, came = (own[step] for own in archive)
            known = ~np.isnan(members).any(axis=0) & ~np.isnan(came)
            members, came, is_amount = members[:, known], came[known], self.is_amount[driver]
            if known.sum() < _LEAST_ARCHIVE or (is_amount and members.mean() <= 0):
                continue
            own = came.mean() / members.mean() if is_amount else came.mean() - members.mean()
            excess = members.mean(axis=0) - came
            if not clearly_positive(excess * np.sign(excess.sum()), _STANDARD_ERRORS):
                own = bias[driver, step]
            corrected = members * own if is_amount else members + own
            scaled = np.sqrt(np.maximum([came, *corrected], 0)) if is_amount else [came, *corrected]
            error = np.mean((scaled[0] - np.mean(scaled[1:], axis=0)) ** 2)
            # The members show a part of the error themselves.
            unshown = max(error - np.var(scaled[1:], axis=0).mean(), 0)
            bias[driver, step], spread[driver, step] = own, unshown**0.5
        return type(self)(self.is_amount, bias, spread)

    def corrected(self, weather: Floats) -> Floats:
        bias = self.bias[:, : weather.shape[1], None, None]
        is_amount = np.reshape(self.is_amount, (-1, 1, 1, 1))
        return np.where(is_amount, np.maximum(weather, 0) * bias, weather + bias)

    def scenarios(self, weather: Floats) -> Floats:
        """The members, repeated if they are few, and each with errors of its own."""
        drivers, steps, members, _ = weather.shape
        count = members * -(-LEAST_SCENARIOS // members)
        errors = (self.spread[:, :steps, None] * _normal_scores(drivers, steps, count))[..., None]
        is_amount = np.array(self.is_amount)
        scaled = _scaled(np.tile(weather, (1, 1, count // members, 1)), is_amount) + errors
        return np.where(is_amount[:, None, None, None], np.maximum(scaled, 0) ** 2, scaled)


def without_lost_members(coming: Floats) -> Floats:
    """A member that one issue lacks takes the values of another, as ensembles vary in size."""
    is_lost = np.isnan(coming).all(axis=(0, 1))
    members = np.arange(coming.shape[2])[:, None]
    present = np.argsort(is_lost, axis=0, kind="stable")
    stand_in = np.take_along_axis(present, members % np.maximum((~is_lost).sum(axis=0), 1), axis=0)
    return np.take_along_axis(coming, stand_in[None, None], axis=2)


def _scaled(values: Floats, is_amount: Bools) -> Floats:
    return np.where(is_amount, np.sqrt(np.maximum(values.T, 0)), values.T).T


def _normal_scores(drivers: int, steps: int, count: int) -> Floats:
    """At each step the same evenly spaced scores, in an order that changes slowly with the step."""
    draws = np.random.default_rng(0).standard_normal((steps, drivers, count))
    for step in range(1, steps):
        draws[step] = _PERSISTENCE * draws[step - 1] + (1 - _PERSISTENCE**2) ** 0.5 * draws[step]
    ranks = draws.argsort(axis=-1).argsort(axis=-1)
    return special.ndtri((ranks + 0.5) / count).swapaxes(0, 1)
