"""The linear model that the first store format holds. It serves until a run replaces it."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Floats
from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.forecasting.summary import MEDIAN, QUANTILES, Issued
from tefs.json_form import from_json
from tefs.scoring.models import Linear
from tefs.series.predictand import Predictand, predictand_of
from tefs.series.prepare import log_offset, prepare
from tefs.series.series import Series
from tefs.settings import matches
from tefs.store.record import Record, Result


@dataclass(frozen=True)
class _LinearModel:
    linear: Linear
    target_lags: list[int]
    terms: list[tuple[str, int]]
    """The series and lag of each column after the target's past."""
    trained_until: str
    classes: list[str] | None
    training: tuple[str, float]
    """The first date and the target's mean. They tell whether the training rows are still there."""

    def require_training_rows(
        self, series: Series, outcome: Predictand, first_test: int, analysis: Analysis
    ) -> None:
        """Class codes, the climatology and the log's offset were not stored, and come from them."""
        classes = list(outcome.classes[: len(self.linear.intercepts)]) if outcome.classes else None
        width = len(outcome.history) * len(self.target_lags) + len(self.terms)
        start, mean = series.place(0), np.nan_to_num(series.target[:first_test]).mean()
        same_rows = start == self.training[0] and np.isclose(mean, self.training[1], rtol=1e-3)
        if (
            classes != self.classes
            or width != len(self.linear.weights[0])
            or ((analysis.log_target or analysis.anomalies) and not same_rows)
        ):
            raise InputError("The stored model's training rows have changed. `tefs run` refits it.")

    def predict(self, series: Series, outcome: Predictand, due: int, time: str) -> Floats:
        columns = []
        wanted = [(series.target_name, h, lag) for h in outcome.history for lag in self.target_lags]
        for name, lag in self.terms:
            wanted.append((name, series.read([series.position(name, "The stored model")])[0], lag))
        for name, values, lag in wanted:
            columns.append(values[due - lag] if 0 <= due - lag < series.steps else np.nan)
            if np.isnan(columns[-1]):
                raise InputError(
                    f"The prediction for {time} needs '{name}' at lag {lag}, which has "
                    "no value. Add it to the files, or let `tefs run` fit a newer model."
                )
        return self.linear.predict(np.array(columns)[:, None])[..., 0]


def gives_anomaly(analysis: Analysis) -> bool:
    return matches(analysis.target, analysis.anomalies)


def issue_linear(result: Result, raw: Series, analysis: Analysis) -> Issued:
    """For `horizon` steps after the target's last value."""
    assert raw.dates is not None
    model, lead = from_json(_LinearModel, result.model), analysis.horizon
    first_test = bisect_left(raw.dates.stamps, model.trained_until) + 1
    series = prepare(_alphabetical(raw), analysis, first_test)
    outcome = predictand_of(series, analysis, first_test)
    model.require_training_rows(series, outcome, first_test, analysis)
    due = series.newest + lead
    time = raw.dates.extended(0, lead).stamps[due]
    if analysis.months and int(time[5:7]) not in analysis.months:
        raise InputError(f"{time} is outside the months that the model is for.")
    predicted = model.predict(series, outcome, due, time)
    issued = Issued(lead, time, warning=_doubt(result.record))
    if model.classes:
        chances = dict(zip(model.classes, predicted.tolist(), strict=True))
        return replace(issued, value=model.classes[predicted.argmax()], probabilities=chances)

    # The band is that of its errors on the test rows.
    errors = np.subtract(result.predictions["observed"], result.predictions.get("selected", []))
    spread = np.quantile(errors if len(errors) else [0.0], QUANTILES)
    values = predicted + spread - spread[MEDIAN]
    if not gives_anomaly(analysis):
        values = np.exp(values) - log_offset(raw, first_test) if analysis.log_target else values
        values = np.maximum(values, 0) if np.nanmin(raw.target) >= 0 else values
    quantiles = dict(zip(map(str, QUANTILES), values.tolist(), strict=True))
    return replace(
        issued, value=float(values[MEDIAN]), quantiles=quantiles if len(errors) else None
    )


def _alphabetical(raw: Series) -> Series:
    """The order in which this format's models count their classes."""
    if not raw.labels:
        return raw
    labels = tuple(sorted(raw.labels))
    target = np.full(raw.steps, np.nan)
    for code, label in enumerate(raw.labels):
        target[raw.target == code] = labels.index(label)
    return replace(raw, target=target, labels=labels)


def _doubt(record: Record) -> str | None:
    metric = "brier" if record.classes else "mae"
    own, last_value = (record.scores[model][metric] for model in ("selected", "persistence"))
    if own is None or last_value is None or own < last_value:
        return None
    return "This linear model has no skill: it did not beat the last value. `tefs run` replaces it."
