"""Find the period that each lead covers, and bring the periods to the basin's steps."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io import limits
from tefs.io.warning_log import WarningLog
from tefs.io.weather.gather import Leads, is_in_utc
from tefs.io.weather.totals import differenced
from tefs.settings import setting
from tefs.timeline.calendars import DAY
from tefs.timeline.steps import AxisClock, FixedStep, Step

Method = Literal["sum", "mean", "maximum", "minimum"]
_VERBS = {
    "sum": "summed",
    "mean": "averaged",
    "maximum": "reduced to their greatest",
    "minimum": "reduced to their least",
}
_OVER_A_PERIOD = ("accum", "avg", "max", "min")


@dataclass(frozen=True)
class BasinAxis(AxisClock):
    first: int = 0  # The number of its first step.


@dataclass(frozen=True, eq=False)
class Steps:
    """Some runs of one series, on the basin's steps."""

    issued: Ints
    first_due: Ints
    members: list[str]
    values: Floats  # (runs, steps, members)
    # The steps by which the other convention would move them, where the file states none.
    other_reading: int = 0


@dataclass(frozen=True, eq=False)
class _Periods:
    """In seconds from the issue."""

    starts: Ints
    ends: Ints
    words: str
    is_dated: bool = False  # Whole days or steps, which keep their dates on any clock.
    other_reading: int = 0


def on_steps(
    runs: Leads, restarts: Ints, name: str, method: Method, axis: BasinAxis, notes: WarningLog
) -> Iterator[Steps]:
    """A run's periods follow from its own leads, so that no other run changes how it is read."""
    for chosen in _alike(runs, restarts, axis.step):
        run = int(chosen[0])
        at, periods = _periods(runs, run, int(restarts[run]), method, axis)
        if not len(at):
            continue
        notes.add(f"{periods.words}, for", name)
        starts, ends, values = periods.starts, periods.ends, runs.values[chosen][:, at]
        if method in ("sum", "mean"):
            starts, values = differenced(starts, ends, values, are_means=method == "mean")
        if (starts != periods.starts).any():
            notes.add("Values that accumulate over the run were differenced", name)
        shift = 0 if periods.is_dated else _clock_shift(runs, axis, notes)
        issued = runs.issued[chosen] + shift
        starts, ends = starts + issued[0], ends + issued[0]
        first, last = axis.step.number(np.array([starts.min() - 1, ends.max()])) + np.array([1, 0])
        remedy = "Look for a mistyped date or lead."
        size = int(last - first) * max(len(at), values[:, 0].size)
        limits.check_limit(runs.field.source.label, size, limits.VALUES // 10, "values", remedy)
        edges = axis.step.start(np.arange(first, last + 1))
        overlap = np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)
        overlap = np.maximum(overlap, 0)
        _note_resampling(overlap, ends - starts, name, method, axis.step, notes)
        stepped = _reduced(values, overlap, ends - starts, method)
        stepped[:, overlap.sum(axis=1) != np.diff(edges)] = np.nan
        numbers = axis.step.number(issued)
        first_due = numbers - numbers[0] + first - axis.first
        yield Steps(issued, first_due, runs.members, stepped, periods.other_reading)


def _alike(runs: Leads, restarts: Ints, step: Step) -> list[Ints]:
    """The runs that have the same leads, and lie alike in the basin's steps."""
    phase = runs.issued % step.seconds if isinstance(step, FixedStep) else runs.issued
    starts = runs.is_given if runs.starts is None else runs.starts
    groups = defaultdict(list)
    for run, key in enumerate(np.column_stack([phase, restarts, runs.is_given, starts])):
        groups[key.tobytes()].append(run)
    return [np.array(group) for group in groups.values()]


def _periods(
    runs: Leads, run: int, restart: int, method: Method, axis: BasinAxis
) -> tuple[Ints, _Periods]:
    """Which of the run's leads cover any time, and what they cover."""
    field, stamps, step = runs.field, runs.field.stamps, axis.step
    at = np.flatnonzero(runs.is_given[run])
    if restart:
        at = at[runs.leads[at] > 0]
        ends = runs.leads[at]
        words = "Each total was taken to end at issue + lead"
        return at, _Periods((ends - 1) // restart * restart, ends, words)
    if runs.starts is not None and (runs.starts[run, at] < runs.leads[at]).any():
        at = at[runs.starts[run, at] < runs.leads[at]]
        words = f"The period of each value is as the file states it ({stamps.basis})"
        return at, _Periods(runs.starts[run, at], runs.leads[at], words)
    leads = runs.leads[at]
    gaps = _gaps(leads, step)
    is_told = field.source.options.stamps == "end" or field.source.keeps_stamps
    is_stated = field.step_type in _OVER_A_PERIOD and not is_told
    if (gaps[0] >= DAY or gaps[0] == step.seconds) and not is_stated:
        return at, _dated(runs, run, leads, int(gaps[0]), axis, is_told)
    if is_told or is_stated:
        closes = stamps.closing or is_stated
    elif method == "mean" and field.statistic != "mean":
        closes = leads[0] > 0
    else:
        # Centres date an amount by its end. Leads of 0 to 23 hours, though, can only be starts.
        closes = leads[0] > 0 or bool((leads[-1] + gaps[-1]) % DAY)
    words = f"Each value was taken to cover the time {'up to' if closes else 'from'} issue + lead"
    if closes:
        is_ahead = leads > 0 if field.issued is not None else np.full(len(leads), True)
        return at[is_ahead], _Periods((leads - gaps)[is_ahead], leads[is_ahead], words)
    return at, _Periods(leads, leads + np.append(gaps[1:], gaps[-1]), words)


def _gaps(leads: Ints, step: Step) -> Ints:
    """The spacing before each lead. It grows with the lead, so a lone wide gap is a missing row."""
    if len(leads) == 1:
        return np.array([np.gcd(leads[0], round(step.seconds))])
    gaps = np.diff(leads)
    gaps[-1] = gaps[-2:].min()
    gaps = np.minimum.accumulate(gaps[::-1])[::-1]
    return np.append(gaps[0], gaps)


def _dated(
    runs: Leads, run: int, leads: Ints, gap: int, axis: BasinAxis, is_told: bool
) -> _Periods:
    """Each value is that of a whole day or step of the basin."""
    stamps, issued, step = runs.field.stamps, runs.issued[run], axis.step
    is_daily = gap >= DAY and (step.seconds < DAY or gap < 0.9 * step.seconds)
    own = FixedStep(DAY) if is_daily else step
    due, offset = issued + leads, axis.label_offset * (own is step)
    if offset == step.seconds:  # The basin's stamps close their steps, so these do too.
        numbers = own.number(due) - (stamps.closing or not is_told)
    else:  # A day that runs from 09:00 has the label of its date.
        numbers = own.number(due // DAY * DAY - offset if gap >= DAY else due) - stamps.closing
    what = f"the step of {own.words}"
    if stamps.closing:
        basis = stamps.basis or "`stamps: end`"
        words = f"By {basis}, each value is of {what} that ends at issue + lead"
        words += ", so that lead 1 is the day of issue" * (own.seconds == DAY)
    else:
        words = f"Each value falls due at issue + lead, and covers {what} from then"
        words += " (if lead 1 is the day of issue, set `stamps: end` under `per_file`)" * (
            not is_told
        )
    is_open = own is step and not is_told and leads[0] > 0 and runs.field.statistic != "point"
    other = (1 if stamps.closing else -1) * is_open
    return _Periods(
        own.start(numbers) - issued, own.start(numbers + 1) - issued, words, True, other
    )


def _clock_shift(runs: Leads, axis: BasinAxis, notes: WarningLog) -> int:
    if not is_in_utc(runs.field) or axis.step.seconds > DAY:
        return 0
    if axis.ahead_of_utc is None:
        notes.add(
            f"The basin's steps were taken to be in UTC, as the forecast is ({setting('zone')})"
        )
    return axis.ahead_of_utc or 0


def _note_resampling(
    overlap: Ints, lengths: Ints, name: str, method: Method, step: Step, notes: WarningLog
) -> None:
    if (np.count_nonzero(overlap, axis=1) > 1).any():
        notes.add(f"Leads were {_VERBS[method]} over each whole step of {step.words}, for", name)
    if ((overlap > 0) & (overlap < lengths)).any():
        notes.add("A value that spans several steps was spread evenly over them, for", name)


def _reduced(values: Floats, overlap: Ints, lengths: Ints, method: Method) -> Floats:
    """(runs, steps, members), from values whose periods share so many seconds with each step."""
    stepped = np.full((len(values), len(overlap), values.shape[2]), np.nan)
    for at, seconds in enumerate(overlap):
        if not len(parts := np.flatnonzero(seconds)):
            continue
        if method in ("maximum", "minimum"):
            stepped[:, at] = getattr(np, method).reduce(values[:, parts], axis=1)
        else:
            shares = seconds / (lengths if method == "sum" else seconds.sum())
            # Term by term, so that a run's rounding does not depend on how many runs there are.
            stepped[:, at] = sum(values[:, part] * shares[part] for part in parts)
    return stepped
