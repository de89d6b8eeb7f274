"""Columns beside the dates that give the time of day or its zone."""

import numpy as np
import pyarrow.compute as pc

from tefs.data.loading.read.names import DATE_PARTS, is_named
from tefs.data.loading.read.tables import dates
from tefs.data.loading.read.tables.date_parts import has_repeats, whole_numbers
from tefs.data.loading.read.tables.table import Table, Timing, fits
from tefs.data.timeline.calendars import DAY

_ZONE = r"tz(_cd)?|time_?zone"
_SUMMER_TIME = r"[A-Z]{1,2}DT|[CEW]EST|BST"


def with_clock(table: Table, timing: Timing, names: list[str], always: bool = False) -> Timing:
    """Add a separate column of times of day, where the dates alone repeat."""
    if not always and ((timing.seconds % DAY).any() or not has_repeats(timing.seconds)):
        return timing
    for name in (name for name in names if name not in timing.columns):
        cells, used, offsets = table.columns[name], [name], np.array(0)
        if fits(cells[:1], dates.CLOCK)[0]:
            if half := _half_of_day(table, name):
                cells = pc.binary_join_element_wise(cells, table.columns[half], " ")
                used.append(half)
            groups = pc.extract_regex(cells, f"(?i)^{dates.CLOCK}$")
            clock, valid = dates.clock_seconds(groups.field)
            valid &= groups.is_valid().to_numpy(zero_copy_only=False)
            offsets = dates.clock_offsets(groups.field)
        elif always or is_named(name, rf"{DATE_PARTS['hour'][0]}|time|hhmm|hrmn"):
            number = whole_numbers(cells)
            # Hours, or hours and minutes as in 1330.
            hour, minute = np.divmod(number, 100) if number.max() > 24 else (number, number * 0)
            clock, valid = hour * 3600 + minute * 60, (number >= 0) & (hour <= 24) & (minute < 60)
            if valid.mean() < 0.95 and not always:
                continue
        else:
            continue
        dates.DateColumn(name, cells, table.source, table.lines).require(
            valid, "is not a time of day"
        )
        seconds = dates.in_utc(timing.seconds + clock, offsets, table.source)
        return Timing(seconds, timing.columns + used, timing.date_format)
    return timing


def _half_of_day(table: Table, clock: str) -> str | None:
    """The column after the clock, if it says AM or PM."""
    names = list(table.columns)
    following = names[names.index(clock) + 1 :][:1]
    return next((name for name in following if fits(table.columns[name], "[ap]m").all()), None)


def in_standard_time(table: Table, timing: Timing, names: list[str]) -> Timing:
    """Local time skips an hour each spring and repeats one each autumn. A zone column says when."""
    for zone in (name for name in names if is_named(name, _ZONE)):
        is_summer = fits(table.columns[zone], _SUMMER_TIME)
        if is_summer.any() and dates.is_within_days(timing.seconds):
            table.source.warn(f"summer time in '{zone}' was converted to standard time")
            seconds = timing.seconds - 3600 * is_summer
            return Timing(seconds, [*timing.columns, zone], timing.date_format)
    return timing
