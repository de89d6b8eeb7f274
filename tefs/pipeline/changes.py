"""What changed since a basin's previous result: its drivers, and its newest row.

This is worked out while the data is at hand, and stored with the result. `monitor.health` raises
the alerts.

A weak driver can be selected one night and not the next by chance alone. To keep that from raising
alerts, only a clear change counts.

- A driver counts as new only if its p-value is at most a tenth of `alpha`. Its strength (transfer
  entropy) must also be at least 1.5 times the least that matters. That least amount is `min_gain`
  if you set it, and 0.015 otherwise.
- A driver counts as lost only if its p-value is now over ten times `alpha`. A driver that is still
  significant, but is now too small to be selected, does not count as lost.
- It does not count if a driver is replaced by a series that carries the same signal, such as the
  daily maximum temperature in place of the mean.

The limits on the p-value and the strength are those of the default method. A search with a
`budget`, or with an estimator other than `auto` or `gaussian`, does not apply them.
"""

from collections.abc import Hashable
from datetime import datetime
from operator import attrgetter

import numpy as np

from tefs.clock import stamp
from tefs.config.analysis import Analysis
from tefs.pipeline.fingerprint import METHOD_VERSION
from tefs.selection.default import constants
from tefs.selection.registry import estimator_class
from tefs.store.record import Changes, Coverage, Record, StoredResult

Families = dict[Hashable, list[Hashable]]
_chosen_by_user = attrgetter("settings", "region", "cells_region", "member")
_CLEAR_OF_FLOOR = 1.5


def changes_since(
    previous: StoredResult | None, record: Record, analysis: Analysis, time: datetime
) -> Changes:
    before = previous.changes.established if previous and is_comparable(previous, record) else None
    drivers = _driver_changes(record, before, analysis)
    return Changes(newest_row_since(previous, record.data, time), *drivers, None, METHOD_VERSION)


def is_comparable(previous: StoredResult, record: Record) -> bool:
    """After a change of settings or of method, drivers and errors start afresh."""
    same_method = previous.changes.method == METHOD_VERSION
    return same_method and _chosen_by_user(previous.record) == _chosen_by_user(record)


def newest_row_since(previous: StoredResult | None, data: Coverage, time: datetime) -> str:
    same_end = previous and previous.data.end == data.end
    return previous.changes.newest_row_since if previous and same_end else stamp(time)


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
    floor = constants.USUAL_FLOOR if analysis.min_gain is None else analysis.min_gain
    least_te = _CLEAR_OF_FLOOR * floor if analysis.default_method else -np.inf
    alpha = analysis.alpha
    # Surrogates cannot give such small p-values, and a budget gives none.
    graded = analysis.tested and estimator_class(analysis.estimator).has_test
    firm = [
        d.feature
        for d in record.drivers
        if not graded or ((d.p_value or 0) <= alpha / constants.ENTRY_LENIENCY and d.te >= least_te)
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
        return name in record.minor or any(
            p < min(alpha * constants.ENTRY_LENIENCY, 1) for p in p_values
        )

    absent = {
        name: stand_ins for name, stand_ins in before.items() if not alike(name, stand_ins, groups)
    }
    fading = {name: stand_ins for name, stand_ins in absent.items() if nearly_selected(name)}
    continuing = [name for name in groups if alike(name, groups[name], before)]
    established = fading | {name: groups[name] for name in [*continuing, *firm]}
    gained = [name for name in firm if name not in continuing]
    return established, gained, [name for name in absent if name not in fading]
