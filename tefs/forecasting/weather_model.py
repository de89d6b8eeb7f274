"""Forecasts that are given the coming weather.

The models learn from the weather that really came, so they need no archive of forecasts. The band
then allows for the errors of the forecast that is given. An array of weather is (drivers, steps
ahead, members, steps of the record), with NaN for what is not given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.forecasting.band import LEVELS, widened
from tefs.forecasting.model import Model, pooled
from tefs.forecasting.summary import QUANTILES
from tefs.forecasting.terms import Layout, Terms
from tefs.forecasting.water_balance import WaterBalance
from tefs.forecasting.weather_errors import WeatherErrors
from tefs.series.series import Series
from tefs.settings import Settings

# Each becomes 19 cases or more.
_ROWS_AT_ONCE = 200


@dataclass(frozen=True)
class WeatherModel:
    drivers: tuple[int, ...]
    """The positions of those whose coming values are given."""
    balance: WaterBalance | None
    errors: WeatherErrors
    by_lead: dict[int, Model]

    @classmethod
    def fit(
        cls,
        series: Series,
        settings: Settings,
        leads: tuple[int, ...],
        log: bool = False,
        delays: tuple[int, ...] = (),
        *,
        drivers: tuple[int, ...],
        archive: Floats | None = None,
    ) -> Self:
        observed, step_days = series.read(drivers), series.dates.step_days if series.dates else 1
        came = _coming_values(observed, leads[-1])
        errors = WeatherErrors.usual(observed, leads[-1], step_days)
        if archive is not None:
            errors = errors.measured(list(zip(archive, came, strict=True)))
        unfitted = cls(drivers, balance := WaterBalance.of(series, drivers), errors, {})
        series, states = unfitted._with_water(series, delays)
        if balance and delays:
            delays = (*delays, *[delays[1 + balance.rain]] * 2)
        coming = unfitted._inputs(came, states)
        models = {
            lead: Model.fit(series, settings, (lead,), log, delays, coming=coming[:, :lead])
            for lead in leads
        }
        return replace(unfitted, by_lead=models)

    @property
    def layout(self) -> Layout:
        """It is the same for every lead."""
        return next(iter(self.by_lead.values())).layout

    def predict(
        self, series: Series, weather: Floats, quantiles: Sequence[float]
    ) -> dict[int, tuple[Ints, Floats]]:
        """By lead, the steps t that have weather, and the (quantiles or classes, those steps)."""
        series, states = self._with_water(series, self.layout.delays)
        terms, forecasts = self.layout.terms(series), {}
        for lead in self.by_lead:
            given = weather[:, :lead]
            rows = np.flatnonzero(_is_given(given) & terms.usable)
            values = np.empty((len(self.layout.classes or quantiles), len(rows)))
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[part := slice(start, start + _ROWS_AT_ONCE)]
                own = terms.at(some), states[:, some], given[..., some]
                values[:, part] = self._predict(*own, lead, quantiles)
            forecasts[lead] = rows, values
        return forecasts

    def predict_at(
        self, series: Series, start: int, weather: Floats
    ) -> tuple[Terms, dict[int, Floats]]:
        """From one step, whose `weather` is (drivers, steps ahead, members)."""
        series, states = self._with_water(series, self.layout.delays)
        terms, state = self.layout.terms(series).at(np.array([start])), states[:, [start]]
        return terms, {
            lead: self._predict(terms, state, weather[:, :lead, :, None], lead, QUANTILES)
            for lead in self.by_lead
        }

    def _predict(
        self, terms: Terms, states: Floats, given: Floats, lead: int, quantiles: Sequence[float]
    ) -> Floats:
        model, given = self.by_lead[lead], self.errors.corrected(given)

        def by_member(weather: Floats) -> Floats:
            drivers, steps, members, rows = weather.shape
            of_case = np.tile(np.arange(rows), members)
            coming = self._inputs(weather.reshape(drivers, steps, -1), states[:, of_case])
            cases = replace(terms.at(of_case), coming=coming)
            return model.predict(cases, lead, LEVELS.tolist()).reshape(-1, members, rows)

        possible = by_member(self.errors.scenarios(given))
        if model.layout.classes:
            return possible.mean(axis=1)
        # The errors widen the band, and leave the median where the forecast itself puts it.
        own, wide = pooled(by_member(given)), pooled(possible)
        return model.at_quantiles(widened(own, wide, wide, LEVELS), terms, quantiles)

    def _with_water(self, series: Series, delays: tuple[int, ...]) -> tuple[Series, Floats]:
        """With the outputs of the water balance as further drivers; and its state at each step."""
        if not self.balance:
            return series, np.empty((0, series.steps))
        outputs, states = self.balance.over_record(series)
        if delays:
            # Until late rain has arrived, the state is the one before it.
            known = np.maximum(np.arange(series.steps) - delays[1 + self.balance.rain], 0)
            states = states[:, known]
        names = [*series.names, ("balance", "water"), ("balance", "runoff")]
        return replace(series, names=names, parts=[*series.parts, outputs]), states

    def _inputs(self, weather: Floats, states: Floats) -> Floats:
        """(drivers, steps ahead, cases), with the outputs of the water balance added."""
        if not (balance := self.balance):
            return weather
        given: dict[int | None, Floats] = dict(zip(self.drivers, weather, strict=True))
        water = balance.ahead(states, given[balance.rain], given.get(balance.temperature))
        return np.concatenate([water, weather])


def _is_given(weather: Floats) -> Bools:
    return np.asarray(~np.isnan(weather).all(axis=(0, 1, 2)))


def _coming_values(series: Floats, steps: int) -> Floats:
    """(series, steps of the record) → (series, steps from t on, every t)."""
    padded = np.pad(series, ((0, 0), (0, steps - 1)), constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, series.shape[1], axis=1)
