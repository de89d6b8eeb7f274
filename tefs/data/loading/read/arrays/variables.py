"""Turn the variables of a NetCDF file or Zarr store into fields."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from tefs.arrays import Floats
from tefs.data import limits
from tefs.data.loading.read import names
from tefs.data.loading.read.arrays.packing import measured_values
from tefs.data.loading.read.arrays.space import find_space, labels
from tefs.data.loading.read.arrays.stores import LIBRARY_LOCK, open_store
from tefs.data.loading.read.arrays.time_axis import decode_time, time_variables
from tefs.data.loading.read.arrays.time_units import counts_time
from tefs.data.loading.read.guards import reading
from tefs.data.loading.read.model import Field, Source
from tefs.data.loading.read.names import is_named
from tefs.settings import matches, setting

# Reanalyses keep final and preliminary data in complementary slices of this dimension.
_VERSIONS = "expver"


def read_arrays(path: Path, source: Source) -> None:
    kind = "a Zarr store" if source.decisions["format"] == "zarr" else "NetCDF"
    try:
        with LIBRARY_LOCK, reading(source.label, kind):
            source.fields = list(_fields(open_store(path, source), source))
        if not source.fields:
            raise source.error(
                "no variable of numbers lies along its time axis. "
                f"Name another axis with {setting('time')}, or a variable with {setting('keep')}."
            )
    except BaseException:
        source.release()
        raise


def _fields(dataset: xr.Dataset, source: Source) -> Iterator[Field]:
    axes = time_variables(dataset, source)
    source.decisions["time"] = list(axes.values())
    stamps_along = cache(lambda dimension: decode_time(dataset, axes[dimension], source))
    space_of = cache(partial(find_space, dataset, source=source))
    bounds = _referred_to(dataset, "bounds", "climatology")
    # Beside a lone time, nothing else tells a coordinate from a variable.
    auxiliary = _referred_to(dataset, "coordinates", "grid_mapping") if "" in axes else set()
    listed_units = _units_in_attributes(dataset)
    for name, variable in ((str(name), v) for name, v in dataset.variables.items()):
        if name in dataset.dims or name in axes.values() or name in bounds:
            continue
        time = next((str(d) for d in variable.dims if d in axes), "")
        if reason := _reason_to_set_aside(
            name, variable, time in axes and name not in auxiliary, source
        ):
            source.set_aside[name] = reason
            continue
        if _VERSIONS in variable.dims:
            source.decisions["merged"] = f"{_VERSIONS}, final data first"
        others = tuple(str(d) for d in variable.dims if d not in (time, _VERSIONS))
        space = space_of(others, str(variable.attrs.get("grid_mapping", "")))
        units = variable.attrs.get("units") or variable.attrs.get("unit")
        units = units or next((u for stem, u in listed_units if name.startswith(stem)), None)
        layers = [dimension for dimension in others if dimension not in space.dimensions]
        for suffix, position in _layers(dataset, layers, source):
            slices = [variable.isel(position | version) for version in _versions(dataset, variable)]
            yield Field(
                source,
                name + suffix,
                stamps_along(time),
                partial(_read, slices, (time, *space.dimensions), name, source),
                units=None if units is None else str(units),
                space=space.layout,
                site=space.site,
                is_sum="time: sum" in str(variable.attrs.get("cell_methods", "")),
                time_chunk=_time_chunk(variable, time),
            )


def _referred_to(dataset: xr.Dataset, *keys: str) -> set[str]:
    lists = (str(v.attrs.get(key, "")) for v in dataset.variables.values() for key in keys)
    return {name for listed in lists for name in listed.split()}


def _reason_to_set_aside(
    name: str, variable: xr.Variable, is_dated: bool, source: Source
) -> str | None:
    if matches(name, source.options.ignore):
        return "ignored"
    if variable.dtype.kind not in "fiub":
        return "text"
    if not is_dated or not variable.size:
        return "does not vary in time"
    if matches(name, source.options.keep):
        return None
    is_whole = variable.dtype.kind != "f" and "scale_factor" not in variable.attrs
    if (
        counts_time(variable)
        or is_named(name, names.SPARE_DATE_PART)
        or is_named(name, r".*_(bnds|bounds)|date|time")
    ):
        return "part of the date"
    if is_named(name, r"x?(lat|lon|long|latitude|longitude)"):
        return "coordinate"
    if "flag_meanings" in variable.attrs or "flag_values" in variable.attrs:
        return "flag"
    if is_named(name, r".*_(flags?|qc)") or (is_whole and is_named(name, names.FLAG)):
        return "flag"
    if name == _VERSIONS or (is_whole and is_named(name, names.IDENTIFIER)):
        return "identifier"
    return None


def _units_in_attributes(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """Units from a global attribute with lines like 'name: meaning [unit]', longest name first."""
    text = str(dataset.attrs.get("Units") or dataset.attrs.get("units") or "")
    found = re.findall(r"^(\w+):.*\[(.+)\]", text, re.MULTILINE)
    return sorted(found, key=lambda pair: -len(pair[0]))


def _layers(
    dataset: xr.Dataset, dimensions: list[str], source: Source
) -> Iterator[tuple[str, dict[str, int]]]:
    """Each level, depth or ensemble member is a variable of its own, such as t_level850."""
    sizes = [dataset.sizes[dimension] for dimension in dimensions]
    what = f"layers along {' and '.join(dimensions)}"
    limits.check_limit(source.label, math.prod(sizes), limits.COLUMNS, what, "Extract a few.")
    suffixes = {}
    for dimension, size in zip(dimensions, sizes, strict=True):
        marks = labels(dataset[dimension].variable)
        marks = marks if len(set(marks)) == size else [str(number) for number in range(size)]
        suffixes[dimension] = [f"_{dimension}{mark}" if size > 1 else "" for mark in marks]
    for position in itertools.product(*map(range, sizes)):
        chosen = dict(zip(dimensions, position, strict=True))
        yield "".join(suffixes[dimension][at] for dimension, at in chosen.items()), chosen


def _versions(dataset: xr.Dataset, variable: xr.Variable) -> list[dict[str, int]]:
    if _VERSIONS not in variable.dims:
        return [{}]
    return [{_VERSIONS: int(position)} for position in np.argsort(dataset[_VERSIONS].values)]


def _time_chunk(variable: xr.Variable, time: str) -> int:
    unchunked = variable.sizes[time] if variable.dims[-1:] == (time,) else 1
    return int(variable.encoding.get("preferred_chunks", {}).get(time, unchunked))


def _read(
    versions: list[xr.Variable],
    dimensions: tuple[str, ...],
    name: str,
    source: Source,
    window: tuple[slice, ...],
) -> Floats:
    where = {axis: part for axis, part in zip(dimensions, window, strict=True) if axis}
    with reading(f"'{name}' in {source.label}", "an array"):
        with LIBRARY_LOCK:
            # Loading comes first, since a lazy transpose indexes cell by cell.
            blocks = [version.isel(where).compute().transpose(*where) for version in versions]
        values, *later = (
            measured_values(block.values, block.attrs, lambda text: source.warn(f"'{name}' {text}"))
            for block in blocks
        )
    for block in later:
        np.copyto(values, block, where=np.isnan(values))
    return values if dimensions[0] else values[None]
