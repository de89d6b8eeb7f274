"""Small generated input files, and short ways to read them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from tefs.io.describe import describe
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions

DAYS = ["2001-01-30", "2001-01-31", "2001-02-01"]
_LOAD_KEYS = ("candidates", "region", "member", "cells")


def load(*files, target="q", **keys):
    arguments = {key: keys.pop(key) for key in _LOAD_KEYS if key in keys}
    return load_basin(files, ReadOptions(**keys), target=target, **arguments)


def inspect(*files, region=None, **keys):
    return describe(files, ReadOptions(**keys), region=region)


def warned(data, words):
    return any(words in warning for warning in data.attrs["warnings"])


def dates_of(data, form="%Y-%m-%d"):
    return data.time.dt.strftime(form).values.tolist()


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def rows(form, head="date,q"):
    """Three days, each in a line of this form, whose values are 1.5, 2.5 and 3.5."""
    days = pd.to_datetime(DAYS)
    return "\n".join(
        [head, *(day.strftime(form).replace("@", str(n)) for n, day in enumerate(days, 1))]
    )


def write_series(path, start="2001-01-01", freq="D", times=None, **columns):
    count = len(next(iter(columns.values())))
    times = pd.date_range(start, periods=count, freq=freq) if times is None else times
    pd.DataFrame(columns, index=pd.Index(times, name="date")).to_csv(path)
    return path


def time_axis(offsets, units="days since 2001-01-01", name="time", **attrs):
    return {name: (name, np.asarray(offsets), {"units": units, **attrs})}


def series_dataset(values, name="q", offsets=None, **axis):
    time = time_axis(np.arange(len(values)) if offsets is None else offsets, **axis)
    return xr.Dataset({name: ("time", np.asarray(values, float))}, time)


def grid_dataset(values, lat, lon, name="q"):
    coords = {"lat": np.asarray(lat, float), "lon": np.asarray(lon, float)}
    variable = (("time", "lat", "lon"), np.asarray(values, float))
    return xr.Dataset({name: variable}, coords | time_axis(np.arange(len(values))))


def save(dataset, path, **keys):
    dataset.to_netcdf(path, **keys)
    return path


def write_outline(path, ring, **members):
    polygon = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    return write(path, json.dumps({"type": "Feature", "geometry": polygon, **members}))
