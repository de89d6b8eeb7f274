"""Tell amounts, which add up over a longer step, from series that are averaged.

An amount may be stored as a running total, which is turned back into the amount of each step.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.align.records import TimeSeries
from tefs.io.read import ecmwf
from tefs.io.read.names import plain
from tefs.timeline.calendars import DAY
from tefs.timeline.resample import Method
from tefs.timeline.steps import Periods

_RAIN = (
    r"prec(?!is)|prcp|(?<![dg])(?<!ter)rain"
    r"|niederschlag|neerslag|nederb|nedb|pluie|lluvia|chuva|pioggia"
)
_RAIN_NAMES = "p|pr|pp|ppt|pcp|tp|rr|rsk"
_AMOUNT = re.compile(rf"{_RAIN}|snowfall|(total|new)_snow(_[cm]m)?$|evap|runoff|melt|sunshine")
_AMOUNT_NAME = re.compile(
    rf"(^|_)({_RAIN_NAMES}|cp|sf|et|eto|et0|pet|aet|pev|ro|sro|ssro|sum)(_|$)"
)
_NOT_AMOUNT = re.compile(
    r"rate(_|$)|intensity|anom|index|max|column|precipitable|frac|prob|type"
    r"|(^|(?<!\d)_)min(imum)?(_|$)"
)
_STATE = re.compile(
    r"temp|pressure|humid|level|stage|height|hoehe|hohe|depth|thick|storage|content|moist|deficit"
    r"|snow|soil|(^|_)(swe|snwd|snd|snw|sd|sm|tws|pwv?|wl|h)(_|$)"
)
_SCALE = r"(in )?((0[.,]1|1/10|tenths of( a)?) ?)?"
_PER_AREA = r" ?(c?m[*^]*-2|/ ?c?m[*^]*[2²])"
_DEPTH = re.compile(rf"{_SCALE}(mm|millimet(er|re)s?|in|inch(es)?|l{_PER_AREA})( of .*)?")
_ENERGY = re.compile(rf"{_SCALE}[km]?j{_PER_AREA}")
# States come in these as often as amounts do.
_EITHER = re.compile(rf"{_SCALE}(c?m|(centi)?met(er|re)s?|h|hours?|kg{_PER_AREA})( of .*)?")
_NO_UNITS = ("", "-", "unknown", "none")
_NOISE = 0.02  # How much of its growth a total may lose again, by rounding.
_TURNING = 0.3  # The same for the total of a flux that changes sign at night.


def method_of(record: TimeSeries) -> Method:
    field, options = record.field, record.field.source.options
    if record.is_listed(options.means):
        return "mean"
    if record.is_listed(options.sums + options.running_totals):
        return "sum"
    return usual_method(field.name, field.long_name, field.units, field.statistic, record.values)


def usual_method(
    name: str,
    long_name: str | None,
    units: str | None,
    statistic: str | None,
    values: Callable[[], Floats],
) -> Method:
    """By what the data declare, else by units, and last by the name."""
    if statistic in ("sum", "mean", "median", "maximum", "minimum"):
        return "sum" if statistic == "sum" else "mean"
    words = plain(name), plain(long_name or ""), (units or "").strip().lower()
    return "sum" if _is_amount(*words, values) else "mean"


def is_rain(record: TimeSeries) -> bool:
    words = f"{plain(record.field.name)}_{plain(record.field.long_name or '')}"
    return bool(re.search(rf"{_RAIN}|^({_RAIN_NAMES})_", words))


def _is_amount(name: str, long_name: str, units: str, values: Callable[[], Floats]) -> bool:
    is_depth, is_energy = _DEPTH.fullmatch(units), _ENERGY.fullmatch(units)
    if not (is_depth or is_energy or _EITHER.fullmatch(units) or units in _NO_UNITS):
        return False  # A rate, such as mm/day, keeps its units only as a mean.
    # Beside millimetres, a mean is one over the basin.
    if "mean" in name and not is_depth:
        return False
    for words in (long_name, name):
        if _NOT_AMOUNT.search(words):
            return False
        if _AMOUNT.search(words):
            return True
        if _STATE.search(words):
            return False
    return bool(_AMOUNT_NAME.search(name) or is_energy or (is_depth and not _is_level(values())))


def _is_level(values: Floats) -> bool:
    """Whether it changes slowly or stays well away from zero, as a level does and rain does not."""
    values = values[~np.isnan(values)]
    if len(values) < 3:
        return False
    is_slow = np.mean(np.diff(values) ** 2) < 0.3 * np.var(values)
    return bool(is_slow or abs(values.min()) > np.abs(values).max() / 4)


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """A record of running totals."""

    since: Ints | None  # When the count behind each value began, if that is known.


def find_running(record: TimeSeries, periods: Periods) -> RunningTotal | None:
    """Totals run if the user says so, or if the file says that they may and the values agree.

    Nothing in a download tells the hourly totals of ERA5 from the running ones of ERA5-Land.
    """
    options = record.field.source.options
    is_declared = record.is_listed(options.running_totals)
    if not is_declared and record.is_listed(options.sums + options.means):
        return None
    stamps, field = record.stamps, record.field
    starts = None if stamps.bounds is None else stamps.bounds[:, 0]
    if field.statistic == "sum" and starts is not None and not np.diff(starts).all():
        values = record.values()
        # Converters write such bounds over plain amounts too, which fall as often as they rise.
        is_contradicted = not _changes_sign(values) and _fall_ratio(values, starts) > 0.5
        if _restarts(values, starts) or not (is_contradicted or stamps.basis == ecmwf.BASIS):
            return RunningTotal(starts)
    if field.step_type == "accum" and stamps.closing and periods.step.seconds < DAY:
        values = record.values()
        days, halves = ((stamps.seconds - 1) // length * length for length in (DAY, DAY // 2))
        # ERA-Interim restarts at noon as well.
        if _fall_ratio(values, halves) < _NOISE and _fall_ratio(values, days) > _TURNING:
            return RunningTotal(halves)
        if is_declared or _restarts(values, days):
            return RunningTotal(days)
    return RunningTotal(None) if is_declared else None


def _changes_sign(values: Floats) -> bool:
    return bool(abs(np.nansum(values)) < 0.999 * np.nansum(np.abs(values)))


def _fall_ratio(values: Floats, since: Ints) -> float:
    """The falls within each accumulation period, over the rises. 1 if there are too few rises."""
    known = ~np.isnan(values)
    size, is_within = np.abs(values[known]), np.diff(since[known]) == 0
    change = np.diff(size)[is_within]
    # In dry hours a total holds its level, which an amount does not.
    holds = (change == 0) & (size[1:][is_within] > _NOISE * size.max(initial=0))
    rises = change[change > 0]
    has_evidence = len(rises) > 0 and len(rises) + holds.sum() >= 6
    return float(-change[change < 0].sum() / rises.sum()) if has_evidence else 1.0


def _restarts(values: Floats, since: Ints) -> bool:
    """Whether the values build up within each count, and fall back when the next begins."""
    ratio = _fall_ratio(values, since)
    known = ~np.isnan(values)
    values, at = values[known], np.flatnonzero(np.diff(since[known])[1:-1]) + 1
    at = at[values[at] != values[at + 1]]
    falls = np.count_nonzero(np.abs(values[at + 1]) < np.abs(values[at]))
    if ratio < _NOISE:
        # Amounts that rise steadily do not fall back.
        return bool(len(at) < 3 or falls > 0.2 * len(at))
    # A flux that turns at night shrinks too. Nearly every restart must then be a fall, and
    # either hold most of the falling or be a jump that neither step beside it comes near.
    if len(at) < 5 or falls < 0.7 * len(at):
        return False
    jump = np.abs(np.diff(values))
    return ratio < _TURNING or bool(
        jump[at].sum() > 2.5 * max(jump[at - 1].sum(), jump[at + 1].sum())
    )


def looks_like_running_total(record: TimeSeries, values: Floats) -> bool:
    """It grows, and hardly ever shrinks except by falling back towards zero."""
    size = np.abs(values[~np.isnan(values)])
    if len(size) < 9 or size.min() > size.max() / 2:
        return False
    days = (record.stamps.seconds - 1) // DAY
    if _fall_ratio(values, days) < _NOISE and method_of(record) == "sum":
        return True
    change = np.diff(size)
    resets = size[1:] < size[:-1] / 2
    # A missing code is one jump up and one back, which is not growth.
    rises = np.sort(change[change > 0])[::-1][resets.sum() + 1 :]
    falls = -change[(change < 0) & ~resets]
    return len(rises) >= max(7, 2 * resets.sum()) and bool(falls.sum() < _NOISE * rises.sum())


def amounts_per_step(totals: Floats, periods: Periods, running: RunningTotal) -> Floats:
    """The amount of each step, along the last axis. It is unknown after a gap."""
    previous = np.roll(totals, 1, axis=-1)
    previous[..., np.diff(periods.numbers, prepend=periods.numbers[0] - 2) > 1] = np.nan
    if running.since is not None:
        restarts = running.since >= periods.step.start(periods.numbers)
    elif (daily := _daily_restarts(totals, previous, periods)) is not None:
        restarts = daily
    else:
        restarts = np.abs(totals) < np.abs(previous) / 2
    return np.where(restarts, totals, totals - previous)


def daily_total_rows(periods: Periods, running: RunningTotal) -> Ints | None:
    """The rows that hold the total of a day, which no gap within that day can spoil."""
    if running.since is None or (running.since % DAY).any():
        return None
    ends = periods.step.start(periods.numbers + 1)
    rows = np.flatnonzero(ends - running.since == DAY)
    return rows if len(rows) > len(np.unique((ends - 1) // DAY)) / 2 else None


def _daily_restarts(totals: Floats, previous: Floats, periods: Periods) -> Bools | None:
    """The steps at the time of day when the count starts again, if it does so every day.

    The hour must be known, since the first amount of a day can exceed the whole day before.
    """
    if periods.step.seconds >= DAY:
        return None
    clock = periods.step.start(periods.numbers) % DAY
    times, position = np.unique(clock, return_inverse=True)
    size, before = np.atleast_2d(np.abs(totals), np.abs(previous))
    lost = np.bincount(position, np.nansum(np.maximum(before - size, 0), axis=0))
    restarts = clock == times[lost.argmax()]
    # Most of what had built up by that hour is gone a step later.
    return restarts if lost.max() > np.nansum(before[:, restarts]) / 2 else None
