"""Packing, fill values and time units, as NetCDF files in the wild declare them."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError, quietly
from tests.io.files import dates_of, grid_dataset, load, save, series_dataset, warned

NAN = np.nan
MINUTES = "%Y-%m-%d %H:%M"


@pytest.fixture
def stored(tmp_path):
    """Reads a file that holds these very numbers and attributes."""

    def read(dtype, numbers, attrs):
        path = save(series_dataset(numbers, name="other"), tmp_path / "a.nc")
        with netCDF4.Dataset(path, "a") as file, warnings.catch_warnings(action="ignore"):
            variable = file.createVariable("q", dtype, "time", fill_value=attrs.get("_FillValue"))
            variable[:] = np.array(numbers, dtype)
            variable.setncatts({key: attrs[key] for key in attrs.keys() - {"_FillValue"}})
        return load(path, candidates=["q"])

    return read


@pytest.fixture
def timed(tmp_path):
    def read(units, offsets):
        dataset = series_dataset(np.ones(len(offsets)), offsets=offsets, units=units)
        return load(save(dataset, tmp_path / "a.nc"))

    return read


@pytest.mark.parametrize(
    ("dtype", "numbers", "attrs", "expected", "warning"),
    [
        ("i2", [1, -32767], {"scale_factor": 0.5, "add_offset": 5.0}, [5.5, NAN], "default fill"),
        ("i2", [1, -32767], {"scale_factor": 2.0, "_FillValue": 1}, [NAN, -65534], None),
        ("i2", [3, -9999], {"scale_factor": np.float32(0.1)}, [0.3, NAN], "-999.9 was taken"),
        ("i2", [1, 5000], {"scale_factor": np.int16(10)}, [10, 50_000], None),
        ("i2", [1, -1], {"scale_factor": np.int16(1), "_FillValue": -1}, [1, NAN], None),
        ("i2", [1, 2], {"scale_factor": "0.1"}, [0.1, 0.2], None),
        ("f4", [1, -7.7], {"missing_value": np.float64(-7.7)}, [1, NAN], None),
        ("f4", [1, -5], {"missing_value": "-5"}, [1, NAN], None),
        ("f4", [1, -5], {"missing_value": "none"}, [1, -5], None),
        ("i1", [-56, -1], {"_Unsigned": "true", "missing_value": np.int8(-1)}, [200, NAN], None),
        ("u1", [9, 254], {"valid_range": [0, 100], "scale_factor": 0.1}, [0.9, NAN], "valid range"),
        ("i2", [100, -2], {"valid_min": 0, "_FillValue": -2}, [100, NAN], None),
        ("i2", [0, 900], {"valid_range": [150.0, 350], "add_offset": 200.0}, [200, 1100], "list"),
        ("f4", [1, -1], {"valid_min": 0.0}, [1, -1], "list any codes in `missing`"),
    ],
)
def test_packing_and_fill_values(stored, dtype, numbers, attrs, expected, warning):
    data = stored(dtype, numbers, attrs)
    assert_array_equal(data["q"], expected)
    assert warned(data, warning) if warning else not data.attrs["warnings"]


def test_packed_coordinates(tmp_path):
    dataset = grid_dataset([[[1, 2], [3, 4]]] * 2, lat=[10.5, 11.5], lon=[20.5, 21.5])
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    path = save(dataset, tmp_path / "a.nc", encoding=dict.fromkeys(["lat", "lon"], packing))
    assert_allclose(load(path, region=(20.1, 11.1, 20.9, 11.9))["q"], [3, 3])


@pytest.mark.parametrize("units", ["km", "kilometres"])
def test_a_projected_grid_in_kilometres(tmp_path, units):
    dataset = grid_dataset([[[1, 2], [3, 4]]] * 2, lat=[5000, 5100], lon=[400, 500])
    dataset = dataset.rename(lat="y", lon="x")
    dataset.x.attrs["units"] = dataset.y.attrs["units"] = units
    dataset["crs"] = (), 0, pyproj.CRS("EPSG:32632").to_cf()
    path = save(dataset, tmp_path / "a.nc")
    assert_allclose(load(path, region=(8.9, 46.0, 9.1, 46.1))["q"], [4, 4])


@pytest.mark.parametrize("version", [2, 3])
def test_unwritten_chunks_of_zarr_are_missing(tmp_path, version):
    fill = {"_FillValue" if version == 2 else "fill_value": -5555}
    series_dataset([0.0, 1.0, 2.0]).to_zarr(
        tmp_path / "a.zarr",
        zarr_format=version,
        consolidated=False,
        encoding={"q": {"chunks": (1,), "_FillValue": None, **fill}},
    )
    (tmp_path / "a.zarr/q" / ("1" if version == 2 else "c/1")).unlink()
    assert_array_equal(load(tmp_path / "a.zarr")["q"], [0, NAN, 2])


def test_dry_days_survive_the_default_fill_value_of_zarr_2(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    for name, units in (("time", "days since 2001-01-01"), ("q", "mm")):
        attributes = {"_ARRAY_DIMENSIONS": ["time"], "units": units}
        group.create_array(name, data=np.arange(2.0), attributes=attributes)
    data = load(tmp_path / "a.zarr")
    assert_array_equal(data["q"], [0, 1])
    assert warned(data, "zeros were read as data")
    assert_array_equal(load(tmp_path / "a.zarr", missing=0)["q"], [NAN, 1])


@pytest.mark.parametrize(
    ("units", "first"),
    [
        ("days since 2001/03/15", "2001-03-15 00:00"),
        ("days since 2001.3.15", "2001-03-15 00:00"),
        ("days since 20010315", "2001-03-15 00:00"),
        ("days since 2001-03", "2001-03-01 00:00"),
        ("days since 2001-03-15 00:00:00 +10:00", "2001-03-15 00:00"),
        ("hours since 2001-03-15 06", "2001-03-15 06:00"),
        ("hours since 2001-3-15  6:0:0.0", "2001-03-15 06:00"),
        ("hours since 2001-03-15_06:30:00", "2001-03-15 06:30"),
        ("hours since 2001-03-15T06:00:00Z", "2001-03-15 06:00"),
        ("hours since 20010315T0630", "2001-03-15 06:30"),
        ("hours since 2001-03-15 06:00:00 0:00", "2001-03-15 06:00"),
        ("hours since 2001-03-15 06:00 local time", "2001-03-15 06:00"),
        ("hours since 2001-03-15 06:00:00 -6:00", "2001-03-15 12:00"),
        ("hours since 2001-03-15 06:00:00+0530", "2001-03-15 00:30"),
        ("hours since 2001-03-15 06:00 UTC+10", "2001-03-14 20:00"),
        ("hours since 2001-03-15 -06:00", "2001-03-15 06:00"),
    ],
)
def test_spellings_of_the_origin(timed, units, first):
    assert dates_of(timed(units, [0, 1, 2]), MINUTES)[0] == first


@pytest.mark.parametrize("origin", ["15-03-2001", "1.3.2001", "2001-02-30", "2001-03-15 6:00 PM"])
def test_an_origin_is_never_read_in_part(timed, origin):
    with pytest.raises(InputError, match=rf"a\.nc: the units 'days since {origin}' of 'time'"):
        timed(f"days since {origin}", [0, 1])


def test_hours_in_single_precision(timed):
    data = timed("days since 1900-01-01", (40_000 + np.arange(48) / 24).astype(np.float32))
    assert_array_equal(data.time, pd.date_range("2009-07-08", periods=48, freq="h"))


def test_dates_before_the_gregorian_reform(timed):
    years = timed("days since 1581-01-01", [0, 365, 720, 1085])
    assert dates_of(years) == ["1581-01-01", "1582-01-01", "1583-01-01", "1584-01-01"]
    assert dates_of(timed("days since 1500-01-25", [0, 31, 60]), "%m") == ["01", "02", "03"]
    days = timed("days since 1582-10-04", [0, 1])
    assert dates_of(days) == ["1582-10-14", "1582-10-15"]
    assert warned(days, "from Julian to Gregorian")


def test_threads_that_overlap_leave_warnings_on():
    before = list(warnings.filters)
    second_is_in, first_is_out = threading.Event(), threading.Event()

    def second():
        with quietly():
            second_is_in.set()
            first_is_out.wait(5)

    with ThreadPoolExecutor(1) as pool:
        with quietly():
            pool.submit(second)
            second_is_in.wait(0.1)
        first_is_out.set()
    assert warnings.filters == before
