"""Cut a text into its preamble, header, rows and footer."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Ints
from tefs.io import limits
from tefs.io.read.field import Source
from tefs.io.read.tables.extent import MARGIN_LINES, find_extent
from tefs.io.read.tables.fixed_width import dly_table, is_dly, with_tabs
from tefs.io.read.tables.header import Header, declared_codes, find_header, read_legend
from tefs.io.read.tables.layout import (
    COMMENT_MARKS,
    SEPARATOR_NAMES,
    WHITESPACE,
    TextLayout,
    find_layout,
    is_value,
    split,
)
from tefs.io.read.tables.ragged import drop_notes
from tefs.io.read.tables.table import Cells, Table, fits, spread, unique_names
from tefs.settings import setting

_BATCH_ROWS = 50_000
_QUOTED_FIELD = re.compile(r'(?:^|(?<=[,;\t]))"[^"]*(?:""[^"]*)*"(?=[,;\t]|$)', re.MULTILINE)
# A spreadsheet's error in the first cell does not make the row a comment.
_OPENS_WITH_ERROR = r'\s*"?\s*(?:#N/A|#[A-Z/0]+[!?]|#{3,})\s*"?[,;|\t].*\d.*'


def parse_text(text: str, separator: str | None, source: Source) -> Table:
    if told := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        separator, text = separator or told[1], text[told.end() - 1 :]
    lines = _lines(text)
    if is_dly(text):
        return dly_table(lines, source)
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
    table = _table(lines.take(rows), rows + 1, layout, header, source)
    table.legend = read_legend(above[: header.line - 1] if header else above)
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
        if fits(rows, rf'(?:[^"]*"[^"]*")*[^"]*"[^"]*{mark}.*').any():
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
