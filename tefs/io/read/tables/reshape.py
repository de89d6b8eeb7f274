"""Texts that are not one table with a dated row for each time, turned into one."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.io import limits
from tefs.io.read.field import Source
from tefs.io.read.names import BASIN, DATE_PARTS, QUANTITY, is_named, month_number, names_time
from tefs.io.read.tables.dates import is_compact_date, is_date
from tefs.io.read.tables.layout import SEPARATOR_NAMES, SEPARATORS, is_number, split
from tefs.io.read.tables.table import Cells, Table, fits, unique_names

_HEADING_LINES = 30
_LEAST_DATES_ACROSS = 5
# R puts an X before a name that starts with a digit, and Earth Engine the band's name after it.
_DATED_NAME = re.compile(r"X?(?P<date>\d{8}|\d{4}_\d\d_\d\d)_(?P<band>[^\W\d].*)|X?(?P<bare>.*)")
_is_year = re.compile(r"(1[6-9]|2[0-2])\d\d").fullmatch
_ROW_OF_WIDTHS = r'"?\d+[sdn](?:"?[\t,;]"?\d+[sdn])+(?:[\s,;"].*)?'
_SERIES_NUMBER = re.compile(r"^\d+_(?=\d{5}(_|$))")


def stacked(tables: list[Table]) -> Table:
    """One below the other. A column that some lack is empty there."""
    names = dict.fromkeys(name for table in tables for name in table.columns)
    rows, label = sum(len(table.lines) for table in tables), tables[0].source.label
    limits.check_limit(label, rows * len(names), limits.VALUES, "cells", "Split the table.")
    columns = {
        name: pa.concat_arrays([t.columns.get(name, pa.repeat("", len(t.lines))) for t in tables])
        for name in names
    }
    lines = np.concatenate([table.lines for table in tables])
    return replace(tables[0], columns=columns, lines=lines, lengths=None)


def site_blocks(lines: Cells) -> list[tuple[int, int]]:
    """The lines of each site, in a USGS file where the sites have headings of their own."""
    widths = np.flatnonzero(fits(lines, _ROW_OF_WIDTHS))
    headings = widths[widths > 0] - 1
    if len(pc.unique(lines.take(headings))) < 2:
        return []
    is_row = ~fits(lines, r'[\s,;"]*|"?#.*')
    blocks = zip(headings.tolist(), [*headings[1:].tolist(), len(lines)], strict=True)
    return [(start, stop) for start, stop in blocks if is_row[start + 2 : stop].any()]


def without_series_numbers(table: Table) -> Table:
    """USGS numbers each site's series, so one site's flow is 101_00060 and another's 202_00060."""
    bare = {name: _SERIES_NUMBER.sub("", name) for name in table.columns}
    uses = Counter(bare.values())
    columns = {bare[n] if uses[bare[n]] == 1 else n: cells for n, cells in table.columns.items()}
    return replace(table, columns=columns)


def with_dates_across(lines: Cells, separator: str | None, source: Source) -> Table | None:
    """A row for each series and a column for each date, as one value in each row."""
    filled = np.flatnonzero(~fits(lines, r"[\s,;|]*|\s*#.*"))
    for at, line in enumerate(lines.take(filled[:_HEADING_LINES]).to_pylist()):
        for mark in [separator] if separator else SEPARATORS:
            if line.count(mark) >= _LEAST_DATES_ACROSS - 1 and (dates := _dates_in(line, mark)):
                rows = [split(row, mark) for row in lines.take(filled[at + 1 :]).to_pylist()]
                table = _unpivoted(split(line, mark), dates, rows, filled[at + 1 :] + 1, source)
                if table:
                    named = SEPARATOR_NAMES.get(mark, mark)
                    source.decisions |= {"separator": named, "header_line": int(filled[at]) + 1}
                return table
    return None


def _dates_in(line: str, mark: str) -> dict[int, tuple[str, str]]:
    """The date and any variable of each field, if most of the line is a run of dates."""
    names, dates = split(line, mark), {}
    for at, name in enumerate(names):
        parts = _DATED_NAME.fullmatch(name[:100])
        date = (parts["date"] or parts["bare"]).replace("_", "-") if parts else ""
        if parts and (is_date(date) or is_compact_date(date) or _is_year(date)):
            dates[at] = date, parts["band"] or ""
        elif at > 2 * len(dates) + _HEADING_LINES or is_number(name):
            return {}
    is_run = len({date for date, _ in dates.values()}) >= _LEAST_DATES_ACROSS
    return dates if is_run and len(dates) > len(names) / 2 else {}


def _unpivoted(
    names: list[str],
    dates: dict[int, tuple[str, str]],
    rows: list[list[str]],
    lines: np.ndarray,
    source: Source,
) -> Table | None:
    is_row = [sum(map(bool, row)) > 1 or len(row) == len(names) for row in rows]
    rows, lines = [row for row, kept in zip(rows, is_row, strict=True) if kept], lines[is_row]
    labels = {at: name for at, name in enumerate(unique_names(names)) if at not in dates}
    # Gauges may be numbered like years, and a yearbook has years across but months down.
    parts = "|".join(pattern for pattern, _, _ in DATE_PARTS.values())
    firsts = [row[0] for row in rows[:12]]
    is_dated = any(map(is_date, firsts)) or (len(rows) > 2 and all(map(month_number, firsts)))
    if not rows or is_dated or any(is_named(name, parts) for name in labels.values()):
        return None
    if any(map(names_time, labels.values())) and all(map(is_number, firsts)):
        return None
    for row, line in zip(rows, lines, strict=True):
        if len(row) < max(dates) + 1 or any(row[len(names) :]):
            raise source.error(
                f"the row has {len(row)} fields, but the heading of dates has {len(names)}. "
                "Mark each missing value, with NA or an empty field.",
                line,
            )
    of_row = np.repeat(np.arange(len(rows)), len(dates))
    texts = {name: pa.array(["".join(r[at : at + 1]) for r in rows]) for at, name in labels.items()}
    words = [name for name, cells in texts.items() if not all(map(is_number, cells.to_pylist()))]
    basins = [name for name in texts if is_named(name, BASIN)]
    varied = [n for n in words or texts if n not in basins and len(pc.unique(texts[n])) > 1]
    named = [name for name in texts if is_named(name, QUANTITY)]
    quantity = next(iter(named or ([] if basins else varied or words)), None)
    kept = [name for name in texts if name in (*words, *basins, quantity)]
    source.set_aside |= {n: "beside the dates that run across" for n in texts if n not in kept}
    columns = {name: texts[name].take(of_row) for name in kept}
    stamps, bands = zip(*dates.values(), strict=True)
    columns["date"] = pa.array(stamps * len(rows))
    columns["value"] = pa.array([row[at] for row in rows for at in dates])
    if any(bands):
        columns[quantity := "band"] = pa.array(bands * len(rows))
    return Table(source, columns, lines[of_row], quantity=quantity)
