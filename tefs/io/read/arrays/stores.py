"""Give each group of a NetCDF file the coordinates that other groups hold for it."""

import json
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from tefs.errors import quietly
from tefs.io.read.arrays.classic import check_classic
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


def in_context(groups: dict[str, xr.Dataset], path: str) -> xr.Dataset:
    """The group with what it inherits from above. One with no time of its own looks sideways."""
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
