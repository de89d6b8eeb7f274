"""Open NetCDF files and Zarr stores lazily, and safely from several threads."""

import json
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tefs.data.read.model import Source

# The netCDF and HDF5 libraries crash if two threads are inside them, even for different files.
LIBRARY_LOCK = threading.RLock()
_UNDECODED: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "decode_coords": False,
    "create_default_indexes": False,
    "cache": False,
    "chunks": None,
}


def open_store(path: Path, source: Source) -> xr.Dataset:
    """Values are unpacked and masked as they are read; times stay numbers. Needs the lock."""
    # xarray remarks on such things as two fill values, which it then handles well.
    with warnings.catch_warnings(action="ignore"):
        if source.decisions["format"] == "zarr":
            _refuse_pickles(path, source)
            return xr.open_dataset(path, engine="zarr", consolidated=False, **_UNDECODED)
        store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))

        def release() -> None:
            with LIBRARY_LOCK:
                store.close()

        source.release = release
        if store.ds.data_model.startswith("NETCDF3"):
            _require_whole(path, store.ds, source)
        return xr.open_dataset(store, **_UNDECODED)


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


def _require_whole(path: Path, file: Any, source: Source) -> None:
    """The library reads the lost end of a classic file as zeros, without a word."""

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def attribute_bytes(owner: Any) -> int:
        values = {name: owner.getncattr(name) for name in owner.ncattrs()}
        return 8 + sum(
            12
            + padded(len(name))
            + padded(len(v) if isinstance(v, str | bytes) else np.asarray(v).nbytes)
            for name, v in values.items()
        )

    least = 24 + attribute_bytes(file) + sum(8 + padded(len(name)) for name in file.dimensions)
    for name, variable in file.variables.items():
        least += 20 + padded(len(name)) + 4 * variable.ndim + attribute_bytes(variable)
        least += int(variable.size) * variable.dtype.itemsize
    if (size := path.stat().st_size) < least:
        raise source.error(
            f"the file is cut short: it has {size:,} bytes of at least {least:,}. Fetch it again."
        )
