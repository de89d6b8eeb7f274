"""Date arithmetic on whole arrays, in any CF calendar.

A time is a count of seconds from 1970-01-01 in its own calendar, so that one piece of code
serves every calendar, and years far outside the range of nanosecond stamps.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Bools, Ints
from tefs.timeline.zones import Zone

DAY = 86_400
YEAR_DAYS = {
    "standard": 365.2425,
    "proleptic_gregorian": 365.2425,
    "julian": 365.25,
    "noleap": 365.0,
    "all_leap": 366.0,
    "360_day": 360.0,
}
EPOCH_UNITS = "seconds since 1970-01-01"
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True, eq=False)
class Stamps:
    seconds: Ints
    calendar: str = "standard"
    closing: bool = False  # A stamp marks the end of its period.
    bounds: Ints | None = None  # The start and end of each period, where the file states them.
    basis: str | None = None  # What in the file says so, or says that stamps close their period.
    zone: Zone = Zone()  # noqa: RUF009  (it is frozen)

    def later(self, by: int | Ints) -> "Stamps":
        if not np.any(by):
            return self
        bounds = None if self.bounds is None else (self.bounds.T + by).T
        return replace(self, seconds=self.seconds + by, bounds=bounds)

    def take(self, rows: Ints) -> "Stamps":
        bounds = None if self.bounds is None else self.bounds[rows]
        return replace(self, seconds=self.seconds[rows], bounds=bounds)

    def date(self, row: int) -> str:
        return iso_texts(self.seconds[[row]], self.calendar, with_clock=False)[0]

    def text(self, row: int) -> str:
        """For messages: the date, with hour and minute unless it is midnight."""
        (text,) = iso_texts(self.seconds[[row]], self.calendar, with_clock=True)
        return text[:-3].replace("T", " ").removesuffix(" 00:00")


def is_within_days(seconds: Ints) -> bool:
    """Whether some day has more than one stamp."""
    ordered = np.sort(seconds)
    return bool(((np.diff(ordered) > 0) & (np.diff(ordered // DAY) == 0)).any())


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


def month_of(seconds: Ints, calendar: str) -> Ints:
    """Counted from January 1970."""
    days = seconds // DAY
    if same_calendar(calendar, "standard"):
        return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    months = np.floor(days * 12 / YEAR_DAYS[calendar]).astype(np.int64)
    months -= month_start(months, calendar) > days
    return months + (month_start(months + 1, calendar) <= days)


def month_and_day(seconds: Ints, calendar: str) -> tuple[Ints, Ints]:
    """The month counted from January 1970, and the day of that month counted from 0."""
    months = month_of(seconds, calendar)
    return months, seconds // DAY - month_start(months, calendar)


def to_date(seconds: Ints, calendar: str = "standard") -> tuple[Ints, Ints, Ints]:
    """Year, month and day, as they are written."""
    months, day = month_and_day(seconds, calendar)
    return 1970 + months // 12, months % 12 + 1, day + 1


def from_date(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Midnight of each date of the standard calendar, and whether that date exists."""
    months = (year - 1970) * 12 + month - 1
    days = month_start(months, "standard") + day - 1
    exists = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    return days * DAY, exists & (days < month_start(months + 1, "standard"))


def from_day_of_year(year: Ints, day: Ints) -> tuple[Ints, Bools]:
    one = np.ones_like(year)
    new_year, exists = from_date(year, one, one)
    seconds = new_year + (day - 1) * DAY
    return seconds, exists & (day >= 1) & (seconds < from_date(year + 1, one, one)[0])


def convert(seconds: Ints, calendar: str, other: str) -> tuple[Ints, Bools]:
    """The same dates in another calendar, and whether they exist there.

    A date that does not exist becomes the start of the next month.
    """
    months, day = month_and_day(seconds, calendar)
    moved = (month_start(months, other) + day) * DAY + seconds % DAY
    next_month = month_start(months + 1, other) * DAY
    return np.minimum(moved, next_month), moved < next_month


def iso_texts(seconds: Ints, calendar: str, *, with_clock: bool) -> list[str]:
    if same_calendar(calendar, "standard"):
        times = seconds.astype("datetime64[s]")
        return np.datetime_as_string(times, unit="s" if with_clock else "D").tolist()
    parts = (*to_date(seconds, calendar), seconds % DAY // 3600, seconds // 60 % 60, seconds % 60)
    form = "{:04d}-{:02d}-{:02d}" + "T{:02d}:{:02d}:{:02d}" * with_clock
    return list(map(form.format, *(part.tolist() for part in parts)))


def seconds_of(text: str, calendar: str) -> int:
    """The inverse of `iso_texts`, for one time."""
    year, month, day, hour, minute, second = [*map(int, re.split("[-T:]", text)), 0, 0, 0][:6]
    first = int(month_start(np.array([(year - 1970) * 12 + month - 1]), calendar)[0])
    return (first + day - 1) * DAY + 3600 * hour + 60 * minute + second


def time_coordinate(seconds: Ints, calendar: str) -> NDArray[Any]:
    """An array of datetime64, or of cftime dates for a model calendar."""
    if same_calendar(calendar, "standard"):
        return seconds.astype("datetime64[s]")
    return np.asarray(cftime.num2date(seconds, EPOCH_UNITS, calendar))


def stamps_of(times: NDArray[Any]) -> Stamps:
    """The inverse of `time_coordinate`."""
    if times.dtype.kind == "M":
        return Stamps(times.astype("datetime64[s]", copy=False).view(np.int64))
    calendar = times[0].calendar
    return Stamps(cftime.date2num(times, EPOCH_UNITS, calendar).astype(np.int64), calendar)
