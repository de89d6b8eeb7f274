"""NetCDF and Zarr."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.load import members
from tefs.io.options import ReadOptions
from tests.io.files import dates_of, inspect, load, save, series_dataset, time_axis, warned


@pytest.mark.parametrize(("calendar", "expected"), [("standard", "standard"), ("360", "360_day")])
def test_time_in_months(tmp_path, calendar, expected):
    dataset = series_dataset(
        [1, 2, 3], offsets=[0.5, 1.5, 3.5], units="months since 1960-01-01", calendar=calendar
    )
    path = save(dataset, tmp_path / "a.nc")
    data = load(path)
    assert dates_of(data, "%Y-%m") == ["1960-01", "1960-02", "1960-03", "1960-04"]
    assert_array_equal(data["q"], [1, 2, np.nan, 3])
    assert warned(data, "read as calendar months")
    assert inspect(path)["calendar"] == expected


@pytest.mark.parametrize(
    ("units", "calendar", "first", "expected"),
    [
        ("days since 2004-02-29", "360_day", 0, ["2004-02-29", "2004-02-30", "2004-03-01"]),
        ("days since 2004-02-27 12:00", "365_day", 0, ["2004-02-27", "2004-02-28", "2004-03-01"]),
        ("days since 2001-02-28", "all_leap", 0, ["2001-02-28", "2001-02-29", "2001-03-01"]),
        ("days since 1900-02-28", "julian", 0, ["1900-02-28", "1900-02-29", "1900-03-01"]),
        ("days since 2299-12-31", "gregorian", 0, ["2299-12-31", "2300-01-01", "2300-01-02"]),
        (
            "days since 1-1-1 00:00:0.0",
            "standard",
            711128,
            ["1948-01-01", "1948-01-02", "1948-01-03"],
        ),
    ],
)
def test_calendars_are_kept(tmp_path, units, calendar, first, expected):
    dataset = series_dataset(
        [1, 2, 3], offsets=first + np.arange(3), units=units, calendar=calendar
    )
    assert dates_of(load(save(dataset, tmp_path / "a.nc"))) == expected


@pytest.mark.parametrize(
    "axis",
    [
        time_axis([0, 86400], "seconds since 2001-01-01", name="valid_time"),
        time_axis([0, 1], name="T"),
        time_axis([20010101, 20010102], "1", name="date"),
        time_axis([20010101.5, 20010102.5], "day as %Y%m%d.%f"),
        {"date": ("record", ["2001-01-01", "2001-01-02"])},
    ],
)
def test_time_axis_under_any_name(tmp_path, axis):
    dimension = next(iter(axis.values()))[0]
    path = save(xr.Dataset({"q": (dimension, [1.0, 2])}, axis), tmp_path / "a.nc")
    assert dates_of(load(path)) == ["2001-01-01", "2001-01-02"]


def test_time_axis_named_by_the_user(tmp_path):
    path = save(xr.Dataset({"q": ("n", [1.0, 2])}, {"n": [1990, 1991]}), tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"a\.nc: no time axis.*--time"):
        load(path)
    assert load(path, time="n").attrs["step"] == "1 year"


def test_stamps_at_the_end_of_their_bounds(tmp_path):
    dataset = series_dataset([1, 2, 3], offsets=[31, 59, 90], bounds="edges")
    dataset["edges"] = ("time", "two"), [[0, 31], [31, 59], [59, 90]]
    assert dates_of(load(save(dataset, tmp_path / "a.nc")), "%m") == ["01", "02", "03"]


def test_a_file_for_each_step(tmp_path):
    def one_day(day):
        return xr.Dataset({"q": day / 2}, {"time": ((), day, {"units": "days since 2001-01-01"})})

    files = [save(one_day(day), tmp_path / f"{day}.nc") for day in (2, 0, 1)]
    assert_array_equal(load(*files)["q"], [0, 0.5, 1])


def test_final_data_is_preferred_to_preliminary(tmp_path):
    values = [[9, 1], [np.nan, 2], [3, np.nan]]
    dataset = xr.Dataset(
        {"q": (("time", "expver"), values)}, time_axis(range(3)) | {"expver": [5, 1]}
    )
    assert_array_equal(load(save(dataset, tmp_path / "a.nc"))["q"], [1, 2, 3])


def test_each_file_is_unpacked_by_its_own_scale(tmp_path):
    files = []
    for first, values, scale in ((0, [0.01, np.nan], 0.01), (2, [5000, 9000], 10.0)):
        packing = {"dtype": "int16", "scale_factor": scale, "add_offset": 0.0, "_FillValue": -1}
        dataset = series_dataset(values, offsets=[first, first + 1])
        files.append(save(dataset, tmp_path / f"{first}.nc", encoding={"q": packing}))
    data = load(*files)
    assert_allclose(data["q"], [0.01, np.nan, 5000, 9000])
    assert data["q"].dtype == np.float64
    assert not data["q"].encoding


def test_undeclared_fill_values(tmp_path):
    dataset = series_dataset([1, 9.969209968386869e36, -999.9, 1e20]).astype(np.float32)
    assert load(save(dataset, tmp_path / "a.nc"))["q"].count() == 1


def test_levels_become_variables_and_flags_do_not(tmp_path):
    dataset = series_dataset([1, 2]).assign_coords(level=[500, 850])
    dataset["z"] = ("level", "time"), [[1.0, 2], [3, 4]]
    dataset["check"] = "time", [0, 1], {"flag_meanings": "good bad"}
    data = load(save(dataset, tmp_path / "a.nc"))
    assert list(data) == ["q", "z_level500", "z_level850"]
    assert_array_equal(data["z_level850"], [3, 4])


def test_stations(tmp_path):
    coords = time_axis(range(2)) | {
        "lon": ("station", [350.0, 5, 6]),
        "lat": ("station", [1.0, 1, 9]),
    }
    dataset = xr.Dataset({"p": (("station", "time"), [[1.0, 2], [3, 4], [8, 9]])}, coords)
    dataset["station_id"] = "station", np.array([b"01", b"02", b"03"])
    dataset["q"] = "time", [0.0, 1]
    path = save(dataset, tmp_path / "a.nc")
    assert members([path], ReadOptions(), target="p") == ["01", "02", "03"]
    assert members([path], ReadOptions(), target="q") == []
    assert_array_equal(load(path, target="p", member="02")["p"], [3, 4])
    assert_allclose(load(path)["p"], [4, 5])
    assert_allclose(load(path, region=(-20, 0, 10, 2))["p"], [2, 3])
    with pytest.raises(InputError, match="outside the stations"):
        load(path, region=(50, 0, 60, 2))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(tmp_path, version):
    series_dataset([1, 2]).to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    assert_array_equal(load(tmp_path / "a.zarr")["q"], [1, 2])


def test_zarr_that_declares_a_pickle_is_refused(tmp_path):
    series_dataset([1, 2]).to_zarr(tmp_path / "a.zarr", zarr_format=2, consolidated=False)
    metadata = tmp_path / "a.zarr/q/.zarray"
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    with pytest.raises(InputError, match="'q' is stored as a pickle"):
        load(tmp_path / "a.zarr")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_download_cut_short_is_not_read_as_zeros(tmp_path, kind):
    path = save(series_dataset(range(50)), tmp_path / "a.nc", format=kind)
    assert load(path).sizes["time"] == 50
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(InputError, match=r"a\.nc.*[Ff]etch"):
        load(path)


def test_a_damaged_header_is_not_believed(tmp_path):
    path = save(series_dataset(range(5)), tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    whole = path.read_bytes()
    path.write_bytes(whole[:12] + b"\x7f" + whole[13:])  # Two billion dimensions.
    with pytest.raises(InputError, match="header is damaged"):
        load(path)


def test_threads_and_rewritten_files(tmp_path):
    for value in (1, 2):
        path = save(series_dataset([value] * 5), tmp_path / "a.nc")
        with ThreadPoolExecutor(4) as pool:
            assert {float(data["q"].mean()) for data in pool.map(load, [path] * 12)} == {value}
