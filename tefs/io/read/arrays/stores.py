"""Open a NetCDF file or Zarr store as groups of undecoded variables, unless it is damaged."""

import json
import math
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from tefs.errors import quietly
from tefs.io.read.arrays.packing import is_packed
from tefs.io.read.arrays.time_units import counts_time
from tefs.io.read.field import Source
from tefs.settings import setting

# The netCDF and HDF5 libraries crash if two threads are inside them, even for different files.
LIBRARY_LOCK = threading.RLock()
_UNDECODED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "create_default_indexes": False,
    "cache": False,
    "chunks": None,
}
_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def open_groups(path: Path, source: Source) -> dict[str, xr.Dataset]:
    """The variables of each group as they are stored, unread. The root is ''. Needs the lock."""
    # Engines go by their class: to look one up by name, xarray imports every one, ecCodes too.
    with quietly():
        if source.decisions["format"] == "zarr":
            _refuse_pickles(path, source)
            engine = xr.backends.ZarrBackendEntrypoint
            dataset = xr.open_dataset(path, engine=engine, consolidated=False, **_UNDECODED)
            if (path / "zarr.json").exists():
                _declare_fill_values(dataset)
            else:
                _keep_zeros(dataset, source)
            return {"": dataset}
        _check_classic(path, source)
        try:
            store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))
        except UnicodeEncodeError:
            raise source.error("the netCDF library needs a path in UTF-8. Rename it.") from None
        except OSError:
            _refuse_locked(path, source)
            raise

        def release() -> None:
            with LIBRARY_LOCK:
                store.close()

        source.release = release
        return dict(_groups(store, ""))


def _groups(store: xr.backends.NetCDF4DataStore, path: str) -> Iterator[tuple[str, xr.Dataset]]:
    yield path, xr.open_dataset(store, engine=xr.backends.StoreBackendEntrypoint, **_UNDECODED)
    for name in store.ds.groups:
        yield from _groups(store.get_child_store(name), f"{path}{name}/")


def _refuse_locked(path: Path, source: Source) -> None:
    """HDF5 gives one error for a damaged file and for one that a writer has locked."""
    with suppress(ImportError), path.open("rb") as file:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise source.error("another program is writing it. Wait, or close that one.") from error


def _declare_fill_values(dataset: xr.Dataset) -> None:
    """What an unwritten chunk reads as. xarray makes an attribute of it only in Zarr 2."""
    for variable in dataset.variables.values():
        fill = variable.encoding.get("fill_value")
        if variable.dtype.kind in "iuf" and fill and "_FillValue" not in variable.attrs:
            variable.attrs["_FillValue"] = fill


def _keep_zeros(dataset: xr.Dataset, source: Source) -> None:
    """Zarr 2 gives every array a fill value, by default 0. It would remove every dry day."""
    for variable in dataset.variables.values():
        if variable.attrs.get("_FillValue") == 0 and not is_packed(variable.attrs):
            del variable.attrs["_FillValue"]
            source.warn(
                "the fill value 0 is Zarr's default, so zeros were read as data; "
                f"if they are gaps, set {setting('missing')} to 0"
            )


def _refuse_pickles(path: Path, source: Source) -> None:
    for name in (".zarray", "zarr.json"):
        for metadata in [*path.glob(name), *path.glob(f"*/{name}")]:
            array = json.loads(metadata.read_bytes())
            codecs = [array.get(key) for key in ("filters", "compressor", "codecs")]
            if "pickle" in json.dumps(codecs).lower():
                raise source.error(
                    f"'{metadata.parent.name}' is stored as a pickle, which could run code and is "
                    "never read. Save the store without it."
                )


def in_context(groups: dict[str, xr.Dataset], path: str) -> xr.Dataset:
    """The group with its parents' variables, and those of other groups if it has no time axis."""
    dataset = groups[path]
    above = [other for other in reversed(groups) if path.startswith(other)]
    for other in above + [other for other in groups if other not in above]:
        if other not in above and any(map(counts_time, dataset.variables.values())):
            break
        sizes = dataset.sizes
        borrowed = {
            name: variable
            for name, variable in groups[other].variables.items()
            if name not in dataset.variables
            and all(sizes.get(d, size) == size for d, size in variable.sizes.items())
            # The bounds above are not those of the group's own time.
            and not str(name).startswith(tuple(f"{own}_b" for own in dataset.variables))
        }
        if borrowed:
            variables = dict(dataset.variables) | borrowed
            dataset = xr.Dataset(coords=xr.Coordinates(variables, indexes={}))
    return dataset


def full_names(groups: dict[str, xr.Dataset]) -> dict[str, dict[str, str]]:
    """For each group, the names of its own variables. One that recurs takes its group's path."""
    uses = Counter(name for dataset in groups.values() for name in dataset.variables)
    return {
        path: {str(name): f"{path * (uses[name] > 1)}{name}" for name in dataset.variables}
        for path, dataset in groups.items()
    }


class _ClassicHeader:
    """Reads the header of a classic NetCDF file, as its format specification lays it out."""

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


def _check_classic(path: Path, source: Source) -> None:
    """The library would read a lost end as zeros, and allocate any size that a header claims."""
    size = path.stat().st_size
    with path.open("rb") as file:
        signature = file.read(4)
        if not signature.startswith(b"CDF"):
            return
        try:
            end = _ClassicHeader(file, size, signature[3]).end_of_data()
        except (EOFError, LookupError):
            raise source.error("its header is damaged. Fetch the file again.") from None
    if size < end:
        raise source.error(f"the file is cut short, at {size:,} of {end:,} bytes. Fetch it again.")
