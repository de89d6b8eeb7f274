"""Open NetCDF files and Zarr stores lazily, and safely from several threads."""

import json
import threading
from pathlib import Path
from typing import Any

import xarray as xr

from tefs.data.options import setting
from tefs.data.read.arrays.classic import check_classic
from tefs.data.read.arrays.packing import is_packed
from tefs.data.read.model import Source
from tefs.quiet import quietly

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


def open_store(path: Path, source: Source) -> xr.Dataset:
    """The variables as they are stored, unread. Needs the lock."""
    with quietly():
        if source.decisions["format"] == "zarr":
            _refuse_pickles(path, source)
            dataset = xr.open_dataset(path, engine="zarr", consolidated=False, **_UNDECODED)
            if not (path / "zarr.json").exists():
                _keep_zeros(dataset, source)
            return dataset
        check_classic(path, source)
        store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))

        def release() -> None:
            with LIBRARY_LOCK:
                store.close()

        source.release = release
        return xr.open_dataset(store, **_UNDECODED)


def _keep_zeros(dataset: xr.Dataset, source: Source) -> None:
    """Zarr 2 gives every array a fill value, 0 unless told. It would remove every dry day."""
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
