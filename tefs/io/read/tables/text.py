"""Cut a text into a table's columns, and deal with rows that have too many or too few fields."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Ints
from tefs.io import limits
from tefs.io.read.field import Source
from tefs.io.read.tables.clock import zone_in_preamble
from tefs.io.read.tables.counted import counted_table
from tefs.io.read.tables.fixed_width import dly_table, is_dly, with_date_parts_apart, with_tabs
from tefs.io.read.tables.header import Header, declared_codes, find_header, read_legend
from tefs.io.read.tables.layout import (
    COMMENT_MARKS,
    MARGIN_LINES,
    NUMBER,
    SEPARATOR_NAMES,
    WHITESPACE,
    TextLayout,
    find_extent,
    find_layout,
    is_value,
    split,
)
from tefs.io.read.tables.reshape import (
    site_blocks,
    stacked,
    with_dates_across,
    without_series_numbers,
)
from tefs.io.read.tables.services import service_of
from tefs.io.read.tables.table import Cells, Table, fits, spread, unique_names
from tefs.settings import setting

_BATCH_ROWS = 50_000
_QUOTED_FIELD = re.compile(r'(?:^|(?<=[,;\t]))"[^"]*(?:""[^"]*)*"(?=[,;\t]|$)', re.MULTILINE)
# A spreadsheet's error in the first cell does not make the row a comment.
_OPENS_WITH_ERROR = r'\s*"?\s*(?:#N/A|#[A-Z/0]+[!?]|#{3,})\s*"?[,;|\t].*\d.*'
_LEAST_SHORT_ROWS = 3  # Fewer short rows than this are more likely damaged.
_NO_NOTE = rf"{NUMBER}\W{{0,2}}|nan?|n/a|null|-+"


def parse_text(text: str, separator: str | None, source: Source) -> Table:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    lines = _lines(text)
    if is_dly(text):
        return dly_table(lines, source)
    if blocks := site_blocks(lines):
        sites = (_parse_lines(lines[a:b], separator, source, a) for a, b in blocks)
        return stacked([without_series_numbers(site) for site in sites])
    if source.options.header is None and (
        table := counted_table(text, lines, source) or with_dates_across(lines, separator, source)
    ):
        return table
    return _parse_lines(with_date_parts_apart(lines), separator, source)


def _parse_lines(lines: Cells, separator: str | None, source: Source, skipped: int = 0) -> Table:
    is_blank = fits(lines, rf"[\s,;|\"]*|\s*\"?(?:{'|'.join(COMMENT_MARKS)}).*")
    filled = np.flatnonzero(~is_blank | fits(lines, _OPENS_WITH_ERROR))
    filled = filled[filled >= (source.options.header or 0)]
    if not len(filled):
        remedy = f"Check {setting('header')}" if source.options.header else "Export it again"
        raise source.error(f"there are no rows of data. {remedy}.")
    # A short table may be outweighed by its preamble, and so needs the larger sample.
    sample = lines.take(spread(pa.array(filled), 200 if len(filled) < 300 else 40)).to_pylist()
    widest = max(line.count(mark) for line in sample for mark in ",;\t")
    limits.check_limit(source.label, widest, limits.COLUMNS, "columns", "Split the table.")
    layout = find_layout(sample, separator, source)
    top, first, last = find_extent(lines, filled, layout, source)
    above = lines[:first].to_pylist()
    first_row = split(lines[first].as_py(), layout.separator)
    header = find_header([""] * top + above[top:], first_row, layout, source)
    footer = lines[last + 1 : last + MARGIN_LINES].to_pylist()
    source.codes = declared_codes(above, footer)
    _note_rows_below(footer, last + 2, layout, source)
    source.decisions |= {
        "separator": SEPARATOR_NAMES.get(layout.separator, layout.separator),
        "header_line": header.line if header else None,
        "first_data_line": first + 1,
    }
    rows = filled[(filled >= first) & (filled <= last)]
    if header:
        # Files that were joined end to end repeat their header.
        repeats = pc.is_in(lines, lines[header.line - 1 : first])
        rows = rows[~repeats.to_numpy(zero_copy_only=False)[rows]]
    table = _table(lines.take(rows), rows + 1 + skipped, layout, header, source)
    table.legend = read_legend(above[: header.line - 1] if header else above)
    table.zone = zone_in_preamble(above)
    table.service = service_of(above, lines[first].as_py())
    return table


def _lines(text: str) -> Cells:
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()
    if '"' in text and (pc.count_substring(lines, '"').to_numpy() % 2).any():
        joined = _QUOTED_FIELD.sub(_on_one_line, text)
        return pc.split_pattern(pa.array([joined]), "\n").flatten()
    return lines


def _on_one_line(quoted: re.Match[str]) -> str:
    """A cell may hold line breaks, but two stray quotes must not swallow the rows between."""
    swallows_rows = re.search(r"\n[^\n]*\d[,;\t]|\d[,;\t][^\n]*\n", quoted[0])
    return quoted[0] if swallows_rows else quoted[0].replace("\n", " ")


def _note_rows_below(
    footer: list[str], footer_line: int, layout: TextLayout, source: Source
) -> None:
    for number, line in enumerate(footer, footer_line):
        fields = split(line, layout.separator)
        is_like_data = len(fields) == layout.width or (len(fields) == 1 and line[:4].isdigit())
        is_like_data = is_like_data and any(map(is_value, fields))
        is_dated = layout.is_dated and layout.is_row(fields)
        if (is_like_data or is_dated) and not line.startswith(COMMENT_MARKS):
            source.warn(f"line {number}, below the data, is not a dated row of it and was left out")
            break


def _split_all(rows: Cells, separator: str) -> pa.ListArray:
    has_quotes = pc.any(pc.match_substring(rows, '"')).as_py()
    mark = r"\s" if separator == WHITESPACE else f"\\x{{{ord(separator):x}}}"
    if has_quotes:
        holds_mark = rf'(?:[^"]*"[^"]*")*[^"]*"[^"]*{mark}.*'
        within_text = rf'.*[^{mark} ]{"" if separator == WHITESPACE else " *"}"[^{mark}].*'
        if fits(rows, f"(?:{holds_mark}|{within_text})").any():
            return pa.array([split(row, separator) for row in rows.to_pylist()])
        if separator == WHITESPACE:
            rows = pc.replace_substring(rows, '""', "NA")
        rows = pc.replace_substring(rows, '"', "")
    if separator == WHITESPACE:
        return pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows))
    return pc.split_pattern(rows, separator)


def _columns(rows: Cells, separator: str, total: int, source: Source) -> tuple[list[Cells], Ints]:
    """The columns of a batch out of `total` rows, and the number of fields in each row."""
    fields = _split_all(rows, separator)
    offsets = fields.offsets.to_numpy().astype(np.int64)
    lengths = np.diff(offsets)
    width = int(lengths.max())
    limits.check_limit(source.label, width, limits.COLUMNS, "columns", "Split the table.")
    limits.check_limit(source.label, width * total, limits.VALUES, "cells", "Split the table.")
    cells = pc.utf8_trim_whitespace(fields.flatten())
    taken = (cells.take(pa.array(offsets[:-1] + n, mask=lengths <= n)) for n in range(width))
    return [column.fill_null("") if column.null_count else column for column in taken], lengths


def _table(
    rows: Cells, lines: Ints, layout: TextLayout, header: Header | None, source: Source
) -> Table:
    separator, width = layout.separator, len(header.names) if header else layout.width
    if separator == WHITESPACE and (tabbed := with_tabs(rows, width)) is not None:
        source.warn("some cells are blank, so the columns were told by their place in the line")
        rows, separator = tabbed, "\t"
    # Batches keep the working copies small.
    batches = [
        _columns(rows[start : start + _BATCH_ROWS], separator, len(rows), source)
        for start in range(0, len(rows), _BATCH_ROWS)
    ]
    lengths = np.concatenate([counts for _, counts in batches])

    def next_column() -> Cells:
        return pa.concat_arrays(
            [rest.pop(0) if rest else pa.repeat("", len(counts)) for rest, counts in batches]
        )

    names = header.names if header else [""] * lengths.max()
    while len(names) > layout.width and header and not names[-1]:
        names = names[:-1]
    columns = {name: next_column() for name in unique_names(names)}
    units = dict(zip(columns, header.units if header else [], strict=False))
    table = Table(source, columns, lines, header is not None, units, lengths)
    drop_notes(table, (next_column() for _ in range(len(names), lengths.max())))
    return table


def drop_notes(table: Table, extras: Iterable[Cells]) -> None:
    """Fields beyond the last column may be remarks, but not values that were pushed along."""
    assert table.lengths is not None
    has_note, is_shifted = np.zeros((2, len(table.lines)), bool)
    for place, cells in enumerate(extras):
        has_note |= ~fits(cells, "")
        is_shifted |= fits(cells, _NO_NOTE) if place == 0 else False
    if not has_note.any():
        return
    for cells in table.columns.values():
        is_number = fits(cells, NUMBER)
        if not is_number[~has_note].any() and not fits(cells, "")[~has_note].all():
            is_shifted |= is_number & has_note
    for row in np.flatnonzero(is_shifted)[:1]:
        raise table.source.error(
            f"the row has {table.lengths[row]} fields, but the table has {len(table.columns)} "
            "columns. Correct it, name the further column, or put quotes around a field that "
            "holds the separator.",
            table.lines[row],
        )
    table.source.set_aside[f"notes from line {table.lines[has_note.argmax()]} on"] = "text"


def whole_rows(table: Table, measured: list[str]) -> Ints:
    """All rows, unless the last is cut short."""
    count, lengths, source = len(table.lines), table.lengths, table.source
    if lengths is None or not measured:
        return np.arange(count)
    order = list(table.columns)
    is_short = lengths <= order.index(measured[-1])
    lacks_some = (is_short & (lengths > max(order.index(measured[0]), 1)))[:-1]
    is_cut = is_short[-1] and count > 1
    if lacks_some.any():
        _allow_short_rows(table, measured, lacks_some.nonzero()[0])
        is_cut = is_cut and lengths[-1] not in lengths[:-1]
    if is_cut:
        source.warn(f"line {table.lines[-1]}, the last, is cut short and was left out")
    return np.arange(count - bool(is_cut))


def _allow_short_rows(table: Table, measured: list[str], rows: Ints) -> None:
    """Some programs leave out a row's empty last fields. A stray short row may lack any field."""
    source, separator = table.source, table.source.decisions["separator"]
    # Decimal commas between commas make rows of different lengths too.
    may_be_decimals = separator == "," and not any(
        fits(table.columns[name], r".*\..*").any() for name in measured
    )
    # Between spaces, an empty field leaves no trace wherever it was.
    is_usual = table.has_header and len(rows) >= _LEAST_SHORT_ROWS and separator != "whitespace"
    if (may_be_decimals or not is_usual) and not source.options.separator:
        remedy = (
            f"If only its last fields are left out, set {setting('separator')} to '{separator}'."
        )
        table.refuse_row(rows[0], remedy)
    source.warn("rows with too few fields were taken to lack their last values")
