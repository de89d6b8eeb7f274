"""Tables of forecasts, in which each lead and each member of an ensemble is a series."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.io.read.leads import ISSUED, LEAD, MEMBER, VALID
from tefs.io.read.names import BASIN, is_named
from tefs.io.read.tables.dates import DateColumn, is_date, written_dates
from tefs.io.read.tables.table import Cells, Table, Timing, encode, fits

_is_date_number = re.compile(r"\d{5,14}(\.\d*)?").fullmatch


def split_forecasts(table: Table, timing: Timing) -> tuple[Timing, Cells | None]:
    """Overlapping forecasts are dated by their issue. Returns what each row adds to its names.

    The columns that say so are removed from the table.
    """
    if (np.diff(timing.seconds) > 0).all():
        return timing, None
    endings, used = [], []
    issued, valid = _dated(table, ISSUED), _dated(table, VALID)
    # Beside one of the two, any other column of dates is the other.
    issued, valid = issued or timing.columns[0], valid or timing.columns[0]
    is_pair = issued != valid and {issued, valid} <= table.columns.keys()
    if is_pair and _tells_apart(table.columns[issued], table.columns[valid]):
        (start, date_format), (end, _) = (
            written_dates(DateColumn(name, table.columns[name], table.source, table.lines))
            for name in (issued, valid)
        )
        if _tells_apart(table.columns[valid], table.columns[issued]):
            timing = Timing(start, [issued], date_format)
            used = [valid, *(name for name in table.columns if is_named(name, LEAD))]
            hours = (end - start) / 3600
            # Months differ in length, so their leads are counted.
            is_monthly = np.diff(np.unique(end)).min() >= 28 * 86_400
            leads = np.round(hours / 730.5) if is_monthly else hours
            endings.append(_prefixed("_month" if is_monthly else "_step", pa.array(leads)))
    basins = [cells for name, cells in table.columns.items() if is_named(name, BASIN)]
    places = pc.binary_join_element_wise(pa.array(timing.seconds).cast(pa.string()), *basins, " ")
    for pattern, word in ((LEAD, "_lead"), (MEMBER, "_member")):
        for name, cells in table.columns.items():
            is_free = is_named(name, pattern) and name not in used + timing.columns
            if is_free and _counts(name, cells) and _tells_apart(cells, places):
                endings.append(_prefixed(word, cells))
                used.append(name)
    if not endings:
        return timing, None
    for name in used:
        del table.columns[name]
        table.source.set_aside[name] = "names the lead or the member"
    table.source.warn("each lead and member of its forecasts is a series of its own")
    return timing, pc.binary_join_element_wise(*endings, "")


def _dated(table: Table, pattern: str) -> str | None:
    firsts = {n: cells[0].as_py() for n, cells in table.columns.items() if is_named(n, pattern)}
    return next((n for n, cell in firsts.items() if is_date(cell) or _is_date_number(cell)), None)


def _counts(name: str, cells: Cells) -> bool:
    """A column of fractions is a measurement. ECMWF's `number` starts at 0 or 1; a gauge's not."""
    is_whole = not fits(cells, r".*[.,]0*[1-9].*").any()
    return is_whole and (not is_named(name, "number") or bool(fits(cells, "[01]").any()))


def _tells_apart(cells: Cells, within: Cells) -> bool:
    """Whether most rows share their value of `within` with a row that has another cell."""
    (own, distinct), (group, _) = encode(cells), encode(within)
    kinds = np.bincount(np.unique(group * len(distinct) + own) // len(distinct))
    return bool(np.mean(kinds[group] > 1) > 0.5)


def _prefixed(word: str, cells: Cells) -> Cells:
    return pc.binary_join_element_wise(word, cells.cast(pa.string()), "")
