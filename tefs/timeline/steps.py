"""A time step divides time into numbered periods. `find_periods` infers it from the stamps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Ints
from tefs.errors import InputError
from tefs.settings import setting
from tefs.timeline.calendars import DAY, YEAR_DAYS, Stamps, month_and_day, month_start

UNIT_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
_UNIT_MONTHS = {"year": 12, "month": 1}
_ADJECTIVES = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month"}
_MONTH_PARTS = (
    ("half a month", (0, 15)),
    ("half a month", (0, 14)),
    ("1 dekad", (0, 10, 20)),
    ("1 pentad", (0, 5, 10, 15, 20, 25)),
)


@dataclass(frozen=True)
class FixedStep:
    """Periods of equal length."""

    seconds: int
    origin: int = 0

    @property
    def words(self) -> str:
        return _count_words(self.seconds, {u: n for u, n in UNIT_SECONDS.items() if u != "week"})

    def start(self, numbers: Ints) -> Ints:
        return self.origin + numbers * self.seconds

    def number(self, seconds: Ints) -> Ints:
        return (seconds - self.origin) // self.seconds


@dataclass(frozen=True)
class CalendarStep:
    """Periods that start on the same marks in each cycle of whole months."""

    words: str
    calendar: str
    cycle_months: int
    first_month: int = 0
    marks: tuple[tuple[int, int], ...] = ((0, 0),)  # Months, then days, into the cycle.
    origin: int = 0  # The time of day at which they start.

    @property
    def seconds(self) -> float:
        """The mean length of a period."""
        return YEAR_DAYS[self.calendar] * DAY * self.cycle_months / 12 / len(self.marks)

    def start(self, numbers: Ints) -> Ints:
        cycle, mark = np.divmod(numbers, len(self.marks))
        months, days = np.array(self.marks)[mark].T
        months = self.first_month + cycle * self.cycle_months + months
        return (month_start(months, self.calendar) + days) * DAY + self.origin

    def number(self, seconds: Ints) -> Ints:
        margin = 2 * len(self.marks) + 1
        first = int(seconds.min() // self.seconds) - margin
        last = int(seconds.max() // self.seconds) + margin
        return first + np.searchsorted(self.start(np.arange(first, last)), seconds, "right") - 1


Step = FixedStep | CalendarStep


def monthly_step(months: int, calendar: str, first_month: int = 0) -> CalendarStep:
    return CalendarStep(_count_words(months, _UNIT_MONTHS), calendar, months, first_month % months)


def parse_step(words: str, calendar: str, first_stamp: int) -> Step:
    """The step that a user names, such as '8 days'. Runs of days start at the first stamp."""
    text = words.strip().lower()
    text = (_ADJECTIVES | {"yearly": "year"}).get(text, text)
    match = re.fullmatch(r"([1-9]\d{0,3})? *(year|month|week|day|hour|minute|second)s?", text)
    if not match:
        raise InputError(
            f"'{words}' is not a time step. Give {setting('step')} a value such as "
            "'6 hours', '1 day', '1 week', '3 months' or '1 year'."
        )
    count, unit = int(match[1] or 1), match[2]
    if unit in _UNIT_MONTHS:
        return monthly_step(count * _UNIT_MONTHS[unit], calendar)
    length = count * UNIT_SECONDS[unit]
    return FixedStep(length, first_stamp // DAY * DAY % length)


def is_finer(step: Step, other: Step) -> bool:
    """Shorter by more than calendars differ, or than 8-day composites differ from 8 days."""
    return step.seconds < 0.9 * other.seconds


def same_length(step: Step, other: Step) -> bool:
    return not is_finer(step, other) and not is_finer(other, step)


def _count_words(amount: int, units: dict[str, int]) -> str:
    unit, size = next((unit, size) for unit, size in units.items() if amount % size == 0)
    return f"{amount // size} {unit}{'s' if amount > size else ''}"


@dataclass(frozen=True, eq=False)
class Periods:
    step: Step
    numbers: Ints  # Of each stamp. Stamps off the step may share one.
    label_offset: int = 0  # From the start of a period to its label on a time axis.
    irregular: bool = False  # Most stamps are more than a step from the next.


@dataclass(frozen=True)
class AxisClock:
    """What the labels of a regular time axis stand for."""

    step: Step
    label_offset: int = 0  # From the start of a step to its label.
    ahead_of_utc: int | None = None  # Seconds, if that is known.


def find_periods(stamps: Stamps, wanted: str | None = None) -> Periods:
    """The periods of strictly increasing stamps. Irregular ones take the step wanted, if any."""
    if stamps.bounds is None:
        periods, moments = _from_stamps(stamps), stamps.seconds
    else:
        periods, moments = _from_bounds(stamps, *stamps.bounds.T), stamps.bounds[:, 1]
    gaps = np.diff(moments)
    if not len(gaps) or np.median(gaps) <= 1.5 * periods.step.seconds:
        return periods
    if wanted:
        chosen = parse_step(wanted, stamps.calendar, int(stamps.seconds[0]))
        if is_finer(periods.step, chosen):
            return Periods(
                chosen, chosen.number(moments - (stamps.closing or stamps.bounds is not None))
            )
    return replace(periods, irregular=True)


def _from_stamps(stamps: Stamps) -> Periods:
    seconds = stamps.seconds
    if not np.diff(seconds // DAY).all():
        within, numbers, phase = _within_days(seconds)
        if stamps.closing:
            return Periods(replace(within, origin=phase), numbers - 1, within.seconds)
        # Periods are cut from midnight, so that 00:00 and 00:30 stand for the same hour.
        return Periods(within, numbers, phase)
    midnights = seconds // DAY * DAY
    step, numbers = _whole_days(midnights, stamps.calendar)
    on_edge = step.start(numbers) == (midnights if step.seconds > DAY else seconds)
    if not stamps.closing or on_edge.mean() <= 0.5:
        return Periods(step, numbers)
    # A user who says that stamps close their periods expects to see those stamps again.
    keeps_stamps = isinstance(step, FixedStep) and stamps.basis is None
    return Periods(step, numbers - 1, int(step.seconds) * keeps_stamps)


def _from_bounds(stamps: Stamps, starts: Ints, ends: Ints) -> Periods:
    """Each value goes to the step in which its own period ends, and so is never early."""
    edges = _edges(starts, ends)
    step: Step
    if not np.diff(edges // DAY).all():
        within, _, phase = _within_days(edges)
        step = replace(within, origin=phase)
        numbers = step.number(ends - 1)
        return Periods(step, numbers, _commonest(stamps.seconds - step.start(numbers)))
    step = _whole_days(edges // DAY * DAY, stamps.calendar)[0]
    clock = _commonest(ends % DAY)
    shifted = replace(step, origin=step.origin + clock)
    # Bounds such as noon of a month's first day and noon of its last do not shift the step.
    opens, closes = (shifted.start(shifted.number(edge)) == edge for edge in (starts, ends))
    if np.mean(opens & closes) <= 0.5:
        return Periods(step, step.number(ends - 1))
    # The label is the date on which most of the period's first day lies.
    return Periods(shifted, shifted.number(ends - 1), DAY * (clock > DAY // 2) - clock)


def _edges(starts: Ints, ends: Ints) -> Ints:
    """The boundaries between periods. The outer periods may be cut short."""
    if len(ends) < 3:
        return np.union1d(starts, ends)
    # Starts serve best, since many files end a period on its last day or second. Those of
    # windows that overlap, or that lie far apart, do not say when a value is known.
    filled = np.median(ends - starts) / np.median(np.diff(ends))
    return starts[1:] if 0.5 < filled < 1.5 and (np.diff(starts) > 0).all() else ends[:-1]


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _within_days(seconds: Ints) -> tuple[FixedStep, Ints, int]:
    gaps = np.diff(seconds)
    # Loggers drift by seconds.
    length = _commonest(np.where(gaps > 45, (gaps + 30) // 60 * 60, gaps))
    if length >= DAY:
        return FixedStep(DAY), seconds // DAY, 0
    if DAY % length and np.mean(gaps % length == 0) < 0.9:
        length = int(np.gcd.reduce(gaps))
    phase = _commonest(seconds % length)
    if phase > 0.9 * length:
        phase = 0
    return FixedStep(length), (seconds - phase + length // 10) // length, phase


def _whole_days(midnights: Ints, calendar: str) -> tuple[Step, Ints]:
    gaps = np.diff(midnights) // DAY
    if len(gaps) and gaps.min() > 1:
        for step in _longer_steps(midnights, gaps, calendar):
            numbers = step.number(midnights)
            if np.diff(numbers).min() == 1:
                return step, numbers
    elif len(gaps) and _commonest(gaps) > 1:
        # The last composite of a year can be a single day long.
        for step in _restarting_steps(midnights, _commonest(gaps), calendar):
            return step, step.number(midnights)
    return FixedStep(DAY), midnights // DAY


def _longer_steps(midnights: Ints, gaps: Ints, calendar: str) -> Iterator[Step]:
    """The steps of several days that fit the stamps, the likeliest first."""
    months, day = month_and_day(midnights, calendar)
    at_month_end = not month_and_day(midnights + DAY, calendar)[1].any()
    month_gaps = np.diff(months)
    usual = _commonest(gaps)

    def by_months(count: int) -> Step:
        # A stamp opens its period, closes it, or lies in the middle.
        back = 0 if not day.any() else count - 1 if at_month_end else count // 2
        return monthly_step(count, calendar, int(months[0]) - back)

    if month_gaps.all() and (at_month_end or np.ptp(day) <= 3):
        yield by_months(int(np.gcd.reduce(month_gaps)))
    if not (gaps % usual).any():
        yield FixedStep(usual * DAY, int(midnights[0]) % (usual * DAY))
    yield from _restarting_steps(midnights, usual, calendar)
    if month_gaps.all() and np.mean(month_gaps == 1) > 0.5:
        yield by_months(1)
    # A weekly record in which a few readings came a day or two late.
    phase = _commonest(midnights % (usual * DAY))
    if np.mean(midnights % (usual * DAY) == phase) > 0.8:
        yield FixedStep(usual * DAY, phase)


def _restarting_steps(midnights: Ints, usual: int, calendar: str) -> Iterator[Step]:
    """Steps that start afresh each month or each year, if the stamps keep to them."""
    steps = [
        CalendarStep(words, calendar, 1, marks=tuple((0, day) for day in days))
        for words, days in _MONTH_PARTS
    ]
    year = monthly_step(12, calendar)
    first = int(midnights[0] - year.start(year.number(midnights[:1]))[0]) // DAY % usual
    if usual < 180:
        days = range(first, int(YEAR_DAYS[calendar]), usual)
        words = f"{usual} days, restarting each year"
        steps.append(CalendarStep(words, calendar, 12, marks=tuple((0, day) for day in days)))
    # 73 pentads a year, one of which takes the leap day.
    month, day = month_and_day(np.arange(0, 365, 5) * DAY, "noleap")
    marks = tuple(zip(month.tolist(), day.tolist(), strict=True))
    steps.append(CalendarStep("1 pentad", calendar, 12, marks=marks))
    for step in steps:
        numbers = step.number(midnights)
        same_place = np.ptp(midnights - step.start(numbers)) == 0
        last_day = (step.start(numbers + 1) - midnights == DAY).all()
        if (same_place or last_day) and abs(step.seconds / DAY - usual) < 0.2 * usual:
            yield step
