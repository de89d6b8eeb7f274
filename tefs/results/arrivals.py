"""The forecast errors on the newest rows, beside those that were usual before them."""

from bisect import bisect_left, bisect_right
from dataclasses import replace

import numpy as np

from tefs.data.lagging.lag import in_months
from tefs.forecasting.basin_model import BasinModel, Outlook
from tefs.forecasting.verify import Cases
from tefs.results.record import RECENT_STEPS, Arrivals, StoredResult


def arrivals(
    previous: StoredResult, model: BasinModel, outlook: Outlook, issued: Cases | None
) -> Arrivals | None:
    """Of the shortest lead. `model` is the one that was stored when the new rows came.

    Where rows came several at a time, no run issued a forecast for most of them. They get the
    one which that model would have issued.
    """
    series, earlier = outlook.series, previous.changes.arrived or Arrivals([], [])
    assert series.dates is not None
    seen = max([previous.data.end, *earlier.time[-1:]])
    wanted = np.flatnonzero(in_months(series, tuple(previous.record.settings.get("months", ()))))
    new = wanted[wanted >= bisect_right(series.dates.stamps, seen)]
    errors = _by_time(outlook.cases(new, min(model.model.leads)).verifiable)
    errors |= {time: pair for time, pair in _by_time(issued).items() if time in errors}
    kept = max(RECENT_STEPS, len(errors))
    times = [*earlier.time, *errors][-kept:]
    if not times:
        return None
    arrived = replace(
        earlier,
        time=times,
        error=[*earlier.error, *(own for own, _ in errors.values())][-kept:],
        last_value_error=[*earlier.last_value_error, *(last for _, last in errors.values())][
            -kept:
        ],
    )
    before = bisect_left(model.tested.time, times[0])
    if before < RECENT_STEPS:
        # The test period has moved on into the new rows: what was usual before them still holds.
        return arrived
    usual, of_last_value, _ = model.tested.errors()[:, :before]
    stretches = np.convolve(usual, np.ones(RECENT_STEPS) / RECENT_STEPS, mode="valid")
    skill = 1 - usual.sum() / of_last_value.sum() if of_last_value.any() else 0.0
    return replace(arrived, usual=usual.mean(), worst=stretches.max(), usual_skill=skill)


def _by_time(cases: Cases | None) -> dict[str, tuple[float, float]]:
    if not cases:
        return {}
    own, of_last_value, _ = (np.char.mod("%.4g", row).astype(float) for row in cases.errors())
    return dict(
        zip(cases.time, zip(own.tolist(), of_last_value.tolist(), strict=True), strict=True)
    )
