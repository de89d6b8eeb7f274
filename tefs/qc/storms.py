"""Tell real weather from faults: rain that the river answers, floods after rain or melt, and ice.

The checks on values find sharp changes. A `Judge` says whether the other series explain one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from tefs.arrays import Bools, Floats
from tefs.io.read.names import names_temperature
from tefs.qc.checked_series import TIMES_RECORD, CheckedSeries

# What is unconfirmed is used, and is checked again when more has come.
Verdict = Literal["real", "unconfirmed", "suspect"]
Judge = Callable[[int], Verdict]  # Of the change from this position in the series to the next.

# Days: in which a river answers rain, a flood recedes, and frost forms ice.
_ANSWER, _RECESSION, _FROST = 3, 10, 14
# Times the record. The probable maximum of rain is about five times that of a long record.
_RAIN_UNCONFIRMED, _MOST_TIMES_RECORD = 6, 20
# Shares of all steps that are drier, or on which the river rises less.
_WET, _STORM, _GREAT_STORM, _ANSWERING = 2 / 3, 0.95, 0.99, 0.95
_LEAST_UNIT_FACTOR = 30  # A little under that between ft³/s and m³/s.
_SHARE_OF_CHANGE = 0.7
_LOWEST_AFTER = 0.5  # Of the flow before a flood, in the days after it.
_MELT = 1.0  # For each degree, in days of mean rain: the usual 3 mm, where 3 mm fall in a day.
_LEAST_KELVIN, _MOST_CELSIUS = 150, 45


def unexplained(_: int) -> Verdict:
    return "suspect"


@dataclass(frozen=True, eq=False)
class Weather:
    """A basin's candidates, from which faults are removed as they are found."""

    names: Sequence[str]
    values: Floats  # (candidates, steps)
    rains: Sequence[int]
    step_days: float

    def steps(self, days: float) -> int:
        return max(round(days / self.step_days), 1)

    @cached_property
    def celsius(self) -> Floats:
        """The mean of the air temperatures, or NaN."""
        own = [
            _in_celsius(values)
            for name, values in zip(self.names, self.values, strict=True)
            if names_temperature(name) and not np.isnan(values).all()
        ]
        return _mean(own, self.values.shape[1])

    @cached_property
    def is_frozen(self) -> Bools:
        frost = pd.Series(self.celsius).rolling(self.steps(_FROST), min_periods=1).mean()
        return frost.to_numpy() < 0

    @cached_property
    def rain(self) -> Floats:
        """In units of its mean, or NaN."""
        own = [self.values[at] for at in self.rains if np.nansum(self.values[at]) > 0]
        return _mean([values / np.nanmean(values) for values in own], self.values.shape[1])

    @cached_property
    def wetness(self) -> Floats:
        """The share of steps that had less rain and melt over the days up to them."""
        rain, degrees = np.nan_to_num(self.rain), np.nan_to_num(self.celsius, nan=10)
        # Snow lies until it has melted: a running sum that stops at zero.
        balance = np.cumsum(np.where(degrees < 0, rain, -_MELT * degrees))
        snow = balance - np.minimum.accumulate(np.minimum(balance, 0))
        water = pd.Series(rain - np.diff(snow, prepend=0))
        recent = water.rolling(self.steps(_ANSWER), min_periods=1).sum().round(6)
        return (recent.rank(method="min").to_numpy() - 1) / len(recent)


def _mean(rows: list[Floats], steps: int) -> Floats:
    values = np.reshape(rows, (len(rows), steps))
    count = np.count_nonzero(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)


def _in_celsius(values: Floats) -> Floats:
    low, high = np.nanquantile(values, [0.05, 0.95])
    if low > _LEAST_KELVIN:
        return values - 273.15
    return (values - 32) / 1.8 if high > _MOST_CELSIUS else values


def without_coming_rain(rain: Floats, newest_flow: int) -> Floats:
    """Rain after the newest flow is checked when the flow has come, unless no weather gives it."""
    most = _MOST_TIMES_RECORD * np.fmax.reduce(rain[: newest_flow + 1], initial=0)
    is_coming = (np.arange(len(rain)) > newest_flow) & (rain >= 0) & (rain <= most)
    return np.where(is_coming, np.nan, rain)


def rain_judge(rain: CheckedSeries, flow: Floats, weather: Weather) -> Judge:
    """Heavy rain stands unless the river had its chance to answer, and did not."""
    window = weather.steps(_ANSWER)

    def judge(step: int) -> Verdict:
        pair = rain.values[step : step + 2]
        peak = step + int(pair.argmax())
        at, times = int(rain.steps[peak]), pair.max() / rain.record
        if pair.min() < -0.01 * rain.record or times > _MOST_TIMES_RECORD:
            return "suspect"
        if not rain.new[peak] or _answers(flow, window)[at]:
            return "real"
        if times > _RAIN_UNCONFIRMED:
            return "suspect"
        if np.isnan(flow[at + window :]).all():
            return "unconfirmed"
        # A flood may take the gauge with it.
        is_silent = np.isnan(flow[at : at + window + 1]).mean() >= 0.5
        return "real" if is_silent else "suspect"

    return judge


def _answers(flow: Floats, window: int) -> Bools:
    """Whether the river rises unusually, in size or in ratio, from each step on."""
    before = pd.Series(flow).ffill().shift()
    peak = pd.Series(flow[::-1]).rolling(window + 1, min_periods=1).max().to_numpy()[::-1]
    rises = peak - before, peak / before.where(before > 0)
    return np.any([rise > rise.quantile(_ANSWERING) for rise in rises], axis=0) & (peak > before)


def flood_judge(flow: CheckedSeries, weather: Weather) -> Judge:
    values, steps = flow.values, flow.steps

    def within(first: int, last: int) -> Floats:
        return values[np.searchsorted(steps, first) : np.searchsorted(steps, last, "right")]

    def judge(step: int) -> Verdict:
        (before, after), at = values[step : step + 2], int(steps[step + 1])
        if after < before:
            earlier = within(at - weather.steps(_RECESSION), steps[step] - 1)
            return "real" if len(earlier) and _undoes_rise(earlier, before, after) else "suspect"
        wetness, times = weather.wetness[at], after / flow.record
        if wetness > _STORM and times < (
            _MOST_TIMES_RECORD if wetness > _GREAT_STORM else TIMES_RECORD
        ):
            return "real"
        later = within(at, at + weather.steps(_RECESSION))
        if before > 0 and later.max() <= flow.record and _recedes(later / before):
            return "real"
        is_late = bool(weather.rains) and np.isnan(weather.rain[at:]).all()
        may_wait = steps[-1] - at < weather.steps(_RECESSION if is_late else _ANSWER)
        is_flood_sized = times < TIMES_RECORD and after < _LEAST_UNIT_FACTOR * before
        is_open = may_wait and (is_late or wetness > _WET)
        return "unconfirmed" if is_open and is_flood_sized else "suspect"

    return judge


def _undoes_rise(earlier: Floats, before: float, after: float) -> bool:
    """A flood may fall as fast as it rose, but hardly below where it began."""
    low = earlier.min()
    return bool(after >= _LOWEST_AFTER * low and before - low > _SHARE_OF_CHANGE * (before - after))


def _recedes(ratios: Floats) -> bool:
    """Whether flows, over that before the rise, come back by degrees. A fault ends in one step."""
    # A fault may end below where it began, since the river went on falling meanwhile.
    heights = np.log(np.maximum(ratios, _LOWEST_AFTER))
    back = np.flatnonzero(heights < (1 - _SHARE_OF_CHANGE) * heights[0])
    if not len(back) or back[0] < 2:
        return False
    return bool(-np.diff(heights[: back[0] + 1]).min() < _SHARE_OF_CHANGE * heights[0])
