"""Turn the messages of a GRIB file into fields, with no index written to disk.

cfgrib's own datasets are not used. They refuse a file that mixes analyses and forecasts, as
ERA5 does, and hold the whole grid of every step that is asked for, however small the basin.
"""

from collections import defaultdict
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import cfgrib
import numpy as np
import xarray as xr
from cfgrib.dataset import get_values_in_order
from cfgrib.messages import MISSING_VAUE_INDICATOR, ComputedKeysAdapter

from tefs.arrays import Floats
from tefs.io import limits
from tefs.io.read.arrays.space import Space, find_space
from tefs.io.read.arrays.stores import LIBRARY_LOCK
from tefs.io.read.ecmwf import statistic_of
from tefs.io.read.field import Field, Source
from tefs.io.read.formats import reading
from tefs.settings import matches, setting
from tefs.timeline.calendars import Stamps


class _Series(NamedTuple):
    """What the messages of one field share. After the name, what may tell namesakes apart."""

    name: str
    statistic: str
    surface: str
    level: str
    number: str
    parameter: str
    grid: str


class _Row(NamedTuple):
    end: int
    start: int
    offset: Any  # Of the message in the file, and of the field in the message if it has several.


def read_grib(path: Path, source: Source) -> None:
    stream = cfgrib.FileStream(str(path), errors="raise")
    source.decisions["time"] = ["valid_time"]
    with LIBRARY_LOCK, reading(source.label, "GRIB"):
        found = _index(stream)
        limits.check_limit(source.label, len(found), limits.COLUMNS, "variables", "Extract a few.")
        spaces: dict[str, Space] = {}
        for series, name in _names(list(found)).items():
            if matches(name, source.options.ignore) or matches(series.name, source.options.ignore):
                source.set_aside[name] = "ignored"
                continue
            rows = sorted(found[series], key=lambda row: row.end)
            first = stream[rows[0].offset]
            if series.grid not in spaces:
                spaces[series.grid] = _space(first, name, source)
            source.fields.append(
                Field(
                    source,
                    name,
                    _stamps(rows, first["stepType"], source),
                    partial(_read, stream, [row.offset for row in rows], name, source),
                    units=None if first["units"] == "unknown" else first["units"],
                    space=spaces[series.grid].layout,
                    site=spaces[series.grid].site,
                    long_name=first["name"],
                    statistic=statistic_of(first["stepType"]),
                    step_type=first["stepType"],
                )
            )
    if not source.fields:
        raise source.error(f"{setting('ignore')} leaves out all of its variables.")


def _index(stream: cfgrib.FileStream) -> dict[_Series, list[_Row]]:
    found = defaultdict(list)
    for offset, message in stream.items():
        parameter = str(message["paramId"])
        if parameter == "0" and message["edition"] == 2:  # One that ecCodes has no table for.
            keys = ("discipline", "parameterCategory", "parameterNumber")
            parameter = "_".join(str(message[f"{key}:int"]) for key in keys)
        name = message["cfVarName"]
        statistic = statistic_of(message["stepType"])
        series = _Series(
            f"parameter{parameter}" if name in ("unknown", "~") else name,
            statistic or "instant",
            message["typeOfLevel"],
            f"level{message.message_get('level', float, 0):g}",
            f"number{message.message_get('number', int, 0)}",
            f"parameter{parameter}",
            message["md5GridSection"],
        )
        end = ComputedKeysAdapter(message, cfgrib.COMPUTED_KEYS)["valid_time"]
        found[series].append(_Row(end, end - _length(message) if statistic else end, offset))
    return found


def _length(message: cfgrib.Message) -> int:
    """The seconds over which a statistic was taken. Monthly means state those of one day."""
    if message["stepType"] not in ("accum", "avg", "max", "min"):
        return 0
    unit = cfgrib.cfmessage.GRIB_STEP_UNITS_TO_SECONDS[message["stepUnits:int"]] or 0
    return unit * (message["endStep:int"] - message["startStep:int"])


def _names(found: list[_Series]) -> dict[_Series, str]:
    """Each level or ensemble member is a variable of its own, such as t_level850."""
    namesakes = defaultdict(list)
    for series in found:
        namesakes[series.name].append(series)
    names = {}
    for name, group in namesakes.items():
        grids = list(dict.fromkeys(series.grid for series in group))
        marks = [(*series[1:-1], f"grid{grids.index(series.grid) + 1}") for series in group]
        differs = [len(set(column)) > 1 for column in zip(*marks, strict=True)]
        for series, own in zip(group, marks, strict=True):
            names[series] = "_".join([name, *compress(own, differs)])
    return names


def _stamps(rows: list[_Row], step_type: str, source: Source) -> Stamps:
    bounds = np.array([(row.start, row.end) for row in rows])
    if not np.diff(bounds).any():
        return Stamps(bounds[:, 1], closing=source.options.stamps == "end")
    return Stamps(bounds[:, 1], closing=True, bounds=bounds, basis=f"GRIB step type {step_type}")


def _space(message: cfgrib.Message, name: str, source: Source) -> Space:
    count, kind = message["numberOfPoints"], message["gridType"]
    limits.check_limit(source.label, count, limits.GRID_CELLS, "cells", "Cut it to the region.")
    if message.message_get("Ni", int, 0) * message.message_get("Nj", int, 0) != count:
        raise source.error(
            f"'{name}' lies on a {kind} grid, which has no rows and columns. Fetch it on a grid "
            f"of latitudes and longitudes, or leave it out with {setting('ignore')}."
        )
    lat, lon = (_as_rows(message, message[key]) for key in ("latitudes", "longitudes"))
    dims = ("latitude", "longitude")
    if kind in ("regular_ll", "regular_gg"):
        coords = {"lat": (dims[0], lat[:, 0]), "lon": (dims[1], lon[0])}
        return find_space(xr.Dataset(coords), dims, "", source)
    dims = ("y", "x")
    return find_space(xr.Dataset({"lat": (dims, lat), "lon": (dims, lon)}), dims, "", source)


def _as_rows(message: cfgrib.Message, points: Any) -> Floats:
    is_by_column = message.message_get("jPointsAreConsecutive", int, 0)
    return np.reshape(points, (message["Nj"], message["Ni"]), order="F" if is_by_column else "C")


def _read(
    stream: cfgrib.FileStream,
    offsets: list[Any],
    name: str,
    source: Source,
    window: tuple[slice, ...],
) -> Floats:
    blocks = []
    with LIBRARY_LOCK, reading(f"'{name}' in {source.label}", "GRIB"):
        for offset in offsets[window[0]]:
            message = stream[offset]
            points = get_values_in_order(message, (message["Nj"], message["Ni"]))
            blocks.append(_as_rows(message, points)[window[1:]].copy())
    values = np.array(blocks, np.float64)
    values[values == MISSING_VAUE_INDICATOR] = np.nan
    return values
