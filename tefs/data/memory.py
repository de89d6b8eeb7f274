"""The state of a system with memory: fading means of its series, and the scale of its target."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lag import Lagged, as_rows, at_lags
from tefs.estimators.base import HALF_LIVES, Scale, State
from tefs.estimators.regression.span import Span

# Added before the log is taken, as shares of the mean height above the lowest value.
_OFFSETS = (0.01, 0.1, 1.0)
_LEAST_GAIN_OF_LOG = 0.05


def memories(series: Floats, rows: Ints, lags: tuple[int, ...]) -> Floats:
    """(series, steps) → (series, half-lives, rows): fading means of what came before the lags.

    A gap only takes its weight out of the mean, so a memory costs no rows.
    """
    present = ~np.isnan(series)
    sums = np.stack([np.where(present, series, 0.0), present])
    sums = sums[:, :, None].repeat(len(HALF_LIVES), axis=2)
    decay, reach = 0.5 ** (1 / np.array(HALF_LIVES))[:, None], 1
    while reach < series.shape[-1]:
        # Each pass doubles the number of steps that a sum reaches back over.
        sums[..., reach:] += decay**reach * sums[..., :-reach]
        reach *= 2
    totals, weights = sums[..., np.maximum(rows - max(lags) - 1, 0)]
    # Where nothing is remembered yet, the oldest lag stands for the past.
    oldest = series[:, None, rows - max(lags)].repeat(len(HALF_LIVES), axis=1)
    return np.divide(totals, weights, out=oldest, where=weights > 1e-200)


def state_of(lagged: Lagged) -> State:
    """The history of a thresholded target is its amount, so that is what the state describes."""
    rows, lags = lagged.train, lagged.target_lags
    history, scales = _scaled(lagged.outcome.history[:, : lagged.first_test], rows, lags)
    past = remembered = np.empty((0, len(rows)))
    if lags:
        past, remembered = at_lags(history, rows, lags)[0], as_rows(memories(history, rows, lags))
    always = as_rows(memories(lagged.series.read(lagged.always), rows, lagged.lags))
    return State(scales, past, remembered, always)


def _scaled(history: Floats, rows: Ints, lags: tuple[int, ...]) -> tuple[Floats, tuple[Scale, ...]]:
    """The history on the likeliest scale for an autoregression, and the scales worth keeping.

    The rivals of the target itself are ln(y − lowest + offset), which no change of units alters.
    """
    heights = history - np.nanmin(history, axis=1, keepdims=True)
    mean = heights[:, rows].mean(axis=1, keepdims=True)
    heights /= np.where(mean > 0, mean, 1.0)
    plain, spread = _standardized(heights, rows)
    options = [(plain, Scale(plain[:, rows], 0.0))]
    if len(np.unique(heights[0, rows])) > 2:
        for offset in _OFFSETS:
            logs = np.log(heights + offset)
            tamed, spread_of_logs = _standardized(logs, rows)
            log_slope = np.log(spread / spread_of_logs).item() - logs[:, rows].mean()
            options.append((tamed, Scale(tamed[:, rows], log_slope)))
    entropies = [
        Span.of(as_rows(at_lags(series, rows, lags))).entropy(scale.values) - scale.log_slope
        for series, scale in options
    ]
    entropies[0] -= _LEAST_GAIN_OF_LOG
    best = int(np.argmin(entropies))
    return options[best][0], tuple(options[at][1] for at in sorted({0, best}))


def _standardized(series: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """By their values at `rows`; and the standard deviations there."""
    spread = series[:, rows].std(axis=1, keepdims=True)
    centred = series - series[:, rows].mean(axis=1, keepdims=True)
    return centred / np.where(spread > 0, spread, 1.0), spread
