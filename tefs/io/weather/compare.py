"""Check a forecast's size and dating against the observed series.

Only the earliest runs that suffice are used, with what had been observed by their time. So a
later run or observation never changes how an earlier run is read.
"""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import InputError

_LEAST_OBSERVED = 30
_WET_STEPS = 20  # Amounts are compared once so many steps were wetter than the mean.
# A model's bias reaches a factor of two or three. The nearest wrong unit is 10, and then 24.
_DOUBTFUL_RATIO, _WRONG_RATIO = 4, 20
_WRONG_RANGES = 2  # Kelvin lies further from degrees Celsius than this, even in Siberia.
_FIRST_TEST = 15  # Runs. The dating is tested again each time that their number has doubled.
_CLEAR = 3.5  # Standard errors.
_GOOD_FIT = 0.5


def earliest(observed: Floats, first_due: int, year: int) -> Floats:
    """The known values before the first run, or else of the record's first year."""
    before = observed[: max(first_due, 0)]
    before = before[~np.isnan(before)]
    return before if len(before) >= _LEAST_OBSERVED else observed[~np.isnan(observed)][:year]


def size_doubt(
    name: str, values: Floats, first_due: Ints, observed: Floats, past: Floats, label: str
) -> str | None:
    """`values` is (steps, runs), the members' mean. A size that no weather explains is an error."""
    given = np.flatnonzero(~np.isnan(values).all(axis=0))
    if not len(given) or len(past) < _LEAST_OBSERVED or not np.ptp(past):
        return None
    run = values[:, given[0]][~np.isnan(values[:, given[0]])]
    low, high, usual = past.min(), past.max(), (run.mean(), past.mean())
    if low >= -0.01 * high and np.median(past) < 0.8 * past.mean():
        # As with rain, one run may be dry or far above the record. Only many show a wrong size.
        is_wrong = run.mean() > _WRONG_RATIO * high
        is_doubtful = run.mean() > high or 0 < run.max() < past.mean() / 100
        if not is_wrong and (paired := _paired_means(values, first_due, observed, past.mean())):
            ratio, usual = paired[0] / paired[1], paired
            is_wrong = ratio > _WRONG_RATIO or 0 < ratio < 1 / _WRONG_RATIO
            is_doubtful = not 1 / _DOUBTFUL_RATIO < ratio < _DOUBTFUL_RATIO
    else:
        apart = max(run.min() - high, low - run.max()) / (high - low)
        is_wrong, is_doubtful = apart > _WRONG_RANGES, apart > 0
    text = (
        f"the forecast of '{name}' is about {usual[0]:.3g}, and the observed about {usual[1]:.3g}"
    )
    if is_wrong:
        raise InputError(
            f"{label}: {text}. State the units of both in their files, as in 'rain (mm)', or "
            "convert one. If it accumulates over the run, name it in `running_totals`."
        )
    return f"{label}: {text}. It was used as it is; check its units." if is_doubtful else None


def _paired_means(
    values: Floats, first_due: Ints, observed: Floats, wet: float
) -> tuple[float, float] | None:
    """Of the forecast and of what came, over the earliest runs that hold enough wet steps."""
    due = first_due + np.arange(len(values))[:, None]
    came = np.where(np.isnan(values), np.nan, _at(observed, due))
    wet_steps = np.unique(due[came > wet])
    if len(wet_steps) < _WET_STEPS:
        return None
    is_used = ~np.isnan(came) & (due <= wet_steps[_WET_STEPS - 1])
    return float(values[is_used].mean()), float(came[is_used].mean())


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
