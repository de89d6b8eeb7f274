"""Tables whose months or days run across the columns, turned into one value per row."""

import re

import numpy as np
import pyarrow as pa

from tefs.data.read.names import BASIN, QUANTITY, is_named, month_number, plain
from tefs.data.read.tables.table import Table, Timing
from tefs.data.timeline.calendars import from_date, to_date


def unfold(table: Table, timing: Timing) -> tuple[Table, Timing]:
    """The table as it is, unless it has a year or a month to a row."""
    others = [name for name in table.columns if name not in timing.columns]
    if timing.date_format == "year":
        across = _month_columns(table, others, timing)
    elif timing.date_format == "year, month":
        across = _numbered(others, 31, "d|day|value|flow")
    else:
        return table, timing
    if not across:
        return table, timing
    count = len(table.lines)
    rows = np.tile(np.arange(count), len(across))
    number = np.repeat(list(across.values()), count)
    year, month, _ = to_date(timing.seconds[rows])
    if len(across) == 12:
        first = next(iter(across.values()))
        if first > 1:
            table.source.warn("months to the left of January were put in the year before")
            year -= number >= first
        seconds, exists = from_date(year, number, np.ones_like(year))
    else:
        seconds, exists = from_date(year, month, number)
    kept = np.flatnonzero(exists)[np.argsort(seconds[exists], kind="stable")]
    columns = {"value": pa.concat_arrays([table.columns[name] for name in across]).take(kept)}
    for name in others:
        if is_named(name, BASIN) or is_named(name, QUANTITY):
            columns[name] = table.columns[name].take(rows[kept])
        elif name not in across:
            table.source.set_aside[name] = "beside the months or days that run across"
    layout = (
        "a year per row, months across" if len(across) == 12 else "a month per row, days across"
    )
    unfolded = Table(table.source, columns, table.lines[rows[kept]], table.has_header)
    return unfolded, Timing(seconds[kept], timing.columns, layout)


def _month_columns(table: Table, others: list[str], timing: Timing) -> dict[str, int]:
    if not table.has_header:
        names = list(table.columns)
        after = names[names.index(timing.columns[0]) + 1 :]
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
