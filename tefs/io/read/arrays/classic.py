"""Check a classic NetCDF file before the library sees it.

The library reads the lost end of a download as zeros, and believes any size that a damaged
header claims, up to taking all memory. The layout is that of the NetCDF format specification.
"""

import math
from pathlib import Path
from typing import BinaryIO

from tefs.io.read.field import Source

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


class _Header:
    def __init__(self, file: BinaryIO, size: int, version: int) -> None:
        self._file, self._size = file, size
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        lengths = []
        for _ in self._items():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._items()]
        per_record = [size for _, size, is_record in variables if is_record]
        stride = sum(map(_padded, per_record)) if len(per_record) > 1 else sum(per_record)
        ends = (
            start + size + (records - 1) * stride * is_record
            for start, size, is_record in variables
        )
        return max(ends, default=0)

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where it starts, its bytes (in one record, if it has records), and whether it has."""
        self._skip(self._count())
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _TYPE_BYTES[self._integer(4)] * math.prod(filter(None, shape))
        self._count()
        return self._integer(self._offset_bytes), size, 0 in shape

    def _skip_attributes(self) -> None:
        for _ in self._items():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._integer(4)] * self._count())

    def _items(self) -> range:
        self._integer(4)  # The kind of list.
        return range(self._count())

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _integer(self, size: int) -> int:
        self._require(size)
        return int.from_bytes(self._file.read(size), "big")

    def _skip(self, size: int) -> None:
        self._require(size)
        self._file.seek(_padded(size), 1)

    def _require(self, size: int) -> None:
        if self._file.tell() + size > self._size:
            raise EOFError


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def check_classic(path: Path, source: Source) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        signature = file.read(4)
        if not signature.startswith(b"CDF"):
            return
        try:
            end = _Header(file, size, signature[3]).end_of_data()
        except (EOFError, LookupError):
            raise source.error("its header is damaged. Fetch the file again.") from None
    if size < end:
        raise source.error(f"the file is cut short, at {size:,} of {end:,} bytes. Fetch it again.")
