"""Open NetCDF files and Zarr stores lazily, and safely from several threads."""

import json
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from tefs.data.loading.read.arrays.classic import check_classic
from tefs.data.loading.read.arrays.packing import is_packed
from tefs.data.loading.read.model import Source
from tefs.quiet import quietly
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
        check_classic(path, source)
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
