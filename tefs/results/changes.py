"""What changed since a basin's previous result: its drivers, its errors, its newest row.

Worked out while the data is at hand, and kept with the result. `health` applies the thresholds.
"""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from tefs.data.lagging.series import Series
from tefs.errors import InputError
from tefs.estimators.registry import estimator_class
from tefs.json_form import from_json
from tefs.results.clock import now, stamp
from tefs.results.record import RECENT_STEPS, Arrivals, Changes, Record, StoredResult
from tefs.scoring.score import as_number
from tefs.scoring.stored_model import StoredModel
from tefs.selection.search.relevance import FLOOR
from tefs.selection.search.stop_rules import ENTRY_LENIENCY
from tefs.study.analysis import Analysis
from tefs.study.fingerprint import METHOD_VERSION

Families = dict[Hashable, list[Hashable]]
_chosen_by_user = attrgetter("settings", "region", "member")
_CLEAR_OF_FLOOR = 1.5


def changes_since(
    previous: StoredResult | None, record: Record, raw: Series, analysis: Analysis
) -> Changes:
    """After a change of settings, drivers and errors start afresh: the operator knows of it."""
    since, before, arrived = stamp(now()), None, None
    if previous and previous.record.data.end == record.data.end:
        since = previous.changes.newest_row_since
    if previous and _chosen_by_user(previous.record) == _chosen_by_user(record):
        arrived = _arrivals(previous, raw, analysis)
        # Another method finds other drivers in the same river.
        before = previous.changes.established if previous.changes.method == METHOD_VERSION else None
    return Changes(since, *_driver_changes(record, before, analysis), arrived, METHOD_VERSION)


def _driver_changes(
    record: Record, before: Families | None, analysis: Analysis
) -> tuple[Families, list[Hashable], list[Hashable]]:
    """Established drivers, each with its stand-ins, and which were gained and lost.

    A feature on the edge of significance flickers in and out, so it takes evidence ten times
    stronger than the level to become established, and ten times weaker to be lost. So does
    one on the edge of the floor: it must be well above to be established, and is kept while minor.
    """
    groups = {
        d.feature: [name for name in d.stand_ins + d.carries if name not in record.selected]
        for d in record.drivers
    }
    floor = FLOOR if analysis.min_gain is None else analysis.min_gain
    least_te = _CLEAR_OF_FLOOR * floor if analysis.default_method else -np.inf
    alpha = analysis.alpha
    # Surrogates cannot give such small p-values, and a budget gives none.
    graded = analysis.tested and estimator_class(analysis.estimator).has_test
    firm = [
        d.feature
        for d in record.drivers
        if not graded or ((d.p_value or 0) <= alpha / ENTRY_LENIENCY and d.te >= least_te)
    ]
    if before is None:
        return {name: groups[name] for name in firm}, [], []

    def alike(name: Hashable, stand_ins: list[Hashable], among: Families) -> bool:
        return any(
            name == other or name in theirs or other in stand_ins for other, theirs in among.items()
        )

    def nearly_selected(name: Hashable) -> bool:
        closing = [step for step in record.declined if step.action == "add"]
        dropped = [step for step in record.steps if step.feature == name]
        p_values = [(step.p_values or {}).get(name, 1) for step in closing + dropped[-1:] if graded]
        return name in record.minor or any(p < min(alpha * ENTRY_LENIENCY, 1) for p in p_values)

    absent = {
        name: stand_ins for name, stand_ins in before.items() if not alike(name, stand_ins, groups)
    }
    fading = {name: stand_ins for name, stand_ins in absent.items() if nearly_selected(name)}
    continuing = [name for name in groups if alike(name, groups[name], before)]
    established = fading | {name: groups[name] for name in [*continuing, *firm]}
    gained = [name for name in firm if name not in continuing]
    return established, gained, [name for name in absent if name not in fading]


def _arrivals(previous: StoredResult, raw: Series, analysis: Analysis) -> Arrivals | None:
    model = from_json(StoredModel, previous.model)
    try:
        applied = model.apply(raw, analysis)
    except InputError:
        return None
    classes = applied.classes
    complete = ~np.isnan(applied.observed) & ~np.isnan(applied.columns).any(axis=0)
    if analysis.months and raw.dates:
        complete &= np.isin(raw.dates.months, analysis.months)
    earlier = previous.changes.arrived or Arrivals([], [])
    seen = max([model.trained_until, *previous.predictions["time"][-1:], *earlier.time[-1:]])
    new = [step for step in np.flatnonzero(complete) if applied.stamps[step] > seen]
    errors = _errors(applied.observed[new], as_number(applied.predicted[..., new]), classes)
    kept = max(RECENT_STEPS, len(new))
    times = [*earlier.time, *(applied.stamps[step] for step in new)][-kept:]
    if not times:
        return None

    before = bisect_left(previous.predictions["time"], times[0])
    observed, predicted = (
        previous.predictions.get(key, [])[:before] for key in ("observed", "selected")
    )
    usual = _errors(np.array(observed), np.array(predicted), classes)
    arrived = replace(earlier, time=times, error=[*earlier.error, *errors.tolist()][-kept:])
    if len(usual) < RECENT_STEPS:
        # The test period has moved on into the new rows: what was usual before them still holds.
        return arrived
    stretches = np.convolve(usual, np.ones(RECENT_STEPS) / RECENT_STEPS, mode="valid")
    return replace(arrived, usual=float(usual.mean()), worst=float(stretches.max()))


def _errors(
    observed: np.ndarray, predicted: np.ndarray, classes: tuple[str, ...] | None
) -> np.ndarray:
    if classes and len(classes) > 2:
        return 1.0 * (observed != predicted)
    return np.abs(observed - predicted)
