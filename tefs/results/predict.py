"""The next step of each basin, by its stored model."""

from dataclasses import replace
from typing import Any

from tefs.errors import InputError
from tefs.results.record import Result
from tefs.results.store import Store
from tefs.scoring.stored_model import StoredModel, next_step
from tefs.settings import validated
from tefs.stages import read_series
from tefs.study.analysis import Analysis
from tefs.study.basins import Basin, find_basins, split_members
from tefs.study.model import Study


def predictions(study: Study, store: Store) -> list[dict[str, Any]]:
    newest = {
        result.record["basin"]: result for result in store.results(newest_only=True, rounds=False)
    }
    return [
        _prediction(basin, newest.get(basin.name))
        for basin in split_members(study, find_basins(study))
    ]


def _prediction(basin: Basin, result: Result | None) -> dict[str, Any]:
    blank = dict.fromkeys(("run", "time", "value", "probabilities", "anomaly", "error"))
    answer = {"basin": basin.name, "target": basin.analysis.target, **blank}
    if result is None:
        return answer | {"error": "No model is stored yet. `tefs run` fits one."}
    try:
        # The model's own settings, since the study may have been edited since.
        analysis = validated(Analysis, result.record["settings"])
        series = read_series(replace(basin, analysis=analysis))
        predicted = next_step(StoredModel.from_json(result.model), series, analysis)
    except InputError as error:
        return answer | {"error": str(error)}
    return answer | {"target": analysis.target, "run": result.record["run"], **predicted}
