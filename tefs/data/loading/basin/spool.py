"""A grid regrouped on disk, so that the whole record of a few cells is quick to read.

Files hold grids step by step, often compressed, so reading them a few cells at a time would
unpack the whole of each, again and again.
"""

import tempfile
import weakref
from collections import Counter, defaultdict
from threading import Lock

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.loading.basin.tiles import tiles
from tefs.data.loading.read.model import Field


class Spool:
    """Of fields with the same number of cells, in chunks of `size`. It is deleted with this."""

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
