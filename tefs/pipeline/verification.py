"""Issued forecasts against what came, and the newest errors beside those that were usual."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.config.forecast_keys import ForecastInputs
from tefs.forecasting.basin_model import AppliedModel
from tefs.forecasting.issue import Upcoming, rounded
from tefs.forecasting.levels import level_scores
from tefs.forecasting.summary import Issued, Verified
from tefs.forecasting.verify import Cases, scores
from tefs.series.lag import in_months
from tefs.series.series import Series
from tefs.store.record import RECENT_STEPS, Arrivals, StoredForecast, StoredResult

VERIFIED_FORECASTS = 365


@dataclass(frozen=True)
class ForecastLog:
    entries: list[StoredForecast]
    """The last one issued for each lead and time."""
    to_store: list[StoredForecast]
    """Those that are new, or whose observation is."""

    @classmethod
    def updated(
        cls,
        earlier: Sequence[StoredForecast],
        applied: AppliedModel,
        new: Sequence[StoredForecast],
        files_start: str,
    ) -> "ForecastLog":
        """`earlier` is oldest first. An observation follows the files while they have it."""
        assert applied.series.dates is not None
        classes = list(applied.model.layout.classes or ())
        values_at = dict(zip(applied.series.dates.stamps, applied.outcome.tolist(), strict=True))

        def observed(entry: StoredForecast) -> float | None:
            if entry.time < files_start or entry.time not in values_at:
                return entry.observed
            value = values_at[entry.time]
            return None if np.isnan(value) else _recoded(value, classes, entry.classes)

        matched = [replace(old, observed=observed(old)) for old in earlier]
        to_store = [entry for entry, old in zip(matched, earlier, strict=True) if entry != old]
        latest = {(entry.lead, entry.time): entry for entry in matched}
        for entry in new:
            key = entry.lead, entry.time
            if key not in latest or latest[key].values != entry.values:
                latest[key] = entry
                to_store.append(entry)
        return cls([latest[key] for key in sorted(latest)], to_store)

    def cases(self, lead: int, newest: int = VERIFIED_FORECASTS) -> Cases | None:
        own = [one for one in self.entries if one.lead == lead and one.observed is not None]
        if not (own := own[-newest:]):
            return None
        if classes := list(dict.fromkeys(name for entry in own for name in entry.classes)):
            own = [_with_classes(entry, classes) for entry in own]
        columns = zip(*((e.values, e.climatology, e.last, e.observed) for e in own), strict=True)
        forecast, climatology, last, observed = (np.array(column).T for column in columns)
        times = [entry.time for entry in own]
        return Cases(times, forecast, climatology, last, observed, bool(classes))

    def verified(
        self, series: Series, keys: ForecastInputs, newest: int = VERIFIED_FORECASTS
    ) -> list[Verified]:
        by_lead = {lead: self.cases(lead, newest) for lead in {e.lead for e in self.entries}}
        levels = keys.levels, series, keys.level_chance
        return [
            Verified(lead, len(cases.time), scores(cases), level_scores(cases, *levels))
            for lead in sorted(by_lead)
            if (cases := by_lead[lead])
        ]


def as_stored(upcoming: Upcoming, issued: Sequence[Issued], subject: str) -> list[StoredForecast]:
    classes, stored = list(upcoming.layout.classes or ()), []
    for one in (one for one in issued if not one.error):
        case = upcoming.cases[one.lead]
        values, usual = rounded(case.forecast[:, 0]), rounded(case.climatology[:, 0])
        stored.append(
            StoredForecast(subject, one.lead, one.time, classes, values, usual, float(case.last[0]))
        )
    return stored


def _with_classes(entry: StoredForecast, classes: list[str]) -> StoredForecast:
    """Models of different runs may know different classes."""

    def spread(chances: list[float]) -> list[float]:
        return [dict(zip(entry.classes, chances, strict=True)).get(name, 0.0) for name in classes]

    last, observed = (
        _recoded(c or 0, entry.classes, classes) for c in (entry.last, entry.observed)
    )
    chances, usual = spread(entry.values), spread(entry.climatology)
    return replace(entry, values=chances, climatology=usual, last=last, observed=observed)


def _recoded(value: float, own: list[str], other: list[str]) -> float:
    """A class's place in another list. One that a list lacks comes after its last."""
    if not own:
        return value
    name = [*own, None][int(value)]
    return float([*other, name].index(name))


def arrivals(
    previous: StoredResult, applied: AppliedModel, issued: Cases | None
) -> Arrivals | None:
    """Of the shortest lead. `applied` is the model that was stored when the new rows came.

    Where rows came several at a time, no run issued a forecast for most of them. They get the
    one which that model would have issued.
    """
    model = previous.basin_model
    series, earlier = applied.series, previous.changes.arrived or Arrivals([], [])
    assert series.dates is not None
    last_known = max([previous.data.end, *earlier.time[-1:]])
    wanted = np.flatnonzero(in_months(series, tuple(previous.record.settings.get("months", ()))))
    new = wanted[wanted >= bisect_right(series.dates.stamps, last_known)]
    errors = _by_time(applied.cases(new, min(model.model.leads)).verifiable)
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
