"""A regular time axis, in any calendar."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.io import limits
from tefs.timeline import calendars
from tefs.timeline.steps import Periods, find_periods


class Dates:
    def __init__(self, times: NDArray[Any], as_given: NDArray[Any] | None = None) -> None:
        """`times` holds datetime64 values or cftime dates, in order.

        The user's own stamps may lie elsewhere in their steps: those are `as_given`.
        """
        self.times = times
        self.as_given = times if as_given is None else as_given
        stamps = calendars.stamps_of(times)
        self.seconds, self.calendar = stamps.seconds, stamps.calendar

    @cached_property
    def stamps(self) -> list[str]:
        """ISO 8601 text, which sorts by time in every calendar. Dates alone if all are midnight."""
        return calendars.iso_texts(
            self.seconds, self.calendar, with_clock=bool(self.day_fractions.any())
        )

    @cached_property
    def years(self) -> Floats:
        """Years with a fraction: 2001.5 is early July 2001."""
        first, last = calendars.month_of(self.seconds[[0, -1]], self.calendar) // 12
        new_years = (
            calendars.month_start(12 * np.arange(first, last + 2), self.calendar) * calendars.DAY
        )
        year = np.searchsorted(new_years, self.seconds, "right") - 1
        return 1970 + first + year + (self.seconds - new_years[year]) / np.diff(new_years)[year]

    @cached_property
    def day_fractions(self) -> Floats:
        return self.seconds % calendars.DAY / calendars.DAY

    @cached_property
    def months(self) -> Ints:
        return calendars.month_of(self.seconds, self.calendar) % 12 + 1

    @property
    def steps_per_year(self) -> float:
        return (len(self.times) - 1) / (self.years[-1] - self.years[0] or 1.0)

    @property
    def step_days(self) -> float:
        return 365.25 / self.steps_per_year

    @cached_property
    def _periods(self) -> Periods:
        return find_periods(calendars.stamps_of(self.times))

    @property
    def ends(self) -> Ints:
        """When each step is over."""
        return self._periods.step.start(self._periods.numbers + 1)

    def step_of(self, seconds: int) -> int:
        """The step that holds this moment, which may lie outside the axis."""
        return int(self._periods.step.number(np.array([seconds]))[0] - self._periods.numbers[0])

    def stamps_between(self, start: int, stop: int) -> list[str]:
        """They may lie outside the axis."""
        periods = self._periods
        starts = periods.step.start(periods.numbers[0] + np.arange(start, stop))
        with_clock = bool(self.day_fractions.any())
        return calendars.iso_texts(
            starts + periods.label_offset, self.calendar, with_clock=with_clock
        )

    def extended(self, before: int, beyond: int) -> "Dates":
        periods = self._periods
        numbers = periods.numbers[0] + np.arange(-before, len(self.times) + beyond + 1)
        starts = periods.step.start(numbers) + periods.label_offset
        # New stamps lie as the user's last one does: at 09:00, or at the end of the month.
        last, stamp = before + len(self.times) - 1, calendars.stamps_of(self.as_given[-1:]).seconds
        edge = int(2 * stamp[0] > starts[last] + starts[last + 1])
        stamps = starts[edge : len(starts) - 1 + edge] + stamp - starts[last + edge]
        as_given = calendars.time_coordinate(stamps, self.calendar)
        as_given[before : last + 1] = self.as_given
        return Dates(calendars.time_coordinate(starts[:-1], self.calendar), as_given)


def same_step(days: float, other: float) -> bool:
    """Months and calendars differ a little."""
    return 0.8 < days / other < 1.25


def regular_axis(times: NDArray[Any]) -> tuple[Dates, Ints]:
    """Every step from the first of these rising times to the last, and their places."""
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
    numbers = periods.numbers[0] + np.arange(places[-1] + 1)
    seconds = periods.step.start(numbers) + periods.label_offset
    regular = calendars.time_coordinate(seconds, stamps.calendar)
    as_given = regular.copy()
    as_given[places] = times
    return Dates(regular, as_given), places
