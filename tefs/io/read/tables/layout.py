"""Find a text table's separator, the shape of its rows, and its first and last row.

These parts of a file are not read as data:

- Text above or below the table, comments and empty rows.
- A row of units or of field widths, and a header that is repeated further down.
- Notes to the right of the last column.
- A block of up to 60 dated lines that is followed by a new heading, such as a station's history.

If a row of site numbers stands below repeated names, the two are joined, as in `flow_9001`. Columns
without a name are called `column_1`, `column_2` and so on. If the text above the table has a line
such as `RH = daily rain (in 0.1 mm)` or `Unit: m³/s`, tefs takes the meaning and the units of the
series from that line.

**Rows with too few values**

tefs reads a short row only when it can tell which values are absent, and it gives a warning. In
other cases reading stops, and the message names the line.

- *Three or more rows are short, the table has a header, and the separator is not a space:* The last
  values of those rows are missing.
- *The columns are lined up with spaces:* Each value goes to the column that it stands under.
- *Only the last row is short:* The row is left out, because the file was probably cut off.
- *You have set `separator`:* The last values of any short row are missing.

**Tables side by side**

Two tables may stand side by side in one sheet, each with its own column of dates. The dates must be
the same in both. If they differ, using a series of the second table is an error. Save that table in
a file of its own. If the second column of dates does not date the values beside it, name that
column in `ignore`.

Text that is not UTF-8, UTF-16 or UTF-32 is read as cp1252, with a warning. Fixed-width tables whose
values run together are refused, except for GHCN-Daily.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tefs.arrays import Ints
from tefs.io.read.field import Source
from tefs.io.read.names import names_time
from tefs.io.read.tables.dates import COMPACT_DATE, DATE, is_date
from tefs.io.read.tables.given_format import digits_of, inside_text, pattern_of, spread_formats
from tefs.io.read.tables.scenes import LABEL
from tefs.io.read.tables.table import Cells
from tefs.settings import setting

WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "!", "//")
SEPARATOR_NAMES = {"\t": "tab", WHITESPACE: "whitespace"}
# In order of trust: a comma may be a decimal mark, and a space part of a date.
SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_YEAR = r"\d{4}(?:\.\d*)?"
_ANY_VALUE = f"{DATE}|{NUMBER}"
is_number = re.compile(NUMBER, re.IGNORECASE).fullmatch
# A year or a date, then spaces and a number: 2001 01 31, or 2001-01-31 12 cut at its comma.
_SEVERAL_FIELDS = re.compile(r"\d{4}\s+\d{1,3}\b.*|[\d./-]{8,10}\s+-?\d+").fullmatch
_CUT_AT_DECIMALS = re.compile(r"[^,]*\d{4}[^,]*\s-?\d+,\d+(\s|$|[^\d.,])").match
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d").match
MARGIN_LINES = 10_000  # The most that a preamble or footer may take.
_LONGEST_DATED_PREAMBLE = 60  # More dated lines in a row than this are data.


@dataclass(frozen=True)
class TextLayout:
    separator: str
    width: int  # The usual number of fields.
    widths: list[int]  # Every number of fields that is common.
    fullest: int  # The most fields that rows commonly have up to their last number.
    stamp_field: int  # The field that tells a row of data from any other line.
    pattern: str  # What that field looks like.
    span: int = 1  # How many fields the stamp takes, if a given date format has several.

    @property
    def is_dated(self) -> bool:
        return self.pattern not in (_YEAR, NUMBER, _ANY_VALUE)

    def is_row(self, fields: list[str]) -> bool:
        if len(fields) <= max(self.stamp_field, 1):
            return False
        stamp = " ".join(fields[self.stamp_field : self.stamp_field + self.span])
        return re.fullmatch(self.pattern, stamp, re.IGNORECASE) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        line = line.strip().replace("\t", " ")
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == WHITESPACE else separator)
    return [field.strip() for field in fields]


def is_value(field: str) -> bool:
    return bool(is_number(field) or is_date(field))


def find_layout(sample: list[str], separator: str | None, source: Source) -> TextLayout:
    ways = spread_formats(source.options.date_format)[:2]
    given = [(pattern_of(" ".join(way)), len(way)) for way in ways]
    labelled = [(inside_text(pattern), 1) for pattern, _ in given[:1]] + [(LABEL, 1)]
    odd_dates = [re.compile(pattern, re.IGNORECASE) for pattern, _ in labelled]
    odd_dates += [re.compile(pattern_of(way[0]), re.IGNORECASE) for way in ways[1:]]

    def is_stamp(field: str) -> bool:
        return bool(is_date(field) or any(odd.fullmatch(field[:200]) for odd in odd_dates))

    rows: dict[str, list[list[str]]] = {}
    for candidate in [separator] if separator else SEPARATORS:
        rows[candidate] = _data_rows(sample, candidate, is_stamp, is_given=bool(separator))
        if len(rows[candidate]) > 0.8 * len(sample):
            break
    most = max(map(len, rows.values()))
    if not most and source.label.lower().endswith(".geojson"):
        raise source.error(f"this is an outline, not data. Give it as {setting('region')}.")
    if not most:
        raise source.error(
            "no rows of dates and numbers were found. A table needs a time column and a column "
            f"of values; if it has them, set {setting('date_format')} for an unusual date, or "
            f"{setting('separator')} for an unusual mark between fields."
        )
    separator = next(each for each in rows if len(rows[each]) >= 0.6 * most)
    # A format of digits alone also fits many measurements.
    distinctive = [each for each in given if not digits_of(ways[0][0])]
    stamps = [*distinctive, (DATE, 1), (COMPACT_DATE, 1), (_YEAR, 1), *labelled, (NUMBER, 1)]
    return _layout_by_stamps(rows[separator], separator, stamps)


def _layout_by_stamps(
    rows: list[list[str]], separator: str, stamps: list[tuple[str, int]]
) -> TextLayout:
    """Use the first of the `stamps` (a pattern and its number of fields) that a column fits."""
    widths = _common(map(len, rows))
    width, fullest = widths[0], max(_common(map(_last_number, rows)))
    usual = [fields for fields in rows if len(fields) == width]
    for pattern, span in stamps:
        looks_right = re.compile(pattern, re.IGNORECASE).fullmatch
        # A year further to the right may be a measurement that happens to have four digits.
        for at in range(1 if pattern == _YEAR else width):
            column = [" ".join(fields[at : at + span]) for fields in usual]
            misfits = [cell for cell in column if not looks_right(cell)]
            is_gappy = pattern == NUMBER and "" in misfits
            is_counter = pattern == _YEAR and any(map(is_number, misfits))
            if len(misfits) < 0.4 * len(column) and not is_gappy and not is_counter:
                return TextLayout(separator, width, widths, fullest, at, pattern, span)
    return TextLayout(separator, width, widths, fullest, 0, _ANY_VALUE)


def _common(sizes: Iterable[int]) -> list[int]:
    """The commonest first, then those that are more than a stray line or two."""
    counts = Counter(sizes)
    usual, *others = sorted(counts, key=lambda size: (counts[size], size), reverse=True)
    return [usual, *(size for size in others if counts[size] > 2)]


def _last_number(fields: list[str]) -> int:
    return next((at for at in range(len(fields), 0, -1) if _STARTS_AS_NUMBER(fields[at - 1])), 0)


def chosen_separator(source: Source) -> str | None:
    given = source.options.separator
    if given is None:
        return None
    spelled = {name: mark for mark, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "space": " "}
    separator = spelled.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\n\r':
        raise source.error(f"{setting('separator')} must be one character, 'tab' or 'whitespace'.")
    return separator


def _data_rows(
    sample: list[str], separator: str, is_stamp: Callable[[str], bool], is_given: bool
) -> list[list[str]]:
    """The lines that this separator turns into rows of data."""

    def looks_like_data(fields: list[str]) -> bool:
        numbers = 0
        for field in fields:
            numbers += bool(is_number(field))
            if numbers == 2 or is_stamp(field):
                return True
        return False

    if separator == "," and not is_given:
        sample = [line for line in sample if not _CUT_AT_DECIMALS(line[:200])]
    rows = [split(line, separator) for line in sample if separator in line or separator == " "]
    rows = [fields for fields in rows if len(fields) > 1 and looks_like_data(fields)]
    return [fields for fields in rows if is_given or not _SEVERAL_FIELDS(fields[0])]


def find_extent(
    lines: Cells, filled: Ints, layout: TextLayout, source: Source
) -> tuple[int, int, int]:
    """The first line that may be the header, the first row and the last row."""

    def first_row(positions: Ints, fewest_fields: float) -> int:
        for position in positions[:MARGIN_LINES].tolist():
            if _is_data(split(lines[position].as_py(), layout.separator), layout, fewest_fields):
                return position
        raise source.error(
            f"no table was found. Give the line of its names with {setting('header')}."
        )

    def is_dated_row(position: int) -> bool:
        fields = split(lines[position].as_py(), layout.separator)
        return _is_data(fields, layout, 1) and sum(map(bool, map(is_date, fields))) < 2

    top, first = 0, first_row(filled, max(layout.width / 2, 2) - 0.5)
    last = first_row(filled[::-1], 1)
    if not source.options.header:
        top, first = _below_dated_preamble(
            lines, filled[(filled >= first) & (filled <= last)], layout, source
        )
    # A few numbers above the table are a preamble, unless they are dated like its rows.
    while layout.is_dated and first > filled[0] and is_dated_row(first - 1):
        first -= 1
    return top, first, last


def _is_data(fields: list[str], layout: TextLayout, fewest_fields: float) -> bool:
    if not layout.is_row(fields):
        return False
    if len(fields) >= layout.width or len(fields) in layout.widths:
        return True
    others = [field for at, field in enumerate(fields) if field and at != layout.stamp_field]
    values = sum(map(is_value, others))
    has_values = 2 * values > len(others) or not others or (layout.is_dated and values > 0)
    return has_values and len(fields) > fewest_fields


def _below_dated_preamble(
    lines: Cells, rows: Ints, layout: TextLayout, source: Source
) -> tuple[int, int]:
    """Pass over short blocks of dated lines, such as a station's history, above a new heading.

    Returns the line after the last such block, and the first row below it.
    """

    def shape(fields: list[str]) -> tuple[str, int]:
        stamp = re.sub(r"\d+|[^\W\d]+", "0", fields[layout.stamp_field]) if layout.is_dated else ""
        return stamp, sum(map(bool, map(is_date, fields)))

    def is_heading(fields: list[str], of_other_rows: bool) -> bool:
        words = [field for field in fields if field]
        if not words or any(map(is_value, words)):
            return False
        return of_other_rows or words[-1].endswith(":") or any(map(names_time, words))

    top, first = 0, int(rows[0])
    own_heading = split(lines[first - 1].as_py(), layout.separator) if first else None
    block: list[tuple[int, list[str]]] = []
    between: list[list[str]] = []
    for at, position in enumerate(rows[:MARGIN_LINES].tolist()):
        fields = split(lines[position].as_py(), layout.separator)
        if not layout.is_row(fields):
            between.append(fields)
            continue
        # Files that were joined end to end repeat their header.
        if between and own_heading not in between and len(block) <= len(rows) - at:
            differs = shape(block[-1][1]) != shape(fields)
            # A remark between rows of one kind is no heading, unless it names their columns.
            is_alike = [*map(is_value, block[-1][1])] == [*map(is_value, fields)] and not differs
            headings = (line for line in between if not is_alike or len(line) == len(fields))
            if any(is_heading(line, differs) for line in headings):
                if not differs:
                    source.warn(
                        f"the dated lines {first + 1} to {block[-1][0] + 1} were taken for a "
                        "preamble, since a new heading follows them"
                    )
                top, first, block = block[-1][0] + 1, position, []
                own_heading = between[-1]
        between = []
        block.append((position, fields))
        if len(block) > _LONGEST_DATED_PREAMBLE:
            break
    return top, first
