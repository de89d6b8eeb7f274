"""The forecasts that the nights of a past period would have issued, and their scores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta

import networkx
import numpy as np

from tefs.config.basins import Basin
from tefs.config.study import Study
from tefs.errors import InputError, suggestion
from tefs.json_form import Json
from tefs.pipeline.basin import BasinRun
from tefs.pipeline.checks import screen_basin
from tefs.pipeline.job import REPLAYED, Job
from tefs.pipeline.predict import (
    Prediction,
    basins_now,
    downstream_order,
    entries_of,
    failed_entries,
)
from tefs.pipeline.replay import Replay, end_of
from tefs.pipeline.upstream import Upstream
from tefs.pipeline.verification import ForecastLog
from tefs.qc.findings import messages_of
from tefs.store import Store
from tefs.store.record import StoredForecast
from tefs.store.rows import History
from tefs.timeline.calendars import DAY, iso_texts, seconds_of

# A selection takes seconds, so only a period of so few steps gets one every night.
_MOST_NIGHTLY_SELECTIONS = 14
_YEAR = timedelta(days=366)


@dataclass(frozen=True)
class PastPrediction(Prediction):
    issued: str | None = None
    observed: float | str | None = None


@dataclass(frozen=True)
class Hindcast:
    forecasts: list[PastPrediction]
    scores: list[Json]
    """For each basin and lead."""


def hindcast(
    study: Study, store: Store, first: str, last: str, only: str | None, say: Callable[[str], None]
) -> Hindcast:
    basins = basins_now(study, store, say)[0]
    if only is not None and only not in basins:
        raise InputError(f"The study has no basin '{only}'. {suggestion(only, basins)}")
    if last < first:
        raise InputError(f"--to is {last}, which is before --from. Swap them.")
    above = {name: own.forecasting.upstream for name, own in basins.items()}
    reaches = networkx.from_dict_of_lists(above, networkx.DiGraph)
    if only is not None:
        reaches = reaches.subgraph({only, *networkx.descendants(reaches, only)})
    done: dict[str, Hindcast] = {}
    ordered, found = downstream_order(basins), Hindcast([], [])
    for river in networkx.weakly_connected_components(reaches):
        nights = [
            _Nights(own, study, store, first, last, say) for own in ordered if own.name in river
        ]
        _run_together(nights)
        done |= {own.basin.name: own.finished() for own in nights}
    for name in (name for name in basins if only in (None, name)):
        found.forecasts.extend(done[name].forecasts)
        found.scores.extend(done[name].scores)
    return found


def _run_together(river: list["_Nights"]) -> None:
    """Night by night, so that each basin gets what those above it had on that night."""
    handed_down = {own.basin.name: Upstream(own.basin.name).after_failure() for own in river}
    feeding = {name for own in river for name in own.basin.forecasting.upstream}
    for time in sorted({time for own in river for time in own.moments}):
        for own in (own for own in river if time in own.moments):
            name, above = own.basin.name, own.basin.forecasting.upstream
            run = own.night(time, tuple(handed_down[each] for each in above))
            if name in feeding and run and run.issued:
                handed_down[name] = run.handed_down()
            elif name in feeding:
                handed_down[name] = handed_down[name].after_failure()


@dataclass
class _Nights:
    """One basin's."""

    basin: Basin
    study: Study
    store: Store
    first: str
    last: str
    say: Callable[[str], None]
    moments: dict[str, int] = field(default_factory=dict)
    """The end of each step of the period, by its name in `issued`."""
    entries: list[PastPrediction] = field(default_factory=list)
    forecasts: list[StoredForecast] = field(default_factory=list)
    first_run: BasinRun | None = None

    def __post_init__(self) -> None:
        try:
            self._replay = Replay.of(self.basin, self.store.history(self.basin.name))
            self.moments = dict(self._moments())
        except InputError as error:
            self._add(failed_entries(self.basin, error), None)
        self._reselect_after = self.study.reselect_after
        is_short = len(self.moments) <= _MOST_NIGHTLY_SELECTIONS
        if self._reselect_after is None:
            self._reselect_after = 1 if is_short else _YEAR
        if self.moments:
            yearly = self.study.reselect_after is None and not is_short
            note = " The model is fitted once a year, unless `reselect_after` says otherwise."
            self.say(f"{self.basin.name}: {len(self.moments):,} forecasts to issue.{note * yearly}")

    def _moments(self) -> Iterator[tuple[str, int]]:
        series = self._replay.feeds.series
        assert series.dates is not None
        dates, calendar = series.dates, series.dates.calendar
        ends = dates.ends
        ends = ends[(seconds_of(self.first, calendar) < ends + ("T" in self.first))]
        if not len(ends := ends[ends <= end_of(self.last, calendar)]):
            raise InputError(
                f"No step ends from {self.first} to {self.last}: the record runs from "
                f"{series.place(0)} to {series.place(-1)}."
            )
        by_day = not np.any(ends % DAY)
        names = iso_texts(ends - by_day, calendar, with_clock=not by_day)
        return zip(names, ends.tolist(), strict=True)

    def night(self, time: str, upstream: tuple[Upstream, ...]) -> BasinRun | None:
        job = Job(self.basin, REPLAYED, reselect_after=self._reselect_after, upstream=upstream)
        try:
            run = self._replay.night(job, self.moments[time])
        except InputError as error:
            self._add(failed_entries(self.basin, error), time)
            return None
        held = failed_entries(self.basin, InputError(messages_of(run.screening.alerts)))
        self._add(entries_of(self.basin, run, []) or held, time)
        self.forecasts += run.forecast.as_stored if run.forecast else []
        self.first_run = self.first_run or run
        return run

    def _add(self, entries: list[Prediction], time: str | None) -> None:
        self.entries += [PastPrediction(**vars(entry), issued=time) for entry in entries]

    def finished(self) -> Hindcast:
        """With what came, as the files have it now. Suspect values count in no score."""
        if not self.first_run:
            return Hindcast(self.entries, [])
        model, checked = (
            self.first_run.result.basin_model,
            screen_basin(self.basin, self._replay.feeds, History()),
        )
        whole, log = (
            ForecastLog.updated(self.forecasts, model.on(series), [], series.place(0))
            for series in (checked.raw, checked.clean)
        )
        came = {entry.time: entry.came for entry in whole.entries}
        entries = [replace(one, observed=came.get(one.time or "")) for one in self.entries]
        verified = log.verified(checked.clean, self.basin.forecasting, newest=len(self.moments))
        about = {"basin": self.basin.name}
        return Hindcast(
            entries,
            [
                about | {"lead": own.lead, "rows": own.rows} | own.scores | {"levels": own.levels}
                for own in verified
            ],
        )
