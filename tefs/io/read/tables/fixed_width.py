"""Tables whose fields are at fixed positions in the line."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.io import limits
from tefs.io.read.field import Source
from tefs.io.read.tables.table import Cells, Table, fits, spread

# GHCN-Daily: station, year, month and element, then for each day a value and three flags.
_DLY_KEYS = {"station": (0, 11), "year": (11, 15), "month": (15, 17), "element": (17, 21)}
_DLY_DAYS = {f"day{day}": (13 + 8 * day, 18 + 8 * day) for day in range(1, 32)}
_DLY_ROW = r"[\w-]{11}\d{6}[\w*]{4}(?:[ \d-]{4}\d.{3}){30}[ \d-]{4}\d.{0,3} *"
is_dly = re.compile(rf"\s*{_DLY_ROW}$", re.MULTILINE).match
_PADDED_DATE = r"( *(?:1[6-9]|2[0-2])\d\d)( [1-9]|1[0-2])( [1-9]|[12]\d|3[01])([\s-])"


def dly_table(lines: Cells, source: Source) -> Table:
    filled = np.flatnonzero(~fits(lines, r"\s*"))
    rows = lines.take(filled)
    for row in np.flatnonzero(~fits(rows, _DLY_ROW))[:1]:
        raise source.error(
            "this is not a whole month of GHCN-Daily, as the first line is. Fetch the file again.",
            filled[row] + 1,
        )
    columns = {name: _cut(rows, *span) for name, span in (_DLY_KEYS | _DLY_DAYS).items()}
    source.decisions["separator"] = "none"
    return Table(source, columns, filled + 1, quantity="element")


def with_date_parts_apart(lines: Cells) -> Cells:
    """Fortran pads a month and a day to two places, so they touch once they have two digits."""
    sample = pa.array(spread(lines, 400))
    if fits(sample, rf"{_PADDED_DATE}.*").mean() < 0.5:
        return lines
    rows = lines.filter(fits(lines, r" *\d{4}.*"))
    is_padded, touches = (
        fits(rows, rf" *\d{{4}}{one}.*").any() for one in (r"(\d\d)? ", r" ?\d\d")
    )
    if not (is_padded and touches and fits(rows, rf"{_PADDED_DATE}.*").mean() > 0.99):
        return lines
    return pc.replace_substring_regex(lines, f"^{_PADDED_DATE}", r"\1 \2 \3 \4")


def with_tabs(rows: Cells, width: int) -> Cells | None:
    """Rows of `width` padded columns in which some cells are blank, with tabs between them all.

    None if no cell is blank, or if the rows do not line up.
    """
    counts = pc.list_value_length(
        pc.ascii_split_whitespace(pc.ascii_trim_whitespace(rows))
    ).to_numpy()
    if not (counts[:-1] < width).any() or not (counts >= width).any():
        return None
    longest = pc.max(pc.binary_length(rows)).as_py()
    is_padded = fits(rows.filter(counts >= width), r".*\S  .*").all()
    if not is_padded or longest * len(rows) > limits.VALUES or not fits(rows, "[ !#-~]*").all():
        return None
    padded = pc.ascii_rpad(rows, longest).cast(pa.binary(longest))
    is_inked = (np.frombuffer(padded.buffers()[1], np.uint8).reshape(-1, longest) > 32).any(axis=0)
    spans = np.flatnonzero(np.diff(is_inked, prepend=False, append=False)).reshape(-1, 2).tolist()
    cells = [_cut(rows, start, stop) for start, stop in spans[:width]]
    if len(cells) < width or not all(fits(c, r"\S*").all() for c in cells):
        return None
    if any(fits(column, "")[counts >= width].all() for column in cells):
        return None
    return pc.binary_join_element_wise(*cells, _cut(rows, spans[width - 1][1], longest), "\t")


def _cut(rows: Cells, start: int, stop: int) -> Cells:
    return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(rows, start, stop))
