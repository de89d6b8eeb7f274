"""Read a field in tiles of bounded size, with its missing codes replaced by NaN."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import listing
from tefs.io.basin.codes import mask_codes
from tefs.io.read.field import Field
from tefs.io.read.grid import Grid
from tefs.io.warning_log import WarningLog
from tefs.settings import setting

TILE_VALUES = 2**22  # 32 MB


def clean(values: Floats, field: Field, rows: Ints, codes: Counter[str]) -> Floats:
    """Mask missing codes and refuse infinities. `rows` places the values in the field's time."""
    codes.update(mask_codes(values, field, infer=not isinstance(field.space, Grid)))
    if np.isinf(values).any():
        at = tuple(np.argwhere(np.isinf(values))[0])
        row = rows[at[0]]
        raise field.source.error(
            f"'{field.name}' is infinite on {field.stamps.text(row)}. Correct the value, "
            f"or count it as missing by setting {setting('missing')} to {values[at]}.",
            None if field.lines is None else field.lines[row],
        )
    return values


def note_missing(field: Field, codes: Counter[str], notes: WarningLog) -> None:
    label = field.source.label
    for code, count in codes.items():
        text = f"{label}: {code} was taken as missing (see {setting('not_missing')}) in"
        notes.add(text, f"{field.name} ({count})")
    if field.words:
        words = listing(f"'{word[:20]}' ({count})" for word, count in field.words.items())
        notes.add(f"{label}: words in {field.name} were taken as missing: {words}")


def tiles(field: Field, cells: Ints, codes: Counter[str]) -> Iterator[tuple[slice, slice, Floats]]:
    """A slice of time, a slice of the ascending `cells`, and their values as (time, cell)."""
    assert field.space is not None
    shape = field.space.shape
    row, column = np.divmod(cells, shape[1] if len(shape) == 2 else 1)
    columns = slice(int(column.min()), int(column.max()) + 1)
    width, height = columns.stop - columns.start, int(row[-1] - row[0]) + 1
    steps = len(field.stamps.seconds)
    # Tiles follow the file's own chunks in time, so that none is unpacked over and over.
    span = max(TILE_VALUES // (width * height) // field.time_chunk, 1) * field.time_chunk
    span = min(span, steps, max(TILE_VALUES // width, 1))
    band = max(TILE_VALUES // (span * width), 1)
    for start in range(0, steps, span):
        times = slice(start, min(start + span, steps))
        for top in range(row[0], row[-1] + 1, band):
            part = slice(*np.searchsorted(row, [top, top + band]))
            if part.start == part.stop:
                continue
            rows = slice(top, int(row[part][-1]) + 1)
            block = field.read((times, rows, columns)[: len(shape) + 1])
            block = block.reshape(len(block), -1)
            if block.shape[1] > part.stop - part.start:
                block = block.take((row[part] - top) * width + column[part] - columns.start, axis=1)
            yield times, part, clean(block, field, np.arange(times.start, times.stop), codes)
