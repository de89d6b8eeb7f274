"""Put series on the target's time axis: at a regular step, or at one season a year.

The joined series have the target's step, calendar, first date and last date. The key `step` sets a
longer step. A date that the target's file skips becomes a gap.

A step may be any fixed length of time, a number of months, a half-month, a dekad (a third of a
month) or a pentad (five days). It may also be a run of days that restarts each January, as in the
8-day products of MODIS. Series of working days, and occasional samples, are read as daily series
with gaps.

Series are matched by their periods, so the stamps need not be equal. Monthly values stamped 1
January 06:00 and 16 January both belong to January.

The value that another series has at each step of the target depends on its own step:

- *A shorter step:* The sum or the mean of the values whose periods end within the target's step. A
  mean needs 60% of those values, and a sum needs 80%. With fewer, the step is missing. A sum with
  gaps is scaled up to the full step.
- *A longer step, or the same step with other boundaries:* The latest value whose period is over by
  the end of the target's step.
- *One value a year, like the target:* The value of the same year, wherever in it the two are dated.
  Only if both files state their periods does the rule above apply. When the periods differ, a
  warning says which years were paired.
- *Another calendar:* The value of the same date. A day that the target's calendar lacks is dropped.
  A day that only the target's calendar has is left empty. A warning counts both.
- *No period in common with the target:* None. Reading stops with an error.

**Periods**

Suppose that a rain gauge is read at 09:00, and that flow is given for calendar days. The rain from
Monday 09:00 to Tuesday 09:00 is put in Tuesday's row, because its period ends on Tuesday. In
Monday's row, it would bring nine hours of Tuesday's rain into the prediction of Tuesday's flow.

tefs can do this only if it knows the period. It finds the period as follows, and `tefs inspect`
shows the result for each variable.

- *Time bounds in NetCDF, a step range in GRIB, or columns for the start and end of each day:* The
  period is the one stated, wherever the stamp lies. If the periods overlap, as in a moving total,
  each value belongs to the step in which its period ends.
- *An instantaneous value: `cell_methods` says `time: point`, or the variable is one such as ECMWF's
  `t2m`:* There is no period. In hourly data, the temperature at 06:00 goes in one row with the rain
  of 05:00 to 06:00, since both are known at 06:00.
- *An ECMWF total, mean, maximum or minimum over a day or less:* The period ends at the stamp. Daily
  means and extremes that have no GRIB step type, or whose time axis counts days, cover the date of
  their stamp instead. GloFAS is known by its names, and always ends at the stamp.
- *Hours from 1 to 24, stamps that are all at :59, or a time column with a name such as
  `hour_ending`:* The period ends at the stamp.
- *None of these:* The period is the hour, day or month in which the stamp lies. With `stamps: end`,
  it is the one that ends at the stamp.

Some models start their output with a period of zero length. tefs drops that value, with a warning.
If a file's time bounds do not fit its stamps, tefs ignores the bounds, with a warning.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError
from tefs.io import limits
from tefs.io.align.amounts import method_of
from tefs.io.align.records import TimeSeries
from tefs.io.align.running import differencing, find_running, guess_about, looks_like_running_total
from tefs.io.warning_log import WarningLog
from tefs.settings import setting
from tefs.timeline.calendars import (
    DAY,
    Stamps,
    convert,
    month_of,
    month_start,
    same_calendar,
    time_coordinate,
)
from tefs.timeline.resample import LEAST_SHARE, Axis, Method, Resampling, make_plan
from tefs.timeline.seasons import (
    YEAR,
    Season,
    Seasons,
    gap_notes,
    is_yearly,
    plan_by_year,
    years_of,
)
from tefs.timeline.steps import AxisClock, Periods, find_periods, is_finer, parse_step, same_length
from tefs.timeline.zones import zone_words


def note_irregularities(
    record: TimeSeries, values: Floats, periods: Periods, notes: WarningLog
) -> None:
    """Warn of running totals, irregular dates and merged readings, whatever the axis."""
    label, words = record.field.source.label, periods.step.words
    running = find_running(record, periods)
    if running is None and looks_like_running_total(record, values):
        text = f"These look like running totals, which {setting('running_totals')} differences"
        notes.add(text, record.name)
    elif guess := guess_about(record, periods, running):
        notes.add(f"{label}: {guess}", record.name)
    if periods.irregular:
        notes.add(
            f"{label}: the dates are irregular, so most steps of {words} are gaps; "
            f"a longer {setting('step')} may suit them"
        )
    if shared := np.count_nonzero(np.diff(periods.numbers) == 0):
        notes.add(f"{label}: {shared} readings were merged with others in the same step of {words}")


class Aligner:
    _own_steps: int | None = None
    """Those up to the target's last. Gaps after it are not worth a warning."""

    def __init__(
        self,
        target: TimeSeries,
        step: str | None,
        variables: int,
        notes: WarningLog,
        beyond: int = 0,
    ) -> None:
        self._target, self._notes = target, notes
        # The variables of a file share their stamps, and so all of this work.
        self._periods = cache(partial(find_periods, wanted=step))
        self._plan = cache(self._make_plan)
        own, calendar = self._periods(target.stamps), target.stamps.calendar
        ends = own.step.start(own.numbers[[0, -1]])
        self.step, offset = own.step, own.label_offset
        if step:
            wanted = parse_step(step, calendar, int(ends[0]))
            if is_finer(wanted, own.step):
                raise InputError(
                    f"'{target.name}' has a step of {own.step.words}, and cannot be made finer. "
                    f"Lengthen {setting('step')} or leave it out."
                )
            if is_finer(own.step, wanted):
                self.step, offset = wanted, 0
        first, last = self.step.number(ends - self._shift(target.stamps)).tolist()
        place = f"'{target.name}', {_span(target.stamps)} in steps of {self.step.words}"
        remedy = f"Look for a mistyped date, or set a longer {setting('step')}."
        limits.check_limit(place, last - first, limits.TIME_STEPS, "time steps", remedy)
        limits.check_limit(place, (last - first) * variables, limits.VALUES, "values", remedy)
        edges = self.step.start(np.arange(first, last + beyond + 2))
        self._own_steps = last + 1 - first
        self._axis = Axis(self.step, calendar, edges[:-1], edges[1:])
        self.time = time_coordinate(edges[:-1] + offset, calendar)
        zone = target.stamps.zone
        # Days are local, whichever clock the hours that make them up are on.
        shift = zone.shift * (self.step.seconds < DAY)
        ahead = None if zone.standard is None else zone.standard + shift
        self.clock: AxisClock | None = AxisClock(self.step, offset, ahead)
        if self._are_yearly(target) and (stated := target.stamps.bounds) is not None:
            # A step ends with its stated period, and so a spring's would start in the year before.
            month = month_of(stated[:1, 0], calendar) + 12 * np.arange(len(self.time))
            if np.ptp(stated[0]) < own.step.seconds / 2:
                self.time = time_coordinate(month_start(month, calendar) * DAY, calendar)

    def series(self, record: TimeSeries) -> Floats:
        values = record.values()
        note_irregularities(record, values, self._periods(record.stamps), self._notes)
        aligned, incomplete = self._aligning(record)(values)
        self._note_gaps(record, aligned[: self._own_steps], incomplete[: self._own_steps])
        return aligned

    def is_coarser(self, record: TimeSeries) -> bool:
        return is_finer(self.step, self._periods(record.stamps).step)

    def _note_gaps(self, record: TimeSeries, aligned: Floats, incomplete: Bools) -> None:
        lost = np.count_nonzero(incomplete & np.isnan(aligned))
        method = method_of(record)
        if lost:
            text = f"Periods with under {LEAST_SHARE[method]:.0%} of their values are missing in"
            self._notes.add(text, f"{record.name} ({lost})")
        if method == "sum" and (scaled := np.count_nonzero(incomplete) - lost):
            self._notes.add("Sums with a few gaps were scaled up in", f"{record.name} ({scaled})")

    def for_blocks(self, record: TimeSeries) -> Callable[[Floats], Floats]:
        """A function that aligns any block of the record's cells, with time last."""
        align = self._aligning(record)
        return lambda block: align(block)[0]

    def _aligning(self, record: TimeSeries) -> Callable[[Floats], tuple[Floats, np.ndarray]]:
        periods, method = self._periods(record.stamps), method_of(record)
        running = find_running(record, periods)
        # What fell by 00:00 belongs to the day before.
        is_late = bool(running) and periods.step.seconds < DAY and is_finer(periods.step, self.step)
        is_placed = record.stamps.closing or record.stamps.bounds is not None
        plan = self._plan_of(record, is_late and not is_placed)
        is_apart = (
            plan.numbers[0] >= plan.stop[: self._own_steps][-1] or plan.numbers[-1] < plan.first[0]
        )
        if is_apart and record is not self._target:
            raise record.field.source.error(
                f"'{record.name}' ({_span(record.stamps)}) shares no period with the target "
                f"'{self._target.name}' ({_span(self._target.stamps)}). Leave it out."
            )
        self._note_method(record, periods, plan, method)
        if running is None:
            return partial(plan.apply, method=method)
        self._notes.add("Running totals were differenced", record.name)
        return differencing(running, record.stamps, periods, plan, method)

    def _shift(self, stamps: Stamps) -> int:
        """Hours make up local days, whichever clock they are on."""
        makes_days = self._periods(stamps).step.seconds < DAY <= self.step.seconds
        return stamps.zone.shift * makes_days

    def _axis_on(self, stamps: Stamps) -> Axis:
        axis, shift = self._axis, self._shift(stamps)
        return replace(axis, starts=axis.starts + shift, ends=axis.ends + shift)

    def _plan_of(self, record: TimeSeries, a_step_earlier: bool) -> Resampling:
        plan = self._plan(self._stamps_like_target(record), a_step_earlier)
        is_placed = record.stamps.bounds is not None and self._target.stamps.bounds is not None
        if plan.is_exact or is_placed or not self._are_yearly(record):
            return plan
        # The stamp of a yearly value names its year, and seldom tells which months it covers.
        return replace(plan_by_year(years_of(record.stamps), self._years()), is_exact=False)

    def _are_yearly(self, record: TimeSeries) -> bool:
        return is_yearly(self.step) and is_yearly(self._periods(record.stamps).step)

    def _years(self) -> Ints:
        return years_of(self._target.stamps)[0] + np.arange(len(self.time))

    def _stamps_like_target(self, record: TimeSeries) -> Stamps:
        """An instant shares a row with the period that ends at it: both are known at once."""
        stamps, own = record.stamps, self._target.stamps
        is_instant = (self._target.field if stamps.closing else record.field).statistic == "point"
        is_same_step = same_length(self._periods(stamps).step, self.step)
        if stamps.closing == own.closing or not (is_instant and is_same_step):
            return stamps
        return Stamps(stamps.seconds, stamps.calendar, own.closing, zone=stamps.zone)

    def _make_plan(self, stamps: Stamps, a_step_earlier: bool) -> Resampling:
        periods = self._periods(stamps)
        return make_plan(
            periods.step, periods.numbers - a_step_earlier, stamps.calendar, self._axis_on(stamps)
        )

    def _note_method(
        self, record: TimeSeries, periods: Periods, plan: Resampling, method: Method
    ) -> None:
        own, words = periods.step.words, self.step.words
        if is_finer(periods.step, self.step):
            verb, other = ("summed", "means") if method == "sum" else ("averaged", "sums")
            text = f"Steps of {own} were {verb} to {words} (see {setting(other)}) for"
            self._notes.add(text, record.name)
            zone, is_daily = record.stamps.zone.standard, self.step.seconds == DAY
            if is_daily and zone is not None and self._target.stamps.zone.standard is None:
                text = (
                    f"'{self._target.name}' has no zone (see {setting('zone')}), so its days "
                    f"were taken to begin at midnight {zone_words(zone)} for"
                )
                self._notes.add(text, record.name)
        elif not plan.is_exact and self._are_yearly(record):
            theirs = plan.apply(years_of(record.stamps).astype(float), "mean")[0]
            at = np.argmax(~np.isnan(theirs))
            text = (
                f"At lag 0, '{self._target.name}' of {self._years()[at]} goes with the value for "
                f"{theirs[at]:.0f}, and so on, of"
            )
            self._notes.add(text, record.name)
        elif not plan.is_exact:
            text = f"Each step takes the latest period of {own} that is over by its end, for"
            self._notes.add(text, record.name)
        calendar, axis = record.stamps.calendar, self._axis
        if not same_calendar(calendar, axis.calendar):
            text = (
                f"The {calendar} calendar was matched by date to the target's {axis.calendar} one"
            )
            if max(periods.step.seconds, self.step.seconds) <= DAY:
                moved, exists = convert(record.stamps.seconds, calendar, axis.calendar)
                dropped = np.sum(~exists & (moved > axis.starts[0]) & (moved < axis.ends[-1]))
                within = (plan.stop > plan.numbers[0]) & (plan.stop <= plan.numbers[-1])
                empty = np.sum((plan.first == plan.stop) & within)
                text += f" (steps dropped: {dropped}, left empty: {empty})"
            self._notes.add(f"{text} for", record.name)


def _span(stamps: Stamps) -> str:
    return f"{stamps.text(0)} to {stamps.text(-1)}"


def without_whole_years(
    records: dict[str, TimeSeries], target: str, notes: WarningLog
) -> dict[str, TimeSeries]:
    """Drop yearly series from files that have finer ones too: they cover the year, not a season."""
    periods = cache(find_periods)
    finer = {name for name, one in records.items() if is_finer(periods(one.stamps).step, YEAR)}
    files, kept = {records[name].field.source for name in finer}, dict(records)
    for name, record in records.items():
        if name not in {target, *finer} and record.field.source in files:
            notes.add("Set aside as values of the whole year, and not of a season", name)
            del kept[name]
    return kept


class SeasonAligner(Aligner):
    def __init__(
        self,
        target: TimeSeries,
        months: tuple[int, ...],
        candidate_months: tuple[int, ...],
        notes: WarningLog,
        beyond: int = 0,
    ) -> None:
        self._target, self._notes, self._periods = target, notes, cache(find_periods)
        self._seasons = Seasons(
            months,
            candidate_months,
            target.name,
            target.stamps,
            self._periods(target.stamps),
            beyond,
        )
        self.step, self.time, self.clock = YEAR, self._seasons.time, None
        # The variables of a file share their stamps, and so their plan.
        self._plans: dict[tuple[Stamps, Season, bool], Resampling] = {}
        notes.add(self._seasons.pairing(target.name))

    def _season_of(self, record: TimeSeries) -> Season:
        return self._seasons.target if record is self._target else self._seasons.candidates

    def _plan_of(self, record: TimeSeries, a_step_earlier: bool) -> Resampling:
        stamps, season, _ = key = record.stamps, self._season_of(record), a_step_earlier
        if key not in self._plans:
            periods = self._periods(stamps)
            periods = replace(periods, numbers=periods.numbers - a_step_earlier)
            self._plans[key] = self._seasons.plan(record.name, stamps, periods, season)
        if record.field.labels:
            self._plans[key].refuse_classes(record.name)
        return self._plans[key]

    def _note_method(
        self, record: TimeSeries, periods: Periods, plan: Resampling, method: Method
    ) -> None:
        text = self._seasons.treatment(record.stamps, periods.step, self._season_of(record), method)
        self._notes.add(text, record.name)

    def _note_gaps(self, record: TimeSeries, aligned: Floats, incomplete: Bools) -> None:
        for text, count in gap_notes(aligned, incomplete):
            self._notes.add(text, f"{record.name} ({count})")
