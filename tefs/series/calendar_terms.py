"""Seasonal, daily and trend terms. Series may share these without one driving the other.

If the training period has dates and spans two years or more, the regression includes the annual
cycle. The cycle is modelled by three harmonics, which are pairs of sine and cosine waves. A target
with a sharper cycle, such as a monsoon river, gets up to twelve. Time steps shorter than a day also
get harmonics of the daily cycle. `trend` adds a straight line in time.

The estimators `mixed-knn`, `ksg` and `kernel` have no regression, so they subtract these terms from
each series first. They skip a series in which more than a fifth of the values are equal, such as
daily rain. Subtracting a cycle would make its equal values reveal the date. `discrete` compares
time steps within the same season, and with `trend`, within the same third of the record.
"""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.series.dates import Dates

LEAST_YEARS = 2
_ANNUAL_HARMONICS = 3
_MOST_ANNUAL_HARMONICS = 12
_DAILY_HARMONICS = 3
_ROWS_PER_HARMONIC = 30


def harmonics(cycles: Floats, count: int) -> Floats:
    """(2 × count, rows): sine and cosine of each harmonic in turn, with unit variance."""
    angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * (cycles % 1)
    return 2**0.5 * np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(
        2 * count, len(cycles)
    )


def has_seasons(dates: Dates, steps: Ints) -> bool:
    """Whether these steps are fine enough, and span enough years, to estimate an annual cycle."""
    return dates.steps_per_year > 1.5 and spans_years(dates, steps)


def spans_years(dates: Dates, steps: Ints) -> bool:
    # Lags use up the first few steps of a record, so a little under two years counts.
    span = dates.years[steps[-1]] - dates.years[steps[0]] + 1 / dates.steps_per_year
    return bool(span >= 0.95 * LEAST_YEARS)


def cycle_terms(dates: Dates, rows: Ints, target: Floats, past: Floats) -> Floats:
    """Annual harmonics, and daily ones for steps shorter than a day."""
    terms = [np.empty((0, len(rows)))]
    if has_seasons(dates, rows):
        terms.append(_annual(dates, rows, target, past))
    terms.append(harmonics(dates.day_fractions[rows], daily_harmonics(dates)))
    return np.vstack(terms)


def daily_harmonics(dates: Dates) -> int:
    return min(_DAILY_HARMONICS, round(dates.steps_per_year / 365) // 2)


def _annual(dates: Dates, rows: Ints, target: Floats, past: Floats) -> Floats:
    """Three harmonics, or more where the target's cycle is sharper, as a monsoon's is (by AIC)."""
    resolvable = round(dates.steps_per_year) // 2
    least = min(_ANNUAL_HARMONICS, resolvable)
    most = max(least, min(_MOST_ANNUAL_HARMONICS, resolvable, len(rows) // _ROWS_PER_HARMONIC))
    terms = harmonics(dates.years[rows], most)
    steps = terms.reshape(most, 2, len(rows))
    span = Span.of(algebra.standardized(past))
    return terms[: 2 * algebra.best_order(target, span, steps, penalty=2.0, least=least)]


def trend_term(rows: Ints) -> Floats:
    return algebra.standardized(rows.astype(float))[None]
