"""The coming values that a forecast is given: from a weather forecast, or from a basin above."""

from dataclasses import dataclass, field

import numpy as np

from tefs.arrays import Floats
from tefs.errors import listing
from tefs.forecasting.band import at_quantiles
from tefs.forecasting.summary import QUANTILES, Coming
from tefs.forecasting.weather_errors import LEAST_SCENARIOS, without_lost_members
from tefs.io.weather.runs import WeatherRuns
from tefs.series.series import Series
from tefs.timeline.calendars import Stamps

# A run is too old once this share of it has passed, since its first steps have most of the skill.
_OLDEST_SHARE = 1 / 3
# Weather models are replaced every few years, and their errors change with them.
_MOST_ARCHIVED = 1500


@dataclass(frozen=True)
class Given:
    values: Floats
    """(steps ahead, members), with NaN where nothing is given."""
    archive: tuple[Floats, Floats] | None = None
    """Past forecasts (steps ahead, members, runs), and what came (steps ahead, runs).

    None if the members show all of the error, or the values are supposed.
    """

    @classmethod
    def of_quantiles(cls, quantiles: Floats) -> "Given":
        """From (QUANTILES, steps ahead). Each member keeps its rank from step to step."""
        ranks = (np.arange(LEAST_SCENARIOS) + 0.5) / LEAST_SCENARIOS
        return cls(at_quantiles(quantiles, ranks.tolist(), np.array(QUANTILES)).T)


@dataclass(frozen=True)
class GivenWeather:
    by_name: dict[str, Given] = field(default_factory=dict)
    coming: Coming | None = None
    warnings: tuple[str, ...] = ()
    fault: str = ""
    """Why there is none, or a series is missing from it."""


def weather_from(runs: WeatherRuns, series: Series, start: int, steps: int) -> GivenWeather:
    """For each step, the newest run that covers it.

    A run of the step `start` itself counts if it is the last. Otherwise the file is an archive that
    runs ahead of the observations, and that run was not out yet.
    """
    assert series.dates is not None
    dates, lengths = series.dates, _lengths(runs)
    begun = np.flatnonzero((runs.first_due <= start) & (lengths > 0))
    too_old = start - runs.first_due[begun] > _OLDEST_SHARE * lengths[begun]
    usable = begun[~too_old][-1:].tolist()
    is_next = len(lengths) and start < runs.first_due[-1] < start + steps
    if is_next and dates.step_of(runs.issued[-1]) <= start:
        usable.append(len(lengths) - 1)
    issues = Stamps(runs.issued, dates.calendar)
    if not usable:
        newest = (
            f"The newest weather forecast is of {issues.text(int(begun[-1]))}" if len(begun) else ""
        )
        fault = f"{newest}, which is too old." if newest else _NONE_COVERS
        return GivenWeather(fault=" ".join([fault, *runs.doubts_from(-1)]))
    run = usable[-1]
    passed = start - int(runs.first_due[run])
    earlier = slice(max(run - _MOST_ARCHIVED, 0), run)
    values = without_lost_members(
        _from_step(runs.values[..., earlier.start : run + 1], passed, steps)
    )
    for older in usable[:-1]:
        first_steps = _from_step(runs.values[..., [older]], start - runs.first_due[older], -passed)
        values[:, :-passed, :, -1:] = without_lost_members(first_steps)
    due = runs.first_due[earlier] + passed + np.arange(steps)[:, None]
    has_come = (due >= 0) & (due < min(start, series.steps))
    by_name = {}
    for name, own in zip(runs.names, values, strict=True):
        if name in series.names and not np.isnan(own[..., -1]).all():
            observed = series.read([series.names.index(name)])[0]
            came = np.where(has_come, observed[np.where(has_come, due, 0)], np.nan)
            by_name[name] = Given(own[..., -1], (own[..., :-1], came))
    times = dates.stamps_between(start, start + steps)
    means = {name: _means(own.values) for name, own in by_name.items()}
    warnings = runs.doubts_from(run)
    if round(passed * dates.step_days, 2) >= 1:
        warnings.append(f"The newest weather forecast is an older one, of {issues.text(run)}.")
    if bare := [
        time for at, time in enumerate(times) if all(m[at] is None for m in means.values())
    ]:
        warnings.append(f"The weather forecast has nothing for {listing(bare)}.")
    coming = Coming(issues.text(run), times, means, list(runs.notes))
    empty = [name for name in runs.names if name not in by_name]
    fault = f"The weather forecast of {coming.issued} has no values of {listing(empty)}."
    return GivenWeather(by_name, coming, tuple(warnings), fault * bool(empty))


_NONE_COVERS = "No weather forecast covers the steps after the newest values."


def _lengths(runs: WeatherRuns) -> np.ndarray:
    has_value = ~np.isnan(runs.values).all(axis=(0, 2))
    return (has_value * np.arange(1, runs.values.shape[1] + 1)[:, None]).max(axis=0, initial=0)


def _from_step(values: Floats, first: int, steps: int) -> Floats:
    """Along the second axis, with NaN beyond either end."""
    wanted = first + np.arange(steps)
    is_there = (wanted >= 0) & (wanted < values.shape[1])
    return np.where(is_there[:, None, None], values[:, np.where(is_there, wanted, 0)], np.nan)


def _means(values: Floats) -> list[float | None]:
    members = (own[~np.isnan(own)] for own in values)
    return [float(f"{own.mean():.4g}") if len(own) else None for own in members]
