"""A basin's series and weather forecasts, as they stand at a moment."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from tefs.config.basins import Basin
from tefs.errors import InputError, listing
from tefs.forecasting.given import GivenWeather, weather_from
from tefs.io.weather.runs import WeatherRuns
from tefs.qc.findings import Finding
from tefs.series import known
from tefs.series.series import Series
from tefs.settings import matches
from tefs.timeline.calendars import seconds_of


@dataclass(frozen=True)
class Feeds:
    series: Series
    files: tuple[Path, ...]
    """Those that end where the series does, so that a cut last line concerns its last step."""
    delays: dict[str, int]
    """In steps, of the series that `delays` names."""
    runs: WeatherRuns | None = None
    fault: str = ""
    """Why the weather forecasts that the study names are not there."""
    moment: int = 0
    """The present, in seconds of the series' calendar."""
    stop: int | None = None
    """In the past, the first step of which nothing is known."""
    accepted: tuple[Finding, ...] = ()
    """In the past, what a user has since declared to be real."""

    @classmethod
    def of(cls, basin: Basin, series: Series) -> Self:
        assert series.dates is not None
        names = [series.target_name, *map(str, series.names[: len(series.parts[0])])]
        delays = {
            name: steps
            for pattern, steps in basin.forecasting.delays_in(series.dates.step_days).items()
            for name in names
            if matches(name, [pattern])
        }
        try:
            return cls(series, basin.files, delays, _read_runs(basin, series))
        except InputError as error:
            return cls(series, basin.files, delays, fault=str(error))

    def at(self, time: datetime, is_nowcast: bool) -> Self:
        """For a run at this time. Rows of steps that are not over can only be forecasts."""
        series, dates = self.series, self.series.dates
        assert dates is not None
        moment = seconds_of(f"{time:%Y-%m-%dT%H:%M:%S}", dates.calendar)
        if np.isnan(series.target).all():
            return self
        stop = max(dates.step_of(moment), series.newest + 1)
        if stop + is_nowcast >= series.steps or series.newest + 1 + known.MOST_BRIDGED < stop:
            return replace(self, moment=moment)
        runs = self.runs if self.runs or self.fault else _rows_as_run(series, stop, moment)
        return replace(self, series=series.between(0, stop + is_nowcast), runs=runs, moment=moment)

    def as_of(self, moment: int, is_nowcast: bool) -> Self:
        """Without all that became known later."""
        dates, runs = self.series.dates, self.runs
        assert dates is not None
        stop = dates.step_of(moment)
        if runs:
            count = int(np.searchsorted(runs.issued, moment))
            issued, first_due = runs.issued[:count], runs.first_due[:count]
            runs = replace(
                runs, issued=issued, first_due=first_due, values=runs.values[..., :count]
            )
            # A run that covers its own day is used in the morning, before that day's flow is in.
            step = dates.step_of(issued[-1]) if count else 0
            if count and not is_nowcast and first_due[-1] == step > stop - known.MOST_BRIDGED:
                stop = dates.step_of(moment - 1)
        if stop < 2:
            raise InputError(f"The record begins at {dates.stamps[0]}. Choose a later date.")
        target = self.series.target_name
        delays = self.delays | {target: self.delays.get(target, 0) + is_nowcast}
        series = known.as_of(self.series, stop, delays)
        return replace(self, series=series, files=(), runs=runs, moment=moment, stop=stop)

    def steps_until_weather(self, clean: Series) -> int:
        """From the step after the target's last value, to that of the newest run of late."""
        assert clean.dates is not None
        issued = self.runs.issued[self.runs.issued <= self.moment] if self.runs else np.empty(0)
        step = clean.dates.step_of(issued[-1]) if len(issued) else 0
        is_live = clean.dates.step_of(self.moment) - step <= known.MOST_BRIDGED
        steps = step - clean.newest - 1
        return steps if is_live and 0 < steps <= known.MOST_BRIDGED else 0

    def weather(self, clean: Series, start: int, steps: int) -> GivenWeather:
        if self.runs is None:
            return GivenWeather(fault=self.fault)
        return weather_from(self.runs, clean, start, steps)


def _read_runs(basin: Basin, series: Series) -> WeatherRuns | None:
    given = basin.forecasting
    if not given.weather_patterns:
        return None
    if not given.weather_files:
        raise InputError(f"There is no weather forecast at {listing(given.weather_patterns)}.")
    from tefs.io.weather.read import read_weather_runs

    assert series.dates is not None
    return read_weather_runs(
        given.weather_files,
        basin.analysis,
        times=series.dates.times,
        observed=dict(zip(map(str, series.names), series.parts[0], strict=False)),
        units=series.units_of,
        region=basin.region,
        member=basin.member,
        basin=basin.name,
        clock=series.clock,
    )


def _rows_as_run(series: Series, first: int, moment: int) -> WeatherRuns | None:
    rows = series.parts[0][:, first:]
    names = [str(name) for name in series.names[: len(rows)]]
    kept = ~np.isnan(rows).all(axis=1) & ~np.isin(names, series.coarser)
    note = f"The rows from {series.place(first)} on are not over, so they were taken as a forecast."
    if not kept.any():
        return None
    own = tuple(name for name, is_kept in zip(names, kept, strict=True) if is_kept)
    values = rows[kept][..., None, None]
    return WeatherRuns(
        own, np.array([moment]), np.array([first]), values, (note,), {moment: [note]}
    )
