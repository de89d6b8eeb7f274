"""Dates that are spread over columns of year, month, day, hour and minute."""

import re
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa

from tefs.arrays import Ints
from tefs.io.read.field import Source
from tefs.io.read.names import DATE_PARTS, is_named, month_number
from tefs.io.read.tables.table import Cells, Table, Timing, encode
from tefs.settings import setting
from tefs.timeline.calendars import from_date, from_day_of_year

_WATER_YEAR = r"(water|hydro[a-z]*)_?(year|yr)|wy"
_CALENDAR_MONTH = rf"(?!.*(water|hydro))(.*[ck]alend.*|{DATE_PARTS['month'][0]})"
_MOST_COLUMNS = 30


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
        pattern = rf"(?:{DATE_PARTS[part][0]})(?:_(?:utc|lst|local|nu))?"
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
    # Within one month any constant would do, so only the last column is believed, if it says so.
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
