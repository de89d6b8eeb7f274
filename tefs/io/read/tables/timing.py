"""Find the columns that date a table's rows, with any time of day.

All the dates in a column must have the same format.

- *In one column:* `2001-01-31 06:00`, `31.01.2001`, `1/31/01`, `31 Jan 2001`, `20010131`,
  `2001-031`, `2001-01`, `2001.01`, `2001.042`, `20010131/0600`, spreadsheet day numbers, Unix time.
- *Inside a label, if no other column has dates:* `2001_01_31_0`, `LC08_044034_20010131`,
  `MOD10A1.A2001031.h18v04`.
- *In several columns:* Year, month, day, hour and minute; year and day of the year; a date and a
  time of day.
- *Partly in the header:* A row for each year, with 12 columns of months; a row for each year and
  day of the month, with 12 columns of months; a row for each month, with 31 columns of days. The
  series is named `value`.
- *Across the top:* A row for each series or station, and a column for each date or year.
- *Counted from a start:* Lines such as `Start: 2001-01-31` and `Step: 1 day` above rows of values;
  Raven's `.rvt` files.

**Day or month first.** Dates with dots are read day first. For other dates, tefs uses the order
that fits the whole column. If both orders fit, and one gives the first of each month over several
years, that one is used. Otherwise reading stops and asks for `date_format`.

**Other formats.** Set `date_format` for any other way of writing dates. The format need not include
an ordinary time of day, or text that surrounds the date. It may also span several columns, as in
`--time yy --time mm --time dd --date-format '%y %m %d'`.

**Start and end columns.** If two columns give the start and the end of each period, the start is
the date of the row. Days that do not end at midnight, such as rain days from 09:00 to 09:00, are
matched to other series by their end.

**Water years**

tefs assumes that a water year is named after the calendar year in which it ends. Years written as
`2001/02` and `2002/03` are read as 2002 and 2003. In these cases, tefs converts water years to
calendar dates and gives a warning:

- The months run from December on to January while the year stays the same.
- The months are numbered from the start of the water year, and another column holds the calendar
  month.
- Neither of those applies, but the year column is named `water_year`. The year is then taken to
  start in October.

**Several rows with one date**

Two rows with the same date and different values are an error, unless you set `prefer`.

Tables of satellite scenes are the exception, because scenes overlap. There, the rows of one date
are averaged, with a warning. tefs takes these for tables of scenes:

- An export from Google Earth Engine. If the export covers several regions, each becomes a basin.
- A table whose dates are more than a day apart, and which has a column such as `NDVI` or `tile`.
- A table whose dates are 2 to 16 days apart, but not weekly, and have no time of day. At least
  three of its dates must be repeated, but not nearly all of them.
"""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Ints
from tefs.errors import InputError, listing
from tefs.io.read.names import DATE_PARTS, END_OF_PERIOD, is_named, names_time
from tefs.io.read.tables import date_parts, dates, given_format
from tefs.io.read.tables.scenes import LABEL, dates_in_labels
from tefs.io.read.tables.table import Cells, Table, Timing, fits, spread
from tefs.settings import setting
from tefs.timeline.calendars import DAY
from tefs.timeline.zones import ABBREVIATION

_START_OF_PERIOD = r"(.*_)?(start|from|begin|beginn|von|fran|fra|debut)(_.*)?"
_NEAREST_SECONDS = 300
_FIRST_COLUMNS = 200  # Beyond these, and as many at the end, a wide table has only values.


def find_timing(table: Table) -> Timing:
    given = [table.find(name, setting("time")) for name in table.source.options.time]
    names = list(table.columns)
    names = list(dict.fromkeys(names[:_FIRST_COLUMNS] + names[-_FIRST_COLUMNS:]))
    return _from_given(table, given) if given else _guess(table, names)


def stated_periods(table: Table, timing: Timing) -> Ints | None:
    """The start and end of each row, where two columns give days that do not end at midnight."""
    names = list(table.columns)[:_FIRST_COLUMNS]
    ends = [name for name in names if is_named(name, END_OF_PERIOD)]
    starts = [name for name in names if is_named(name, _START_OF_PERIOD)]
    pair = [next((n for n in own if _has_dates(table.columns[n])), "") for own in (starts, ends)]
    if not all(pair) or table.source.options.stamps == "end":
        return None
    try:
        edges = [_from_dates(table, name, []).seconds for name in pair]
    except InputError:
        return None
    # As in 06:00:01, and 08:59.
    bounds = (np.column_stack(edges) + _NEAREST_SECONDS // 2) // _NEAREST_SECONDS * _NEAREST_SECONDS
    is_near = (np.abs(bounds[:, 0] - timing.seconds) < DAY).all()
    is_offset = np.median(np.diff(bounds)) == DAY and np.median(bounds[:, 1] % DAY) > 0
    return bounds if is_near and is_offset else None


def _guess(table: Table, names: list[str]) -> Timing:
    given = table.source.options.date_format or ""
    ways = given_format.spread_formats(given)
    fitting = [name for name in names if ways and _fit_formats(table, [name], ways[0])]
    # A format of digits alone also fits many measurements, so it is tried later.
    if fitting and not given_format.digits_of(given):
        return _from_dates(table, _most_varied(table, fitting), names)
    for way in ways[1:2] if re.search(r"[\s,;|]", given) else []:
        for at in range(len(names)):
            if _fit_formats(table, names[at : at + len(way)], way):
                return _from_joined(table, names[at : at + len(way)], way)
    parts = (
        date_parts.named_parts(table, names)
        if table.has_header
        else date_parts.nameless_parts(table, names)
    )
    dated = [name for name in names if _has_dates(table.columns[name])]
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
        if (
            table.source.options.date_format
            or fits(table.columns[name][:1], r"\d{4}.*|\d\.\d+e.*")[0]
        ):
            return _from_dates(table, name, names)
    if fitting:
        return _from_dates(table, fitting[0], names)
    if _has_decimal_years(table.columns[names[0]]):
        return _from_dates(table, names[0], [])
    if parts := date_parts.nameless_parts(table, names):
        found = ", ".join(f"'{name}' as the {part}" for part, name in parts.items())
        table.source.warn(f"the rows were dated by {found}; if wrongly, set {setting('time')}")
        return _from_parts(table, parts)
    if timing := _from_labels(table, names):
        return timing
    raise table.source.error(
        f"no time axis was found among the columns {listing(table.columns)}. Add a column of "
        f"dates, or name it with {setting('time')} and give its {setting('date_format')}."
    )


def _fit_formats(table: Table, names: list[str], formats: list[str]) -> bool:
    """Whether each of these columns mostly has its part of the given date format."""
    patterns = (re.compile(given_format.pattern_of(each), re.IGNORECASE) for each in formats)
    return len(names) == len(formats) and all(
        _mostly(table.columns[name], pattern.fullmatch)
        for name, pattern in zip(names, patterns, strict=True)
    )


def _from_joined(table: Table, names: list[str], formats: list[str]) -> Timing:
    cells = pc.binary_join_element_wise(*(table.columns[name] for name in names), " ")
    column = dates.DateColumn(" ".join(names), cells, table.source, table.lines)
    seconds, date_format = dates.as_given(column, " ".join(formats))
    return with_clock(table, Timing(seconds, names, date_format), list(table.columns))


def _from_labels(table: Table, names: list[str]) -> Timing | None:
    """Dates inside the names of scenes or files."""
    ways = given_format.spread_formats(table.source.options.date_format)
    pattern = given_format.inside_text(given_format.pattern_of(ways[0][0])) if ways else LABEL
    is_label = re.compile(pattern, re.IGNORECASE).fullmatch
    for name in (name for name in names if _mostly(table.columns[name], is_label)):
        cells = table.columns[name] if ways else dates_in_labels(table.columns[name])
        if cells is not None and len(pc.unique(cells)) > 1:
            column = dates.DateColumn(name, cells, table.source, table.lines)
            seconds, date_format = dates.written_dates(column)
            return Timing(seconds, [name], date_format)
    return None


def _mostly(cells: Cells, test: Callable[[str], object]) -> bool:
    sample = spread(cells, 9)
    return sum(bool(test(cell)) for cell in sample) > len(sample) / 2


def _has_dates(cells: Cells) -> bool:
    """In 20010131T06_0, what follows the hour makes a label of the date."""
    return _mostly(cells, dates.is_date) and not fits(cells[:1], r"\d{8}t\d+_\d+")[0]


def _has_compact_dates(table: Table, name: str) -> bool:
    cells = table.columns[name]
    if not _mostly(cells, dates.is_compact_date):
        return False
    if names_time(name):
        return True
    # A gauge number may look like a date, and so may some values of a large measurement.
    is_varied = len(pc.unique(cells)) > len(cells) / 100 + 1
    # The dates of short steps repeat too, but a time of day follows them.
    is_varied = is_varied or _clock_after(table, name) is not None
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
    varied = [name for name in names if counts[name] + 1 > 0.9 * max(counts.values())]
    varied = [name for name in varied if counts[name] > 1] or varied
    plain = [name for name in varied if ":" not in table.columns[name][0].as_py()]
    starts = [name for name in varied if not is_named(name, END_OF_PERIOD)] or varied
    if len(varied) == 3 and len(plain) == 1 and len(starts) == 2 and plain[0] in starts:
        return plain[0]  # Beside the two ends of a period, the date that it counts for.
    return next(filter(names_time, starts), starts[0])


def _from_given(table: Table, given: list[str]) -> Timing:
    ways = given_format.spread_formats(table.source.options.date_format)
    for way in ways[1:]:
        if len(way) > 1 and _fit_formats(table, given, way):
            return _from_joined(table, given, way)
    if ways and _fit_formats(table, given[:1], ways[0]):
        return _from_dates(table, given[0], given[1:] or list(table.columns), len(given) > 1)
    is_plain = _has_dates(table.columns[given[0]])
    if len(given) == 1 and not ways and not is_plain and (timing := _from_labels(table, given)):
        return timing
    years = date_parts.whole_numbers(table.columns[given[0]])
    parts = date_parts.named_parts(table, given)
    if len(parts) == len(given) > 1:
        return _from_parts(table, parts)
    if len(given) == 1:
        return _from_dates(table, given[0], list(table.columns))
    is_year = [date_parts.whole_numbers(table.columns[name]).max() > 999 for name in given]
    if is_year[:3] == [False, False, True] and years.min() > 0:
        # The year comes last. Only the values can tell the day from the month.
        month, day = sorted(given[:2], key=lambda name: not date_parts.can_be(table, name, "month"))
        if date_parts.can_be(table, day, "month"):
            raise table.source.error(f"give the columns of {setting('time')} as year, month, day.")
        given = [given[2], month, day, *given[3:]]
    elif not np.mean((years > 0) & (years < 10_000)) > 0.5:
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
    seconds, date_format = dates.written_dates(column)
    return with_clock(table, Timing(seconds, [name], date_format), others, always_clock)


def with_clock(table: Table, timing: Timing, names: list[str], always: bool = False) -> Timing:
    """Add a separate column of times of day, where the dates alone repeat."""
    if not always and ((timing.seconds % DAY).any() or not date_parts.has_repeats(timing.seconds)):
        return timing
    for name in (name for name in names if name not in timing.columns):
        cells, used = dates.split_zone(table.columns[name])[0], [name]
        if fits(cells[:1], dates.CLOCK)[0]:
            if half := _half_of_day(table, name):
                cells = pc.binary_join_element_wise(cells, table.columns[half], " ")
                used.append(half)
            groups = pc.extract_regex(cells, f"(?i)^{dates.CLOCK}$")
            clock, valid = dates.clock_seconds(groups.field)
            valid &= groups.is_valid().to_numpy(zero_copy_only=False)
        elif always or _may_be_clock(table, timing, name):
            number = date_parts.whole_numbers(cells)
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
        return Timing(timing.seconds + clock, timing.columns + used, timing.date_format)
    return timing


def _may_be_clock(table: Table, timing: Timing, name: str) -> bool:
    """By its name; or, without a header, by following the date with four digits in every row."""
    if table.has_header:
        clock, zone = rf"{DATE_PARTS['hour'][0]}|time|hhmm|hrmn", f"lst|local|{ABBREVIATION}"
        return is_named(name, rf"(({zone})_)?({clock})(_({zone}|ending))?")
    return name == _clock_after(table, timing.columns[-1])


def _clock_after(table: Table, date: str) -> str | None:
    order = list(table.columns)
    following = order[order.index(date) + 1 :][:1]
    return next((n for n in following if fits(table.columns[n], r"[0-2]\d[0-5]\d").all()), None)


def _half_of_day(table: Table, clock: str) -> str | None:
    """The column after the clock, if it says AM or PM."""
    names = list(table.columns)
    following = names[names.index(clock) + 1 :][:1]
    return next((name for name in following if fits(table.columns[name], "[ap]m").all()), None)
