"""One table of gauges: its header, its rows, and the values of its columns."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from tefs.errors import InputError
from tefs.io.options import ReadOptions
from tefs.io.read.field import Source
from tefs.io.read.names import IDENTIFIER, is_named
from tefs.io.read.tables.decoding import decode

# In the order of preference.
LATITUDE, LONGITUDE = (
    (word, rf".*_{word}", rf"(dec_)?{word}_(n|e|va|dd|deg\w*|wgs\w*|outlet|gauge|centroid)")
    for word in ("(lat|latitude)", "(lon|long|lng|longitude)")
)
UNKNOWN = re.compile(r"|na|nan|n/a|#n/a|null|none|[-–—]|[-−]9{3,}([.,][09]*)?", re.IGNORECASE)
_SEPARATORS = "\t;,| "
_LINES_SEARCHED = 200  # For a header that names no latitude and longitude.

_Line = tuple[int, str]
Row = tuple[int, list[str]]  # A line's number, and its fields.


@dataclass(frozen=True)
class GaugeTable:
    path: Path
    header: list[str]
    rows: list[Row]
    separator: str

    def column(self, patterns: Sequence[str]) -> int | None:
        return _column(self.header, patterns)

    def transposed(self) -> "GaugeTable":
        """For a table with a column for each gauge, as CAMELS-CL has."""
        header, *rows = map(list, zip(self.header, *(own for _, own in self.rows), strict=True))
        return GaugeTable(self.path, header, [(1, row) for row in rows], self.separator)

    def values(self, decimal: str) -> list[list[float | str | None]]:
        """Column by column. `decimal` settles only what the table leaves in doubt, as in 1,234."""
        # Slow to import.
        import numpy as np
        import pyarrow as pa

        from tefs.io.read.tables.numbers import read_numbers
        from tefs.io.read.tables.table import Table

        columns = [
            ["" if UNKNOWN.fullmatch(own[at]) else own[at] for _, own in self.rows]
            for at in range(len(self.header))
        ]
        names = [
            f"{own} ({at + 1})" if self.header.count(own) > 1 else own
            for at, own in enumerate(self.header)
        ]
        # Codes stay text, such as region 01.
        measured = {
            name: pa.array(cells, pa.string())
            for name, cells in zip(names, columns, strict=True)
            if not is_named(name, IDENTIFIER) and not any(re.fullmatch(r"0\d+", c) for c in cells)
        }
        layout = {"format": "text", "separator": self.separator.replace("\t", "tab")}
        for mark in ("auto", decimal):
            source = Source(self.path.name, ReadOptions.model_validate({"decimal": mark}), layout)
            table = Table(source, measured, np.array([line for line, _ in self.rows]))
            numbers = {name: own for name, own in read_numbers(table, [*measured]).items() if own}
            if not (problems := [own.problem for own in numbers.values() if own.problem]):
                break
        else:
            raise problems[0]
        return [
            [
                # Brackets may mean a loss or an estimate.
                number if math.isfinite(number) and "(" not in cell else cell or None
                for cell, number in zip(cells, numbers[name].values.tolist(), strict=True)
            ]
            if name in numbers
            else [cell or None for cell in cells]
            for name, cells in zip(names, columns, strict=True)
        ]


def read_table(path: Path) -> GaugeTable:
    try:
        text = decode(path.read_bytes(), Source(path.name, ReadOptions()))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError:
        raise InputError(f"{path.name} is not text. Save the table of gauges as CSV.") from None
    numbered = enumerate(text.split("\n"), 1)
    lines = [(n, line) for n, line in numbered if not re.match(r'#|[\s,;|"]*$', line)]
    if not (found := _header_with_place(lines) or _header_by_width(lines[:_LINES_SEARCHED])):
        raise InputError(
            f"{path.name} has no header with rows below it. Name a column of ids and one for each "
            "attribute, such as gauge_id, lat and lon."
        )
    at, separator = found
    header = _fields(lines[at][1], separator)
    rows = [(number, _fields(line, separator)) for number, line in lines[at + 1 :]]
    for number, fields in rows:
        if len(fields) < _filled(header) or any(fields[len(header) :]):
            raise InputError(
                f"{path.name}, line {number} has {len(fields)} fields, and the header has "
                f"{len(header)}. Give each gauge one line, and put text that holds the separator "
                "in quotes."
            )
    width = _filled(header)
    return GaugeTable(path, header[:width], [(n, own[:width]) for n, own in rows], separator)


def _header_with_place(lines: list[_Line]) -> tuple[int, str] | None:
    """The first line that names a latitude and a longitude, and its separator."""
    for at, (_, line) in enumerate(lines):
        for separator in _SEPARATORS if "lat" in line.lower() else ():
            header = _fields(line, separator)
            columns = {_column(header, LATITUDE), _column(header, LONGITUDE)} - {None}
            if len(columns) == 2 and len(header) > 2:
                return at, separator
    return None


def _header_by_width(lines: list[_Line]) -> tuple[int, str] | None:
    """The first line that is as wide as most, and its separator. One that names an id is best."""
    fitness = {}
    for separator in _SEPARATORS if lines else ():
        split = [_fields(line, separator) for _, line in lines]
        least = max(2, median_low(map(_filled, split)))
        for at, fields in enumerate(split[:-1]):
            names_id = any(is_named(own, IDENTIFIER) for own in fields)
            if _filled(fields) >= (2 if names_id else least):
                alike = sum(_filled(own) <= len(fields) <= len(own) for own in split[at + 1 :])
                # Spaces also stand between the words of titles and names.
                is_sure = separator != " " or not any(
                    re.search(r"[\t;,|]", own) for _, own in (lines[at], lines[-1])
                )
                fitness[at, separator] = is_sure and names_id, alike, is_sure
    return max(fitness, key=fitness.__getitem__, default=None)


def _column(header: Sequence[str], patterns: Sequence[str]) -> int | None:
    fitting = (at for own in patterns for at, name in enumerate(header) if is_named(name, own))
    return next(fitting, None)


def _filled(fields: list[str]) -> int:
    """How many fields there are, up to the last that is not empty."""
    return max((at for at, field in enumerate(fields, 1) if field), default=0)


def _fields(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    apart = re.escape(separator)
    # Quotes around only the start of a field, as in "Old" Bridge, are part of its text.
    pattern = rf' *"(?:[^"]|"")*" *(?={apart}|$)|( *"[^"{apart}]*"[^{apart}]+)|[^{apart}]+'
    line = re.sub(pattern, lambda own: _quoted(own[1]) if own[1] else own[0], line[:100_000])
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
