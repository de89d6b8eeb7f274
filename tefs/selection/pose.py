"""A lagged dataset as the arrays that an estimator takes, with the target's state and scale."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lagging import calendar_terms
from tefs.data.lagging.lag import Lagged
from tefs.estimators.base import Scale, State, Target
from tefs.estimators.registry import estimator_class
from tefs.estimators.regression.base import RegressionEstimator
from tefs.numerics.lags import as_rows, at_lags, memories
from tefs.numerics.scales import likeliest_offset, on_scale
from tefs.numerics.span import Span
from tefs.selection.batches.problem import Problem, Scaling


def pose(lagged: Lagged, estimator_name: str, with_state: bool = False) -> Problem:
    settings, rows, dates = lagged.settings, lagged.train, lagged.series.dates
    values, known = lagged.outcome.values[rows], lagged.known(rows)
    classes = lagged.outcome.classes is not None
    if classes:
        values = np.unique(values, return_inverse=True)[1].astype(float)
    calendar = np.empty((0, len(rows)))
    if settings.seasonal and dates is not None:
        calendar = calendar_terms.cycle_terms(dates, rows, values, known)
    if settings.trend:
        calendar = np.vstack([calendar, calendar_terms.trend_term(rows)])

    kind = estimator_class(estimator_name)
    scaling, discrete = Scaling(), estimator_name == "discrete"
    if discrete:
        known = np.vstack([known, *_calendar_classes(lagged)])
    elif not issubclass(kind, RegressionEstimator):
        scaling = Scaling(settings.standardize, Span.of(calendar) if len(calendar) else None)
    state = state_of(lagged) if with_state else None
    values = values if classes else scaling(values)
    target = Target(values, scaling(known), calendar, classes, state)
    return Problem(
        kind(target, settings.k), rows, lagged.lags, settings.single_lags, scaling, discrete
    )


def _calendar_classes(lagged: Lagged) -> list[Ints]:
    """Counts cannot take harmonics: they condition on the season, and on the record's thirds."""
    settings, rows, dates = lagged.settings, lagged.train, lagged.series.dates
    classes = []
    if settings.seasonal and dates is not None and calendar_terms.has_seasons(dates, rows):
        classes.append(dates.months[rows] % 12 // 3)
    if settings.trend:
        classes.append(3 * np.arange(len(rows)) // len(rows))
    return classes


def state_of(lagged: Lagged) -> State:
    """The history of a thresholded target is its amount, so that is what the state describes."""
    rows, lags = lagged.train, lagged.target_lags
    history, scales = _scaled(lagged.outcome.history[:, : lagged.first_test], rows, lags)
    past = remembered = np.empty((0, len(rows)))
    if lags:
        past, remembered = at_lags(history, rows, lags)[0], as_rows(memories(history, rows, lags))
    given = lagged.series.read(lagged.always)
    always = np.hstack([at_lags(given, rows, lagged.lags), memories(given, rows, lagged.lags)])
    return State(scales, past, remembered, always)


def _scaled(history: Floats, rows: Ints, lags: tuple[int, ...]) -> tuple[Floats, tuple[Scale, ...]]:
    """The history on the likeliest scale for an autoregression, and the scales worth keeping.

    The rivals of the target itself are ln(y − lowest + offset), which no change of units alters.
    """
    heights = history - np.nanmin(history, axis=1, keepdims=True)
    mean = heights[:, rows].mean(axis=1, keepdims=True)
    heights /= np.where(mean > 0, mean, 1.0)
    offsets = dict.fromkeys([None, likeliest_offset(heights, rows, lags)])
    options = [on_scale(heights, rows, offset) for offset in offsets]
    return options[-1][0], tuple(Scale(series[:, rows], slope) for series, slope in options)
