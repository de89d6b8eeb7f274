"""Keep a gridded record as lazy series, one for each cell."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.data.align.aligner import Aligner
from tefs.data.align.records import Record
from tefs.data.basin.piece import Piece
from tefs.data.basin.tiles import TILE_VALUES, read_cells
from tefs.data.read.grid import Grid


def lazy_cells(record: Record, aligner: Aligner) -> xr.DataArray:
    """A (cell, time) array whose chunks read their own cells when they are computed."""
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
        partial(_read_chunk, record, aligner.for_blocks(record)), name="read-cells", traverse=False
    )
    parts = [cells[start : start + size] for start in range(0, len(cells), size)]
    chunks = [da.from_delayed(read(part), (len(part), steps), np.float64) for part in parts]
    dimension = f"{record.name}_cell"
    coords = {f"{dimension}_lat": (dimension, lat), f"{dimension}_lon": (dimension, lon)}
    return xr.DataArray(da.concatenate(chunks), dims=(dimension, "time"), coords=coords)


def _has_cells(piece: Piece, lon: Floats, lat: Floats) -> bool:
    grid = piece.field.space
    if not isinstance(grid, Grid) or piece.cells is None or len(piece.cells) != len(lon):
        return False
    return np.allclose(grid.centres(piece.cells), (lon, lat), atol=1e-3, equal_nan=True)


def _read_chunk(record: Record, align: Callable[[Floats], Floats], cells: Ints) -> Floats:
    return align(record.gather(lambda piece: read_cells(piece.field, cells)))
