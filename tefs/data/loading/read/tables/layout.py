"""Find the separator of a text table, and the shape of its rows, from a sample of lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from tefs.data.loading.read.model import Source
from tefs.data.loading.read.tables.dates import COMPACT_DATE, DATE, is_date
from tefs.settings import setting

WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "!", "//")
SEPARATOR_NAMES = {"\t": "tab", WHITESPACE: "whitespace"}
# In order of trust: a comma may be a decimal mark, and a space part of a date.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?"
_YEAR = r"\d{4}(?:\.\d*)?"
_IS_NUMBER = re.compile(NUMBER, re.IGNORECASE).fullmatch
# A year or a date, then spaces and a number: 2001 01 31, or 2001-01-31 12 cut at its comma.
_SEVERAL_FIELDS = re.compile(r"\d{4}\s+\d{1,3}\b.*|[\d./-]{8,10}\s+-?\d+").fullmatch


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int  # The usual number of fields.
    anchor: int  # The field that tells a row of data from any other line,
    pattern: str  # and what it looks like.

    def is_row(self, fields: list[str]) -> bool:
        if len(fields) <= max(self.anchor, 1):
            return False
        return re.fullmatch(self.pattern, fields[self.anchor], re.IGNORECASE) is not None


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        line = line.strip().replace("\t", " ")
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == WHITESPACE else separator)
    return [field.strip() for field in fields]


def is_value(field: str) -> bool:
    return bool(_IS_NUMBER(field) or is_date(field))


def find_layout(sample: list[str], separator: str | None, source: Source) -> Layout:
    rows: dict[str, list[list[str]]] = {}
    for candidate in [separator] if separator else _SEPARATORS:
        rows[candidate] = _usual_rows(sample, candidate, is_given=bool(separator))
        if len(rows[candidate]) > 0.8 * len(sample):
            break
    most = max(map(len, rows.values()))
    if not most and source.label.lower().endswith(".geojson"):
        raise source.error(f"this is an outline, not data. Give it as {setting('region')}.")
    if not most:
        raise source.error(
            "no rows of dates and numbers were found. A table needs a time column and a column "
            f"of values; if it has them, set {setting('separator')}."
        )
    separator = next(each for each in rows if len(rows[each]) >= 0.6 * most)
    columns = list(zip(*rows[separator], strict=True))
    for pattern in (DATE, COMPACT_DATE, _YEAR, NUMBER):
        looks_right = re.compile(pattern, re.IGNORECASE).fullmatch
        # A year further to the right may be a measurement that happens to have four digits.
        for position, column in enumerate(columns[:1] if pattern == _YEAR else columns):
            misfits = [cell for cell in column if not looks_right(cell)]
            is_gappy = pattern == NUMBER and "" in misfits
            is_counter = pattern == _YEAR and any(map(_IS_NUMBER, misfits))
            if len(misfits) < 0.4 * len(column) and not is_gappy and not is_counter:
                return Layout(separator, len(columns), position, pattern)
    return Layout(separator, len(columns), 0, f"{DATE}|{NUMBER}")


def chosen_separator(source: Source) -> str | None:
    given = source.options.separator
    if given is None:
        return None
    spelled = {name: mark for mark, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "space": " "}
    separator = spelled.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\n\r':
        raise source.error(f"{setting('separator')} must be one character, 'tab' or 'whitespace'.")
    return separator


def _usual_rows(sample: list[str], separator: str, is_given: bool) -> list[list[str]]:
    """The lines that this separator turns into rows of data of the commonest width."""
    rows = [split(line, separator) for line in sample if separator in line or separator == " "]
    rows = [fields for fields in rows if len(fields) > 1 and _looks_like_data(fields)]
    rows = [fields for fields in rows if is_given or not _SEVERAL_FIELDS(fields[0])]
    widths = Counter(map(len, rows))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    return [fields for fields in rows if len(fields) == usual]


def _looks_like_data(fields: list[str]) -> bool:
    numbers = 0
    for field in fields:
        numbers += bool(_IS_NUMBER(field))
        if numbers == 2 or is_date(field):
            return True
    return False
