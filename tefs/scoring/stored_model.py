"""The selected model as it is stored, and its use on data that came later."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Self

import numpy as np

from tefs.arrays import Floats
from tefs.data.lagging.dates import regular_axis
from tefs.data.lagging.lag import Lagged
from tefs.data.lagging.outcome import Outcome, outcome_of
from tefs.data.lagging.prepare import log_offset, prepare
from tefs.data.lagging.series import Series
from tefs.errors import InputError
from tefs.numerics.lags import as_rows, at_lags
from tefs.scoring.models import Linear
from tefs.study.analysis import Analysis


@dataclass(frozen=True)
class StoredModel:
    linear: Linear
    target_lags: list[int]
    terms: list[tuple[str, int]]
    """The series and lag of each column after the target's past."""
    trained_until: str
    classes: list[str] | None
    training: tuple[str, float]
    """The first date and the target's mean. They tell whether the training rows are still there."""

    @classmethod
    def of(cls, lagged: Lagged, features: list[int], linear: Linear) -> Self:
        used = [
            *((series, lagged.lags) for series in lagged.always),
            *map(lagged.feature, features),
        ]
        terms = [(str(lagged.series.names[series]), lag) for series, lags in used for lag in lags]
        until = lagged.series.place(lagged.first_test - 1)
        classes = _trained_classes(lagged.outcome, linear)
        training = _training(lagged.series, lagged.first_test)
        return cls(linear, list(lagged.target_lags), terms, until, classes, training)

    def apply(self, raw: Series, analysis: Analysis, beyond: int = 0) -> "Application":
        """To every step of the series, prepared as in training, and to `beyond` steps more."""
        assert raw.dates is not None
        first_test = bisect_left(raw.dates.stamps, self.trained_until) + 1
        series = prepare(raw, analysis, first_test)
        outcome = outcome_of(series, analysis, first_test)
        width = len(outcome.history) * len(self.target_lags) + len(self.terms)
        start, mean = _training(series, first_test)
        # Class codes, the climatology and the log's offset all come from the training rows.
        same_rows = start == self.training[0] and np.isclose(mean, self.training[1], rtol=1e-3)
        if (
            _trained_classes(outcome, self.linear) != self.classes
            or width != len(self.linear.weights[0])
            or ((analysis.log_target or analysis.anomalies) and not same_rows)
        ):
            raise InputError("The stored model's training rows have changed. `tefs run` refits it.")
        reach = max([0, *self.target_lags, *(lag for _, lag in self.terms)])
        steps = reach + np.arange(series.steps + beyond)

        def padded(values: Floats) -> Floats:
            return np.pad(values, ((0, 0), (reach, beyond)), constant_values=np.nan)

        values = padded(
            series.read(series.position(name, "The stored model") for name, _ in self.terms)
        )
        past = as_rows(at_lags(padded(outcome.history), steps, self.target_lags))
        columns = np.vstack(
            [past, *(row[steps - lag] for row, (_, lag) in zip(values, self.terms, strict=True))]
        )
        terms = [(raw.target_name, lag) for _ in outcome.history for lag in self.target_lags]
        return Application(
            stamps=(regular_axis(raw.dates.times, beyond)[0] if beyond else raw.dates).stamps,
            observed=outcome.values,
            columns=columns,
            terms=[*terms, *self.terms],
            predicted=self.linear.predict(columns),
            classes=outcome.classes,
            log_offset=log_offset(raw, first_test) if analysis.log_target else None,
        )


@dataclass(frozen=True)
class Application:
    stamps: list[str]
    observed: Floats
    columns: Floats
    terms: list[tuple[str, int]]
    predicted: Floats
    classes: tuple[str, ...] | None
    log_offset: float | None


def _trained_classes(outcome: Outcome, linear: Linear) -> list[str] | None:
    return list(outcome.classes[: len(linear.intercepts)]) if outcome.classes else None


def _training(series: Series, first_test: int) -> tuple[str, float]:
    return series.place(0), float(np.nan_to_num(series.target[:first_test]).mean())
