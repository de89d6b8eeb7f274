"""Keep a gridded record as lazy series, one for each cell.

Files hold grids step by step, often compressed, so reading a few cells at a time would unpack the
whole file again and again. The grid is therefore copied once to a temporary file, grouped by cell.
"""

import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from threading import Lock

import numpy as np
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.io.align.aligner import Aligner
from tefs.io.align.records import TimeSeries
from tefs.io.basin.file_series import FileSeries
from tefs.io.basin.tiles import TILE_VALUES, note_missing, tiles
from tefs.io.read.field import Field
from tefs.io.read.grid import Grid
from tefs.io.warning_log import WarningLog


def lazy_cells(record: TimeSeries, aligner: Aligner, notes: WarningLog) -> xr.DataArray:
    """A (cell, time) array whose chunks are read from a temporary file when they are computed."""
    import dask
    import dask.array as da  # Slow to import, and only grids of candidates need it.

    grid, cells = record.field.space, record.pieces[0].cells
    assert isinstance(grid, Grid) and cells is not None
    lon, lat = grid.centres(cells)
    for piece in record.pieces[1:]:
        if not _has_cells(piece, lon, lat):
            raise piece.field.source.error(
                f"the cells of '{record.name}' are not those of {record.field.source.label}, "
                "in the same order. Put both files on one grid."
            )
    steps = len(aligner.time)
    size = max(TILE_VALUES // max(steps, len(record.stamps.seconds)), 1)
    read = dask.delayed(
        partial(_read_chunk, record, aligner.for_blocks(record), _spooled(record, size, notes)),
        name="read-cells",
        traverse=False,
    )
    chunks = [
        da.from_delayed(read(start // size), (min(size, len(cells) - start), steps), np.float64)
        for start in range(0, len(cells), size)
    ]
    dimension = f"{record.name}_cell"
    coords = {f"{dimension}_lat": (dimension, lat), f"{dimension}_lon": (dimension, lon)}
    return xr.DataArray(da.concatenate(chunks), dims=(dimension, "time"), coords=coords)


def _has_cells(piece: FileSeries, lon: Floats, lat: Floats) -> bool:
    grid = piece.field.space
    if not isinstance(grid, Grid) or piece.cells is None or len(piece.cells) != len(lon):
        return False
    return np.allclose(grid.centres(piece.cells), (lon, lat), atol=1e-3, equal_nan=True)


class Spool:
    """A temporary file of fields with the same number of cells, in chunks of `size` cells."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._file = tempfile.TemporaryFile(prefix="tefs-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = Lock()
        # By field and chunk: where each block starts in the file, and its times and cells.
        self._blocks: dict[tuple[Field, int], list[tuple[int, slice, slice]]] = defaultdict(list)

    def add(self, field: Field, cells: Ints, codes: Counter[str]) -> None:
        for times, part, values in tiles(field, cells, codes):
            for chunk in range(part.start // self._size, -(-part.stop // self._size)):
                first = chunk * self._size
                start, stop = max(part.start, first), min(part.stop, first + self._size)
                place = self._file.tell(), times, slice(start - first, stop - first)
                self._blocks[field, chunk].append(place)
                self._write(values[:, start - part.start : stop - part.start], field)

    def read(self, field: Field, chunk: int) -> Floats:
        """(cell, time)"""
        blocks = self._blocks[field, chunk]
        values = np.empty((max(cells.stop for *_, cells in blocks), len(field.stamps.seconds)))
        with self._lock:
            for start, times, cells in blocks:
                self._file.seek(start)
                block = values[cells, times].T
                block[:] = np.fromfile(self._file, count=block.size).reshape(block.shape)
        return values

    def _write(self, block: Floats, field: Field) -> None:
        try:
            np.ascontiguousarray(block, np.float64).tofile(self._file)
        except OSError:
            raise field.source.error(
                f"the cells of '{field.name}' do not fit in {tempfile.gettempdir()}, at 8 bytes a "
                "value. Set TMPDIR to a folder with more room, or limit them with a region."
            ) from None


def _spooled(record: TimeSeries, size: int, notes: WarningLog) -> Spool:
    spool = Spool(size)
    for piece in record.pieces:
        assert piece.cells is not None
        codes: Counter[str] = Counter()
        spool.add(piece.field, piece.cells, codes)
        note_missing(piece.field, codes, notes)
    return spool


def _read_chunk(
    record: TimeSeries, align: Callable[[Floats], Floats], spool: Spool, chunk: int
) -> Floats:
    return align(record.gather(lambda piece: spool.read(piece.field, chunk)))
