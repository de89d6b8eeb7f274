"""Exported tables as NetCDF that follows the CF conventions."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from tefs.errors import InputError, listing
from tefs.forecasting.summary import QUANTILES
from tefs.store.grids import MOST_PLACES, has_axes
from tefs.store.record import Record
from tefs.version import __version__

QUANTILE_COLUMNS = [f"q{round(100 * level):02}" for level in QUANTILES]
PROBABILITY = "probability of "
_TIME = {"standard_name": "time", "long_name": "time for which the value is"}
_SECONDS = {"units": "seconds since 1970-01-01", "dtype": "float64", "_FillValue": None}
_BESIDE_FORECAST = {
    "observed": "value that arrived",
    "last_value": "last value when the forecast was issued",
    "climatology": "median of the season in the training rows",
}
_PLACE = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
}
_OF_A_CELL = {
    "te": "transfer entropy from the cell alone, in nats",
    "correlation": "correlation with the target, at the cell's strongest lag",
    "significant": "significant, with the false-discovery rate held to alpha",
    "selected": "selected as a driver",
    "region": "number of the first region that has the cell, or 0",
    "region_drivers": "drivers of all the regions that have the cell",
}
_FLAGS = ("significant", "selected")


def as_rows(frame: pd.DataFrame, records: Mapping[str, Record]) -> xr.Dataset:
    """Along the dimension `row`. NetCDF has no time zones, and no type for a column of None."""
    frame = frame.assign(time_stored=frame["time_stored"].dt.tz_localize(None))
    dataset = xr.Dataset(coords={"row": ("row", np.arange(len(frame)), {"long_name": "row"})})
    for name, column in frame.items():
        if column.isna().all() and column.dtype.kind == "O":
            column = column.astype(float)
        elif column.dtype.kind == "O":
            column = column.map(str, na_action="ignore").fillna("")
        # An attribute's name may be any text, such as `area (km²)`.
        own = re.sub(r"\W+", "_", str(name), flags=re.ASCII).strip("_")[:200] or "attribute"
        while own in dataset.variables:
            own += "_"
        dataset[own] = "row", column.to_numpy(), {"long_name": str(name).replace("_", " ")}
    if "time" in frame:
        dataset.coords["time"] = _times("row", frame["time"], records)
    return _described(dataset)


def as_forecasts(frame: pd.DataFrame, records: Mapping[str, Record]) -> xr.Dataset:
    """The forecasts on (basin, time, lead). Where several runs issued one, the last is kept."""
    if frame.empty:
        return as_rows(frame, records)
    # A daily basin and an hourly one write the same midnight in two ways.
    frame = frame.assign(time=frame["time"].str.removesuffix("T00:00:00"))
    keys = ["basin", "time", "lead"]
    frame = frame.drop_duplicates(keys).assign(basin=frame["basin"].astype(object))
    indexed, newest = frame.set_index(keys), frame.groupby("basin").first()
    amounts = indexed[indexed["q50"].notna()] if "q50" in frame else indexed[:0]
    units = set(newest["units"].fillna("")[amounts.index.unique("basin")])
    shared = {"units": units.pop()} if len(units) == 1 and "" not in units else {}

    def cube(table: pd.DataFrame, dimension: str, labels: Any) -> xr.DataArray:
        return table.to_xarray().to_dataarray(dimension).assign_coords({dimension: labels})

    dataset = indexed[["run"]].to_xarray()
    dataset["run"].attrs["long_name"] = "run that issued the forecast"
    if len(amounts):
        forecast = cube(amounts[QUANTILE_COLUMNS], "quantile", list(QUANTILES))
        dataset["forecast"] = forecast.assign_attrs(long_name="forecast of the target", **shared)
        dataset["quantile"].attrs = {"long_name": "chance of a lower value", "units": "1"}
        for name, meaning in _BESIDE_FORECAST.items():
            values = amounts[name].astype(float).to_xarray()
            dataset[name] = values.assign_attrs(long_name=meaning, **shared)
    if columns := [name for name in frame if name.startswith(PROBABILITY)]:
        classes = np.array([name.removeprefix(PROBABILITY) for name in columns], dtype=object)
        chances = cube(indexed[columns], "class", classes)
        dataset["probability"] = chances.assign_attrs(long_name="forecast chance", units="1")
        came = indexed["observed"].where(indexed[columns].notna().any(axis=1)).to_xarray()
        dataset["observed_class"] = came.fillna("").assign_attrs(long_name="class that arrived")
    for name in ("target", "units"):
        text = newest[name].reindex(dataset["basin"].values).fillna("").to_numpy(dtype=object)
        dataset.coords[name] = "basin", text, {"long_name": f"{name} of the forecast"}
    dataset.coords["time"] = _times("time", dataset["time"].values, records)
    dataset["time"].attrs["axis"] = "T"
    dataset["lead"].attrs = {"long_name": "time steps ahead", "units": "1"}
    dataset["basin"].attrs = {"long_name": "basin", "cf_role": "timeseries_id"}
    return _described(dataset.transpose(*keys, ...))


def as_maps(frame: pd.DataFrame, records: Mapping[str, Record]) -> xr.Dataset:
    """On (basin, variable, lat, lon), or along `row` where such a cube would be mostly empty."""
    if frame.empty:
        return as_rows(frame, records)
    keys = ["basin", "variable", "lat", "lon"]
    frame = frame.astype(dict.fromkeys(("correlation", *_FLAGS), float))
    if (
        frame[keys].nunique().astype(float).prod() <= MOST_PLACES * len(frame)
        and has_axes(frame["lat"].to_numpy(), frame["lon"].to_numpy())
        and not frame.duplicated(keys).any()
    ):
        frame = frame.astype(dict.fromkeys(("basin", "variable", "region_drivers"), object))
        dataset = frame.set_index(keys)[list(_OF_A_CELL)].to_xarray()
        dataset["region_drivers"] = dataset["region_drivers"].fillna("")
        runs = frame.groupby("basin")["run"].first().to_xarray()
        dataset["run"] = runs.assign_attrs(long_name="run that stored the result")
        for name in keys[:2]:
            dataset[name].attrs["long_name"] = name
        dataset["lat"].attrs["axis"], dataset["lon"].attrs["axis"] = "Y", "X"
    else:
        dataset = as_rows(frame, records).set_coords(list(_PLACE))
    for name, attributes in _PLACE.items():
        dataset[name].attrs |= attributes
    for name, meaning in _OF_A_CELL.items():
        dataset[name].attrs["long_name"] = meaning
    for name in ("te", "correlation"):
        dataset[name].attrs["units"] = "1"
    for name in _FLAGS:
        dataset[name].attrs |= {"flag_values": np.array([0, 1], "int8"), "flag_meanings": "no yes"}
        dataset[name].encoding = {"dtype": "int8", "_FillValue": -1}
    dataset["region"].encoding = {"dtype": "int16", "_FillValue": -1}
    return _described(dataset)


def with_maps(results: xr.Dataset, maps: xr.Dataset) -> xr.Dataset:
    """The maps' names start with `map_`, since the results have a `basin` and a `selected` too."""
    names = {name: f"map_{name}" for name in maps.variables if name not in _PLACE}
    return results.merge(maps.rename(names), compat="no_conflicts", join="exact")


def _times(dimension: str, stamps: Any, records: Mapping[str, Record]) -> xr.Variable:
    """A time coordinate. It stays text for the store's first format, which has no calendar."""
    calendars = {record.data.calendar or "" for record in records.values()} - {""}
    if not calendars:
        return xr.Variable(dimension, np.array(stamps, dtype=object))
    if len(calendars) > 1:
        raise InputError(
            f"The basins have different calendars ({listing(sorted(calendars))}), and so no "
            "common time axis. Export to .csv."
        )
    calendar, texts = calendars.pop(), [str(stamp) for stamp in stamps]
    times: Any
    try:
        if calendar != "standard":
            date: Any = partial(cftime.datetime, calendar=calendar)
            times = np.array([date(*map(int, re.findall(r"\d+", text))) for text in texts])
        else:
            times = np.array(texts, dtype="datetime64[s]")
    except ValueError:
        raise InputError("The stored dates fit no known calendar. Use `tefs run` first.") from None
    return xr.Variable(dimension, times, dict(_TIME), dict(_SECONDS))


def _described(dataset: xr.Dataset) -> xr.Dataset:
    for name in dataset.indexes:
        dataset[name].encoding["_FillValue"] = None
    return dataset.assign_attrs(Conventions="CF-1.11", source=f"tefs-pipeline {__version__}")
