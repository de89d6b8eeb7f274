"""Series derived before lagging: anomalies, trailing means and sums, and the target's log.

The log is taken first, then the anomalies, and then the means and sums.

The usual value for a date is the training period's mean of the 31 days around that date. In monthly
data, it is the mean of that month. A trailing mean or sum ends at its own step, and its length is
rounded to whole steps. The new candidate has a name such as `rain_mean_4w`.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, suggestion
from tefs.series.calendar_terms import LEAST_YEARS, spans_years
from tefs.series.dates import Dates
from tefs.series.options import Preparation
from tefs.series.series import Series, Window
from tefs.settings import matches

_CLIMATOLOGY_DAYS = 31
_DAYS = {"d": 1, "w": 7}
_LOG_OFFSET_SHARE = 0.01


def prepare(series: Series, preparation: Preparation, first_test: int) -> Series:
    """Every statistic comes from the steps before `first_test`, and every window looks back."""
    if preparation.log_target:
        offset = log_offset(series, first_test)
        series = replace(series, target=np.log(series.target + offset))
    if preparation.anomalies:
        series = _with_anomalies(series, preparation.anomalies, first_test)
    if preparation.trailing:
        series = _with_trailing(series, preparation)
    return series


def only_named(series: Series, patterns: tuple[str, ...]) -> Series:
    """If a glob matches only derived series, drop the sources that no glob matches."""

    def fit(globs: tuple[str, ...]) -> set[Hashable]:
        # Namesakes in several files have a prefix.
        variables = {name: _variable(series, name) for name in series.names}
        return {
            name
            for name, own in variables.items()
            if matches(own, globs) or matches(own.partition(":")[2], globs)
        }

    globs = [glob for glob in patterns if not matches(series.target_name, [glob])]
    if not series.windows or all(fit((glob,)) - series.windows.keys() for glob in globs):
        return series
    if unmade := [glob for glob in globs if not fit((glob,))]:
        raise InputError(f"candidates: '{unmade[0]}' is not made. Name its source in trailing_of.")
    named = fit(patterns)
    parts = [part[[name in named for name in names]] for part, names, _ in _parts(series, ())]
    return replace(
        series,
        names=[name for name in series.names if name in named],
        parts=[parts[0], *(part for part in parts[1:] if len(part))],
        places={name: place for name, place in series.places.items() if name in named},
    )


def log_offset(series: Series, first_test: int) -> float:
    """A hundredth of the training mean, which keeps days without flow finite."""
    negative = np.flatnonzero(series.target < 0)
    training = series.target[:first_test]
    if len(negative) or series.labels or not (training > 0).any():
        fault = f"is negative at {series.place(negative[0])}" if len(negative) else "is no amount"
        raise InputError(f"log_target: '{series.target_name}' {fault}, so it has no log.")
    return _LOG_OFFSET_SHARE * float(np.nanmean(training))


def _with_anomalies(series: Series, patterns: tuple[str, ...], first_test: int) -> Series:
    dates = series.dates
    # Of yearly rows, the usual value is their mean.
    if dates is None:
        raise InputError("anomalies: the series have no dates. Give them an index of dates.")
    if not spans_years(dates, np.arange(first_test)):
        raise InputError(f"anomalies: a climatology needs {LEAST_YEARS} years of training rows.")
    _require_matches("anomalies", patterns, [*series.names, series.target_name])
    anomalies = partial(_anomalies, dates=dates, first_test=first_test)
    parts = [
        np.where(wanted[:, None], _mapped(anomalies, part), part) if wanted.any() else part
        for part, _, wanted in _parts(series, patterns)
    ]
    target = series.target
    if matches(series.target_name, patterns) and not series.labels:
        target = anomalies(target[None])[0]
    return replace(series, parts=parts, target=target)


def _anomalies(values: Floats, dates: Dates, first_test: int) -> Floats:
    return less_normals(values, dates, normals(values, dates, first_test))


def normals(values: Floats, dates: Dates, first_test: int) -> Floats:
    """(series, months or days): the training mean of a month, or of the 31 days around a date."""
    from scipy import ndimage, sparse  # Slow to import, and only anomalies need them.

    count, window = (12, 1) if dates.steps_per_year < 13 else (365, _CLIMATOLOGY_DAYS)
    steps = np.arange(first_test)
    bins = _bins(dates, count)[steps]
    in_bin = sparse.csr_array((np.ones(first_test), (steps, bins)), (first_test, count))
    training = values[:, :first_test]
    totals, counts = (
        ndimage.convolve1d(weights @ in_bin, np.ones(window), mode="wrap")
        for weights in (np.nan_to_num(training), np.isfinite(training).astype(float))
    )
    return totals / np.where(counts > 0, counts, np.nan)


def less_normals(values: Floats, dates: Dates, normals: Floats) -> Floats:
    anomalies = values - normals[:, _bins(dates, normals.shape[1])]
    # Rounding must not turn a constant into a faint annual cycle.
    return np.where(np.abs(anomalies) < 1e-12 * np.abs(values), 0.0, anomalies)


def _bins(dates: Dates, count: int) -> Ints:
    if dates.steps_per_year < 1.5:
        return np.zeros(len(dates.times), int)
    return dates.months - 1 if count == 12 else (dates.years % 1 * count).astype(int)


def _with_trailing(series: Series, preparation: Preparation) -> Series:
    _require_matches("trailing_of", preparation.trailing_of, list(series.names))
    names, parts, places = list(series.names), list(series.parts), dict(series.places)
    made: dict[Hashable, Window] = {}
    for kind, window, suffix in preparation.trailing:
        trailing = Window("", _steps(window, series), mean=kind == "mean")
        for part, part_names, wanted in _parts(series, preparation.trailing_of):
            if not wanted.any():
                continue
            parts.append(_mapped(trailing.over, part[wanted]))
            for name in (name for name, keep in zip(part_names, wanted, strict=True) if keep):
                names.append(f"{name}{suffix}")
                made[names[-1]] = replace(trailing, source=str(name))
                if name in series.places:
                    variable, *place = series.places[name]
                    places[names[-1]] = (f"{variable}{suffix}", place[0], place[1])
    if len(set(names)) < len(names):
        raise InputError("A trailing window would repeat a series' name. List each window once.")
    return replace(series, names=names, parts=parts, places=places, windows=made)


def _steps(window: str, series: Series) -> int:
    if window.isdecimal():
        steps = int(window)
    elif series.dates is None:
        raise InputError(f"The trailing window {window} needs dates. Give it as a number of steps.")
    else:
        days = int(window[:-1]) * _DAYS[window[-1]]
        steps = int(days * series.dates.steps_per_year / 365.25 + 0.51)
    if not 1 <= steps < series.steps:
        raise InputError(
            f"The trailing window {window} is {steps} steps, in a record of {series.steps}. "
            "It must be at least one step, and shorter than the record."
        )
    return steps


def _variable(series: Series, name: Hashable) -> str:
    """A series' name, or for a grid cell the name of its variable."""
    return str(series.places.get(name, [name])[0])


def _parts(series: Series, patterns: tuple[str, ...]) -> list[tuple[Any, list[Hashable], Any]]:
    """Each part with its names, and which of them match."""
    start, parts = 0, []
    for part in series.parts:
        names = list(series.names[start : start + len(part)])
        variables = [_variable(series, name) for name in names]
        parts.append((part, names, np.array([matches(name, patterns) for name in variables])))
        start += len(part)
    return parts


def _mapped(function: Callable[[Floats], Floats], part: Any) -> Any:
    if isinstance(part, np.ndarray):
        return function(part)
    return part.map_blocks(function, meta=np.empty((0, 0)))


def _require_matches(key: str, patterns: tuple[str, ...], names: list[Hashable]) -> None:
    variables = {str(name).split("@")[0] for name in names} | {str(name) for name in names}
    for pattern in patterns:
        if not any(matches(name, [pattern]) for name in variables):
            raise InputError(
                f"{key}: no series matches '{pattern}'. {suggestion(pattern, variables)}"
            )
