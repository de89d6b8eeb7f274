"""A target that is a trailing total of a candidate, as a drought index is of rain.

Such a target shares k − 1 of its k steps with its last value. The candidate then seems to lower it
at lag k, where a value leaves the window, and the target seems to be foreseeable.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from tefs.arrays import Floats, Ints
from tefs.numerics import algebra
from tefs.selection.result import Driver, Overlap, Shape, unsigned
from tefs.series.lag import Lagged
from tefs.series.series import Window

# A month's flow can be much like two months' rain, and is still no index.
_SHORTEST = 3
# A value moves a window as much when it leaves as when it enters. A store lets it go slowly.
_LEAVING = 0.5
# A window's changes correlate at about 0.7 with what enters it. Smooth series agree far less.
_ENTERING = 0.3
# Of ranks, month by month. It is below 1 where the index also holds evaporation.
_AGREEMENT = 0.85
_ROWS_PER_MONTH = 10


def overlap_of(lagged: Lagged, positions: Sequence[int]) -> Overlap | None:
    """The series, among these, whose trailing total the target follows most closely."""
    series = lagged.series
    target = series.target[: lagged.first_test]
    if series.labels or not positions or len(target) <= 4 * _SHORTEST:
        return None
    months = series.dates.months[: len(target)] if series.dates else np.zeros(len(target), int)
    changes = _anomalies(np.diff(target, prepend=np.nan), months)
    best, closest = None, _AGREEMENT
    for position, values in zip(positions, series.read(positions)[:, : len(target)], strict=True):
        name = series.names[position]
        if steps := _leaving_lag(changes, _anomalies(values, months)):
            agreement = _agreement(target, Window(str(name), steps).over(values), months)
            if abs(agreement) > closest:
                best, closest = Overlap(name, steps, int(np.sign(agreement))), abs(agreement)
    return best


def _anomalies(values: Floats, months: Ints) -> Floats:
    """Less each month's mean, with the tails drawn in. Gaps are 0."""
    present, values = ~np.isnan(values), np.nan_to_num(values)
    usual = np.bincount(months, values) / np.maximum(np.bincount(months, present), 1)
    return np.arcsinh(algebra.standardized((values - usual[months]) * present))


def _leaving_lag(changes: Floats, values: Floats) -> int | None:
    """The lag at which a value takes back most of the change that it made at once, if one does."""
    length = fft.next_fast_len(2 * len(values), real=True)
    spectrum = fft.rfft(changes, length) * fft.rfft(values, length).conj()
    by_lag = fft.irfft(spectrum, length)[: len(values) // 4 + 1]
    if abs(by_lag[0]) <= _ENTERING * np.linalg.norm(changes) * np.linalg.norm(values):
        return None
    undone = -by_lag * np.sign(by_lag[0])
    lag = int(undone.argmax())
    return lag if lag >= _SHORTEST and undone[lag] > _LEAVING * abs(by_lag[0]) else None


def _agreement(target: Floats, totals: Floats, months: Ints) -> float:
    """Their rank correlation within each month, since an index is standardised month by month."""
    both = ~np.isnan(target + totals)
    if both.sum() < 2 * _ROWS_PER_MONTH:
        return 0.0
    pairs = np.array([target[both], totals[both]])
    parts = months[both] * (both.sum() >= 12 * _ROWS_PER_MONTH)
    ranks = np.hstack([algebra.ranks(pairs[:, parts == part]) for part in np.unique(parts)])
    return float(np.prod(algebra.standardized(ranks), axis=0).mean())


def warning_of(overlap: Overlap, target: str) -> str:
    return (
        f"'{target}' seems to be made from the last {overlap.steps} steps of '{overlap.series}', "
        "as a drought index is. That overlap is arithmetic: it is no lag of a driver, and it makes "
        f"the target look foreseeable up to {overlap.steps - 1} steps ahead. To find what drives "
        f"it, take '{overlap.series}' as the target, or set `horizon` to {overlap.steps}."
    )


def without_overlap(driver: Driver, overlap: Overlap | None) -> Driver:
    """Corrects a driver for the overlap.

    The series that is summed gets the sign of the sum. Any other loses its sign if it acts at the
    lag where a value leaves the window.
    """
    if overlap is None:
        return driver
    if driver.series != overlap.series:
        return unsigned(driver) if overlap.steps in driver.lags else driver
    shape: Shape = "raises" if overlap.sign > 0 else "lowers"
    signed = replace(unsigned(driver), sign=overlap.sign, sign_withheld=False, lag_is_range=False)
    return replace(signed, shape=shape, lags=tuple(range(overlap.steps)), months=(), state=None)
