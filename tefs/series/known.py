"""What was known when.

A value becomes known when its step has ended, or a number of steps later, which is its series'
delay. `as_of` is the record as it stood at some time. `as_known` is the record as a forecast meets
it, for a model that is to learn what late values are worth.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.series.series import Series

MOST_BRIDGED = 30
"""Steps. A series that is later than this is taken to have ended."""
# Each delay needs a model of its own, so one that was not declared is rounded up to one of these.
_USUAL_DELAYS = (1, 2, 3, 5, 8, 15, MOST_BRIDGED)


def as_of(series: Series, stop: int, delays: Mapping[Any, int]) -> Series:
    """The steps before `stop`, without the values that had not arrived by then."""
    known = series.between(0, stop) if stop < series.steps else series
    if not any(delays.values()):
        return known
    plain, *grids = known.parts
    names = [known.target_name, *known.names[: len(plain)]]
    arrived = np.arange(known.steps) < stop - np.array([[delays.get(n, 0)] for n in names])
    target, *values = np.where(arrived, np.vstack([known.target, plain]), np.nan)
    return replace(known, target=target, parts=[np.reshape(values, plain.shape), *grids])


def as_known(series: Series, delays: Sequence[int]) -> Series:
    """Each value moved to the step in which it arrives. The target's delay is the first."""
    if not any(delays):
        return series
    values = np.vstack([series.target, series.read(range(len(series.names)))])
    moved = np.array([later(own, delay) for own, delay in zip(values, delays, strict=True)])
    return replace(series, target=moved[0], parts=[moved[1:]])


def later(values: Floats, steps: int) -> Floats:
    moved = np.full(values.shape, np.nan)
    moved[..., steps:] = values[..., : max(values.shape[-1] - steps, 0)]
    return moved


def newest_steps(values: Floats) -> Ints:
    """Of (series, steps): the step of each one's last value, or −1."""
    return np.where(np.isnan(values), -1, np.arange(values.shape[1])).max(axis=1, initial=-1)


def weather_ends(series: Series) -> Ints:
    """The step of the last value of each candidate that has one for every step of its own."""
    plain = series.parts[0]
    return newest_steps(plain[[name not in series.coarser for name in series.names[: len(plain)]]])


def silent_steps(series: Series, is_nowcast: bool) -> int:
    """For how many steps the weather has gone on after the target's last value."""
    beyond = weather_ends(series) - is_nowcast - series.newest
    return int(beyond[beyond <= MOST_BRIDGED].max(initial=0))


def delays_of(
    sources: Series, silent: int, first_lag: int, declared: Mapping[Any, int]
) -> dict[str, int]:
    """By name, the series that lack values which a forecast needs, and by how many steps.

    The forecast starts `silent` steps after the step that follows the target's last value.
    """
    start, target = sources.newest + 1 + silent, sources.target_name
    # A target that is here before its time shows that the present is later than `start`.
    early = max(declared.get(target, 0) - silent, 0)
    delays = {target: silent if silent == declared.get(target) else _rounded_up(silent)}
    for name, newest in zip(sources.names, newest_steps(sources.parts[0]).tolist(), strict=True):
        usual = declared[name] - early + 1 - first_lag if declared.get(name) else 0
        seen = start - first_lag - newest
        # One missing value is guessed from the others, which needs no further model.
        is_later = seen > max(usual, 1) and newest >= 0
        delays[str(name)] = max(usual, _rounded_up(seen) if is_later else 0)
    return {name: steps for name, steps in delays.items() if steps > 0}


def _rounded_up(steps: int) -> int:
    return next((usual for usual in (0, *_USUAL_DELAYS) if usual >= steps), 0)
