"""The series of a network, checked and put on one scale."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.numerics.algebra import standardized, where_present
from tefs.series.calendar_terms import harmonics, has_seasons
from tefs.series.dates import Dates

Term = tuple[int, int]
"""A series, and its lag."""

# Of the mean. It keeps the log of a dry river finite.
_LOG_OFFSET = 0.1
_LEAST_SKEW = 0.5
_ANNUAL_HARMONICS = 3
# Steps are averaged until neighbours are less alike than this. Finer ones show mostly rounding.
_MOST_ALIKE = 0.98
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
    amounts = [at for at, series in enumerate(values) if _is_amount(series)]
    scaled = values.copy()
    for at in amounts:  # Without the log, a few floods would decide everything.
        scaled[at] = np.log(values[at] / np.nanmean(values[at]) + _LOG_OFFSET)
    scaled = where_present(standardized, scaled)
    if dates is not None:
        scaled = _without_seasons(scaled, dates)
    span = _span(scaled[:targets])
    scaled = where_present(standardized, running_mean(scaled, span))
    innovations = np.array([_innovations(own, lags, span) for own in scaled])
    filled = np.nan_to_num(scaled) if np.isnan(scaled).any() else scaled
    flows = values[:targets] / np.nanmean(values[:targets], axis=1).max() if river else None
    return Records(scaled, filled, innovations, flows, frozenset(amounts), targets, lags, span)


def running_mean(values: Floats, span: int) -> Floats:
    """Of each step and those before it."""
    means = np.full(values.shape, np.nan)
    means[:, span - 1 :] = np.lib.stride_tricks.sliding_window_view(values, span, 1).mean(axis=2)
    return means


def _is_amount(series: Floats) -> bool:
    """Whether it is never negative, and skewed as flows and rain are."""
    known = series[~np.isnan(series)]
    return bool(known.min() >= 0 and np.mean(standardized(known) ** 3) > _LEAST_SKEW)


def _without_seasons(values: Floats, dates: Dates) -> Floats:
    count = min(_ANNUAL_HARMONICS, round(dates.steps_per_year) // 2)
    cycle = np.vstack([np.ones(values.shape[1]), harmonics(dates.years, count)])
    for series in values:
        present = np.flatnonzero(~np.isnan(series))
        if has_seasons(dates, present):
            series[present] = _residual(series[present], cycle[:, present])
    return values


def _span(values: Floats) -> int:
    chosen = 1
    for span in _SPANS:
        changes = np.square(values[:, span:] - values[:, :-span])
        pairs = np.isfinite(changes).sum(axis=1)
        alike = 1 - np.nansum(changes, axis=1) / np.maximum(pairs, 1) / 2 / np.nanvar(values, 1)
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
