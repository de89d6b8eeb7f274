"""Turn the messages of a GRIB file into fields. Each message states its own run and period.

GRIB editions 1 and 2 are read with ecCodes, which is installed with tefs. No index file is written
beside your data. One file may mix analyses, forecasts, grids and editions, as a whole GFS file
does.

- Variables get the names that they have in ECMWF's NetCDF files, such as `tp` and `t2m`.
- Where a file has several of one name, the name says what differs: the statistic (`prate_mean`),
  the surface and level (`t_isobaricInhPa_level850`), the bottom of a layer (`r_level0.44to0.72`),
  the ensemble member (`t2m_number3`), or the product (`tp_percentile90`).
- Regular, rotated and projected grids are read. Variables on reduced Gaussian grids or in spherical
  harmonics are left out: ask the data provider for a grid of latitudes and longitudes.
- Long hourly records are read much faster from NetCDF. A GRIB file holds a separate message for
  each variable and hour, and every run unpacks the messages one by one.

**Damaged files**

ecCodes runs in a process of its own, with limits on its time and memory. A file that makes it crash
or hang gives an error that names the message, and fails only the basins that use the file. So does
a file that was cut short. A message that has lost its first bytes is left out, with a warning. GRIB
has no checksums, so damage that only changes a value or a date cannot be noticed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tefs.arrays import Floats
from tefs.io import limits
from tefs.io.read.arrays.grib_process import Place, read_headers, read_points
from tefs.io.read.arrays.space import Space, find_space
from tefs.io.read.ecmwf import statistic_of
from tefs.io.read.field import Field, Source
from tefs.io.read.formats import reading
from tefs.settings import matches, setting
from tefs.timeline.calendars import DAY, Stamps

_Header = dict[str, Any]
# What tells apart the products of one parameter, such as an ensemble's mean and its spread.
_PRODUCT_KEYS = {
    "derivedForecast": "derived",
    "percentileValue": "percentile",
    "probabilityType": "probability",
    "scaledValueOfLowerLimit": "above",
    "scaledValueOfUpperLimit": "below",
    "constituentType": "constituent",
    "aerosolType": "aerosol",
}
_PRODUCT_TYPES = ("em", "es", "fcmean", "fcmax", "fcmin", "fcstdev", "hcmean")
_KEYS = {
    key: kind
    for kind, keys in {
        "str": "stepType stepTypeForConversion typeOfLevel gridType "
        "md5GridSection centre marsClass marsType",
        "int": "paramId discipline parameterCategory parameterNumber typeOfFirstFixedSurface "
        "number dataDate dataTime validityDate validityTime startStep endStep stepUnits "
        "indicatorOfUnitOfTimeRange indicatorOfUnitForTimeRange verifyingMonth indexingDate "
        f"Ni Nj numberOfPoints {' '.join(_PRODUCT_KEYS)}",
        "float": "level bottomLevel",
    }.items()
    for key in keys.split()
}
_PARAMETER_KEYS = ("cfVarName", "name", "units")
_ABSENT = (None, 2**31 - 1)  # The second is ecCodes' missing integer.
# ecCodes' table of step units, without months and years, which have no fixed length.
_UNIT_SECONDS = {0: 60, 1: 3600, 2: DAY, 10: 10800, 11: 21600, 12: 43200, 13: 1, 14: 900, 15: 1800}
_MONTHS = 3  # In the tables of time units of both editions.
_WHOLE = slice(None)


class _Series(NamedTuple):
    """What the messages of one field share. After the name, what may tell namesakes apart."""

    name: str
    statistic: str
    surface: str
    level: str
    number: str
    product: str
    parameter: str
    grid: str
    bottom: str


class _Row(NamedTuple):
    end: int
    start: int
    issued: int
    place: Place


def read_grib(path: Path, source: Source) -> None:
    source.decisions["time"] = ["valid_time"]
    with reading(source.label, "GRIB"):
        found, headers = _index(path, source)
        limits.check_limit(source.label, len(found), limits.COLUMNS, "variables", "Extract a few.")
        spaces: dict[str, Space] = {}
        refusals = []
        # In the runs of a forecast, the members of an ensemble share their name.
        named = {s: s._replace(number="") if source.holds_runs else s for s in found}
        names = _names(list(dict.fromkeys(named.values())))
        places = {series: at for at, series in enumerate(names)}
        for series in sorted(found, key=lambda series: places[named[series]]):
            header, rows, name = headers[series], found[series], names[named[series]]
            if matches(name, source.options.ignore) or matches(series.name, source.options.ignore):
                source.set_aside[name] = "ignored"
            elif (header["Ni"] or 0) * (header["Nj"] or 0) != header["numberOfPoints"]:
                reason = f"lies on a {header['gridType']} grid, which has no rows and columns"
                source.set_aside[name] = reason
                refusals.append(f"'{name}' {reason}")
            else:
                if series.grid not in spaces:
                    spaces[series.grid] = _space(path, header, rows[0].place, source)
                source.fields += _fields(path, name, header, rows, spaces[series.grid], source)
    for refusal in refusals[:1]:
        text = f"{refusal}. Fetch it on a grid of latitudes and longitudes"
        if not source.fields:
            raise source.error(f"{text}.")
        source.warn(f"{text}, or leave it out with {setting('ignore')}")
    if not source.fields:
        raise source.error(f"{setting('ignore')} leaves out all of its variables.")


def _index(path: Path, source: Source) -> tuple[dict[_Series, list[_Row]], dict[_Series, _Header]]:
    """The messages of each series, and the header of its first."""
    found: dict[_Series, list[_Row]] = defaultdict(list)
    headers: dict[_Series, _Header] = {}

    def take(place: Place, values: list[Any]) -> None:
        if not values:
            source.warn(f"a damaged message at byte {place[0]:,} was left out. Fetch it again")
            return
        header = dict(zip([*_KEYS, *_PARAMETER_KEYS], values, strict=True))
        try:
            header |= _as_documented(header)
            row = _row(header, place)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"the message at byte {place[0]:,} has no valid date") from None
        headers.setdefault(series := _series(header), header)
        found[series].append(row)

    read_headers(path, _KEYS, _PARAMETER_KEYS, take)
    if not found:
        raise ValueError("it holds no whole message")
    return found, headers


def _as_documented(header: _Header) -> _Header:
    """The keys that ecCodes gives otherwise than the producers' documentation means them."""
    if header["verifyingMonth"]:
        return {"stepType": "avg"}
    units = header["indicatorOfUnitOfTimeRange"], header["indicatorOfUnitForTimeRange"]
    if _MONTHS in units and _length(header) == 30 * DAY:
        # ecCodes gives every month 30 days, so only the middle of the period is sure to be in it.
        end = _seconds(header["validityDate"], header["validityTime"])
        middle = datetime.fromtimestamp(end - 15 * DAY, UTC)
        return {"verifyingMonth": 100 * middle.year + middle.month}
    # Forecasts in GRIB 1 call everything an instant, but ecCodes knows which are totals.
    is_total = header["stepType"] == "instant" and header["stepTypeForConversion"] == "accum"
    is_era5_land = header["stepType"] == "accum" and header["marsClass"] == "l5"
    if is_total or is_era5_land:
        return {"stepType": "accum", "startStep": 0}
    return {"stepType": str(header["stepType"])}


def _series(header: _Header) -> _Series:
    parameter = str(header["paramId"])
    if parameter == "0" and header["discipline"] is not None:  # ecCodes has no table for it.
        parameter = "{discipline}_{parameterCategory}_{parameterNumber}".format_map(header)
    name, surface = header["cfVarName"], header["typeOfLevel"]
    if surface == "unknown" and header["typeOfFirstFixedSurface"] is not None:
        surface = f"surface{header['typeOfFirstFixedSurface']}"
    marks = [f"{word}{header[k]}" for k, word in _PRODUCT_KEYS.items() if header[k] not in _ABSENT]
    return _Series(
        f"parameter{parameter}" if name in (None, "unknown", "~") else name,
        statistic_of(header["stepType"]) or "instant",
        str(surface),
        f"level{header['level'] or 0:g}",
        f"number{header['number'] or 0}",
        "_".join(marks) or (header["marsType"] if header["marsType"] in _PRODUCT_TYPES else ""),
        f"parameter{parameter}",
        header["md5GridSection"],
        f"to{header['bottomLevel'] or 0:g}",
    )


def _row(header: _Header, place: Place) -> _Row:
    if month := header["verifyingMonth"]:
        # A seasonal mean is 'valid' when its month is over. The members of a lagged ensemble
        # start on different days, and share the first of the next month as their nominal start.
        first, day = divmod(header["indexingDate"] or header["dataDate"], 100)
        issued = _month_start(first, day > 1)
        return _Row(_month_start(month, 1), _month_start(month, 0), issued, place)
    end = _seconds(header["validityDate"], header["validityTime"])
    return _Row(end, end - _length(header), _seconds(header["dataDate"], header["dataTime"]), place)


def _length(header: _Header) -> int:
    """The seconds that a value covers. A reanalysis's monthly means state those of one day."""
    if header["stepType"] not in ("accum", "avg", "max", "min"):
        return 0
    if header["endStep"] < header["startStep"]:
        raise ValueError
    return int(
        _UNIT_SECONDS.get(header["stepUnits"], 0) * (header["endStep"] - header["startStep"])
    )


def _seconds(date: int, clock: int) -> int:
    """From YYYYMMDD and HHMM."""
    parts = date // 10_000, date // 100 % 100, date % 100, *divmod(clock, 100)
    return int(datetime(*parts, tzinfo=UTC).timestamp())


def _month_start(month: int, later: int) -> int:
    """The start of the month that comes so many after YYYYMM."""
    year, index = divmod(month // 100 * 12 + month % 100 - 1 + later, 12)
    return int(datetime(year, index + 1, 1, tzinfo=UTC).timestamp())


def _names(found: list[_Series]) -> dict[_Series, str]:
    """Each level or ensemble member is a variable of its own, such as t_level850."""
    namesakes = defaultdict(list)
    for series in found:
        namesakes[series.name].append(series)
    tops = Counter(series[:-1] for series in found)
    names = {}
    for name, group in namesakes.items():
        grids = {grid: n for n, grid in enumerate(dict.fromkeys(s.grid for s in group), 1)}
        marks = [
            # The bottom of a layer is named only where another layer has the same top.
            s._replace(level=s.level + s.bottom * (tops[s[:-1]] > 1), grid=f"grid{grids[s.grid]}")
            for s in group
        ]
        differs = [len(set(column)) > 1 for column in zip(*marks, strict=True)][1:-1]
        for series, own in zip(group, marks, strict=True):
            names[series] = "_".join([name, *filter(None, compress(own[1:-1], differs))])
    return names


def _fields(
    path: Path, name: str, header: _Header, rows: list[_Row], space: Space, source: Source
) -> Iterator[Field]:
    shortest, longer = _shortest_and_longer(rows, header)
    other = f"{name}_longer"
    if longer and not matches(other, source.options.keep):
        source.set_aside[other], longer = f"repeats {name} over longer periods", []
    for own_name, own in ((name, shortest), (other, longer))[: 1 + bool(longer)]:
        places = [row.place for row in own]
        yield Field(
            source,
            own_name,
            _stamps(own, header, source),
            partial(_read, path, places, (header["Nj"], header["Ni"]), own_name, source),
            units=None if header["units"] == "unknown" else header["units"],
            space=space.layout,
            site=space.site,
            long_name=header["name"],
            statistic=statistic_of(header["stepType"]),
            step_type=header["stepType"],
            issued=np.array([row.issued for row in own]),
            realization=str(header["number"] or 0) if source.holds_runs else "",
        )


def _shortest_and_longer(rows: list[_Row], header: _Header) -> tuple[list[_Row], list[_Row]]:
    """NOAA gives a total twice: since its bucket was last emptied, and since the run began."""
    # Within the first bucket the two have the same period. From others, that is a repeated date.
    comes_twice = header["centre"] == "kwbc" and header["stepType"] == "accum"
    best = {(r.issued, r.end): r for r in sorted(rows, key=lambda r: (r.start, -r.place[0]))}
    parts: tuple[list[_Row], list[_Row]] = [], []
    for row in sorted(rows, key=lambda row: row.end):
        own = best[row.issued, row.end]
        is_twin = comes_twice and row.start == row.issued and row is not own
        parts[row.start < own.start or is_twin].append(row)
    return parts


def _stamps(rows: list[_Row], header: _Header, source: Source) -> Stamps:
    bounds = np.array([(row.start, row.end) for row in rows])
    if header["verifyingMonth"]:
        return Stamps(bounds[:, 0], bounds=bounds, basis="GRIB verifying month")
    # A file with only the first step of a run has a total of no length, which later files follow.
    if not np.diff(bounds).any() and (header["stepType"] != "accum" or len(rows) > 1):
        return Stamps(bounds[:, 1], closing=source.options.stamps == "end")
    basis = f"GRIB step type {header['stepType']}"
    return Stamps(bounds[:, 1], closing=True, bounds=bounds, basis=basis)


def _space(path: Path, header: _Header, place: Place, source: Source) -> Space:
    count, shape = header["numberOfPoints"], (header["Nj"], header["Ni"])
    limits.check_limit(source.label, count, limits.GRID_CELLS, "cells", "Cut it to the region.")
    if header["gridType"] in ("regular_ll", "regular_gg"):
        dims = ("latitude", "longitude")
        lat = dims[0], read_points(path, "latitudes", [place], shape, (_WHOLE, slice(1))).ravel()
        lon = dims[1], read_points(path, "longitudes", [place], shape, (slice(1), _WHOLE)).ravel()
        return find_space(xr.Dataset({"lat": lat, "lon": lon}), dims, "", source)
    coords = {
        key[:3]: (("y", "x"), read_points(path, key, [place], shape, (_WHOLE, _WHOLE))[0])
        for key in ("latitudes", "longitudes")
    }
    return find_space(xr.Dataset(coords), ("y", "x"), "", source)


def _read(
    path: Path,
    places: list[Place],
    shape: tuple[int, int],
    name: str,
    source: Source,
    window: tuple[slice, ...],
) -> Floats:
    with reading(f"'{name}' in {source.label}", "GRIB"):
        return read_points(path, "values", places[window[0]], shape, window[1:])
