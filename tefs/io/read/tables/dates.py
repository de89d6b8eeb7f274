"""Read one column of dates, in one format throughout."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError
from tefs.io.read.field import Source
from tefs.io.read.names import is_named, month_number
from tefs.io.read.tables import given_format
from tefs.io.read.tables.table import Cells, encode, fits, spread
from tefs.settings import setting
from tefs.timeline.calendars import (
    DAY,
    from_date,
    from_day_of_year,
    is_within_days,
    stamps_of,
    to_date,
)
from tefs.timeline.zones import ABBREVIATION, OFFSET, offset_at, zone_named

# These patterns serve both Python's engine and Arrow's.
_MONTH = r"[a-zéûä]{3,10}\.?"
CLOCK = r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)?"
_WITH_ZONE = (
    r"(?i)^(?P<time>(?:.*\d[:h]\d\d|\d{8}[t ]?\d{2,6}|[\d-]{10}[t ]\d\d)(?:[.,]\d+)?(?: ?[ap]m)?"
    rf"|\d{{4}}-\d\d-\d\d) ?(?P<zone>{OFFSET}|{ABBREVIATION})$"
)
_FORMAT_OF_ZONE = re.compile(rf" ?(%z|(?<!%)({OFFSET}|{ABBREVIATION}))+$", re.IGNORECASE)
_DATE_SHAPES = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d)",
    rf"\d{{1,4}}[-/. ]*{_MONTH}[-/, ]*\d{{1,4}}",
    rf"{_MONTH}[-/ ]\d{{1,2}}[-/, ]+\d{{2,4}}",
    rf"\d{{4}}[-/ ]{_MONTH}|{_MONTH}[-/ ](?:\d{{4}}|\d\d)",
    r"\d{4}(?:[-/m]\d{1,3}|-?q[1-4])|\d{1,2}/\d{4}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = "|".join([*_DATE_SHAPES, r"\d{8}[t :/_-]\d\d(?:\d\d){0,2}", r"\d{10}(?::\d\d|\d*z)"])
DATE = (
    rf"{_WEEKDAY}(?:{_DAY})(?:(?:[t ,_]+\d|:)[\d:.h]* ?(?:[ap]m)? ?(?:[a-z]{{1,4}})?)?"
    r"(?:z| ?[-+]\d\d:?\d\d|[-+]\d\d?)?"
)
is_date = re.compile(DATE, re.IGNORECASE).fullmatch
COMPACT_DATE = r"(?:1[6-9]|2[0-2])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:\d\d){0,3})?(?:\.0)?"
is_compact_date = re.compile(COMPACT_DATE).fullmatch
_TOKEN = r"\d+|[a-zéûä]{3,10}"
_PARTS = (
    rf"(?i)^{_WEEKDAY}(?P<first>{_TOKEN})(?P<mark>[-/. ]*q|[-/. ]*m?)(?P<second_part>{_TOKEN})"
    rf"(?:[-/., ]+(?P<third>\d+)|(?P<glued>\d+))?(?:[t ,_]+(?:{CLOCK}|(?P<lone_hour>\d\d)))?$"
)
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_LAST_YEAR = 3000  # Of dates that are written as one number.
_UNIX_TIME = r".*(system_time|unix|epoch|millis).*"
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class DateColumn:
    name: str
    cells: Cells
    source: Source
    lines: Ints | None = None

    def require(self, valid: Bools, problem: str) -> None:
        for row in np.flatnonzero(~valid)[:1].tolist():
            raise self.source.error(
                f"'{self.cells[row].as_py()[:40]}' in '{self.name}' {problem}. Correct it, or set "
                f"{setting('date_format')} or {setting('time')}.",
                None if self.lines is None else self.lines[row],
            )


def split_zone(cells: Cells) -> tuple[Cells, Cells | None]:
    """The times without the zones that follow them, and those zones if there are any."""
    if not any(re.match(_WITH_ZONE, cell[:60]) for cell in spread(cells, 9)):
        return cells, None
    parts = pc.extract_regex(cells, _WITH_ZONE)
    times, zones = pc.struct_field(parts, "time"), pc.struct_field(parts, "zone")
    return pc.coalesce(times, cells), zones.fill_null("")


def parse_dates(column: DateColumn) -> tuple[Ints, str]:
    """As `written_dates`, but hours with a zone are converted to UTC."""
    seconds, date_format = written_dates(column)
    if (zones := split_zone(column.cells)[1]) is None:
        return seconds, date_format
    position, texts = encode(zones)
    offsets = np.array([offset_at(zone_named(text) or datetime.UTC, 0) for text in texts])
    return in_utc(seconds, offsets[position], column.source), date_format


def written_dates(column: DateColumn) -> tuple[Ints, str]:
    """The seconds of each cell, whatever its zone, and the format that was used."""
    given = column.source.options.date_format
    is_iso = fits(column.cells[:1], r"\d{4}-\d\d-\d\d.*")[0]
    # A format is usually given for the sake of one file, and ISO dates in another need none.
    if given and is_iso and not given.startswith("%Y-"):
        given = None
    if given and given != "excel":
        return as_given(column, given)
    column = replace(column, cells=split_zone(column.cells)[0])
    if not given:
        if is_iso:
            with suppress(pa.ArrowInvalid):
                return column.cells.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy(), "ISO 8601"
        if not fits(column.cells[:1], r"\d+(\.\d*)?(e\+?\d+)?|\d{8}[t :/_\d-][\d:]+")[0]:
            return _from_text(column)
    return _from_numbers(column)


def clock_seconds(part: Callable[[str], Cells]) -> tuple[Ints, Bools]:
    """Seconds after midnight from the groups of CLOCK, and whether there is such a time."""
    hour, minute, second = (_integers(part(name)) for name in ("hour", "minute", "second"))
    hour = np.where(fits(part("half"), ""), hour, hour % 12 + 12 * fits(part("half"), "pm"))
    seconds = hour * 3600 + minute * 60 + second
    return seconds, (seconds <= DAY) & (minute < 60) & (second <= 60)


def in_utc(local: Ints, offsets: Ints, source: Source) -> Ints:
    """Days and months keep their local dates; only a record of hours has clocks to reconcile."""
    if not (offsets.any() and is_within_days(local)):
        return local
    source.warn("times with an offset were converted to UTC")
    return local - offsets


def _integers(cells: Cells) -> Ints:
    """Empty cells are 0; the names of months are their numbers."""
    positions, distinct = encode(cells)
    numbers = [int(text[:9]) if text.isdigit() else month_number(text) for text in distinct]
    return np.array(numbers, dtype=np.int64)[positions]


def as_given(column: DateColumn, date_format: str) -> tuple[Ints, str]:
    """The format need not spell out a usual time of day, nor the text around the date."""
    if "%" not in date_format:
        raise column.source.error(f"write {setting('date_format')} with codes such as %d.%m.%Y.")
    cells, zones = split_zone(column.cells)
    if zones is not None:
        column, date_format = replace(column, cells=cells), _FORMAT_OF_ZONE.sub("", date_format)
    pattern = given_format.pattern_of(date_format)
    if (digits := given_format.digits_of(date_format)) and fits(cells, r"\d+").all():
        # Spreadsheets drop the zero in front, and 1012001 would be the tenth of January.
        column = replace(column, cells=pc.utf8_lpad(cells, digits, "0"))
    try:
        return _with_format(column, date_format)
    except InputError:
        order, label = given_format.order_of(date_format), given_format.inside_text(pattern)
        if order and fits(cells, _PARTS).all() and not digits:
            with suppress(InputError):
                return _from_text(column, order)
        if fits(cells, pattern).any() or not fits(cells, label).all():
            raise
    dates = pc.extract_regex(cells, f"(?i)^{label}$").field("date")
    return _with_format(replace(column, cells=dates), date_format)


def _with_format(column: DateColumn, date_format: str) -> tuple[Ints, str]:
    texts = column.cells.to_pandas()
    try:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    except (ValueError, OverflowError, re.error) as error:
        raise column.source.error(f"{setting('date_format')} cannot be used: {error}.") from None
    column.require(parsed.notna().to_numpy(), f"does not fit the format {date_format}")
    seconds = stamps_of(parsed.dt.tz_localize(None).to_numpy()).seconds
    if "%y" in date_format:
        year, month, day = to_date(seconds)
        seconds = from_date(_full_years(year % 100, column), month, day)[0] + seconds % DAY
    return seconds, date_format


def _full_years(years: Ints, column: DateColumn) -> Ints:
    latest = datetime.date.today().year + 1
    full = latest - (latest - years) % 100
    column.source.warn(f"years of two digits were read as {full.min()} to {full.max()}")
    return full


def _from_text(column: DateColumn, order: str = "") -> tuple[Ints, str]:
    parts = pc.extract_regex(column.cells, _PARTS)
    column.require(parts.is_valid().to_numpy(zero_copy_only=False), "is not a date")
    third = pc.binary_join_element_wise(parts.field("third"), parts.field("glued"), "")
    tokens = [parts.field("first"), parts.field("second_part"), third]
    if third[0].as_py():
        days, date_format = _full_dates(column, tokens, parts.field("mark")[0].as_py(), order)
    else:
        column.require(fits(third, "") & (not order), "is not in the format of the first row")
        days, date_format = _two_part_dates(column, tokens, parts.field("mark")[0].as_py())
    clock, is_time = clock_seconds(parts.field)
    column.require(is_time, "is not a time of day")
    return days + clock + 3600 * _integers(parts.field("lone_hour")), date_format


def _two_part_dates(column: DateColumn, tokens: list[Cells], mark: str) -> tuple[Ints, str]:
    year_first = bool(fits(tokens[0][:1], r"\d{4}")[0])
    year_cells, other = (tokens[0], tokens[1]) if year_first else (tokens[1], tokens[0])
    year, number = _integers(year_cells), _integers(other)
    if year.max() < 100:
        year = _full_years(year, column)
    one = np.ones_like(year)
    if fits(other, r"\d{3}").all():
        seconds, exists = from_day_of_year(year, number)
        date_format = "%Y-%j"
    elif year_first and np.ptp(year) and (number == (year + 1) % 100).all():
        column.source.warn(f"'{column.cells[0]}' was read as the year {year[0] + 1}, and so on")
        seconds, exists = from_date(year + 1, one, one)
        date_format = "year"
    else:
        is_quarter = mark.lower().endswith("q")
        seconds, exists = from_date(year, number * 3 - 2 if is_quarter else number, one)
        date_format = "year and quarter" if is_quarter else "year and month"
    column.require(exists, "is not a date")
    return seconds, date_format


def _full_dates(column: DateColumn, tokens: list[Cells], mark: str, given: str) -> tuple[Ints, str]:
    opening = [token[0].as_py() for token in tokens]
    if given:
        column.require(fits(tokens[given.index("d")], r"\d\d?"), "has no day there")
        orders = [given]
    elif opening[0].isdigit() and len(opening[0]) == 4:
        orders = ["Ymd"]
    elif not opening[0].isdigit():
        orders = ["mdY"]
    elif not opening[1].isdigit():
        orders = ["dmY"]
    else:
        orders = ["dmY", "mdY"]
    at_year = orders[0].index("Y")
    digits = len(opening[at_year])
    column.require(
        fits(tokens[at_year], rf"\d{{{digits}}}"), "is not in the format of the first row"
    )
    numbers = [_integers(token) for token in tokens]
    if digits <= 2:
        numbers[at_year] = _full_years(numbers[at_year], column)
    readings = {o: from_date(*(numbers[o.index(part)] for part in "Ymd")) for o in orders}
    order = max(readings, key=lambda each: readings[each][1].sum())
    seconds, exists = readings[order]
    spelled = {o: mark.join(f"%{p}" for p in o).replace("Y", "Yy"[digits <= 2]) for o in orders}
    column.require(exists, f"is not a date of the form {spelled[order]}, which most rows have")
    fitting = [each for each, (_, valid) in readings.items() if valid.all()]
    # The first of each month is far likelier than the first twelve days of each January.
    monthly = [each for each in fitting if (numbers[each.index("d")] == 1).all()]
    if monthly and np.ptp(numbers[at_year]):
        return readings[monthly[0]][0], spelled[monthly[0]]
    # No country puts the month first between dots.
    if len(fitting) > 1 and "." not in mark and (numbers[0] != numbers[1]).any():
        example = column.cells[int(np.argmax(numbers[0] != numbers[1]))].as_py()
        clock = " %H:%M" + ":%S" * (example.count(":") > 1) if ":" in example else ""
        raise column.source.error(
            f"day and month are ambiguous in '{column.name}', as in '{example}'. Set "
            f"{setting('date_format')} to '{spelled['dmY']}{clock}' or '{spelled['mdY']}{clock}'."
        )
    if digits <= 2 and len(seconds) > 2 and not given:
        # With the year in front, the same cells would be valid dates that jump by years.
        jumps_by_years = np.median(np.abs(np.diff(seconds))) > 300 * DAY and np.ptp(numbers[1]) > 0
        column.require(
            np.array([not jumps_by_years]), "has an ambiguous order of year, month and day"
        )
    return seconds, spelled[order]


def _from_numbers(column: DateColumn) -> tuple[Ints, str]:
    cells = pc.replace_substring_regex(column.cells, r"(?i)^(\d{8})[/_-]|[t :]|\.0*$", r"\1")
    column.require(fits(cells, r"\d{1,14}(\.\d+)?|\d\.\d+e\+?(0?9|1[0-2])"), "is not a date")
    values: Floats = cells.cast(pa.float64()).to_numpy()
    whole = values.astype(np.int64)
    digits = len(cells[0].as_py().partition(".")[0]) if whole[0] < 10**8 else len(str(whole[0]))
    is_serial = column.source.options.date_format == "excel"
    if is_serial or (digits <= 5 and values.min() > 3000 and values.max() < 80_000):
        if not is_serial:
            column.source.warn(f"'{column.name}' was read as spreadsheet day numbers from 1900")
        return np.round((values - _SPREADSHEET_EPOCH_DAYS) * 1440).astype(np.int64) * 60, "excel"
    if digits == 4:
        column.require((whole >= 1000) & (whole <= _LAST_YEAR), "is not a year")
        if fits(cells, r"\d{4}\.(0[1-9]|1[012]?)").all() and len(np.unique(values)) > 2:
            month = np.round(values % 1 * 100).astype(np.int64)
            return from_date(whole, month, np.ones_like(whole))[0], "%Y.%m"
        return _from_decimal_years(values), "year"
    column.require(np.array([digits in _COMPACT or digits in (9, 13)]), "is not a date")
    seconds, exists = _from_compact(whole, digits)
    # Twelve digits are more often a date in another order, unless the name says otherwise.
    may_be_unix = digits in (9, 10, 13) or (digits == 12 and is_named(column.name, _UNIX_TIME))
    if may_be_unix and exists.mean() < 0.5:
        column.source.warn(f"'{column.name}' was read as Unix time, in UTC")
        return whole // (1000 if digits > 10 else 1), "Unix time"
    exists &= fits(cells, rf"\d{{{digits}}}(\.\d+)?")
    column.require(exists, f"is not a date of the form {_COMPACT.get(digits)}")
    fraction = np.round((values - whole) * 1440).astype(np.int64) * 60
    return seconds + fraction * (digits == 8), _COMPACT[digits]


def _from_compact(whole: Ints, digits: int) -> tuple[Ints, Bools]:
    if digits == 7:
        seconds, exists = from_day_of_year(whole // 1000, whole % 1000)
        return seconds, exists & (whole // 1000 <= _LAST_YEAR)
    full = whole * 100 + 1 if digits == 6 else whole
    date, clock = np.divmod(full * 10 ** (14 - max(digits, 8)), 10**6)
    seconds, exists = from_date(date // 10_000, date // 100 % 100, date % 100)
    hour, minute = clock // 10_000, clock // 100 % 100
    exists &= (hour <= 24) & (minute < 60) & (date // 10_000 <= _LAST_YEAR) & (digits in _COMPACT)
    return seconds + hour * 3600 + minute * 60 + clock % 100, exists


def _from_decimal_years(values: Floats) -> Ints:
    """Whole years, months such as 1990.042, or days."""
    year = np.floor(values).astype(np.int64)
    one = np.ones_like(year)
    distinct = np.unique(values)
    if len(distinct) < 2 or np.diff(distinct).min() > 0.06:
        # Rounding may put the first of a month just before it.
        months = np.floor(values * 12 + 0.1).astype(np.int64)
        return from_date(months // 12, months % 12 + 1, one)[0]
    start, end = from_date(year, one, one)[0], from_date(year + 1, one, one)[0]
    return start + np.floor((values - year) * (end - start) / DAY + 0.25).astype(np.int64) * DAY
