"""Finds what is there to forecast from, and issues the forecasts with a model that suits it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.errors import InputError, listing
from tefs.forecasting.adapt import Adaptation, inputs_with
from tefs.forecasting.basin_model import BasinModel, Inputs
from tefs.forecasting.given import Given, GivenWeather
from tefs.forecasting.issue import Upcoming, issue
from tefs.forecasting.summary import Coming, Issued
from tefs.forecasting.water_balance import temperature_among
from tefs.forecasting.what_if import as_given
from tefs.parallel.pool import Pool
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.job import Job
from tefs.qc.screen import Screening
from tefs.series import known
from tefs.series.series import Series
from tefs.settings import matches
from tefs.store.record import Record, Result

# Enough for every length of a gauge's silence, with a weather forecast and without.
_MOST_ADAPTED = 16
# Of the values that a month usually has.
_LEAST_SEEN = 0.1


@dataclass(frozen=True)
class Outlook:
    model: BasinModel
    """The stored one itself, unless another had to be fitted for it to keep."""
    upcoming: Upcoming
    issued: list[Issued]
    warnings: list[str]
    """Those that concern every lead."""
    lacking: dict[str, str]
    coming: Coming | None
    bridged: int
    """The steps between the target's last value and the start of the forecasts."""


def silence(basin: Basin, feeds: Feeds, screening: Screening) -> int:
    """How many steps have passed since the target's last value, as far as the data shows."""
    analysis, clean = basin.analysis, screening.clean
    if analysis.season or screening.last_value_is_suspect:
        return 0
    return max(known.silent_steps(clean, analysis.is_nowcast), feeds.steps_until_weather(clean))


@dataclass
class _Models:
    """The stored model and those that are adapted from it, on tonight's series."""

    stored: BasinModel
    record: Record
    analysis: Analysis
    feeds: Feeds
    clean: Series
    silent: int
    pool: Pool

    def delays(self, inputs: Inputs) -> dict[str, int]:
        if self.stored.delays is None:
            return {}
        first_lag = self.stored.model.layout.lags[0]
        return known.delays_of(
            inputs.sources(self.clean), self.silent, first_lag, self.feeds.delays
        )

    def forecast(self, given: Mapping[str, Given]) -> Upcoming:
        stored, clean, ahead = self.stored, self.clean, tuple(given)
        delays = self.delays(inputs := inputs_with(stored.inputs, ahead, clean))
        fitted = stored.fitted_for(delays, ahead)
        if fitted is None:
            rows = self.record.rows.train
            work = Adaptation.of(stored, clean, self.analysis, inputs, delays, ahead, rows)
            (adapted,) = self.pool.gather([self.pool.submit(None, Adaptation.fit, work)])
            self.stored = replace(stored, adapted=[*stored.adapted, adapted][-_MOST_ADAPTED:])
            fitted = adapted
        return Upcoming.of(stored, fitted, clean, self.silent, list(given.values()))


def outlook(job: Job, result: Result, feeds: Feeds, screening: Screening, pool: Pool) -> Outlook:
    basin, stored, record, clean = job.basin, result.basin_model, result.record, screening.clean
    assert record.forecast is not None
    stored.require_same_kind(clean)
    # The model of an earlier release forecasts as it did, until a run replaces it.
    adapts, steps = stored.delays is not None, max(stored.model.leads)
    silent = silence(basin, feeds, screening) if adapts else 0
    start = clean.newest + 1 + silent
    weather = feeds.weather(clean, start, steps) if adapts else GivenWeather()
    supposed = as_given(job.supposed, clean, steps)
    given = _useful(weather.by_name, stored, record, clean) | supposed.by_name
    above = (own for own in job.upstream if own.name in stored.inputs.drivers.keys() - given.keys())
    flows = {own.name: flow for own in above if (flow := own.given(clean, start, steps))}

    models = _Models(stored, record, basin.analysis, feeds, clean, silent, pool)
    late = _late(models.delays(stored.inputs), silent, feeds, clean)
    warnings, coming = [*supposed.warnings, *late, *weather.warnings], weather.coming
    unfitted = ""
    try:
        upcoming = models.forecast(given)
        if flows:
            # A model that learnt from true flows trusts their forecasts too far. The mean of the
            # two does better than either.
            upcoming = upcoming.mean_with(models.forecast(given | flows))
    except InputError as error:
        if job.supposed:
            raise
        silent, given, coming = stored.model.layout.target_delay, {}, None
        upcoming = Upcoming.of(stored, stored, clean, silent, [])
        warnings, unfitted = [], f"{error} So the forecast allows for no late or coming values."

    # The test was without coming values, which only a basin with drivers can gain from.
    tested = [] if given and record.selected else record.forecast.tested
    issued = issue(upcoming, tested, basin.analysis.months, basin.forecasting.levels)
    faults = {
        "target": _silent_gauge(basin, feeds, screening, silent) if adapts else "",
        "weather_forecast": weather.fault and f"{weather.fault} The forecast is made without it.",
        "model": unfitted,
    }
    lacking = {part: fault for part, fault in faults.items() if fault}
    warnings += [*lacking.values(), *_unused_keys(basin, feeds, clean)]
    warnings += _unseen_season(clean, issued[0].time)
    if coming and not weather.fault:
        warnings += _without_rain(stored, clean, given)
    coming = _noting_use(coming, list(given))
    return Outlook(models.stored, upcoming, issued, warnings, lacking, coming, silent)


def _useful(
    weather: Mapping[str, Given], stored: BasinModel, record: Record, clean: Series
) -> dict[str, Given]:
    """The drivers and the same-step causes; and rain in any case, with a temperature."""
    names = {window.source for window in stored.inputs.drivers.values()}
    names |= {str(link.feature) for link in record.same_step if link.direction == "cause"}
    if rains := [name for name in weather if name in clean.rains]:
        at = temperature_among(list(weather))
        names |= {
            *(rains if names.isdisjoint(rains) else ()),
            *([] if at is None else [list(weather)[at]]),
        }
    return {name: own for name, own in weather.items() if name in names}


def _noting_use(coming: Coming | None, used: Sequence[str]) -> Coming | None:
    if not coming or not (unused := [name for name in coming.values if name not in used]):
        return coming
    return replace(
        coming,
        notes=[
            *coming.notes,
            f"Not used, as they drive neither the target nor snow: {listing(unused)}.",
        ],
    )


def _late(delays: Mapping[str, int], silent: int, feeds: Feeds, clean: Series) -> Iterator[str]:
    target = clean.target_name
    if late := [
        name
        for name, steps in delays.items()
        if name != target and steps > feeds.delays.get(name, 0)
    ]:
        yield f"Recent values of {listing(late)} are missing, and the model was fitted for that."
    if 0 < silent <= feeds.delays.get(target, 0):
        yield f"'{target}' ends at {clean.place(clean.newest)}, and is bridged from the weather."


def _silent_gauge(basin: Basin, feeds: Feeds, screening: Screening, silent: int) -> str:
    clean, analysis = screening.clean, basin.analysis
    assert clean.dates is not None
    target, newest = clean.target_name, clean.newest
    ends = f"'{target}' has no value after {clean.place(newest)}"
    if analysis.season or screening.last_value_is_suspect:
        return ""
    if silent > feeds.delays.get(target, 0):
        (until,) = clean.dates.stamps_between(newest + silent, newest + silent + 1)
        return f"{ends}, so it is bridged from the weather up to {until}."
    if not silent and (known.weather_ends(clean) > newest + analysis.is_nowcast).any():
        return f"{ends}, while the weather goes on. The forecast is for a time that has passed."
    return ""


def _without_rain(stored: BasinModel, clean: Series, given: Mapping[str, Given]) -> Iterator[str]:
    rains = [own.source for own in stored.inputs.drivers.values() if own.source in clean.rains]
    if rains and given.keys().isdisjoint(clean.rains):
        yield f"The weather forecast has no '{rains[0]}'. If it has another name, use `rename`."


def _unseen_season(clean: Series, time: str) -> Iterator[str]:
    """Many gauges are closed while there is ice."""
    assert clean.dates is not None
    in_month = (clean.dates.months == int(time[5:7]))[: clean.newest]
    present = ~np.isnan(clean.target[: clean.newest])
    if in_month.any() and present[in_month].mean() < _LEAST_SEEN * present.mean():
        yield f"The model has seen hardly any '{clean.target_name}' at this time of year."


def _unused_keys(basin: Basin, feeds: Feeds, clean: Series) -> Iterator[str]:
    yield from basin.forecasting.warnings
    if basin.forecasting.levels and clean.labels:
        yield "The target has classes, so `levels` are not used."
    for pattern in basin.forecasting.delays:
        if not any(matches(name, [pattern]) for name in feeds.delays):
            yield f"`delays` names '{pattern}', which is no series of this basin."
