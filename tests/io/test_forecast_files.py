"""Forecasts of ECMWF and NOAA, in GRIB and NetCDF. Each value has its own run and period."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.files import dates_of, inspect, load, save, time_axis, warned, write_series
from tests.io.grib import NOAA_RATE, NOAA_TP, T2M, TP, message, write_grib

NAN = np.nan
FIRST = pd.Timestamp("2001-01-01")
HOURS = "hours since 2001-01-01"
START = {"standard_name": "forecast_reference_time"}
RAIN = np.random.default_rng(0).gamma(0.5, size=96)  # Of each hour.
DAILY = RAIN.reshape(4, 24).sum(axis=1)


def hour(count):
    return FIRST + pd.Timedelta(hours=count)


def even(value):
    return np.full((3, 4), float(value))


@pytest.fixture
def flow(tmp_path):
    return write_series(tmp_path / "flow.csv", q=[1.0, 3, 2, 4])


def in_files(folder, groups):
    return [write_grib(folder / f"{n:03}.grib", group) for n, group in enumerate(groups)]


def noaa(run, start, end, kind="accum"):
    hours = RAIN[run + start : run + end]
    parameter, value = (NOAA_TP, hours.sum()) if kind == "accum" else (NOAA_RATE, hours.mean())
    return message(2, parameter, hour(run), even(value), (start, end), kind, centre="kwbc")


def seasonal(issued, month, value, **keys):
    end = pd.Timestamp(f"{month}01") + pd.offsets.MonthBegin()
    step = (end - pd.Timestamp(issued)) // pd.Timedelta("1h")
    local = {"localDefinitionNumber": 16, "verifyingMonth": month, "timeRangeIndicator": 10}
    return message(1, T2M, issued, even(value), **local, step=step, **keys)


def test_seasonal_means_take_their_verifying_month(tmp_path):
    months = [200111, 200112, 200201]
    path = write_grib(tmp_path / "a", [seasonal("2001-11-01", m, n) for n, m in enumerate(months)])
    flow = write_series(tmp_path / "q.csv", "2001-11-01", "MS", q=[1, 2, 3])
    assert_array_equal(load(flow, path)["t2m"], [0, 1, 2])


@pytest.mark.parametrize("edition", [1, 2])
def test_periods_that_are_counted_in_months(tmp_path, edition):
    def month(number):
        keys = {"timeRangeIndicator": 3, "unitOfTimeRange": 3, "P2": 1}
        if edition == 2:
            keys = {"indicatorOfUnitForTimeRange": 3, "lengthOfTimeRange": 1}
            keys |= {"monthOfEndOfOverallTimeInterval": number + 1}
            keys |= {"dayOfEndOfOverallTimeInterval": 1, "hourOfEndOfOverallTimeInterval": 0}
        return message(edition, NOAA_RATE, f"2001-{number}", even(number), (0, 1), "avg", **keys)

    data = load(*in_files(tmp_path, [map(month, (1, 2, 3))]), target="prate")
    assert dates_of(data) == ["2001-01-01", "2001-02-01", "2001-03-01"]


def test_lagged_seasonal_runs_share_their_nominal_start(tmp_path):
    runs = {"2001-10-25": (200111, 200112), "2001-12-01": (200112, 200201)}
    messages = [seasonal(run, month, month % 100) for run in runs for month in runs[run]]
    data = load(write_grib(tmp_path / "a", messages), target="t2m_forecastMonth2")
    assert dates_of(data) == ["2001-11-01", "2001-12-01"]
    assert_allclose(data.to_array(), [[11, 12], [12, 1]])


@pytest.mark.parametrize("layout", ["months", "one month", "steps"])
def test_seasonal_means_in_netcdf(tmp_path, layout):
    coords = time_axis([0], HOURS, **START) | {"forecastMonth": [2, 3, 4]}
    dataset = xr.Dataset({"t2m": (("time", "forecastMonth"), [[2.0, 3, 4]])}, coords)
    if layout == "one month":
        dataset = xr.Dataset({"t2m": ("time", [2.0, 3, 4])}, {"forecastMonth": 2})
        dataset = dataset.assign_coords(time_axis([0, 744, 1416], HOURS, **START))
    elif layout == "steps":
        ends = [1416, 2160, 2880]
        dataset = dataset.rename(forecastMonth="step").isel(time=0)
        dataset["step"] = "step", ends, {"units": "hours"}
        dataset["valid_time"] = "step", ends, {"units": HOURS, "standard_name": "time"}
        dataset["t2m"].attrs["GRIB_dataType"] = "fcmean"
    data = load(save(dataset, tmp_path / "a.nc"), target="t2m")
    assert list(map(int, dates_of(data, "%m"))) == data["t2m"].values.tolist() == [2, 3, 4]


@pytest.mark.parametrize("per_step", [False, True])
def test_grib_1_totals_run_from_the_start_though_the_steps_lengthen(tmp_path, flow, per_step):
    messages = [
        message(1, TP, hour(run), even(RAIN[run : run + step].sum()), step=step)
        for run in (0, 48)
        for step in (0, 3, 6, 9, 12, 15, 18, 24, 36, 48)
    ]
    files = in_files(tmp_path, [[each] for each in messages] if per_step else [messages])
    data = load(flow, *files)
    assert_allclose(data["tp"], DAILY, rtol=1e-5)
    assert not warned(data, "guess")
    # Three hours cannot be told from a total of six.
    steps = load(*files, target="tp")["tp"]
    assert_allclose(steps[:8], [*RAIN[:18].reshape(6, 3).sum(axis=1), NAN, NAN], rtol=1e-5)


def test_a_total_across_midnight_belongs_to_neither_day(tmp_path, flow):
    steps = (6, 12, 18, 24, 30, 36, 60, 72)
    messages = [message(1, TP, FIRST, even(RAIN[:step].sum()), step=step) for step in steps]
    assert_allclose(
        load(flow, *in_files(tmp_path, [messages]))["tp"][:3], [DAILY[0], NAN, NAN], 1e-5
    )


def test_mean_rates_over_buckets(tmp_path, flow):
    ends = [*range(1, 13), *range(15, 25, 3)]
    (path,) = in_files(tmp_path, [[noaa(0, (end - 1) // 6 * 6, end, "avg") for end in ends]])
    assert_allclose(load(path, target="prate")["prate"][:12], RAIN[:12], atol=1e-5)
    assert_allclose(load(flow, path)["prate"][0], DAILY[0] / 24, rtol=1e-5)


@pytest.mark.parametrize("per_step", [False, True])
def test_the_two_totals_of_gfs(tmp_path, flow, per_step):
    pairs = [[noaa(0, (end - 1) // 6 * 6, end), noaa(0, 0, end)] for end in range(3, 25, 3)]
    files = in_files(tmp_path, pairs if per_step else [[m for pair in pairs for m in pair]])
    assert list(load(flow, *files)) == ["q", "tp"]
    data = load(flow, *files, keep="tp_longer")
    assert_allclose([data["tp"][0], data["tp_longer"][0]], DAILY[0], rtol=1e-5)


def test_one_bucket_is_enough(tmp_path):
    files = in_files(tmp_path, [[noaa(0, 0, 3), noaa(0, 0, 6)]])
    assert_allclose(load(*files, target="tp")["tp"], RAIN[:6].reshape(2, 3).sum(axis=1), 1e-5)


@pytest.mark.parametrize("per_run", [False, True])
def test_overlapping_runs(tmp_path, flow, per_run):
    runs = [
        [message(1, T2M, hour(24 * day), even(100 * day + step), step=step) for step in (24, 48)]
        for day in range(3)
    ]
    files = in_files(tmp_path, runs if per_run else [[m for run in runs for m in run]])
    data = load(flow, *files)
    assert list(data) == ["q", "t2m_step24", "t2m_step48"]
    assert_allclose(data["t2m_step48"], [48, 148, 248, NAN])
    assert warned(data, "forecasts overlap")
    assert_allclose(load(flow, *files, prefer="last")["t2m"], [NAN, 24, 124, 224])


def test_runs_that_only_touch_are_one_series(tmp_path):
    messages = [
        message(1, T2M, hour(r), even(r + s / 10), step=s) for r in (0, 6) for s in (0, 3, 6)
    ]
    data = load(*in_files(tmp_path, [messages]), target="t2m")
    assert_allclose(data["t2m"], [0, 0.3, 6, 6.3, 6.6], rtol=1e-6)


def test_layers_and_products_of_one_parameter(tmp_path):
    def layer(top, bottom):
        keys = {"typeOfLevel": "sigmaLayer"}
        for side, level in (("First", top), ("Second", bottom)):
            keys[f"scaleFactorOf{side}FixedSurface"] = 2
            keys[f"scaledValueOf{side}FixedSurface"] = level
        return message(2, 157, FIRST, even(bottom), **keys)

    messages = [layer(44, 100), layer(44, 72), layer(72, 94)]
    messages += [message(1, T2M, FIRST, even(1), marsType=kind) for kind in ("em", "es")]
    assert list(inspect(*in_files(tmp_path, [messages]))["variables"]) == [
        *("r_level0.44to1", "r_level0.44to0.72", "r_level0.72", "t2m_em", "t2m_es")
    ]


def one_run(run, steps, values, name="tp", step_type="accum"):
    """As converters write it: a lone start, with steps and valid times."""
    coords = {
        "time": ((), run, {"units": HOURS, **START}),
        "step": ("step", steps, {"units": "hours", "standard_name": "forecast_period"}),
        "valid_time": ("step", run + np.array(steps), {"units": HOURS, "standard_name": "time"}),
    }
    return xr.Dataset({name: ("step", values, {"units": "m", "GRIB_stepType": step_type})}, coords)


@pytest.mark.parametrize("bucket", [6, 96])
def test_one_run_in_netcdf(tmp_path, flow, bucket):
    totals = RAIN.reshape(-1, bucket).cumsum(axis=1).ravel()[2::3]
    path = save(one_run(0, np.arange(3, 97, 3), totals, step_type="instant"), tmp_path / "a.nc")
    data = load(flow, path)
    assert_allclose(data["tp"], DAILY)
    assert warned(data, "guess from the values")


def test_overlapping_runs_in_netcdf_files(tmp_path, flow):
    runs = [one_run(24 * day, [24, 48], [day, day + 0.5]) for day in range(3)]
    data = load(flow, *(save(run, tmp_path / f"{n}.nc") for n, run in enumerate(runs)))
    assert_array_equal(data["tp_step48"], [0.5, 1.5, 2.5, NAN])
    together = xr.concat(runs, "time", coords="different", compat="equals")
    xr.testing.assert_equal(load(flow, save(together, tmp_path / "all.nc")), data)


@pytest.mark.parametrize(
    ("name", "attrs", "unit", "axis", "ends"),
    [
        ("dis24", {"GRIB_stepType": "avg"}, "hours", {}, True),
        ("dis24", {}, "days", {}, True),
        ("flow", {"long_name": "Mean discharge in the last 24 hours"}, "hours", {}, True),
        ("avg_swir", {"GRIB_stepType": "avg"}, "hours", {}, True),
        ("avg_tprate", {"GRIB_stepType": "avg"}, "days", {}, False),
        ("dis24", {"GRIB_stepType": "avg"}, "hours", START, False),
    ],
)
def test_daily_means_end_at_their_valid_time(tmp_path, flow, name, attrs, unit, axis, ends):
    days = np.arange(4) * (24 if unit == "hours" else 1)
    coords = time_axis(days, f"{unit} since 2001-01-01", **axis)
    path = save(xr.Dataset({name: ("time", DAILY, attrs)}, coords), tmp_path / "a.nc")
    data = load(flow, path)
    assert_array_equal(data[name], [*DAILY[1:], NAN] if ends else DAILY)
    assert warned(data, "day before") == ends
    assert_array_equal(load(flow, path, per_file={"a.nc": {"stamps": "start"}})[name], DAILY)


def test_a_forecast_of_glofas(tmp_path, flow):
    dataset = one_run(0, [24, 48, 72, 96], DAILY, "dis24", "avg").expand_dims("time")
    dataset = dataset.rename(step="forecast_period", time="forecast_reference_time")
    assert_array_equal(load(flow, save(dataset, tmp_path / "a.nc"))["dis24"], DAILY)


@pytest.mark.parametrize(("runs", "key"), [(True, "running_totals"), (False, "sums")])
def test_era5_or_era5_land_is_called_a_guess_until_it_is_stated(tmp_path, flow, runs, key):
    stored = RAIN.reshape(4, 24).cumsum(axis=1).ravel() if runs else RAIN
    variables = {"tp": ("time", stored, {"GRIB_stepType": "accum"})}
    path = save(xr.Dataset(variables, time_axis(np.arange(1, 97), HOURS)), tmp_path / "a.nc")
    guessed, stated = load(flow, path), load(flow, path, **{key: "tp"})
    assert warned(guessed, f"State it with `{key}`") and not warned(stated, "guess")
    assert_allclose([guessed["tp"], stated["tp"]], [DAILY, DAILY])


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("M", {"standard_name": "realization"}),
        ("E", {"long_name": "Ensemble member"}),
        ("L", {"units": "days"}),
        ("target", {"units": HOURS, "long_name": "verification"}),
        ("lead_days", {}),
        ("realisation", {}),
    ],
)
def test_members_leads_and_dates_are_not_basins(tmp_path, name, attrs):
    coords = time_axis([0, 1]) | {name: (name, [1, 2], attrs), "where": ["a", "b"]}
    dataset = xr.Dataset({"q": (("time", name, "where"), np.arange(8.0).reshape(2, 2, 2))}, coords)
    found = inspect(save(dataset, tmp_path / "a.nc"), time="time")
    assert (found["members"], list(found["variables"])) == (
        ["a", "b"],
        [f"q_{name}1", f"q_{name}2"],
    )


@pytest.mark.parametrize("form", ["contiguous", "indexed"])
@pytest.mark.parametrize("unused", [NAN, 9.969209968386869e36])
def test_ragged_arrays_with_room_to_spare(tmp_path, form, unused):
    dataset = xr.Dataset(
        {
            "code": ("station", ["a", "b", "", ""], {"cf_role": "timeseries_id"}),
            "time": ("obs", [0, 1, unused, 1, 2, unused], {"units": "days since 2001-01-01"}),
            "q": ("obs", [1, 2, NAN, 10, 20, NAN]),
        }
    )
    if form == "contiguous":
        dataset["rows"] = "station", [3, 2, -1, -1], {"sample_dimension": "obs", "_FillValue": -1}
    else:
        attrs = {"instance_dimension": "station", "missing_value": -1}
        dataset["rows"] = "obs", [0, 0, -1, 1, 1, -1], attrs
    path = save(dataset, tmp_path / "a.nc")
    assert inspect(path)["members"] == ["a", "b"]
    data = load(path, member="b")
    assert (data["q"].values.tolist(), dates_of(data)[0]) == ([10, 20], "2001-01-02")
