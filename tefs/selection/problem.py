"""The training rows as an estimator takes them: scaled, and with the calendar allowed for."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data import calendar_terms
from tefs.data.lag import Lagged, at_lags, filled
from tefs.data.memory import memories, state_of
from tefs.estimators.base import Estimator, Target
from tefs.estimators.registry import estimator_class
from tefs.estimators.regression import algebra
from tefs.estimators.regression.base import RegressionEstimator
from tefs.estimators.regression.span import Span

# Taking a smooth cycle from a column with this share of equal values would turn them into dates.
_TIED_SHARE = 0.2


@dataclass(frozen=True)
class Scaling:
    standardize: bool = False
    cycles: Span | None = None
    """Functions of time to take out, for estimators that cannot regress on them."""

    def __call__(self, columns: Floats) -> Floats:
        if self.cycles is not None:
            ascending = np.sort(columns, axis=-1)
            run = max(1, int(_TIED_SHARE * columns.shape[-1]))
            tied = (ascending[..., run:] == ascending[..., :-run]).any(axis=-1, keepdims=True)
            anomalies = self.cycles.residual(columns[..., None, :])[..., 0, :]
            columns = np.where(tied, columns, anomalies)
        return algebra.standardized(columns) if self.standardize else columns


@dataclass(frozen=True)
class Problem:
    """Small enough to send to every worker, which then lags its own share of the series."""

    estimator: Estimator
    rows: Ints
    lags: tuple[int, ...]
    single_lags: bool
    scaling: Scaling
    discrete: bool

    def encode(self, columns: Floats) -> Floats:
        return self.estimator.encode(self.scaling(columns))

    def features_of(self, series: Floats) -> Floats:
        columns = filled(at_lags(series, self.rows, self.lags))
        return self.encode(columns.reshape(-1, 1, len(self.rows)) if self.single_lags else columns)

    def chosen(self, series: Floats, features: Floats, which: Ints) -> Floats:
        """Features of these series as they are conditioned on: with their memories, if any."""
        if self.estimator.target.state is None:
            return features[which]
        own = series[which // len(self.lags) if self.single_lags else which]
        remembered = self.encode(filled(memories(own, self.rows, self.lags)))
        return np.concatenate([features[which], remembered], axis=1)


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
