"""Dates that are spread over several columns.

Either the year, month, day, hour and minute each have a column, or each month or day has its own
column of values. `unfold` turns the second kind into one value per row.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa

from tefs.arrays import Ints
from tefs.io.read.field import Source
from tefs.io.read.names import BASIN, DATE_PARTS, QUANTITY, is_named, month_number, plain
from tefs.io.read.tables.services import best_months
from tefs.io.read.tables.table import Cells, Table, Timing, encode, fits
from tefs.settings import setting
from tefs.timeline.calendars import from_date, from_day_of_year, to_date
from tefs.timeline.zones import ABBREVIATION

_WATER_YEAR = r"(water|hydro[a-z]*)_?(year|yr)|wy"
_CALENDAR_MONTH = rf"(?!.*(water|hydro))(.*[ck]alend.*|{DATE_PARTS['month'][0]})"
_MOST_COLUMNS = 30
_YEAR_ROWS = "a year per row, months across"
_MONTH_ROWS = "a month per row, days across"
_DAY_ROWS = "a day of the month per row, months across"


def whole_numbers(cells: Cells) -> Ints:
    """Months may be given by name. Any other cell that is no whole number becomes -1."""
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.int32()).to_numpy().astype(np.int64)
    positions, distinct = encode(cells)
    numbers = [
        int(float(text)) if re.fullmatch(r"\d{1,9}(\.0*)?", text) else month_number(text) or -1
        for text in distinct[:5000]
    ]
    return np.array([*numbers, -1])[np.minimum(positions, len(numbers))]


def can_be(table: Table, name: str, part: str) -> bool:
    _, low, high = DATE_PARTS[part]
    values = whole_numbers(table.columns[name])
    # A few bad rows do not disqualify a column: they are reported by line.
    return bool(np.mean((values >= low) & (values <= high)) > 0.95)


def named_parts(table: Table, names: list[str]) -> dict[str, str]:
    @cache
    def find(part: str) -> dict[str, str]:
        pattern = rf"(?:{DATE_PARTS[part][0]})(?:_(?:lst|local|nu|{ABBREVIATION}))?"
        named = (name for name in names if is_named(name, pattern))
        return next(({part: name} for name in named if can_be(table, name, part)), {})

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
            if is_named(name, DATE_PARTS["minute"][0]) and can_be(table, name, "minute"):
                parts["minute"] = name
    return parts


def nameless_parts(table: Table, names: list[str]) -> dict[str, str]:
    """A column of years, and those beside it for as long as they are needed to tell rows apart."""
    for position, name in enumerate(names[:8]):
        years = whole_numbers(table.columns[name])
        if np.mean((years >= 1600) & (years <= 2400)) < 0.95:
            continue
        if not has_repeats(years):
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
                if not has_repeats(key) or not can_be(table, other, part):
                    break
                parts[part] = other
                key = key * 1000 + whole_numbers(table.columns[other])
            is_dated = "month" in parts or "day of year" in parts
            if is_dated and (beside is after or not has_repeats(key)):
                return parts
    return {}


def has_repeats(values: Ints) -> bool:
    return not (np.diff(values) > 0).all() and len(np.unique(values)) < 0.9 * len(values)


def join_parts(table: Table, parts: dict[str, str]) -> Timing:
    values = {part: whole_numbers(table.columns[name]) for part, name in parts.items()}
    year, one = values["year"], np.ones(len(table.lines), dtype=np.int64)
    if year.max() < 100 and not is_named(parts["year"], "year|years"):
        raise table.source.error(
            f"the years in '{parts['year']}' have no century. Write all four digits, or name the "
            f"date's columns in {setting('time')} and give a {setting('date_format')} such as "
            "'%y %m %d'."
        )
    used = list(parts.values())
    if "month" in values:
        first = _first_month(year, values["month"])
        if first == 1 and (calendar := _calendar_months(table, parts, values)):
            index, values["month"] = values["month"], whole_numbers(table.columns[calendar])
            first = int(values["month"][0] - index[0]) % 12 + 1
            used.append(calendar)
        elif first == 1 and is_named(parts["year"], _WATER_YEAR):
            first = 10
        year = calendar_years(year, values["month"], first, table.source)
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
    return Timing(seconds, used, ", ".join(parts))


def _calendar_months(table: Table, parts: dict[str, str], values: dict[str, Ints]) -> str | None:
    """The column of true months, where those beside the year count from a water year's start."""
    year, index, day = values["year"], values["month"], values.get("day", 1 + 0 * values["year"])
    is_possible = from_date(year, index, day)[1].all()
    if is_possible and table.source.options.time:
        return None
    names = [name for name in table.columns if name not in parts.values()]
    # Within one month any constant would do, so only the last column is tried.
    is_one_month = not np.ptp(index)
    for name in names[-1:] if is_one_month else names[-_MOST_COLUMNS:]:
        month = whole_numbers(table.columns[name])
        ahead = np.unique((month - index) % 12)
        if len(ahead) > 1 or not ahead[0] or month.min() < 1 or month.max() > 12:
            continue
        is_month = not table.has_header or is_named(name, _CALENDAR_MONTH)
        is_usual = is_month and ahead[0] + 1 in ((11,) if is_one_month else (10, 11))
        fits_days = from_date(year - (month > ahead[0]), month, day)[1].all()
        if fits_days and (is_usual or not is_possible):
            return name
    return None


def _first_month(year: Ints, month: Ints) -> int:
    """Where rows run on from December to January in the same year, that is a water year."""
    wraps, advance = np.diff(month) == -11, np.diff(month) % 12
    if not wraps.any() or np.diff(year)[wraps].any() or np.mean(advance <= 1) < 0.9:
        return 1
    openings = month[1:][np.diff(year) == 1]
    if len(openings):
        return int(np.bincount(openings.clip(1, 12)).argmax())
    # Months that come round again within one year are those of another basin.
    return int(month[0]) if advance.sum() < 12 else 1


def calendar_years(water_year: Ints, month: Ints, first_month: int, source: Source) -> Ints:
    """A water year is named after the year in which it ends."""
    if first_month == 1:
        return water_year
    source.warn(
        f"years that start in month {first_month} were read as water years, "
        "so their months before January were put in the year before"
    )
    return water_year - (month >= first_month)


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
    exists &= np.isin(rows, best_months(table, timing.seconds))
    kept = np.flatnonzero(exists)[np.argsort(seconds[exists], kind="stable")]
    columns = {"value": pa.concat_arrays([table.columns[name] for name in across]).take(kept)}
    for name in others:
        # As the id of an XML element is.
        is_row_id = name == "id" and 1 < count == len(encode(table.columns[name])[1])
        is_row_id = is_row_id and not has_repeats(timing.seconds)
        if (is_named(name, BASIN) and not is_row_id) or is_named(name, QUANTITY):
            columns[name] = table.columns[name].take(rows[kept])
        elif name not in across:
            table.source.set_aside[name] = "beside the months or days that run across"
    unfolded = replace(table, columns=columns, lines=table.lines[rows[kept]], lengths=None)
    # Chuva01 to Chuva31 are rain, and so are added up.
    if (
        is_named(stem := next(iter(across)).removesuffix("01"), "(?!value|flow)[a-z]{4,}")
        and layout == _MONTH_ROWS
    ):
        unfolded.legend = {"value": stem} | table.legend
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
    # Values come before their flags, and a wide table has too many such names to try.
    for last in [name for name in others if name.endswith("31") and (day == 1).all()][:4]:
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
