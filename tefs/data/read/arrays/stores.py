"""Open NetCDF files and Zarr stores lazily, and safely from several threads."""

import json
import threading
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from tefs.data.read.arrays.classic import check_classic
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
        check_classic(path, source)
        store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))

        def release() -> None:
            with LIBRARY_LOCK:
                store.close()

        source.release = release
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
