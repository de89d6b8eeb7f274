"""A basin's result as JSON: what is printed, stored and reported."""

import json
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import tefs

if TYPE_CHECKING:
    from tefs.data.lag import Lagged
    from tefs.scoring.score import ModelScores
    from tefs.selection.result import Selection, Step
    from tefs.study.basins import Basin
    from tefs.study.fingerprint import Fingerprint

Record = dict[str, Any]
RECENT_STEPS = 30
_GAPPY_SERIES_LISTED = 8
_PREDICTION_DIGITS = 9


@dataclass(frozen=True)
class Result:
    record: Record
    """The public part."""
    fingerprint: str
    model: dict[str, Any]
    watch: dict[str, Any] = field(default_factory=dict)
    """What health checks carry from one result to the next."""
    predictions: dict[str, list[Any]] = field(default_factory=dict)
    """The test rows: `time`, `observed`, and a column for each model."""
    id: int | None = None


def result_of(
    basin: "Basin",
    inputs: "Fingerprint",
    lagged: "Lagged",
    selection: "Selection",
    scores: "ModelScores",
) -> Result:
    series = lagged.series
    # Through JSON, so that the record is the same before it is stored as after.
    drivers = json.loads(json.dumps([asdict(driver) for driver in selection.drivers]))
    record = {
        "basin": basin.name,
        "state": "computed",
        "error": None,
        "target": series.target_name,
        "selected": selection.selected,
        "steps": [_step(step) for step in selection.steps],
        "rows": {"train": len(lagged.train), "test": len(lagged.test)},
        "scores": scores.by_model,
        "warnings": [*selection.warnings, *scores.warnings],
        "drivers": drivers,
        "minor": selection.minor,
        "minor_reasons": selection.minor_reasons,
        "declined": [_step(step) for step in selection.declined],
        "gain": scores.gain,
        "bound": selection.bound and asdict(selection.bound),
        "stability": selection.stability,
        "maps": _maps(lagged, selection),
        "classes": selection.classes and list(selection.classes),
        "lags": list(selection.lags),
        "target_lags": list(selection.target_lags),
        "test_from": series.place(lagged.first_test) if lagged.first_test < series.steps else None,
        "data": _data_quality(lagged, {driver.series for driver in selection.drivers}),
        "settings": basin.analysis.differences(),
        "region": inputs.region,
        "member": basin.member,
        "inputs": inputs.inputs,
        "version": tefs.__version__,
    }
    predictions: dict[str, list[Any]] = {"time": [series.place(step) for step in lagged.test]}
    for name, values in scores.predictions.items():
        predictions[name] = [float(f"{value:.{_PREDICTION_DIGITS}g}") for value in values]
    return Result(record, inputs.digest, scores.model.to_json(), predictions=predictions)


def failure(basin: str, target: str, error: str) -> Record:
    empty: Record = {"selected": [], "steps": [], "rows": None, "scores": None, "warnings": []}
    return {"basin": basin, "state": "failed", "error": error, "target": target, **empty}


def headline_metric(record: Record) -> str:
    return "brier" if record.get("classes") else "r2"


def headline_score(record: Record, model: str) -> float | None:
    return record["scores"] and record["scores"][model][headline_metric(record)]


def _step(step: "Step") -> dict[str, Any]:
    return dict(vars(step))


def _maps(lagged: "Lagged", selection: "Selection") -> dict[str, dict[str, list[Any]]]:
    """For each gridded variable: its cells, their TE in the first round, and which were chosen."""
    places, names = lagged.series.places, lagged.feature_names()
    first = next(iter([*selection.steps, *selection.declined]), None)
    if not places or first is None:
        return {}
    chosen = {driver.series for driver in selection.drivers}
    strongest: dict[Any, float] = {}
    for number, name in enumerate(names):
        series = lagged.series.names[lagged.feature(number)[0]]
        if series in places:
            strongest[series] = max(first.scores[name], strongest.get(series, first.scores[name]))
    maps: dict[str, dict[str, list[Any]]] = {}
    for series, te in strongest.items():
        variable, lat, lon = places[series]
        cell = {"lat": lat, "lon": lon, "te": round(te, 5), "selected": series in chosen}
        for key, value in cell.items():
            maps.setdefault(variable, {}).setdefault(key, []).append(value)
    return maps


def _data_quality(lagged: "Lagged", drivers: set[Any]) -> dict[str, Any]:
    """Gaps in the target, the drivers, and the candidates that lately have most."""
    import numpy as np

    series = lagged.series
    assert series.dates is not None
    recent = np.arange(series.steps) >= series.steps - RECENT_STEPS
    has_target = ~np.isnan(series.target)
    missing = series.steps - series.survey.coverage(np.ones(series.steps, dtype=bool))
    lately = recent.sum() - series.survey.coverage(recent)
    used = np.array([*lagged.always, *lagged.candidates])
    worst = used[np.lexsort((-missing[used], -lately[used]))][:_GAPPY_SERIES_LISTED]
    listed = [at for at in used if series.names[at] in drivers or (missing[at] and at in worst)]
    gaps = {series.target_name: (int((~has_target).sum()), int((~has_target[recent]).sum()))}
    gaps |= {str(series.names[at]): (int(missing[at]), int(lately[at])) for at in listed}
    return {
        "start": series.place(0),
        "end": series.place(int(np.flatnonzero(has_target)[-1])),
        "steps": series.steps,
        "step_days": round(365.25 / series.dates.steps_per_year, 4),
        "candidates": len(lagged.candidates),
        "missing": {name: {"all": n, "recent": late} for name, (n, late) in gaps.items()},
    }
