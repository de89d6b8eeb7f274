"""Rows that have more or fewer fields than the table has columns."""

from collections.abc import Iterable

import numpy as np

from tefs.arrays import Ints
from tefs.io.read.tables.layout import NUMBER
from tefs.io.read.tables.table import Cells, Table, fits
from tefs.settings import setting

_HABIT = 3  # Fewer short rows than this are more likely damaged.
_NO_NOTE = rf"{NUMBER}\W{{0,2}}|nan?|n/a|null|-+"


def drop_notes(table: Table, extras: Iterable[Cells]) -> None:
    """Fields beyond the last column may be remarks, but not values that were pushed along."""
    assert table.lengths is not None
    has_note, is_pushed = np.zeros((2, len(table.lines)), bool)
    for place, cells in enumerate(extras):
        has_note |= ~fits(cells, "")
        is_pushed |= fits(cells, _NO_NOTE) if place == 0 else False
    if not has_note.any():
        return
    for cells in table.columns.values():
        is_number = fits(cells, NUMBER)
        if not is_number[~has_note].any() and not fits(cells, "")[~has_note].all():
            is_pushed |= is_number & has_note
    for row in np.flatnonzero(is_pushed)[:1]:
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
    is_habit = table.has_header and len(rows) >= _HABIT and separator != "whitespace"
    if (may_be_decimals or not is_habit) and not source.options.separator:
        remedy = (
            f"If only its last fields are left out, set {setting('separator')} to '{separator}'."
        )
        table.refuse_row(rows[0], remedy)
    source.warn("rows with too few fields were taken to lack their last values")
