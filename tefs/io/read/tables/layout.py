"""Find the separator of a text table, and the shape of its rows, from a sample of lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tefs.io.read.field import Source
from tefs.io.read.tables.dates import COMPACT_DATE, DATE, is_date
from tefs.io.read.tables.given_format import digits_of, inside_text, pattern_of, spread_formats
from tefs.io.read.tables.scenes import LABEL
from tefs.settings import setting

WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "!", "//")
SEPARATOR_NAMES = {"\t": "tab", WHITESPACE: "whitespace"}
# In order of trust: a comma may be a decimal mark, and a space part of a date.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_YEAR = r"\d{4}(?:\.\d*)?"
_ANY_VALUE = f"{DATE}|{NUMBER}"
is_number = re.compile(NUMBER, re.IGNORECASE).fullmatch
# A year or a date, then spaces and a number: 2001 01 31, or 2001-01-31 12 cut at its comma.
_SEVERAL_FIELDS = re.compile(r"\d{4}\s+\d{1,3}\b.*|[\d./-]{8,10}\s+-?\d+").fullmatch
_CUT_AT_DECIMALS = re.compile(r"[^,]*\d{4}[^,]*\s-?\d+,\d+(\s|$|[^\d.,])").match
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d").match


@dataclass(frozen=True)
class TextLayout:
    separator: str
    width: int  # The usual number of fields.
    widths: list[int]  # All numbers of fields that are common,
    fullest: int  # and how far their values reach.
    anchor: int  # The field that tells a row of data from any other line,
    pattern: str  # and what it looks like,
    span: int = 1  # together with the next ones if a given date format takes several.

    @property
    def is_dated(self) -> bool:
        return self.pattern not in (_YEAR, NUMBER, _ANY_VALUE)

    def is_row(self, fields: list[str]) -> bool:
        if len(fields) <= max(self.anchor, 1):
            return False
        stamp = " ".join(fields[self.anchor : self.anchor + self.span])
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
    for candidate in [separator] if separator else _SEPARATORS:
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
    # A format of digits alone fits many a measurement.
    telling = [each for each in given if not digits_of(ways[0][0])]
    stamps = [*telling, (DATE, 1), (COMPACT_DATE, 1), (_YEAR, 1), *labelled, (NUMBER, 1)]
    return _anchored(rows[separator], separator, stamps)


def _anchored(rows: list[list[str]], separator: str, stamps: list[tuple[str, int]]) -> TextLayout:
    """By the first of these patterns, each with its number of fields, that a column keeps to."""
    widths = _common(map(len, rows))
    width, fullest = widths[0], max(_common(map(_reach, rows)))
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


def _reach(fields: list[str]) -> int:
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
