"""A step divides time into numbered periods."""

import re
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Ints
from tefs.errors import InputError
from tefs.settings import setting
from tefs.timeline.calendars import DAY, YEAR_DAYS, month_start

UNIT_SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
_UNIT_MONTHS = {"year": 12, "month": 1}
_ADJECTIVES = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month"}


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


def _count_words(amount: int, units: dict[str, int]) -> str:
    unit, size = next((unit, size) for unit, size in units.items() if amount % size == 0)
    return f"{amount // size} {unit}{'s' if amount > size else ''}"
