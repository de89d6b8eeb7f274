"""The next step of each basin, by its stored model."""

from dataclasses import dataclass, replace

import numpy as np

from tefs.data.lagging.series import Series
from tefs.errors import InputError
from tefs.json_form import from_json
from tefs.pipeline.stages import read_series
from tefs.results.record import StoredResult
from tefs.results.store import Store
from tefs.scoring.stored_model import StoredModel
from tefs.settings import matches, validated
from tefs.study.analysis import Analysis
from tefs.study.basins import Basin, find_basins, split_members
from tefs.study.fingerprint import fingerprint
from tefs.study.model import Study


@dataclass(frozen=True)
class Prediction:
    basin: str
    target: str
    run: int | None = None
    time: str | None = None
    value: float | str | None = None
    probabilities: dict[str, float] | None = None
    anomaly: bool | None = None
    warning: str | None = None
    error: str | None = None


def predictions(study: Study, store: Store) -> list[Prediction]:
    newest = store.newest()
    return [
        _prediction(basin, newest.get(basin.name))
        for basin in split_members(study, find_basins(study))
    ]


def _prediction(basin: Basin, result: StoredResult | None) -> Prediction:
    blank = Prediction(basin.name, basin.analysis.target)
    if result is None:
        return replace(blank, error="No model is stored yet. `tefs run` fits one.")
    record, warning = result.record, None
    if record.settings != basin.analysis.differences():
        warning = "The model is from before a change of settings. `tefs run` refits it."
    try:
        stored = record.target, record.region, record.member
        if stored != (basin.analysis.target, fingerprint(basin).region, basin.member):
            raise InputError(
                "The stored model is of another target, region or member. `tefs run` refits it."
            )
        # The model's own settings, since the study may have been edited since.
        analysis = validated(Analysis, record.settings)
        series = read_series(replace(basin, analysis=analysis))
        predicted = _next_step(blank, from_json(StoredModel, result.model), series, analysis)
    except InputError as error:
        return replace(blank, error=str(error))
    return replace(predicted, run=record.run, warning=warning)


def _next_step(
    blank: Prediction, model: StoredModel, raw: Series, analysis: Analysis
) -> Prediction:
    """The prediction for `horizon` steps after the target's last value."""
    applied = model.apply(raw, analysis, beyond=analysis.horizon)
    step = int(np.flatnonzero(~np.isnan(applied.observed))[-1]) + analysis.horizon
    if analysis.months and int(applied.stamps[step][5:7]) not in analysis.months:
        raise InputError(f"{applied.stamps[step]} is outside the months that the model is for.")
    for (name, lag), value in zip(applied.terms, applied.columns[:, step], strict=True):
        if np.isnan(value):
            raise InputError(
                f"The prediction for {applied.stamps[step]} needs '{name}' at "
                f"{applied.stamps[max(step - lag, 0)]}, which has no value. Add it to the files"
                + ("." if lag else ", with an empty row for the target at that date.")
            )
    time, predicted = applied.stamps[step], applied.predicted[..., step]
    if applied.classes:
        probabilities = dict(zip(applied.classes, predicted.tolist(), strict=False))
        likeliest = applied.classes[int(predicted.argmax())]
        return replace(blank, time=time, value=likeliest, probabilities=probabilities)
    anomaly = matches(raw.target_name, analysis.anomalies)
    if applied.log_offset is not None and not anomaly:
        predicted = np.exp(predicted) - applied.log_offset
    return replace(blank, time=time, value=float(predicted), anomaly=anomaly)
