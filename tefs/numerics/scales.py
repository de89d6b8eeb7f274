"""The scale on which a series is best predicted: as it is, or as ln(height + offset)."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.numerics.lags import as_rows, at_lags
from tefs.numerics.span import Span

# Added before the log is taken, as shares of the mean height.
OFFSETS = (0.01, 0.1, 1.0)
_LEAST_GAIN_OF_LOG = 0.05


def likeliest_offset(heights: Floats, rows: Ints, lags: tuple[int, ...]) -> float | None:
    """Of the log under which an autoregression is likeliest, or None for the plain scale.

    `heights` is (series, steps), never negative, with mean 1 at `rows`.
    """

    def entropy(offset: float | None) -> float:
        series, log_slope = on_scale(heights, rows, offset)
        past = Span.of(as_rows(at_lags(series, rows, lags)))
        return past.entropy(series[:, rows]) - log_slope - _LEAST_GAIN_OF_LOG * (offset is None)

    return min((None, *OFFSETS), key=entropy) if len(np.unique(heights[0, rows])) > 2 else None


def on_scale(heights: Floats, rows: Ints, offset: float | None) -> tuple[Floats, float]:
    """Standardised at `rows`; and the mean log of that scale's slope against the plain one."""
    plain, spread = _standardized(heights, rows)
    if offset is None:
        return plain, 0.0
    logs = np.log(heights + offset)
    tamed, spread_of_logs = _standardized(logs, rows)
    return tamed, np.log(spread / spread_of_logs).item() - logs[:, rows].mean()


def _standardized(series: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """By their values at `rows`; and the standard deviations there."""
    spread = series[:, rows].std(axis=1, keepdims=True)
    centred = series - series[:, rows].mean(axis=1, keepdims=True)
    return centred / np.where(spread > 0, spread, 1.0), spread
