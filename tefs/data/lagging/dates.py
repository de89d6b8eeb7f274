"""What a selection needs of a time axis, in any calendar."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Floats, Ints
from tefs.data import limits
from tefs.data.timeline import calendars
from tefs.data.timeline.inference import find_periods
from tefs.errors import InputError


class Dates:
    def __init__(self, times: NDArray[Any]) -> None:
        """`times` holds datetime64 values or cftime dates, in order."""
        self.times = times
        stamps = calendars.stamps_of(times)
        self._seconds, self._calendar = stamps.seconds, stamps.calendar

    @cached_property
    def stamps(self) -> list[str]:
        """ISO 8601 text, which sorts by time in every calendar. Dates alone if all are midnight."""
        return calendars.iso_texts(
            self._seconds, self._calendar, with_clock=bool(self.day_fractions.any())
        )

    @cached_property
    def years(self) -> Floats:
        """Years with a fraction: 2001.5 is early July 2001."""
        first, last = calendars.month_of(self._seconds[[0, -1]], self._calendar) // 12
        new_years = (
            calendars.month_start(12 * np.arange(first, last + 2), self._calendar) * calendars.DAY
        )
        year = np.searchsorted(new_years, self._seconds, "right") - 1
        return 1970 + first + year + (self._seconds - new_years[year]) / np.diff(new_years)[year]

    @cached_property
    def day_fractions(self) -> Floats:
        return self._seconds % calendars.DAY / calendars.DAY

    @cached_property
    def months(self) -> Ints:
        return calendars.month_of(self._seconds, self._calendar) % 12 + 1

    @property
    def steps_per_year(self) -> float:
        return (len(self.times) - 1) / (self.years[-1] - self.years[0] or 1.0)


def regular_axis(times: NDArray[Any], beyond: int = 0) -> tuple[Dates, Ints]:
    """Every step from the first of these rising times to `beyond` the last, and their places."""
    stamps = calendars.stamps_of(times)
    periods = find_periods(stamps)
    places = periods.numbers - periods.numbers[0]
    if not np.diff(places).all():
        shared = stamps.text(int(np.argmin(np.diff(places))))
        raise InputError(
            f"Two time stamps fall in one step of {periods.step.words}, at {shared}. "
            "Resample the series to one regular time index."
        )
    remedy = "Look for a mistyped date, or resample to a longer step."
    limits.check_limit("The time index", int(places[-1]), limits.TIME_STEPS, "time steps", remedy)
    numbers = periods.numbers[0] + np.arange(places[-1] + 1 + beyond)
    seconds = periods.step.start(numbers) + periods.label_offset
    return Dates(calendars.time_coordinate(seconds, stamps.calendar)), places
