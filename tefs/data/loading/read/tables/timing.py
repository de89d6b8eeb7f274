"""Find the column or columns that date the rows of a table."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.data.loading.read.names import names_time
from tefs.data.loading.read.tables import date_parts, dates
from tefs.data.loading.read.tables.clock import in_standard_time, with_clock
from tefs.data.loading.read.tables.table import Cells, Table, Timing, fits, spread
from tefs.errors import InputError, listing
from tefs.settings import setting

_FIRST_COLUMNS = 200  # Beyond these, and as many at the end, a wide table has only values.


def find_timing(table: Table) -> Timing:
    given = [table.find(name, setting("time")) for name in table.source.options.time]
    names = list(table.columns)
    names = list(dict.fromkeys(names[:_FIRST_COLUMNS] + names[-_FIRST_COLUMNS:]))
    timing = _from_given(table, given) if given else _guess(table, names)
    return in_standard_time(table, timing, names)


def _guess(table: Table, names: list[str]) -> Timing:
    parts = (
        date_parts.named_parts(table, names)
        if table.has_header
        else date_parts.nameless_parts(table, names)
    )
    dated = [name for name in names if _mostly(table.columns[name], dates.is_date)]
    has_day = "day" in parts or "day of year" in parts
    if dated:
        try:
            return _from_dates(table, _most_varied(table, dated), names)
        except InputError:
            if not has_day:
                raise
    if has_day:
        return _from_parts(table, parts)
    compact = [name for name in names if _has_compact_dates(table, name)]
    if compact:
        return _from_dates(table, _most_varied(table, compact), names)
    if parts:
        return _from_parts(table, parts)
    for name in filter(names_time, names):
        if table.source.options.date_format or fits(table.columns[name][:1], r"\d{4}.*")[0]:
            return _from_dates(table, name, names)
    if _has_decimal_years(table.columns[names[0]]):
        return _from_dates(table, names[0], [])
    if parts := date_parts.nameless_parts(table, names):
        found = ", ".join(f"'{name}' as the {part}" for part, name in parts.items())
        table.source.warn(f"the rows were dated by {found}; if wrongly, set {setting('time')}")
        return _from_parts(table, parts)
    raise table.source.error(
        f"no time axis was found among the columns {listing(table.columns)}. Add a column of "
        f"dates, or name it with {setting('time')} and give its {setting('date_format')}."
    )


def _mostly(cells: Cells, test: Callable[[str], object]) -> bool:
    sample = spread(cells, 9)
    return sum(bool(test(cell)) for cell in sample) > len(sample) / 2


def _has_compact_dates(table: Table, name: str) -> bool:
    cells = table.columns[name]
    if not _mostly(cells, dates.is_compact_date):
        return False
    if names_time(name):
        return True
    # A gauge number may look like a date, and so may some values of a large measurement.
    is_varied = len(pc.unique(cells)) > len(cells) / 100 + 1
    return is_varied and bool(fits(cells, dates.COMPACT_DATE).mean() > 0.9)


def _has_decimal_years(cells: Cells) -> bool:
    if not fits(cells, r"(1[6-9]|2[0-2])\d\d(\.\d+)?").all() or len(cells) < 3:
        return False
    gaps = np.diff(cells.cast(pa.float64()).to_numpy())
    return bool(gaps.min() > 0 and np.median(gaps) <= 0.5 and np.median(gaps) < 1.5 * gaps.min())


def _most_varied(table: Table, names: list[str]) -> str:
    """Of several columns of dates, the others tell when a row was issued or its period ends."""
    if len(names) == 1:
        return names[0]
    counts = {name: len(pc.unique(table.columns[name])) for name in names}
    varied = [name for name in names if counts[name] > 0.9 * max(counts.values())]
    return next(filter(names_time, varied), varied[0])


def _from_given(table: Table, given: list[str]) -> Timing:
    years = date_parts.whole_numbers(table.columns[given[0]])
    parts = date_parts.named_parts(table, given)
    if len(parts) == len(given) > 1:
        return _from_parts(table, parts)
    if len(given) == 1 or not np.mean((years > 0) & (years < 10_000)) > 0.5:
        return _from_dates(table, given[0], given[1:], always_clock=True)
    order = ["year", "month", "day", "hour", "minute"]
    if not date_parts.can_be(table, given[1], "month"):
        order[1:3] = ["day of year"]
    return _from_parts(table, dict(zip(order, given, strict=False)))


def _from_parts(table: Table, parts: dict[str, str]) -> Timing:
    timing = date_parts.join_parts(table, parts)
    is_daily = "hour" not in parts and ("day" in parts or "day of year" in parts)
    return with_clock(table, timing, list(table.columns)) if is_daily else timing


def _from_dates(table: Table, name: str, others: list[str], always_clock: bool = False) -> Timing:
    column = dates.DateColumn(name, table.columns[name], table.source, table.lines)
    seconds, date_format = dates.parse_dates(column)
    return with_clock(table, Timing(seconds, [name], date_format), others, always_clock)
