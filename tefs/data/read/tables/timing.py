"""Find the column or columns that date the rows of a table."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Ints
from tefs.data.options import setting
from tefs.data.read.names import DATE_PARTS, is_named, month_number, names_time
from tefs.data.read.tables.dates import (
    CLOCK,
    COMPACT_DATE,
    DateColumn,
    clock_seconds,
    is_date,
    parse_dates,
)
from tefs.data.read.tables.table import Cells, Table, encode, fits, spread
from tefs.data.timeline.calendars import DAY, from_date, from_day_of_year
from tefs.errors import InputError, listing

_IS_COMPACT_DATE = re.compile(COMPACT_DATE).fullmatch
_SUMMER_TIME = r"[A-Z]{1,2}DT|[CEW]EST|BST"
_FIRST_COLUMNS = 200  # Beyond these, and as many at the end, a wide table has only values.


@dataclass(frozen=True)
class Timing:
    seconds: Ints
    columns: list[str]
    date_format: str


def find_timing(table: Table) -> Timing:
    given = [table.find(name, setting("time")) for name in table.source.options.time]
    if given:
        return _from_given(table, given)
    names = list(table.columns)
    names = list(dict.fromkeys(names[:_FIRST_COLUMNS] + names[-_FIRST_COLUMNS:]))
    parts = _named_parts(table, names) if table.has_header else _nameless_parts(table, names)
    dated = [name for name in names if _mostly(table.columns[name], is_date)]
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
    if parts := _nameless_parts(table, names):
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
    if not _mostly(cells, _IS_COMPACT_DATE):
        return False
    if names_time(name):
        return True
    # A gauge number may look like a date, and so may some values of a large measurement.
    is_varied = len(pc.unique(cells)) > len(cells) / 100 + 1
    return is_varied and bool(fits(cells, COMPACT_DATE).mean() > 0.9)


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


def _whole_numbers(cells: Cells) -> Ints:
    """Months may be given by name. Any other cell that is no whole number becomes -1."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.int32()).to_numpy().astype(np.int64)
    positions, distinct = encode(cells)
    numbers = [
        int(float(text)) if re.fullmatch(r"\d{1,9}(\.0*)?", text) else month_number(text) or -1
        for text in distinct[:5000]
    ]
    return np.array([*numbers, -1])[np.minimum(positions, len(numbers))]


def _can_be(table: Table, name: str, part: str) -> bool:
    _, low, high = DATE_PARTS[part]
    values = _whole_numbers(table.columns[name])
    # A few bad rows do not disqualify a column: they are reported by line.
    return bool(np.mean((values >= low) & (values <= high)) > 0.95)


def _named_parts(table: Table, names: list[str]) -> dict[str, str]:
    @cache
    def find(part: str) -> dict[str, str]:
        pattern = rf"(?:{DATE_PARTS[part][0]})(?:_(?:utc|lst|local|nu))?"
        named = (name for name in names if is_named(name, pattern))
        return next(({part: name} for name in named if _can_be(table, name, part)), {})

    if not find("year"):
        return {}
    parts = find("year") | find("month")
    parts |= (find("month") and find("day")) or find("day of year")
    if "day of year" in parts:
        parts.pop("month", None)
    if ("day" in parts or "day of year" in parts) and find("hour"):
        parts |= find("hour")
        # Anywhere but after the hour, min and mm are measurements.
        for name in names[names.index(parts["hour"]) + 1 :][:1]:
            if is_named(name, DATE_PARTS["minute"][0]) and _can_be(table, name, "minute"):
                parts["minute"] = name
    return parts


def _nameless_parts(table: Table, names: list[str]) -> dict[str, str]:
    """A column of years, and those beside it for as long as they are needed to tell rows apart."""
    for position, name in enumerate(names[:8]):
        years = _whole_numbers(table.columns[name])
        if np.mean((years >= 1600) & (years <= 2400)) < 0.95:
            continue
        if not _has_repeats(years):
            return {"year": name} if np.median(np.abs(np.diff(years, append=0))) == 1 else {}
        after, before = names[position + 1 :], names[:position][::-1]
        for order, beside in (
            (("month", "day", "hour", "minute"), after),
            (("day of year", "hour", "minute"), after),
            (("month", "day"), before),
            (("day", "month"), before),
        ):
            parts, key = {"year": name}, years
            for part, other in zip(order, beside, strict=False):
                if not _has_repeats(key) or not _can_be(table, other, part):
                    break
                parts[part] = other
                key = key * 1000 + _whole_numbers(table.columns[other])
            is_dated = "month" in parts or "day of year" in parts
            if is_dated and (beside is after or not _has_repeats(key)):
                return parts
    return {}


def _has_repeats(values: Ints) -> bool:
    return not (np.diff(values) > 0).all() and len(np.unique(values)) < 0.9 * len(values)


def _from_given(table: Table, given: list[str]) -> Timing:
    years = _whole_numbers(table.columns[given[0]])
    parts = _named_parts(table, given)
    if len(parts) == len(given) > 1:
        return _from_parts(table, parts)
    if len(given) == 1 or not np.mean((years > 0) & (years < 10_000)) > 0.5:
        return _from_dates(table, given[0], given[1:], always_clock=True)
    order = ["year", "month", "day", "hour", "minute"]
    if not _can_be(table, given[1], "month"):
        order[1:3] = ["day of year"]
    return _from_parts(table, dict(zip(order, given, strict=False)))


def _from_parts(table: Table, parts: dict[str, str]) -> Timing:
    values = {part: _whole_numbers(table.columns[name]) for part, name in parts.items()}
    year, one = values["year"], np.ones(len(table.lines), dtype=np.int64)
    if year.max() < 100 and not is_named(parts["year"], "year|years"):
        raise table.source.error(
            f"the years in '{parts['year']}' have no century. Write all four digits."
        )
    if "day of year" in values:
        seconds, exists = from_day_of_year(year, values["day of year"])
    else:
        seconds, exists = from_date(year, values.get("month", one), values.get("day", one))
    for part, length in (("hour", 3600), ("minute", 60)):
        if part in values:
            exists &= (values[part] >= 0) & (values[part] <= DATE_PARTS[part][2])
            seconds = seconds + values[part] * length
    for row in np.flatnonzero(~exists)[:1].tolist():
        found = ", ".join(f"{p} '{table.columns[n][row].as_py()[:20]}'" for p, n in parts.items())
        raise table.source.error(
            f"there is no such date as {found}. Correct it, or set {setting('time')}.",
            table.lines[row],
        )
    timing = Timing(seconds, list(parts.values()), ", ".join(parts))
    is_daily = "hour" not in parts and ("day" in parts or "day of year" in parts)
    return _with_clock(table, timing, list(table.columns)) if is_daily else timing


def _from_dates(table: Table, name: str, others: list[str], always_clock: bool = False) -> Timing:
    column = DateColumn(name, table.columns[name], table.source, table.lines)
    seconds, date_format = parse_dates(column)
    timing = _with_clock(table, Timing(seconds, [name], date_format), others, always_clock)
    if (np.diff(timing.seconds) > 0).all():
        return timing
    # Local time repeats an hour each autumn, and a column of zones tells the two apart.
    for zone in filter(partial(is_named, pattern=r"tz(_cd)?|time_?zone"), others):
        is_summer = fits(table.columns[zone], _SUMMER_TIME)
        if (timing.seconds % DAY).any() and is_summer.any():
            table.source.warn(f"summer time in '{zone}' was converted to standard time")
            return Timing(timing.seconds - 3600 * is_summer, [*timing.columns, zone], date_format)
    return timing


def _with_clock(table: Table, timing: Timing, names: list[str], always: bool = False) -> Timing:
    """Add a separate column of times of day, where the dates alone repeat."""
    if not always and ((timing.seconds % DAY).any() or not _has_repeats(timing.seconds)):
        return timing
    for name in (name for name in names if name not in timing.columns):
        cells = table.columns[name]
        if fits(cells[:1], CLOCK)[0]:
            groups = pc.extract_regex(cells, f"(?i)^{CLOCK}$")
            clock, valid = clock_seconds(groups.field)
            valid &= groups.is_valid().to_numpy(zero_copy_only=False)
        elif always or is_named(name, rf"{DATE_PARTS['hour'][0]}|time|hhmm|hrmn"):
            number = _whole_numbers(cells)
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
