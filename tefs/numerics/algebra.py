"""Statistics on arrays: ranks and scaling, least squares, and the choice of a log scale."""

from collections.abc import Callable

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics.lags import as_rows, at_lags
from tefs.numerics.span import NEGLIGIBLE_VARIANCE, Span

_SMALLEST_P = 1e-290
# Added before the log is taken, as shares of the mean height.
OFFSETS = (0.01, 0.1, 1.0)
_LEAST_GAIN_OF_LOG = 0.05


def standardized(values: Floats) -> Floats:
    """Mean 0 and variance 1 along the last axis; a constant becomes 0."""
    centred = values - values.mean(axis=-1, keepdims=True)
    # Scaled by the range first, so that squares of extreme units neither overflow nor vanish.
    extent = np.ptp(values, axis=-1, keepdims=True)
    centred /= np.where(extent > 0, extent, np.inf)
    spread = np.sqrt(np.square(centred).mean(axis=-1, keepdims=True))
    centred /= np.where(spread > 0, spread, 1.0)
    return centred


def ranks(values: Floats) -> Floats:
    """Ranks along the last axis, spread over (-1, 1). Equal values share their mean rank."""
    rows = values.shape[-1]
    flat = values.reshape(-1, rows)
    order = np.argsort(flat, axis=-1)
    ascending = np.take_along_axis(flat, order, axis=-1)
    starts_run = np.ones(flat.shape, dtype=bool)
    starts_run[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=flat.size)
    middles = np.repeat((2 * (starts % rows) + lengths) / rows - 1, lengths)
    result = np.empty(flat.shape)
    np.put_along_axis(result, order, middles.reshape(flat.shape), axis=-1)
    return result.reshape(values.shape)


def normal_scores(values: Floats) -> Floats:
    """The values that a standard normal sample with the same ranks would have."""
    return special.ndtri((1 + ranks(values)) / 2)


def where_present(function: Callable[[Floats], Floats], series: Floats) -> Floats:
    """`function` of each of (series, steps), on the values that it has. Gaps stay gaps."""
    gaps = np.isnan(series)
    result = function(np.where(gaps, 0.0, series))
    for at in np.flatnonzero(gaps.any(axis=1)):
        result[at] = np.nan
        if not gaps[at].all():
            result[at, ~gaps[at]] = function(series[at, ~gaps[at]])
    return result


def upper_half(values: Floats) -> Bools:
    """Which values are above the median. Ties go where they even the halves, and gaps are low."""
    known = np.sort(values[~np.isnan(values)])
    middle = known[len(known) // 2] if len(known) else np.nan
    return min(values > middle, values >= middle, key=lambda part: abs(2 * part.sum() - len(known)))


def best_order(values: Floats, span: Span, steps: Floats, penalty: float, least: int = 1) -> int:
    """How many groups of terms in `steps` to add to `span`, by n ln(variance) + penalty × terms."""
    errors, criteria = standardized(values), []
    for terms in steps:
        span = span.plus(terms)
        errors = span.residual(errors)
        criteria.append(
            span.rows * np.log(errors.var() + NEGLIGIBLE_VARIANCE) + penalty * span.size
        )
    return least + int(np.argmin(criteria[least - 1 :]))


def gram(terms: Floats) -> Floats:
    return terms @ terms.swapaxes(-1, -2)


def solve(grams: Floats, moments: Floats, rows: int) -> tuple[Floats, Floats]:
    """Coefficients G⁻¹s and the rank of G, for each of a batch. Repeated terms count once."""
    size = grams.shape[-1]
    ridge = NEGLIGIBLE_VARIANCE * rows
    inverse = np.linalg.inv(grams + ridge * np.eye(size))
    rank = np.rint(size - ridge * np.trace(inverse, axis1=-2, axis2=-1))
    return (inverse @ moments[..., None])[..., 0], rank


def robust_fit(terms: Floats, values: Floats, others: Span) -> tuple[Floats, Floats, Floats]:
    """Least squares beside the `others`: each row's weights, its error, and 1 − its leverage.

    The coefficients are weights @ values. The Gram matrix of weights × errors / (1 − leverage)
    is their covariance, whatever the errors' variance does.
    """
    terms = others.residual(terms)
    influence = np.linalg.pinv(gram(terms), rcond=1e-10, hermitian=True) @ terms
    errors = others.residual(values) - (influence @ values) @ terms
    leverage = others.leverage + (influence * terms).sum(axis=0)
    return influence, errors, np.maximum(1 - leverage, 0.01)


def combination(coefficients: Floats, terms: Floats) -> Floats:
    """Σ coefficient × term, for each of a batch."""
    return (coefficients[:, None, :] @ terms)[:, 0]


def log_tail(p: Floats, chi_square: Floats, degrees: Floats) -> Floats:
    """log p. Where p underflows, the χ² tail's leading term keeps strong rivals in order."""
    half, shape = np.maximum(chi_square, 1.0) / 2, np.maximum(degrees, 1.0) / 2
    leading = (shape - 1) * np.log(half) - half - special.gammaln(shape)
    floor = np.log(_SMALLEST_P)
    exact = np.log(np.maximum(p, _SMALLEST_P))
    return np.where(degrees < 1, 0.0, np.where(p > _SMALLEST_P, exact, np.minimum(leading, floor)))


def likeliest_offset(heights: Floats, rows: Ints, lags: tuple[int, ...]) -> float | None:
    """The offset of the ln(height + offset) that an autoregression fits best; None for no log.

    `heights` is (series, steps), never negative, with mean 1 at `rows`.
    """

    def entropy(offset: float | None) -> float:
        series, log_slope = on_scale(heights, rows, offset)
        past = Span.of(as_rows(at_lags(series, rows, lags)))
        return past.entropy(series[:, rows]) - log_slope - _LEAST_GAIN_OF_LOG * (offset is None)

    return min((None, *OFFSETS), key=entropy) if len(np.unique(heights[0, rows])) > 2 else None


def on_scale(heights: Floats, rows: Ints, offset: float | None) -> tuple[Floats, float]:
    """Standardised at `rows`; and the mean log of that scale's slope against the plain one."""
    plain, spread = _standardized_at(heights, rows)
    if offset is None:
        return plain, 0.0
    logs = np.log(heights + offset)
    of_logs, spread_of_logs = _standardized_at(logs, rows)
    return of_logs, np.log(spread / spread_of_logs).item() - logs[:, rows].mean()


def _standardized_at(series: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Standardised by their values at `rows`, and the standard deviations there."""
    spread = series[:, rows].std(axis=1, keepdims=True)
    centred = series - series[:, rows].mean(axis=1, keepdims=True)
    return centred / np.where(spread > 0, spread, 1.0), spread
