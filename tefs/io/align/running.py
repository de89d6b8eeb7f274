"""Find totals and means that run since some start, and recover the value of each step.

A running total holds everything that has accumulated since some start, such as midnight. tefs
subtracts each value from the next, to get the amount of each step. It does so in three cases:

- The series is a total of ERA5-Land or of a forecast.
- The time bounds of successive values have the same start, and the values do accumulate.
- You name the series in `running_totals`.

To prevent the subtraction in the first two cases, name the series in `sums` or `means`. Any other
series that looks like a running total is left as it is, with a warning.

When a running total with several values a day is brought to a longer step, the amount that ends at
00:00 counts for the day before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.align.amounts import method_of
from tefs.io.align.records import TimeSeries
from tefs.io.read import ecmwf
from tefs.settings import setting
from tefs.timeline.calendars import DAY, Stamps
from tefs.timeline.resample import Method, Resampling
from tefs.timeline.steps import Periods

_NOISE = 0.02  # How much of its growth a total may lose again, by rounding.
_TURNING = 0.3  # The same for the total of a flux that changes sign at night.


@dataclass(frozen=True, eq=False)
class RunningTotal:
    since: Ints | None  # When the count behind each value began, if that is known.
    is_guess: bool = False  # Only the values say that it runs.
    is_mean: bool = False  # It is divided by the time since the count began.


def find_running(record: TimeSeries, periods: Periods) -> RunningTotal | None:
    """Totals run if the user says so, or if the file says that they may and the values agree.

    Nothing in a download tells the hourly totals of ERA5 from the running ones of ERA5-Land.
    """
    stamps, field, options = record.stamps, record.field, record.field.source.options
    starts = None if stamps.bounds is None else stamps.bounds[:, 0]
    if starts is not None and np.diff(starts).all():
        starts = None
    if starts is not None and field.step_type == "avg":
        return RunningTotal(starts, is_mean=True)
    is_declared = record.is_listed(options.running_totals)
    if not is_declared and record.is_listed(options.sums + options.means):
        return None
    if starts is not None and field.statistic == "sum":
        values, is_stated = record.values(), stamps.basis != ecmwf.BASIS
        if (is_stated and not _contradicts(values, starts)) or _restarts(values, starts):
            return RunningTotal(starts, is_guess=not (is_stated or is_declared))
    if field.step_type == "accum" and stamps.closing and periods.step.seconds < DAY:
        values = record.values()
        days, halves, quarters = ((stamps.seconds - 1) // n * n for n in (DAY, DAY // 2, DAY // 4))
        # NOAA empties its buckets every six hours, and ERA-Interim restarts at noon.
        for since, longer in ((quarters, halves), (halves, days)):
            if _fall_ratio(values, since) < _NOISE and _fall_ratio(values, longer) > _TURNING:
                return RunningTotal(since, not is_declared)
        if _restarts(values, days) or (is_declared and starts is None):
            return RunningTotal(days, not is_declared)
    return RunningTotal(starts) if is_declared else None


def guess_about(record: TimeSeries, periods: Periods, running: RunningTotal | None) -> str | None:
    """What was assumed about an ECMWF product and how to state it, as the start of a sentence."""
    field, stamps, options = record.field, record.stamps, record.field.source.options
    sums, totals = setting("sums"), setting("running_totals")
    if running is not None and running.is_guess:
        return (
            "it is a guess from the values that they accumulate, as in ERA5-Land and forecasts. "
            f"State it with {totals}, or with {sums} if each is the amount of its own step"
        )
    if running is not None:
        return None
    is_hourly = field.step_type == "accum" and periods.step.seconds <= 3600
    if (
        is_hourly
        and stamps.basis == ecmwf.BASIS
        and not record.is_listed(options.sums + options.means)
    ):
        return (
            "it is a guess from the values that each is the amount of its own hour, as in ERA5. "
            f"State it with {sums}, or with {totals} if they are ERA5-Land's"
        )
    return ecmwf.caveat(field, stamps, periods.step)


def _contradicts(values: Floats, since: Ints) -> bool:
    """Converters write a shared start over plain amounts too, which fall as often as they rise."""
    known = ~np.isnan(values)
    if abs(values[known].sum()) < 0.999 * np.abs(values[known]).sum():
        return False  # The total of a flux that changes sign may do anything.
    change = np.diff(np.abs(values[known]))[np.diff(since[known]) == 0]
    falls, rises = -change[change < 0].sum(), change[change > 0].sum()
    return bool(falls > max(0.5 * rises, _NOISE * np.abs(values[known]).max(initial=0)))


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


def differencing(
    running: RunningTotal, stamps: Stamps, periods: Periods, plan: Resampling, method: Method
) -> Callable[[Floats], tuple[Floats, Bools]]:
    """Like `plan.apply`, for values that run.

    A value less the one before it in its count covers the time between them. That may be several
    steps, which are known together if they lie in one period of the axis, and else are unknown.
    """
    if running.since is None:
        return lambda totals: plan.apply(_between_restarts(totals, periods), method)
    ends = stamps.seconds if stamps.bounds is None else stamps.bounds[:, 1]
    numbers = periods.numbers + plan.numbers[0] - periods.numbers[0]
    cuts = np.union1d(plan.first, plan.stop)
    period = np.searchsorted(cuts, numbers, "right")
    # Only the last value of a count in a day and period is needed, so gaps before it do no harm.
    is_last = np.diff([running.since, (ends - 1) // DAY, period]).any(axis=0)
    rows = np.flatnonzero(np.append(is_last, True))
    since, ends, numbers, period = running.since[rows], ends[rows], numbers[rows], period[rows]
    before, follows = np.append(since[0], ends[:-1]), np.append(False, np.diff(since) == 0)
    starts = np.where(follows, before, since)
    spans = periods.step.number(ends - 1) - periods.step.number(starts) + 1
    is_inside = (period % len(cuts) > 0) & (numbers - spans + 1 >= cuts[period - 1])
    is_known = is_inside & (before <= starts) & (starts < ends)
    is_whole_day = ~follows & (ends - starts == DAY)
    # Where a file gives the total of most days, that of the others is not estimated from a part.
    if 2 * np.sum(is_whole_day & is_known) > is_known.sum():
        is_known &= is_whole_day
    spans = np.where(is_known, spans, 1)
    of_step = np.repeat(np.arange(len(rows)), spans)
    earlier = spans.cumsum()[of_step] - np.arange(len(of_step)) - 1
    plan = _on_steps(plan, numbers[of_step] - earlier)
    # A mean holds for each of its steps. An amount is counted once, in the last.
    weight = ends - since if running.is_mean else 1
    share = 1 / np.maximum(ends - starts, 1)[of_step] if running.is_mean else earlier == 0
    share = np.where(is_known[of_step], share, np.nan)

    def apply(values: Floats) -> tuple[Floats, Bools]:
        totals = values[..., rows] * weight
        amounts = np.where(follows, totals - np.roll(totals, 1, axis=-1), totals)
        return plan.apply(amounts[..., of_step] * share, method)

    return apply


def _on_steps(plan: Resampling, numbers: Ints) -> Resampling:
    steps, firsts = np.unique(numbers, return_index=True)
    shared = None if len(steps) == len(numbers) else firsts
    rows = np.searchsorted(steps, [plan.first, plan.stop])
    return replace(plan, numbers=steps, shared=shared, rows=rows)


def _between_restarts(totals: Floats, periods: Periods) -> Floats:
    """The amount of each step, where only the values show the restarts. Unknown after a gap."""
    previous = np.roll(totals, 1, axis=-1)
    previous[..., np.diff(periods.numbers, prepend=periods.numbers[0] - 2) > 1] = np.nan
    restarts = _daily_restarts(totals, previous, periods)
    if restarts is None:
        restarts = np.abs(totals) < np.abs(previous) / 2
    return np.where(restarts, totals, totals - previous)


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
