"""A lagged dataset as the arrays that an estimator takes, with the target's state and scale."""

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.estimators.base import ScaledTarget, State, Target
from tefs.estimators.regression import RegressionEstimator
from tefs.numerics.algebra import likeliest_offset, on_scale
from tefs.numerics.lags import as_rows, at_lags, memories
from tefs.numerics.span import Span
from tefs.selection.batches.problem import Problem, Scaling
from tefs.selection.default import constants
from tefs.selection.default.windows import half_lives
from tefs.selection.registry import estimator_class
from tefs.series import calendar_terms
from tefs.series.lag import Lagged


def build_problem(lagged: Lagged, estimator_name: str, with_state: bool = False) -> Problem:
    settings, rows = lagged.settings, lagged.train
    values, known, calendar = _values(lagged), lagged.known(rows), calendar_of(lagged)
    classes = lagged.outcome.classes is not None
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


def _values(lagged: Lagged) -> Floats:
    """The target in the training rows. Its classes there are numbered from 0."""
    values = lagged.outcome.values[lagged.train]
    if lagged.outcome.classes:
        return np.unique(values, return_inverse=True)[1].astype(float)
    return values


def calendar_of(lagged: Lagged) -> Floats:
    settings, rows, dates = lagged.settings, lagged.train, lagged.series.dates
    calendar = np.empty((0, len(rows)))
    if settings.seasonal and dates is not None:
        calendar = calendar_terms.cycle_terms(dates, rows, _values(lagged), lagged.known(rows))
    return np.vstack([calendar, calendar_terms.trend_term(rows)]) if settings.trend else calendar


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
    rows, lags, lives = lagged.train, lagged.target_lags, half_lives(lagged.step_days)
    history, scales = _scaled(lagged.outcome.history[:, : lagged.first_test], rows, lags)
    past = remembered = np.empty((0, len(rows)))
    if lags:
        past, remembered = (
            at_lags(history, rows, lags)[0],
            as_rows(memories(history, rows, lags, lives)),
        )
    given = lagged.read(lagged.always)
    always = np.hstack(
        [at_lags(given, rows, lagged.lags), memories(given, rows, lagged.lags, lives)]
    )
    return State(scales, past, remembered, always, lives, _parts(lagged, past))


def _parts(lagged: Lagged, past: Floats) -> Bools:
    """Every run of three months; and the target's lowest and highest quarter."""
    parts, dates = [], lagged.series.dates
    if dates and calendar_terms.has_seasons(dates, lagged.train):
        parts += [(dates.months[lagged.train] - first) % 12 < 3 for first in range(12)]
    if len(past):
        low, high = np.quantile(past[0], [0.25, 0.75])
        parts += [past[0] <= low, past[0] >= high]
    large = [part for part in parts if part.sum() >= constants.PART_ROWS]
    return np.array(large, dtype=bool).reshape(len(large), len(lagged.train))


def _scaled(
    history: Floats, rows: Ints, lags: tuple[int, ...]
) -> tuple[Floats, tuple[ScaledTarget, ...]]:
    """The history on the likeliest scale for an autoregression, and the scales worth keeping.

    The rivals of the target itself are ln(y − lowest + offset), which no change of units alters.
    """
    heights = history - np.nanmin(history, axis=1, keepdims=True)
    mean = heights[:, rows].mean(axis=1, keepdims=True)
    heights /= np.where(mean > 0, mean, 1.0)
    offsets = dict.fromkeys([None, likeliest_offset(heights, rows, lags)])
    options = [on_scale(heights, rows, offset) for offset in offsets]
    return options[-1][0], tuple(ScaledTarget(series[:, rows], slope) for series, slope in options)
