"""Recognise running totals, and turn them into the amount of each step."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.align.amounts import method_of
from tefs.io.align.records import TimeSeries
from tefs.io.read import ecmwf
from tefs.timeline.calendars import DAY
from tefs.timeline.inference import Periods

_NOISE = 0.02  # How much of its growth a total may lose again, by rounding.
_TURNING = 0.3  # And the total of a flux that turns at night.


@dataclass(frozen=True, eq=False)
class Running:
    """A record of running totals."""

    since: Ints | None  # When the count behind each value began, if that is known.


def find_running(record: TimeSeries, periods: Periods) -> Running | None:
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
        is_denied = not _changes_sign(values) and _loss(values, starts) > 0.5
        if _restarts(values, starts) or not (is_denied or stamps.basis == ecmwf.BASIS):
            return Running(starts)
    if field.step_type == "accum" and stamps.closing and periods.step.seconds < DAY:
        values = record.values()
        days, halves = ((stamps.seconds - 1) // length * length for length in (DAY, DAY // 2))
        # ERA-Interim restarts at noon as well.
        if _loss(values, halves) < _NOISE and _loss(values, days) > _TURNING:
            return Running(halves)
        if is_declared or _restarts(values, days):
            return Running(days)
    return Running(None) if is_declared else None


def _changes_sign(values: Floats) -> bool:
    return bool(abs(np.nansum(values)) < 0.999 * np.nansum(np.abs(values)))


def _loss(values: Floats, since: Ints) -> float:
    """What the values lose within their counts, over what they gain. 1 if too few tell."""
    known = ~np.isnan(values)
    size, is_within = np.abs(values[known]), np.diff(since[known]) == 0
    change = np.diff(size)[is_within]
    # In dry hours a total holds its level, which an amount does not.
    holds = (change == 0) & (size[1:][is_within] > _NOISE * size.max(initial=0))
    rises = change[change > 0]
    is_telling = len(rises) > 0 and len(rises) + holds.sum() >= 6
    return float(-change[change < 0].sum() / rises.sum()) if is_telling else 1.0


def _restarts(values: Floats, since: Ints) -> bool:
    """Whether the values build up within each count, and fall back when the next begins."""
    loss = _loss(values, since)
    known = ~np.isnan(values)
    values, at = values[known], np.flatnonzero(np.diff(since[known])[1:-1]) + 1
    at = at[values[at] != values[at + 1]]
    falls = np.count_nonzero(np.abs(values[at + 1]) < np.abs(values[at]))
    if loss < _NOISE:
        # Amounts that rise steadily do not fall back.
        return bool(len(at) < 3 or falls > 0.2 * len(at))
    # A flux that turns at night shrinks too. Nearly every restart must then be a fall, and
    # either hold most of the falling or be a leap that neither step beside it comes near.
    if len(at) < 5 or falls < 0.7 * len(at):
        return False
    leap = np.abs(np.diff(values))
    return loss < _TURNING or bool(
        leap[at].sum() > 2.5 * max(leap[at - 1].sum(), leap[at + 1].sum())
    )


def looks_like_running_total(record: TimeSeries, values: Floats) -> bool:
    """It grows, and hardly ever shrinks except by falling back towards zero."""
    size = np.abs(values[~np.isnan(values)])
    if len(size) < 9 or size.min() > size.max() / 2:
        return False
    days = (record.stamps.seconds - 1) // DAY
    if _loss(values, days) < _NOISE and method_of(record) == "sum":
        return True
    change = np.diff(size)
    resets = size[1:] < size[:-1] / 2
    # A missing code is one leap up and one back, which is not growth.
    rises = np.sort(change[change > 0])[::-1][resets.sum() + 1 :]
    falls = -change[(change < 0) & ~resets]
    return len(rises) >= max(7, 2 * resets.sum()) and bool(falls.sum() < _NOISE * rises.sum())


def difference(totals: Floats, periods: Periods, running: Running) -> Floats:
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


def whole_days(periods: Periods, running: Running) -> Ints | None:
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
