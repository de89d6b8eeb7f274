"""What rain becomes in a basin: a snowpack and a soil, whose outputs are inputs of the model.

A few years of record cannot teach a regression that snow waits for a thaw, or that dry ground
takes the first rain. Nothing here is calibrated, since the regression does the weighing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan
from typing import Self

import numpy as np

from tefs.arrays import Floats
from tefs.io.read.names import MEAN_TEMPERATURE, names_rain, plain
from tefs.series.series import Series

# Rain is scaled to this mean in mm a day, a temperate basin's, so its units do not matter.
_USUAL_RAIN = 3.0
# Usual values of conceptual models such as HBV: mm, mm a day for each degree, and °C.
_SOIL, _PATCHY_SNOW = 250.0, 50.0
_MELT, _EVAPORATION = 3.0, 0.22
_ALL_SNOW, _ALL_RAIN, _NO_EVAPORATION = -1.0, 2.0, -3.0
_WITHOUT_TEMPERATURE = 10.0


def temperature_among(names: Sequence[str]) -> int | None:
    """The position of the first that is named like the air's temperature."""
    return next((at for at, name in enumerate(names) if MEAN_TEMPERATURE.search(plain(name))), None)


@dataclass(frozen=True)
class WaterBalance:
    rain: int
    temperature: int | None
    """These two are positions among the drivers."""
    to_millimetres: float
    to_celsius: tuple[float, float]
    """What is subtracted, and then the factor."""
    step_days: float

    @classmethod
    def of(cls, series: Series, ahead: Sequence[int]) -> Self | None:
        """None unless the steps are days or less, and a driver that is named like rain is ahead."""
        names = [plain(str(name)) for name in series.names]
        rains = [at for at in ahead if names_rain(names[at]) or series.names[at] in series.rains]
        if not rains or not series.dates or round(series.dates.step_days) > 1:
            return None
        rain, days = series.read(rains[:1])[0], series.dates.step_days
        if not np.nanmean(rain) > 0 or np.nanmin(rain) < -np.nanmean(rain):
            return None
        order = [*ahead, *range(len(names))]
        found = temperature_among([names[at] for at in order])
        temperature = None if found is None else order[found]
        mean = 0 if temperature is None else np.nanmean(series.read([temperature]))
        # No basin's mean is above 35 °C.
        to_celsius = (273.15, 1.0) if mean > 200 else (32.0, 5 / 9) if mean > 35 else (0.0, 1.0)
        return cls(rains[0], temperature, _USUAL_RAIN * days / np.nanmean(rain), to_celsius, days)

    def over_record(self, series: Series) -> tuple[Floats, Floats]:
        """(water and runoff, steps); and the snow, soil and last temperature before each step."""
        rain = series.read([self.rain])[0]
        warmth = np.full(series.steps, _WITHOUT_TEMPERATURE)
        if self.temperature is not None:
            warmth = self._celsius(series.read([self.temperature])[0])
        return self._run((0, _SOIL / 2, _WITHOUT_TEMPERATURE), rain, warmth)

    def ahead(self, states: Floats, rain: Floats, temperature: Floats | None) -> Floats:
        """(water and runoff, steps, cases), from the states and the (steps, cases) of weather."""
        warmth = rain * np.nan if temperature is None else self._celsius(temperature)
        cases = zip(states.T.tolist(), rain.T, warmth.T, strict=True)
        return np.stack([self._run(*case)[0] for case in cases], axis=-1)

    def _celsius(self, temperature: Floats) -> Floats:
        return (temperature - self.to_celsius[0]) * self.to_celsius[1]

    def _run(self, state: Sequence[float], rain: Floats, warmth: Floats) -> tuple[Floats, Floats]:
        (snow, soil, degrees), steps = state, []
        for given, newer in zip(
            (rain * self.to_millimetres).tolist(), warmth.tolist(), strict=True
        ):
            before = snow, soil, degrees
            degrees = degrees if isnan(newer) else newer
            fallen = given if given > 0 else 0.0
            liquid = fallen * min(max((degrees - _ALL_SNOW) / (_ALL_RAIN - _ALL_SNOW), 0), 1)
            snow += fallen - liquid
            cover = min(0.1 + snow / _PATCHY_SNOW, 1)
            melt = min(_MELT * self.step_days * max(degrees, 0) * cover, snow)
            snow -= melt
            water, wetness = liquid + melt, soil / _SOIL
            runoff = water * wetness**2
            demand = _EVAPORATION * self.step_days * max(degrees - _NO_EVAPORATION, 0)
            soil = min(max(soil + water - runoff - demand * wetness, 0), _SOIL)
            steps.append((nan, nan, *before) if isnan(given) else (water, runoff, *before))
        columns = np.array(steps).T
        return columns[:2], columns[2:]
