"""Check a forecast's size and dating against the observed series.

Only the earliest runs that suffice are used, with what had been observed by their time. So a
later run or observation never changes how an earlier run is read.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.read.names import names_rain

_LEAST_OBSERVED = 30
_WET_STEPS = 20  # Amounts are compared once so many steps were wetter than the mean.
# A model's bias reaches a factor of two or three. The nearest wrong unit is 10, and then 24.
_DOUBTFUL_RATIO, _WRONG_RATIO = 4, 20
# How far a whole run lies outside the observed range, in widths of that range. Kelvin is further
# from degrees Celsius than the second, even in Siberia.
_DOUBTFUL_RANGES, _WRONG_RANGES = 0.1, 2
_FIRST_TEST = 15  # Runs. The dating is tested again each time that their number has doubled.
_CLEAR = 3.5  # Standard errors.
_GOOD_FIT = 0.5


def earliest(observed: Floats, first_due: int, year: int) -> Floats:
    """The known values before the first run, or else of the record's first year."""
    before = observed[: max(first_due - 1, 0)]
    before = before[~np.isnan(before)]
    return before if len(before) >= year else observed[~np.isnan(observed)][:year]


@dataclass(frozen=True)
class Misfit:
    runs: Bools
    text: str
    is_refused: bool


def is_never_negative(past: Floats) -> bool:
    """But for rounding. The anomalies of rain are, whatever their name."""
    return bool(past.min(initial=0) >= -0.01 * past.max(initial=0))


def size_misfits(
    name: str, values: Floats, first_due: Ints, observed: Floats, past: Floats
) -> Iterator[Misfit]:
    """`values` is (steps, runs), the members' mean. A size that no weather explains is refused."""
    if len(past) < _LEAST_OBSERVED or not np.ptp(past):
        return
    low, high = past.min(), past.max()
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    text = f"The forecast of '{name}' is far from what was observed, {low:.3g} to {high:.3g}."
    if not (is_never_negative(past) and (names_rain(name) or np.median(past) < 0.8 * past.mean())):
        apart = np.maximum(least - high, low - most) / (high - low)
        yield from _graded(apart > _WRONG_RANGES, apart > _DOUBTFUL_RANGES, text)
        return
    # As with rain, one run may be dry or far above the record. Only many show a lesser misfit.
    mean = np.nansum(values, axis=0) / np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    is_wrong, is_doubtful = mean > _WRONG_RATIO * high, mean > _DOUBTFUL_RATIO * high
    knew = np.full(len(first_due), False)
    if paired := _paired_ratio(
        np.where(is_wrong, np.nan, values), first_due, observed, past.mean()
    ):
        ratio, knew = paired[0], first_due > paired[1] + 1
        apart = max(ratio, 1 / ratio) if ratio else _DOUBTFUL_RATIO + 1
        times = f"The early forecasts of '{name}' are {ratio:.2g} times what came."
        yield from _graded(knew & (apart > _WRONG_RATIO), knew & (apart > _DOUBTFUL_RATIO), times)
    has_only_traces = (most > 0) & (np.fmax.accumulate(most) < past.mean() / 100)
    yield from _graded(is_wrong, is_doubtful | (has_only_traces & ~knew), text)


def _graded(is_wrong: Bools, is_doubtful: Bools, text: str) -> Iterator[Misfit]:
    remedy = (
        "State the units of both in their files, as in 'rain (mm)', or convert one. "
        "If it accumulates over the run, name it in `running_totals`."
    )
    yield Misfit(is_wrong, f"{text} It cannot be used. {remedy}", True)
    yield Misfit(is_doubtful & ~is_wrong, f"{text} It was used as it is; check its units.", False)


def _paired_ratio(
    values: Floats, first_due: Ints, observed: Floats, wet: float
) -> tuple[float, int] | None:
    """Of the forecast to what came, up to when enough steps were wet; and that step."""
    due = first_due + np.arange(len(values))[:, None]
    came = np.where(np.isnan(values), np.nan, _at(observed, due))
    wet_steps = np.unique(due[came > wet])
    if len(wet_steps) < _WET_STEPS:
        return None
    last = int(wet_steps[_WET_STEPS - 1])
    is_used = ~np.isnan(came) & (due <= last)
    return float(values[is_used].mean() / came[is_used].mean()), last


def _at(observed: Floats, positions: Ints) -> Floats:
    is_inside = (positions >= 0) & (positions < len(observed))
    return np.where(is_inside, observed[np.clip(positions, 0, len(observed) - 1)], np.nan)


def misdating(
    values: Floats, first_due: Ints, observed: Floats, is_rain: bool
) -> tuple[int, int] | None:
    """The steps by which the forecast fits better when moved, and the first run that knew so.

    The change from a run's first step to its second is compared, which the seasons do not sway.
    """
    if len(values) < 2:
        return None

    def change(pair: Floats) -> Floats:
        # Square roots keep one storm from deciding.
        return np.diff(np.sqrt(np.maximum(pair, 0)) if is_rain else pair, axis=0)[0]

    said, shifts = change(values[:2]), np.array([0, -1, 1])
    came = np.array([change(_at(observed, first_due + s + np.arange(2)[:, None])) for s in shifts])
    usable = np.flatnonzero(~np.isnan(said + came.sum(axis=0)))
    usable = usable[np.unique(first_due[usable], return_index=True)[1]]
    count = _FIRST_TEST
    while count <= len(usable):
        own, count = usable[:count], count * 2
        if not (said[own].std() and came[:, own].std(axis=1).all()):
            continue
        fits = np.corrcoef(said[own], came[:, own])[0, 1:]
        second, best = np.sort(np.arctanh(np.clip(fits, -0.99, 0.99)))[-2:]
        if fits.max() > _GOOD_FIT and (best - second) * np.sqrt((len(own) - 3) / 2) > _CLEAR:
            # The last observation that was used lies two steps on, and a run may begin a step late.
            knew = np.flatnonzero(first_due > first_due[own].max() + 3)
            shift = int(shifts[fits.argmax()])
            return (shift, int(knew[0])) if shift and len(knew) else None
    return None
