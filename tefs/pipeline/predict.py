"""The next step of each basin, by its stored model."""

from dataclasses import replace
from typing import Any

import numpy as np

from tefs.data.options import matches
from tefs.data.series import Series
from tefs.errors import InputError
from tefs.pipeline.stages import read_series
from tefs.results.record import Result
from tefs.results.store import Store
from tefs.scoring.stored_model import StoredModel
from tefs.settings import validated
from tefs.study.analysis import Analysis
from tefs.study.basins import Basin, find_basins, split_members
from tefs.study.fingerprint import fingerprint
from tefs.study.model import Study


def predictions(study: Study, store: Store) -> list[dict[str, Any]]:
    newest = store.newest()
    return [
        _prediction(basin, newest.get(basin.name))
        for basin in split_members(study, find_basins(study))
    ]


def _prediction(basin: Basin, result: Result | None) -> dict[str, Any]:
    blank = dict.fromkeys(("run", "time", "value", "probabilities", "anomaly", "warning", "error"))
    answer = {"basin": basin.name, "target": basin.analysis.target, **blank}
    if result is None:
        return answer | {"error": "No model is stored yet. `tefs run` fits one."}
    try:
        stored = [result.record[key] for key in ("target", "region", "member")]
        if stored != [basin.analysis.target, fingerprint(basin).region, basin.member]:
            raise InputError(
                "The stored model is of another target, region or member. `tefs run` refits it."
            )
        # The model's own settings, since the study may have been edited since.
        analysis = validated(Analysis, result.record["settings"])
        series = read_series(replace(basin, analysis=analysis))
        predicted = _next_step(StoredModel.from_json(result.model), series, analysis)
    except InputError as error:
        return answer | {"error": str(error)}
    if result.record["settings"] != basin.analysis.differences():
        answer["warning"] = "The model is from before a change of settings. `tefs run` refits it."
    return answer | {"run": result.record["run"], **predicted}


def _next_step(model: StoredModel, raw: Series, analysis: Analysis) -> dict[str, Any]:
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
    predicted = applied.predicted[..., step]
    if applied.classes:
        probabilities = dict(zip(applied.classes, predicted.tolist(), strict=False))
        likeliest = applied.classes[int(predicted.argmax())]
        return {"time": applied.stamps[step], "value": likeliest, "probabilities": probabilities}
    anomaly = matches(raw.target_name, analysis.anomalies)
    if applied.log_offset is not None and not anomaly:
        predicted = np.exp(predicted) - applied.log_offset
    return {"time": applied.stamps[step], "value": float(predicted), "anomaly": anomaly}
