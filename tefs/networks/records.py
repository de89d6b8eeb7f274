"""The series of a network, checked and put on one scale."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from tefs.arrays import Floats
from tefs.numerics.algebra import standardized, where_present
from tefs.numerics.span import NEGLIGIBLE_VARIANCE
from tefs.series.calendar_terms import daily_harmonics, harmonics, has_seasons, trend_term
from tefs.series.dates import Dates

Term = tuple[int, int]
"""A series, and its lag."""

# Of the mean. It keeps the log of a dry river finite.
_LOG_OFFSET = 0.1
_LEAST_SKEW = 0.5
_ANNUAL_HARMONICS = 3
# Steps are averaged until neighbours are less alike than this. Finer ones show mostly rounding.
_MOST_ALIKE = 0.98
# Halving would gain little, and cost a large river its daily timing.
_SPANS = (4, 8, 16, 32, 64)
_LEAST_SPANS = 200


@dataclass(frozen=True)
class Records:
    values: Floats
    """(series, steps), with NaN in the gaps. The weather comes last."""
    filled: Floats
    """The same, with 0 in the gaps."""
    innovations: Floats
    """What each series' own past does not foretell, with unit variance and 0 in the gaps."""
    flows: Floats | None
    """A river's flows as shares of the largest mean flow."""
    amounts: frozenset[int]
    """The series whose log was taken."""
    targets: int
    """How many of the series are not weather."""
    lags: int
    span: int
    """Each value is the mean of this many steps, and a lag is as long."""

    def at(self, terms: list[Term]) -> Floats:
        """(terms, rows)"""
        return lagged(self.values, terms, self.lags, self.span)

    def own_past(self, series: int) -> list[Term]:
        return self.every_lag(series)[1:]

    def every_lag(self, series: int) -> list[Term]:
        return [(series, lag) for lag in range(self.lags + 1)]


def lagged(values: Floats, terms: list[Term], lags: int, span: int) -> Floats:
    first, steps = lags * span, values.shape[1]
    return np.array([values[at, first - lag * span : steps - lag * span] for at, lag in terms])


def prepare(values: Floats, targets: int, dates: Dates | None, lags: int, river: bool) -> Records:
    amounts = [
        at for at, series in enumerate(values) if (river and at < targets) or _is_amount(series)
    ]
    scaled = values.copy()
    for at in amounts:  # Without the log, a few floods would decide everything.
        scaled[at] = np.log(np.maximum(values[at] / np.nanmean(values[at]), 0) + _LOG_OFFSET)
    scaled = _without_calendar(where_present(standardized, scaled), dates)
    span = _span(scaled[:targets])
    scaled = where_present(standardized, running_mean(scaled, span))
    innovations = np.array([_innovations(own, lags, span) for own in scaled])
    filled = np.nan_to_num(scaled) if np.isnan(scaled).any() else scaled
    flows = values[:targets] / np.nanmean(values[:targets], axis=1).max() if river else None
    return Records(scaled, filled, innovations, flows, frozenset(amounts), targets, lags, span)


def running_mean(values: Floats, span: int) -> Floats:
    """Of each step and those before it, where over half of them have a value."""
    if span == 1:
        return values
    present = ~np.isnan(values)
    parts = np.array([np.where(present, values, 0.0), present])
    sums, counts = convolve1d(parts, np.ones(span), mode="constant", origin=-(span // 2))
    return sums / np.where(2 * counts > span, counts, np.nan)


def _is_amount(series: Floats) -> bool:
    """Whether it is never negative, and skewed as flows and rain are."""
    known = series[~np.isnan(series)]
    return bool(known.min() >= 0 and np.mean(standardized(known) ** 3) > _LEAST_SKEW)


def _without_calendar(values: Floats, dates: Dates | None) -> Floats:
    """Series may share a trend, and annual and daily cycles, without one driving the other."""
    steps = np.arange(values.shape[1])
    always = every = np.vstack([np.ones(len(steps)), trend_term(steps)])
    if dates is not None:
        always = np.vstack([always, harmonics(dates.day_fractions, daily_harmonics(dates))])
        count = min(_ANNUAL_HARMONICS, round(dates.steps_per_year) // 2)
        every = np.vstack([always, harmonics(dates.years, count)])
    for series in values:
        present = np.flatnonzero(~np.isnan(series))
        terms = every if dates and has_seasons(dates, present) else always
        left = _residual(series[present], terms.take(present, axis=1))
        # Of a pure trend or cycle only rounding error is left, which must not pass for data.
        series[present] = left * (left.var() > NEGLIGIBLE_VARIANCE)
    return values


def _span(values: Floats) -> int:
    chosen, variances = 1, np.nanvar(values, axis=1) + NEGLIGIBLE_VARIANCE
    for span in _SPANS:
        changes = np.square(values[:, span:] - values[:, :-span])
        pairs = np.isfinite(changes).sum(axis=1)
        alike = 1 - np.nansum(changes, axis=1) / np.maximum(pairs, 1) / 2 / variances
        if np.median(pairs) < _LEAST_SPANS * span or np.median(alike) < _MOST_ALIKE:
            break
        chosen = span
    return chosen


def _innovations(series: Floats, lags: int, span: int) -> Floats:
    terms = lagged(series[None], [(0, lag) for lag in range(lags + 1)], lags, span)
    rows = np.flatnonzero(~np.isnan(terms).any(axis=0))
    result = np.zeros(len(series))
    if len(rows):
        result[rows + lags * span] = standardized(_residual(terms[0, rows], terms[1:, rows]))
    return result


def _residual(values: Floats, terms: Floats) -> Floats:
    return values - np.linalg.lstsq(terms @ terms.T, terms @ values)[0] @ terms
