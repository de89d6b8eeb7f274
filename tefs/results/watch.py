"""What changed since a basin's previous result: its drivers, its errors, its newest row.

Worked out while the data is at hand, and kept with the result. `health` applies the thresholds.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from tefs.data.series import Series
from tefs.errors import InputError
from tefs.estimators.registry import estimator_class
from tefs.results.clock import now, stamp
from tefs.results.record import RECENT_STEPS, Record, Result
from tefs.scoring.score import as_number
from tefs.scoring.stored_model import StoredModel
from tefs.selection.relevance import FLOOR
from tefs.selection.stop_rules import ENTRY_LENIENCY
from tefs.study.analysis import Analysis
from tefs.study.fingerprint import METHOD_VERSION

_CHOSEN_BY_USER = ("settings", "region", "member")
_CLEAR_OF_FLOOR = 1.5


def watched(result: Result, previous: Result | None, raw: Series, analysis: Analysis) -> Result:
    """After a change of settings, drivers and errors start afresh: the operator knows of it."""
    since = stamp(now())
    if previous and previous.record["data"]["end"] == result.record["data"]["end"]:
        since = previous.watch["newest_row_since"]
    if previous and any(previous.record[key] != result.record[key] for key in _CHOSEN_BY_USER):
        previous = None
    # Another method finds other drivers in the same river. The first one stored no number.
    same_method = previous and previous.watch.get("method", 1) == METHOD_VERSION
    watch = {
        "method": METHOD_VERSION,
        "newest_row_since": since,
        **_driver_changes(result.record, previous if same_method else None, analysis),
        "arrived": _arrived(previous, raw, analysis) if previous else None,
    }
    return replace(result, watch=watch)


def _driver_changes(record: Record, previous: Result | None, analysis: Analysis) -> dict[str, Any]:
    """Established drivers, each with its stand-ins, and which were gained and lost.

    A feature on the edge of significance flickers in and out, so it takes evidence ten times
    stronger than the level to become established, and ten times weaker to be lost. So does
    one on the edge of the floor: it must be well above to be established, and is kept while minor.
    """
    groups = {
        d["feature"]: [
            name for name in d["stand_ins"] + d["carries"] if name not in record["selected"]
        ]
        for d in record["drivers"]
    }
    floor = FLOOR if analysis.min_gain is None else analysis.min_gain
    least_te = _CLEAR_OF_FLOOR * floor if analysis.default_method else -np.inf
    alpha = analysis.alpha
    # Surrogates cannot give such small p-values, and a budget gives none.
    graded = analysis.tested and estimator_class(analysis.estimator).has_test
    firm = [
        d["feature"]
        for d in record["drivers"]
        if not graded or (d["p_value"] <= alpha / ENTRY_LENIENCY and d["te"] >= least_te)
    ]
    if previous is None:
        return {"established": {name: groups[name] for name in firm}, "gained": [], "lost": []}

    def alike(name: str, stand_ins: list[str], among: dict[str, list[str]]) -> bool:
        return any(
            name == other or name in theirs or other in stand_ins for other, theirs in among.items()
        )

    def nearly_selected(name: str) -> bool:
        closing = [played for played in record["declined"] if played["action"] == "add"]
        dropped = [played for played in record["steps"] if played["feature"] == name]
        p_values = [played["p_values"].get(name) for played in closing + dropped[-1:] if graded]
        return name in record["minor"] or any(
            p is not None and p < min(alpha * ENTRY_LENIENCY, 1) for p in p_values
        )

    before: dict[str, list[str]] = previous.watch["established"]
    absent = {
        name: stand_ins for name, stand_ins in before.items() if not alike(name, stand_ins, groups)
    }
    fading = {name: stand_ins for name, stand_ins in absent.items() if nearly_selected(name)}
    continuing = [name for name in groups if alike(name, groups[name], before)]
    return {
        "established": fading | {name: groups[name] for name in [*continuing, *firm]},
        "gained": [name for name in firm if name not in continuing],
        "lost": [name for name in absent if name not in fading],
    }


def _arrived(previous: Result, raw: Series, analysis: Analysis) -> dict[str, Any] | None:
    """Absolute errors on the newest rows, each by the model that was stored when the row came."""
    try:
        applied = StoredModel.from_json(previous.model).apply(raw, analysis)
    except InputError:
        return None
    classes = applied.classes
    complete = ~np.isnan(applied.observed) & ~np.isnan(applied.columns).any(axis=0)
    if analysis.months and raw.dates:
        complete &= np.isin(raw.dates.months, analysis.months)
    earlier = previous.watch["arrived"] or {"time": [], "error": []}
    seen = max(
        [previous.model["trained_until"], *previous.predictions["time"][-1:], *earlier["time"][-1:]]
    )
    new = [step for step in np.flatnonzero(complete) if applied.stamps[step] > seen]
    errors = _errors(applied.observed[new], as_number(applied.predicted[..., new]), classes)
    kept = max(RECENT_STEPS, len(new))
    times = [*earlier["time"], *(applied.stamps[step] for step in new)][-kept:]
    if not times:
        return None

    before = bisect_left(previous.predictions["time"], times[0])
    observed, predicted = (
        previous.predictions.get(key, [])[:before] for key in ("observed", "selected")
    )
    usual = _errors(np.array(observed), np.array(predicted), classes)
    arrived: dict[str, Any] = {
        "time": times,
        "error": [*earlier["error"], *errors.tolist()][-kept:],
    }
    if len(usual) < RECENT_STEPS:
        # The test period has moved on into the new rows: what was usual before them still holds.
        return {**earlier, **arrived}
    stretches = np.convolve(usual, np.ones(RECENT_STEPS) / RECENT_STEPS, mode="valid")
    return {**arrived, "usual": float(usual.mean()), "worst": float(stretches.max())}


def _errors(
    observed: np.ndarray, predicted: np.ndarray, classes: tuple[str, ...] | None
) -> np.ndarray:
    if classes and len(classes) > 2:
        return 1.0 * (observed != predicted)
    return np.abs(observed - predicted)
