"""Keep a gridded record as lazy series, one for each cell."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from tefs.arrays import Floats
from tefs.io.align.aligner import Aligner
from tefs.io.align.records import TimeSeries
from tefs.io.basin.file_series import FileSeries
from tefs.io.basin.tiles import TILE_VALUES, Spool, note_missing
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
