"""NetCDF files whose time is not one plain axis in the root group."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.basin import tiles
from tests.io.files import (
    dates_of,
    inspect,
    load,
    save,
    series_dataset,
    time_axis,
    warned,
    write_series,
)

NAN = np.nan
HOURS = "hours since 2001-01-01"


def forecasts(values, every, with_valid_time=True):
    """Of the shape (time, step), repeated over a small grid."""
    issued, steps = every * np.arange(len(values)), np.arange(1, values.shape[1] + 1)
    coords = time_axis(issued, HOURS, standard_name="forecast_reference_time")
    coords |= {"step": ("step", steps, {"units": "hours"}), "lat": [0.0, 1], "lon": [0.0, 1]}
    if with_valid_time:
        coords["valid_time"] = ("time", "step"), issued[:, None] + steps, {"units": HOURS}
    grid = values[..., None, None] * np.ones((2, 2))
    attrs = {"units": "m", "GRIB_stepType": "accum"}
    return xr.Dataset({"tp": (("time", "step", "lat", "lon"), grid, attrs)}, coords)


@pytest.mark.slow
@pytest.mark.parametrize("with_valid_time", [True, False])
@pytest.mark.parametrize(("every", "runs"), [(12, False), (12, True), (24, True)])
def test_time_by_step(tmp_path, monkeypatch, every, runs, with_valid_time):
    monkeypatch.setattr(tiles, "TILE_VALUES", 28)  # Tiles end within a forecast.
    rain = np.random.default_rng(0).gamma(0.3, size=(96 // every, every))
    dataset = forecasts(rain.cumsum(axis=1) if runs else rain, every, with_valid_time)
    path = save(dataset.transpose("step", "lat", "time", "lon"), tmp_path / "b.nc")
    flow = write_series(tmp_path / "q.csv", q=[1, 3, 2, 4])
    for each in (path, save(dataset, tmp_path / "a.nc")):
        assert_allclose(load(each, target="tp")["tp"], rain.ravel(), atol=1e-12)
        assert_allclose(load(flow, each)["tp"], rain.reshape(4, 24).sum(axis=1))
        assert (inspect(each)["steps"], inspect(each)["step"]) == (96, "1 hour")


def test_overlapping_forecasts_stay_a_variable_for_each_step(tmp_path):
    values = np.arange(8.0).reshape(4, 2)
    data = load(save(forecasts(values, 1), tmp_path / "a.nc"), target="tp_step1")
    assert_allclose(data.to_array(), values.T)
    assert dates_of(data, "%H")[0] == "00"
    assert warned(data, "forecasts overlap")


def test_the_time_of_each_reading_does_not_splice_stations(tmp_path):
    dims, units = ("time", "station"), {"units": HOURS, "standard_name": "time"}
    variables = {"q": (dims, [[1.0, 2], [3, 4]]), "read_at": (dims, [[7, 8], [31, 32]], units)}
    path = save(xr.Dataset(variables, time_axis([0, 1])), tmp_path / "a.nc")
    assert_array_equal(load(path, member="2")["q"], [2, 4])


def stations(form):
    days, flow, station = np.array([0, 1, 2, 1, 2]), np.array([1.0, 2, 3, 10, 20]), [0, 0, 0, 1, 1]
    units = {"units": "days since 2001-01-01", "calendar": "noleap"}
    dataset = xr.Dataset(
        {
            "code": ("station", [11, 22], {"cf_role": "timeseries_id"}),
            "lat": ("station", [45.0, 50]),
            "lon": ("station", [9.0, 9]),
            "time": ("obs", days, units),
            "flow": ("obs", flow),
        }
    )
    if form == "contiguous":
        return dataset.assign(row_size=("station", [3, 2], {"sample_dimension": "obs"}))
    if form == "indexed":
        index = "obs", station, {"instance_dimension": "station"}
        return dataset.assign(which=index).isel(obs=[3, 0, 1, 4, 2])
    padded = [np.append(column, NAN).reshape(2, 3) for column in (days, flow)]
    dims = "station", "obs"
    dataset = dataset.drop_dims("obs").assign(time=(dims, padded[0], units), flow=(dims, padded[1]))
    return dataset.transpose() if form == "padded, transposed" else dataset


@pytest.mark.parametrize("form", ["contiguous", "indexed", "padded", "padded, transposed"])
def test_ragged_stations(tmp_path, form):
    path = save(stations(form), tmp_path / "a.nc")
    found = inspect(path)
    assert (found["members"], list(found["variables"])) == (["11", "22"], ["flow"])
    assert found["calendar"] == "noleap"
    second = load(path, target="flow", member="22")
    assert (second["flow"].values.tolist(), dates_of(second)[0]) == ([10, 20], "2001-01-02")
    other = write_series(tmp_path / "q.csv", q=[1, 2, 3])
    assert_array_equal(load(other, path)["flow"], [1, 6, 11.5])
    assert_array_equal(load(other, path, region=(8, 44, 10, 46))["flow"], [1, 2, 3])


@pytest.mark.parametrize(("form", "name"), [("contiguous", "row_size"), ("indexed", "which")])
def test_rows_that_fit_no_station(tmp_path, form, name):
    dataset = stations(form)
    dataset[name].values += 1
    with pytest.raises(InputError, match=rf"a\.nc: '{name}'.*Fetch"):
        inspect(save(dataset, tmp_path / "a.nc"))


def grouped(path, groups):
    for number, (group, dataset) in enumerate(groups.items()):
        save(dataset, path, group=group, mode="a" if number else "w")
    return path


def test_groups_inherit_the_time_above_them(tmp_path):
    groups = {
        "/": series_dataset([1, 2]),
        "weather/air": xr.Dataset({"t": ("time", [3.0, 4])}),
        "upper": series_dataset([5, 6], offsets=[1, 2]),
        "about": xr.Dataset({"version": 2}),
    }
    data = load(grouped(tmp_path / "a.nc", groups))
    assert list(data) == ["q", "t", "upper/q"]
    assert_array_equal(data.to_array(), [[1, 2], [3, 4], [NAN, 5]])


def test_a_group_with_its_coordinates_in_another(tmp_path):
    groups = {
        "where": xr.Dataset(coords=time_axis([0, 1]) | {"lat": [0.0, 1], "lon": [0.0, 1]}),
        "what": xr.Dataset({"q": (("time", "lat", "lon"), np.arange(8.0).reshape(2, 2, 2))}),
    }
    data = load(grouped(tmp_path / "a.nc", groups), region=(0.9, 0.9, 1.1, 1.1))
    assert_allclose(data["q"], [3, 7])


def test_a_faulty_group_is_named_and_spoils_no_other(tmp_path):
    faulty = series_dataset([1, 2], name="p", units="moons since 2001-01-01")
    found = inspect(grouped(tmp_path / "a.nc", {"good": series_dataset([1, 2]), "bad": faulty}))
    assert list(found["variables"]) == ["q"]
    assert "'moons since" in found["files"][0]["set_aside"]["bad/"]
    with pytest.raises(InputError, match="'moons since"):
        inspect(grouped(tmp_path / "b.nc", {"bad": faulty}))


@pytest.mark.parametrize(("calendar", "late"), [("utc", 0), ("utc", 27), ("TAI", 0), ("tai", 37)])
def test_leap_seconds_move_no_day(tmp_path, calendar, late):
    edges = 86_400 * (16_437 + np.arange(4)) + late
    axis = {"units": "seconds since 1972-01-01", "calendar": calendar, "bounds": "edges"}
    dataset = series_dataset([1, 2, 3], name="p", offsets=edges[1:], **axis)
    dataset["edges"] = ("time", "two"), np.column_stack([edges[:-1], edges[1:]])
    flow = write_series(tmp_path / "q.csv", "2017-01-01", q=[1, 3, 2])
    assert_array_equal(load(flow, save(dataset, tmp_path / "a.nc"))["p"], [1, 2, 3])
