"""Find the lines at which the rows of a text table begin and end."""

import re

from tefs.arrays import Ints
from tefs.io.read.field import Source
from tefs.io.read.names import names_time
from tefs.io.read.tables.dates import is_date
from tefs.io.read.tables.layout import TextLayout, is_value, split
from tefs.io.read.tables.table import Cells
from tefs.settings import setting

MARGIN_LINES = 10_000  # The most that a preamble or footer may take.
_LONGEST_HISTORY = 60  # More dated lines in a row than this are data.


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
        top, first = _below_history(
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
    others = [field for at, field in enumerate(fields) if field and at != layout.anchor]
    values = sum(map(is_value, others))
    has_values = 2 * values > len(others) or not others or (layout.is_dated and values > 0)
    return has_values and len(fields) > fewest_fields


def _below_history(lines: Cells, rows: Ints, layout: TextLayout, source: Source) -> tuple[int, int]:
    """Pass over short blocks of dated lines, such as a station's history, above a new heading.

    Returns the line after the last such block, and the first row below it.
    """

    def shape(fields: list[str]) -> tuple[str, int]:
        stamp = re.sub(r"\d+|[^\W\d]+", "0", fields[layout.anchor]) if layout.is_dated else ""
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
        if len(block) > _LONGEST_HISTORY:
            break
    return top, first
