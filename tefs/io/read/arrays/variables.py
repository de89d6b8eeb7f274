"""Turn the variables of a NetCDF file or Zarr store into fields.

- *Levels, depths, ensemble members or leads:* Each becomes a variable of its own, such as
  `t_level850`. They are known by the name, `standard_name`, `long_name` or units of their axis, and
  are never taken for basins unless `basin_column` names them.
- *A basin or station dimension on the target:* Each basin or station is analysed as a separate
  basin.
- *Stations on another variable, none with the basin's id:* The stations inside the region are
  averaged, with a warning. Without a region, or without coordinates, all stations are averaged.
- *Stations with records of different lengths (CF's contiguous, indexed or padded layouts):* Each
  station keeps its own dates. Rows without a date or a station, which are room for later data, are
  left out.
- *ERA5's `expver` dimension, which separates final from preliminary data:* The two are merged. The
  final value is used where there is one.
- *Forecast start × forecast step, as in files converted from GRIB:* It is read as runs of a
  forecast.

A variable that the file lists as a coordinate, such as `season_year`, is set aside. To read it as
data, name it in `keep`. A variable with `flag_values` and `flag_meanings` is no candidate either,
but it can be the target. Its meanings are then the classes, in the file's order.

**Groups**

All groups of a NetCDF file are read. Of a Zarr store, only the root group is read.

A NetCDF group uses the coordinates of the groups above it. If it finds no time axis there, it
borrows one from another group. When two groups have a variable of the same name, the group's path
is added to the name, as in `upper/flow`. `tefs inspect` lists a group that cannot be read under
`set aside`.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from tefs.arrays import Floats
from tefs.errors import InputError, listing
from tefs.io import limits
from tefs.io.classes import flag_classes, places_among
from tefs.io.read import names
from tefs.io.read.arrays.packing import measured_values
from tefs.io.read.arrays.ragged import row_indexes, stations_of_rows, without_unused_rows
from tefs.io.read.arrays.run_axis import run_axis
from tefs.io.read.arrays.space import Space, find_space, labels, space_of_rows
from tefs.io.read.arrays.stores import LIBRARY_LOCK, full_names, in_context, open_groups
from tefs.io.read.arrays.time_axis import TimeAxis, decode_time, time_variables, with_valid_times
from tefs.io.read.arrays.time_units import counts_time
from tefs.io.read.ecmwf import statistic_of
from tefs.io.read.field import Field, Source
from tefs.io.read.formats import reading
from tefs.io.read.leads import MEMBER
from tefs.io.read.names import is_named
from tefs.io.read.runs import OVERLAP
from tefs.settings import matches, setting
from tefs.timeline.calendars import Stamps

# Reanalyses keep final and preliminary data in complementary slices of this dimension.
_VERSIONS = "expver"
_READ_AT_ONCE = 2**14  # Values. To read a small run member by member takes far longer.


def read_arrays(path: Path, source: Source) -> None:
    kind = "a Zarr store" if source.decisions["format"] == "zarr" else "NetCDF"
    try:
        with LIBRARY_LOCK, reading(source.label, kind):
            _read_groups(open_groups(path, source), source)
    except BaseException:
        source.release()
        raise


def _read_groups(groups: dict[str, xr.Dataset], source: Source) -> None:
    source.keeps_stamps |= "shifttime" in str(groups[""].attrs.get("history"))
    source.decisions["time"], failures = [], {}
    for path, own in full_names(groups).items():
        if own or len(groups) == 1:
            try:
                source.fields += list(_fields(in_context(groups, path), own, source))
            except InputError as error:
                failures[path] = error
    if not source.fields:
        # The error of the fullest group is the likeliest to be about the data.
        for path in sorted(failures, key=lambda path: -groups[path].nbytes):
            raise failures[path]
        raise source.error(
            "no variable of numbers lies along its time axis. "
            f"Name another axis with {setting('time')}, or a variable with {setting('keep')}."
        )
    for path, failure in failures.items():
        cause = str(failure).removeprefix(f"{source.label}: ").rstrip(".")
        source.set_aside[path or "/"] = cause


def _fields(dataset: xr.Dataset, own: dict[str, str], source: Source) -> Iterator[Field]:
    """The fields of the variables in `own`, which maps each to the name of its field."""
    if of_runs := run_axis(dataset, source) if source.holds_runs else None:
        axes = {of_runs[1].dims: of_runs[0]}
    else:
        dataset = with_valid_times(dataset, source)
        axes = time_variables(dataset, source)
    if not axes:
        raise source.error(
            f"no time axis was found among {listing(dataset.variables) or 'its variables'}. "
            f"Name it with {setting('time')}."
        )
    dataset = dataset if of_runs else without_unused_rows(dataset, axes, source)
    axis_along = cache(
        lambda dims: of_runs[1] if of_runs else decode_time(dataset, axes[dims], source)
    )
    not_data = {*dataset.dims, *axes.values(), *row_indexes(dataset)}
    not_data |= _referred_to(dataset, "bounds", "climatology")
    runs: set[str] = set()
    for dims in [dims for dims in axes if len(dims) == 2 and len(axes) > 1]:
        if _has_overlapping_forecasts(axis_along(dims)):
            source.warn(OVERLAP)
            del axes[dims]
            runs.update(dims)
    stamps_of, space_of = cache(_stamps), cache(partial(_space, dataset, source))
    auxiliary = _referred_to(dataset, "coordinates", "grid_mapping")
    listed_units = _units_in_attributes(dataset)
    for name in (name for name in own if name not in not_data):
        variable = dataset.variables[name]
        time = next((dims for dims in axes if set(dims) <= set(variable.dims)), None)
        # With a scalar time, any variable that is not a coordinate counts as dated.
        is_dated = time is not None and (time != () or name not in auxiliary)
        undated = None if is_dated and variable.size else _why_undated(dataset, variable)
        classes = {}
        if reason := _reason_to_set_aside(name, variable, undated, name in auxiliary, source):
            source.set_aside[own[name]] = reason
            # Like a column of words, named flags can still be the target.
            if reason != "flag" or not (classes := flag_classes(variable.attrs)):
                continue
        if _VERSIONS in variable.dims:
            source.decisions["merged"] = f"{_VERSIONS}, final data first"
        axis, attrs = axis_along(time), variable.attrs
        if axes[axis.dims] not in source.decisions["time"]:
            source.decisions["time"].append(axes[axis.dims])
        others = tuple(str(d) for d in variable.dims if d not in (*axis.dims, _VERSIONS))
        space = space_of(axis, others, str(attrs.get("grid_mapping", "")))
        units = attrs.get("units") or attrs.get("unit")
        units = units or next((u for stem, u in listed_units if name.startswith(stem)), None)
        step_type = str(attrs.get("GRIB_stepType", "")) or None
        statistic = names.cell_method(attrs, (*axis.dims, axes[axis.dims]))
        statistic = statistic or statistic_of(step_type or "")
        issued = (
            axis.stamps.seconds if runs & set(axis.dims) and runs & set(others) else axis.issued
        )
        is_ragged = getattr(space.layout, "of_row", None) is not None
        layers = [dimension for dimension in others if dimension not in space.dimensions]
        ensemble = _ensemble(dataset, layers) if of_runs else None
        if ensemble in layers and variable.size <= _READ_AT_ONCE:
            variable = variable.compute()
        for suffix, realization, position in _layers(dataset, layers, ensemble, source):
            slices = [variable.isel(position | version) for version in _versions(dataset, variable)]
            read = partial(_read, slices, axis, space.dimensions, name, source)
            yield Field(
                source,
                own[name] + suffix,
                stamps_of(axis, statistic == "point"),
                partial(_read_classes, read, classes, name, source) if classes else read,
                units=None if units is None else str(units),
                space=space.layout,
                site=space.site,
                point=space.point,
                long_name=names.long_name_of(attrs) or None,
                statistic=statistic,
                step_type=step_type,
                issued=None if is_ragged and not of_runs else issued,
                realization=realization,
                time_chunk=_time_chunk(variable, axis),
                labels=tuple(classes.values()) or None,
            )


def _has_overlapping_forecasts(axis: TimeAxis) -> bool:
    seconds = axis.stamps.seconds
    return axis.issued is not None and len(np.unique(seconds)) < len(seconds)


def _stamps(axis: TimeAxis, is_instant: bool) -> Stamps:
    """Variables share the bounds of their axis, but an instant has no use for them."""
    stamps = axis.stamps
    is_bare = is_instant and stamps.bounds is not None
    return Stamps(stamps.seconds, stamps.calendar) if is_bare else stamps


def _space(
    dataset: xr.Dataset, source: Source, axis: TimeAxis, others: tuple[str, ...], mapping: str
) -> Space:
    if stations := stations_of_rows(dataset, axis):
        return space_of_rows(dataset, *stations, source)
    return find_space(dataset, others, mapping, source)


def _referred_to(dataset: xr.Dataset, *keys: str) -> set[str]:
    holders = [dataset.attrs, *(variable.attrs for variable in dataset.variables.values())]
    lists = (str(attrs.get(key, "")) for attrs in holders for key in keys)
    return {name for listed in lists for name in listed.split()}


def _why_undated(dataset: xr.Dataset, variable: xr.Variable) -> str:
    for dimension in map(str, variable.dims):
        own = dataset.variables.get(dimension)
        if variable.size and (
            names.names_time(dimension) or (own is not None and counts_time(own))
        ):
            return f"along '{dimension}', which was not read as time"
    return "does not vary in time"


def _reason_to_set_aside(
    name: str, variable: xr.Variable, undated: str | None, is_coordinate: bool, source: Source
) -> str | None:
    if matches(name, source.options.ignore):
        return "ignored"
    if variable.dtype.kind not in "fiub":
        return "text"
    if undated:
        return undated
    if matches(name, source.options.keep):
        return None
    is_whole = variable.dtype.kind != "f" and "scale_factor" not in variable.attrs
    if (
        counts_time(variable)
        or is_named(name, names.SPARE_DATE_PART)
        or is_named(name, r".*_(bnds|bounds)|date|time")
    ):
        return "part of the date"
    if is_coordinate or is_named(name, r"x?(lat|lon|long|latitude|longitude)"):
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


def _ensemble(dataset: xr.Dataset, layers: list[str]) -> str | None:
    """The dimension of the members, or else the number of the file's only one."""
    scalars = [str(name) for name, variable in dataset.variables.items() if not variable.ndim]
    for name in [*layers, *scalars]:
        if is_named(name, MEMBER) or dataset[name].attrs.get("standard_name") == "realization":
            return name
    return None


def _layers(
    dataset: xr.Dataset, dimensions: list[str], ensemble: str | None, source: Source
) -> Iterator[tuple[str, str, dict[str, int]]]:
    """Each level, depth or ensemble member is a variable of its own, such as t_level850.

    Yields what its name ends in, its member of the `ensemble` (which is left off), and its place.
    """
    sizes = [dataset.sizes[dimension] for dimension in dimensions]
    what = f"layers along {' and '.join(dimensions)}"
    limits.check_limit(source.label, math.prod(sizes), limits.COLUMNS, what, "Extract a few.")
    suffixes = {}
    is_lone = ensemble and ensemble not in dimensions
    members = labels(dataset.variables[ensemble].set_dims("one")) if is_lone else [""]
    for dimension, size in zip(dimensions, sizes, strict=True):
        marks = labels(dataset[dimension].variable)
        marks = marks if len(set(marks)) == size else [str(number) for number in range(size)]
        is_told = size > 1 and dimension != ensemble
        suffixes[dimension] = [f"_{dimension}{mark}" if is_told else "" for mark in marks]
        members = marks if dimension == ensemble else members
    for position in itertools.product(*map(range, sizes)):
        chosen = dict(zip(dimensions, position, strict=True))
        suffix = "".join(suffixes[dimension][at] for dimension, at in chosen.items())
        yield suffix, members[chosen.get(ensemble or "", 0)], chosen


def _versions(dataset: xr.Dataset, variable: xr.Variable) -> list[dict[str, int]]:
    if _VERSIONS not in variable.dims:
        return [{}]
    return [{_VERSIONS: int(position)} for position in np.argsort(dataset[_VERSIONS].values)]


def _time_chunk(variable: xr.Variable, axis: TimeAxis) -> int:
    chunks = variable.encoding.get("preferred_chunks", {})
    return math.prod(
        int(chunks.get(time, variable.sizes[time] if variable.dims[-1] == time else 1))
        for time in axis.dims
    )


def _read_classes(
    read: Callable[[tuple[slice, ...]], Floats],
    classes: dict[float, str],
    name: str,
    source: Source,
    window: tuple[slice, ...],
) -> Floats:
    return places_among(classes, read(window), f"{source.label}: '{name}'")


def _read(
    versions: list[xr.Variable],
    axis: TimeAxis,
    space: tuple[str, ...],
    name: str,
    source: Source,
    window: tuple[slice, ...],
) -> Floats:
    times, rows = [window[0]], None
    if axis.positions is not None:
        outer, inner = np.divmod(axis.positions[window[0]], versions[0].sizes[axis.dims[1]])
        times, rows = [slice(outer[0], outer[-1] + 1), slice(None)], (outer - outer[0], inner)
    where = dict(zip(axis.dims, times, strict=False)) | dict(zip(space, window[1:], strict=True))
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
    if rows is not None:
        return values[rows]
    return values if axis.dims else values[None]
