"""When a driver acts: in which months or state, and whether its effect turns round months later."""

from typing import Literal

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats
from tefs.numerics import algebra
from tefs.numerics.lags import filled
from tefs.numerics.span import Span
from tefs.selection.explain.effects import error_of_mean
from tefs.series import calendar_terms
from tefs.series.lag import Lagged

# A part of the rows is named if its share of what a driver explains is so much above its share of
# the rows, and by so many standard errors. They are many because the part is the best of many.
_EXCESS, _SECOND_EXCESS, _ERRORS = 0.3, 0.1, 3.5
_LATER_DAYS = (30, 270)
"""From when a rain has drained, to when a winter's first snow has melted."""
_LEAST_YEARS, _LATER_LEVEL = 4, 0.05


def active_months(lagged: Lagged, savings: Floats) -> tuple[int, ...]:
    """One or two runs of months, if they hold most of `savings`: the squared error saved by row."""
    dates = lagged.series.dates
    if dates is None or not calendar_terms.has_seasons(dates, lagged.train):
        return ()
    months = dates.months[lagged.train]
    excess = np.bincount(months - 1, savings - savings.mean(), 12)
    runs = [(first + np.arange(length)) % 12 for length in range(1, 7) for first in range(12)]
    best = max(runs, key=lambda run: excess[run].sum())
    # Warmth matters in the thaw, and again as the first snow falls.
    apart = (run for run in runs if not np.isin(run, best).any())
    second = max(apart, key=lambda run: excess[run].sum())
    if excess[second].sum() > _SECOND_EXCESS * savings.sum():
        best = np.concatenate([best, second])
    return tuple((best + 1).tolist()) if _holds_most(savings, np.isin(months, best + 1)) else ()


def active_state(last: Floats | None, savings: Floats) -> Literal["low", "high"] | None:
    """The half of the target's last values that holds most of `savings`, if one does."""
    if last is None:
        return None
    high = algebra.upper_half(last)
    return "high" if _holds_most(savings, high) else "low" if _holds_most(savings, ~high) else None


def _holds_most(savings: Floats, part: Bools) -> bool:
    excess, total = savings * (part - part.mean()), savings.mean()
    large = total > 0 and savings[part].sum() > savings.sum() / 2
    return bool(large and excess.mean() > max(_EXCESS * total, _ERRORS * error_of_mean(excess)))


def later_signs(lagged: Lagged, series: list[int], outcome: Floats, calendar: Floats) -> list[int]:
    """Whether each series raises (1) or lowers (-1) the target months on, and by more in all than
    it moves it at first; or else 0.

    The target's own past is left out of this regression, since it hides what a store gives back.
    Its errors then agree for months, so whole years are left out in turn to test it.
    """
    dates, rows = lagged.series.dates, lagged.train
    soon, late = (round(days / lagged.step_days) for days in _LATER_DAYS)
    usable = rows >= late
    if dates is None or soon < 1 or not usable.any():
        return [0] * len(series)
    rows = rows[usable]
    years = (dates.years[rows] - dates.years[rows[0]]).astype(int)
    if (count := len(np.unique(years))) < _LEAST_YEARS:
        return [0] * len(series)
    values = lagged.series.read(series)[:, : lagged.first_test]
    sums = np.pad(algebra.standardized(filled(values)).cumsum(axis=1), ((0, 0), (1, 0)))
    first = (sums[:, rows + 1] - sums[:, rows - soon]) / (soon + 1)
    later = (sums[:, rows - soon] - sums[:, rows - late]) / (late - soon)
    cycles = Span.of(calendar[:, usable])
    terms = cycles.residual(np.vstack([first, later, outcome[usable]]))
    by_year = np.array([algebra.gram(terms[:, years == year]) for year in np.unique(years)])
    grams = by_year.sum(axis=0) - by_year
    effects = algebra.solve(grams[:, :-1, :-1], grams[:, :-1, -1], len(rows))[0]
    at_first, later_on = effects.mean(axis=0).reshape(2, -1)
    error = effects.std(axis=0)[len(series) :] * np.sqrt(count - 1)
    least = np.maximum(special.stdtrit(count - 1, 1 - _LATER_LEVEL / 2) * error, np.abs(at_first))
    return (np.sign(later_on) * (np.abs(later_on) > least)).astype(int).tolist()
