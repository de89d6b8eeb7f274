"""Tables whose months or days run across the columns, turned into one value per row."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tefs.io.read.names import BASIN, QUANTITY, is_named, month_number, plain
from tefs.io.read.tables.date_parts import calendar_years
from tefs.io.read.tables.table import Table, Timing, fits
from tefs.timeline.calendars import from_date, to_date

_YEAR_ROWS = "a year per row, months across"
_MONTH_ROWS = "a month per row, days across"
_DAY_ROWS = "a day of the month per row, months across"


def unfold(table: Table, timing: Timing) -> tuple[Table, Timing]:
    """The table as it is, unless its months or days run across."""
    others = [name for name in table.columns if name not in timing.columns]
    layout, across = _find_across(table, others, timing)
    if not across:
        return table, timing
    _require_whole_rows(table, layout, across)
    count = len(table.lines)
    rows = np.tile(np.arange(count), len(across))
    number = np.repeat(list(across.values()), count)
    year, month, day = to_date(timing.seconds[rows])
    if layout == _MONTH_ROWS:
        day = number
    else:
        month = number
        year = calendar_years(year, month, next(iter(across.values())), table.source)
    seconds, exists = from_date(year, month, day)
    kept = np.flatnonzero(exists)[np.argsort(seconds[exists], kind="stable")]
    columns = {"value": pa.concat_arrays([table.columns[name] for name in across]).take(kept)}
    for name in others:
        if is_named(name, BASIN) or is_named(name, QUANTITY):
            columns[name] = table.columns[name].take(rows[kept])
        elif name not in across:
            table.source.set_aside[name] = "beside the months or days that run across"
    unfolded = replace(table, columns=columns, lines=table.lines[rows[kept]], lengths=None)
    return unfolded, Timing(seconds[kept], timing.columns, layout)


def _find_across(table: Table, others: list[str], timing: Timing) -> tuple[str, dict[str, int]]:
    """The layout that the dates allow, and the month or day of each column that runs across."""
    if timing.date_format == "year":
        return _YEAR_ROWS, _month_columns(table, others, timing)
    if timing.date_format == "year, month":
        days = _numbered(others, 31, "d|day|value|flow")
        return _MONTH_ROWS, days or _days_by_their_gaps(table, others, timing)
    # The days of a yearbook have been taken for the first days of the year.
    if timing.date_format == "year, day of year" and (to_date(timing.seconds)[1] == 1).all():
        return _DAY_ROWS, _month_columns(table, others, timing)
    if len(others) >= 31 and (days := _days_by_their_gaps(table, others, timing)):
        return _MONTH_ROWS, days
    return "", {}


def _days_by_their_gaps(table: Table, others: list[str], timing: Timing) -> dict[str, int]:
    """Columns such as Q01 to Q31 are days if the rows are months, and short ones lack a 31st."""
    _, month, day = to_date(timing.seconds)
    for last in (name for name in others if name.endswith("31") and (day == 1).all()):
        days = _numbered(others, 31, re.escape(plain(last[:-2])))
        has_value, is_short = fits(table.columns[last], r"\d.*"), np.isin(month, (2, 4, 6, 9, 11))
        if is_short.any() and has_value.any() and not has_value[is_short].any():
            return days
    return {}


def _require_whole_rows(table: Table, layout: str, across: dict[str, int]) -> None:
    if table.lengths is None:
        return
    if layout == _DAY_ROWS:
        is_short = table.lengths <= max(map(list(table.columns).index, across))
    else:
        # The last row may be the year under way, and a month may lack its last days.
        is_short = ((table.lengths > 1) & (table.lengths < 13))[:-1]
    if is_short.any():
        table.refuse_row(int(is_short.argmax()))


def _month_columns(table: Table, others: list[str], timing: Timing) -> dict[str, int]:
    if not table.has_header:
        names = list(table.columns)
        after = [name for name in names[names.index(timing.columns[0]) :] if name in others]
        # A thirteenth column is the year's total or mean.
        return dict(zip(after, range(1, 13), strict=False)) if len(after) in (12, 13) else {}
    named = {name: month_number(name) for name in others if month_number(name)}
    months = dict(list(named.items())[:12])  # Seasonal means may follow them.
    order = np.array(list(months.values()))
    if len(months) == 12 and (np.diff(order) % 12 == 1).all():
        return months
    if len(months) == 12 and (np.diff(order) % 12 == 11).all():
        return dict(reversed(months.items()))
    return _numbered(others, 12, "m|month")


def _numbered(names: list[str], count: int, prefixes: str) -> dict[str, int]:
    found = {name: re.fullmatch(rf"(?:(?:{prefixes})_?)?(\d\d?)", plain(name)) for name in names}
    numbers = {name: int(match[1]) for name, match in found.items() if match}
    return numbers if list(numbers.values()) == list(range(1, count + 1)) else {}
