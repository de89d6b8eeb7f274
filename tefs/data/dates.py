"""What a selection needs of a time axis, in any calendar."""

from functools import cached_property
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Floats, Ints
from tefs.data import limits
from tefs.data.timeline.calendars import Stamps, time_coordinate
from tefs.data.timeline.inference import find_periods
from tefs.errors import InputError

_MIDNIGHT = "T00:00:00"


class Dates:
    def __init__(self, times: NDArray[Any]) -> None:
        """`times` holds datetime64 values or cftime dates, in order."""
        self.times = times

    @cached_property
    def stamps(self) -> list[str]:
        """ISO 8601 text, which sorts by time in every calendar. Dates alone if all are midnight."""
        if self.times.dtype.kind == "M":
            stamps = np.datetime_as_string(self.times, unit="s").tolist()
        else:
            stamps = [time.isoformat(timespec="seconds") for time in self.times]
        if all(stamp.endswith(_MIDNIGHT) for stamp in stamps):
            return [stamp.removesuffix(_MIDNIGHT) for stamp in stamps]
        return stamps

    @cached_property
    def years(self) -> Floats:
        """Years with a fraction: 2001.5 is early July 2001."""
        if self.times.dtype.kind == "M":
            year = self.times.astype("datetime64[Y]")
            start, end = year.astype("datetime64[s]"), (year + 1).astype("datetime64[s]")
            return 1970 + year.astype(np.int64) + (self.times - start) / (end - start)
        days = np.array([time.dayofyr - 1 for time in self.times]) + self.day_fractions
        first_of_year = {time.year: time for time in self.times[::-1]}
        length = {
            year: time.replace(month=12, day=30).dayofyr + (time.calendar != "360_day")
            for year, time in first_of_year.items()
        }
        years = np.array([time.year for time in self.times])
        return years + days / np.array([length[year] for year in years])

    @cached_property
    def day_fractions(self) -> Floats:
        if self.times.dtype.kind == "M":
            return (self.times - self.times.astype("datetime64[D]")) / np.timedelta64(1, "D")
        return np.array([(time.hour + time.minute / 60) / 24 for time in self.times])

    @cached_property
    def months(self) -> Ints:
        if self.times.dtype.kind == "M":
            return self.times.astype("datetime64[M]").astype(np.int64) % 12 + 1
        return np.array([time.month for time in self.times])

    @property
    def steps_per_year(self) -> float:
        return (len(self.times) - 1) / (self.years[-1] - self.years[0] or 1.0)


def regular_axis(times: NDArray[Any], beyond: int = 0) -> tuple[Dates, Ints]:
    """Every step from the first of these rising times to `beyond` the last, and their places."""
    if times.dtype.kind == "M":
        stamps = Stamps(times.astype("datetime64[s]").astype(np.int64))
    else:
        calendar = times[0].calendar
        seconds = cftime.date2num(times, "seconds since 1970-01-01", calendar)
        stamps = Stamps(seconds.astype(np.int64), calendar)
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
    return Dates(time_coordinate(seconds, stamps.calendar)), places
