"""Date arithmetic on whole arrays, in any CF calendar.

A time is a count of seconds from 1970-01-01 in its own calendar, so that one piece of code
serves every calendar, and years far outside the range of nanosecond stamps.
"""

from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np

from tefs.arrays import Bools, Ints

DAY = 86_400
YEAR_DAYS = {
    "standard": 365.2425,
    "proleptic_gregorian": 365.2425,
    "julian": 365.25,
    "noleap": 365.0,
    "all_leap": 366.0,
    "360_day": 360.0,
}
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True, eq=False)
class Stamps:
    seconds: Ints
    calendar: str = "standard"
    closing: bool = False  # A stamp marks the end of its period.

    def take(self, rows: Ints) -> "Stamps":
        return Stamps(self.seconds[rows], self.calendar, self.closing)

    def text(self, row: int) -> str:
        return date_text(self.seconds[row], self.calendar)


def same_calendar(one: str, other: str) -> bool:
    return YEAR_DAYS[one] == YEAR_DAYS[other]


def month_start(months: Ints, calendar: str) -> Ints:
    """The first day of each month; both are counted from January 1970."""
    if same_calendar(calendar, "standard"):
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    if calendar == "360_day":
        return months * 30
    years, month = np.divmod(months, 12)
    # A leap day counts from March on.
    februaries = years + (month >= 2)
    leap_days = {"noleap": 0, "all_leap": februaries, "julian": (februaries + 1) // 4}[calendar]
    return years * 365 + _DAYS_BEFORE_MONTH[month] + leap_days


def month_and_day(seconds: Ints, calendar: str) -> tuple[Ints, Ints]:
    """The month counted from January 1970, and the day of that month counted from 0."""
    days = seconds // DAY
    months = np.floor(days * 12 / YEAR_DAYS[calendar]).astype(np.int64)
    months -= month_start(months, calendar) > days
    months += month_start(months + 1, calendar) <= days
    return months, days - month_start(months, calendar)


def from_date(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Midnight of each date of the standard calendar, and whether that date exists."""
    months = (year - 1970) * 12 + month - 1
    days = month_start(months, "standard") + day - 1
    exists = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    return days * DAY, exists & (days < month_start(months + 1, "standard"))


def convert(seconds: Ints, calendar: str, other: str) -> tuple[Ints, Bools]:
    """The same dates in another calendar, and whether they exist there.

    A date that does not exist becomes the start of the next month.
    """
    months, day = month_and_day(seconds, calendar)
    moved = (month_start(months, other) + day) * DAY + seconds % DAY
    next_month = month_start(months + 1, other) * DAY
    return np.minimum(moved, next_month), moved < next_month


def date_text(second: int, calendar: str) -> str:
    """ISO 8601, with the time of day unless it is midnight."""
    months, day = month_and_day(np.array([second]), calendar)
    years, month = divmod(int(months[0]), 12)
    date = f"{1970 + years:04d}-{month + 1:02d}-{day[0] + 1:02d}"
    minutes = int(second) % DAY // 60
    return f"{date} {minutes // 60:02d}:{minutes % 60:02d}" if minutes else date


def time_coordinate(seconds: Ints, calendar: str) -> Any:
    """An array of datetime64, or of cftime dates for a model calendar."""
    if same_calendar(calendar, "standard"):
        return seconds.astype("datetime64[s]")
    return cftime.num2date(seconds, "seconds since 1970-01-01", calendar)
