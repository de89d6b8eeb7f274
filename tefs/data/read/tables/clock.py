"""Columns beside the dates that give the time of day or its zone."""

from functools import partial

import numpy as np
import pyarrow.compute as pc

from tefs.data.read.names import DATE_PARTS, is_named
from tefs.data.read.tables.date_parts import has_repeats, whole_numbers
from tefs.data.read.tables.dates import CLOCK, DateColumn, clock_seconds
from tefs.data.read.tables.table import Table, Timing, fits
from tefs.data.timeline.calendars import DAY

_SUMMER_TIME = r"[A-Z]{1,2}DT|[CEW]EST|BST"


def with_clock(table: Table, timing: Timing, names: list[str], always: bool = False) -> Timing:
    """Add a separate column of times of day, where the dates alone repeat."""
    if not always and ((timing.seconds % DAY).any() or not has_repeats(timing.seconds)):
        return timing
    for name in (name for name in names if name not in timing.columns):
        cells = table.columns[name]
        if fits(cells[:1], CLOCK)[0]:
            groups = pc.extract_regex(cells, f"(?i)^{CLOCK}$")
            clock, valid = clock_seconds(groups.field)
            valid &= groups.is_valid().to_numpy(zero_copy_only=False)
        elif always or is_named(name, rf"{DATE_PARTS['hour'][0]}|time|hhmm|hrmn"):
            number = whole_numbers(cells)
            # Hours, or hours and minutes as in 1330.
            hour, minute = np.divmod(number, 100) if number.max() > 24 else (number, number * 0)
            clock, valid = hour * 3600 + minute * 60, (number >= 0) & (hour <= 24) & (minute < 60)
            if valid.mean() < 0.95 and not always:
                continue
        else:
            continue
        DateColumn(name, cells, table.source, table.lines).require(valid, "is not a time of day")
        return Timing(timing.seconds + clock, [*timing.columns, name], timing.date_format)
    return timing


def in_standard_time(table: Table, timing: Timing, others: list[str]) -> Timing:
    if (np.diff(timing.seconds) > 0).all():
        return timing
    # Local time repeats an hour each autumn, and a column of zones tells the two apart.
    for zone in filter(partial(is_named, pattern=r"tz(_cd)?|time_?zone"), others):
        is_summer = fits(table.columns[zone], _SUMMER_TIME)
        if (timing.seconds % DAY).any() and is_summer.any():
            table.source.warn(f"summer time in '{zone}' was converted to standard time")
            return Timing(
                timing.seconds - 3600 * is_summer, [*timing.columns, zone], timing.date_format
            )
    return timing
