"""Weather forecasts in every layout give the same runs."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tefs.errors import InputError
from tefs.io.options import ReadOptions
from tefs.io.weather.read import read_weather_runs
from tests.io.files import load
from tests.io.grib import LAT, LON, T2M, TP, message, write_grib

DAYS = pd.date_range("2020-01-01", periods=400)
_random = np.random.default_rng(0)
OBSERVED = {
    "rain": (_random.exponential(8, 400) * (_random.random(400) < 0.4)).round(1),
    "temp": _random.normal(8, 6, 400).round(1),
}
ISSUES = DAYS[100:103]
RAIN = np.array([[4.0, 0, 200], [1, 180, 2], [150, 3, 0]])  # (runs, leads)
RUNS = xr.Dataset(
    {"rain": (("issue_time", "lead_days"), RAIN)}, {"issue_time": ISSUES, "lead_days": [1, 2, 3]}
)
LONG = RUNS.to_dataframe().reset_index()
LONG["valid_time"] = LONG.issue_time + pd.to_timedelta(LONG.lead_days, "D")
WIDE = RUNS.rain.to_pandas()
HOURS = np.arange(6, 55, 6)
SHOWERS = np.array([1.0, 2, 0, 3, 0, 0, 8, 1, 5])  # Up to each of HOURS: 6 mm, then 9.


def read(*files, times=DAYS, observed=OBSERVED, units=None, region=None, clock=None, **keys):
    return read_weather_runs(
        files,
        ReadOptions(**keys),
        times=times.values,
        observed=observed,
        units=units or {},
        region=region,
        member=None,
        basin="b",
        clock=clock,
    )


@pytest.fixture
def saved(tmp_path):
    def save(data, name="f"):
        if isinstance(data, xr.Dataset):
            data.to_netcdf(path := tmp_path / f"{name}.nc")
        else:
            text = data if isinstance(data, str) else data.to_csv(index=False)
            (path := tmp_path / f"{name}.csv").write_text(text)
        return path

    return save


def one_run(values, hours=HOURS, name="rain", issued=ISSUES[0], **attrs):
    lead = ("step", hours, {"units": "hours"})
    return xr.Dataset({name: ("step", values, attrs)}, {"time": issued, "step": lead})


def said(runs, words):
    return any(words in note for note in runs.notes)


def assert_are_the_runs(runs):
    assert runs.names == ("rain",)
    assert (runs.issued.astype("datetime64[s]") == ISSUES).all()
    assert runs.first_due.tolist() == [101, 102, 103]
    np.testing.assert_allclose(runs.values[0, :, 0].T, RAIN)


_AS_DURATIONS = RUNS.assign_coords(lead_days=pd.to_timedelta([1, 2, 3], "D"))
LAYOUTS = {
    "issue by lead": RUNS,
    "lead by issue": RUNS.transpose(),
    "durations": _AS_DURATIONS.rename(issue_time="time", lead_days="step"),
    "no unit": RUNS.rename(issue_time="init", lead_days="lead"),
    "hours without a unit": RUNS.assign_coords(lead_days=[24, 48, 72]).rename(lead_days="lead"),
    "issue by valid time": LONG.set_index(["issue_time", "valid_time"])[["rain"]].to_xarray(),
    "valid time by lead": LONG.set_index(["valid_time", "lead_days"])[["rain"]].to_xarray(),
    "rows": LONG.to_xarray(),
    "basins": xr.concat([RUNS * 2, RUNS], pd.Index(["a", "b"], name="basin")),
    "long": LONG.drop(columns="valid_time"),
    "long, shuffled": LONG.sample(frac=1, random_state=0),
    "long, valid times": LONG.drop(columns="lead_days"),
    "long, valid time and lead": LONG.drop(columns="issue_time"),
    "long, two plain dates": LONG.iloc[:, [0, 2, 3]].set_axis(["made", "rain", "date"], axis=1),
    "long, capitals": LONG.rename(columns=str.upper),
    "long, durations": _AS_DURATIONS.rename(lead_days="step").to_dataframe().reset_index(),
    "long, named values": LONG.rename(columns={"rain": "value"}).assign(variable="rain"),
    "long, basins": pd.concat([LONG.assign(basin="a", rain=1.0), LONG.assign(basin="b")]),
    "long, units": LONG.assign(rain=LONG.rain / 1000).rename(columns={"rain": "rain (m)"}),
    "wide": WIDE.add_prefix("rain_lead").reset_index(),
    "wide, days": WIDE.add_prefix("rain_d").rename_axis("date").reset_index(),
    "wide, hours": WIDE.rename(columns=lambda lead: f"rain+{24 * lead}h").reset_index(),
    "wide, numbers": WIDE.reset_index().assign(variable="rain"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_runs(saved, layout):
    runs = read(saved(LAYOUTS[layout]))
    assert_are_the_runs(runs)
    assert said(runs, "at issue + lead")


def test_a_store_and_a_file_for_each_run(saved, tmp_path):
    RUNS.to_zarr(tmp_path / "f.zarr", consolidated=False)
    assert_are_the_runs(read(tmp_path / "f.zarr"))
    assert_are_the_runs(read(*(saved(RUNS.isel(issue_time=n), n) for n in (2, 0, 1))))
    assert_are_the_runs(read(*(saved(LONG[3 * n : 3 * n + 3], n) for n in range(3))))
    wide = LAYOUTS["wide"]
    assert_are_the_runs(read(*(saved(wide[n : n + 1], n) for n in range(3))))


def test_members(saved):
    ensemble = xr.concat([RUNS, RUNS * 2], pd.Index([1, 2], name="member"))
    long = ensemble.to_dataframe().reset_index()
    columns = long.pivot(index=["issue_time", "lead_days"], columns="member", values="rain")
    for files in (
        [saved(ensemble)],
        [saved(ensemble.isel(member=n), n) for n in range(2)],
        [saved(long)],
        [saved(columns.add_prefix("rain_member0").reset_index(), "columns")],
    ):
        np.testing.assert_allclose(read(*files).values[0].T, np.stack([RAIN, 2 * RAIN], axis=1))
    runs = read(saved(ensemble.assign(temp=RUNS.rain * 0 + 5)))
    assert runs.values.shape == (2, 3, 2, 3)
    assert (runs.values[1] == 5).all()


def test_a_forecast_with_only_its_dates_is_one_run(tmp_path):
    hours = pd.date_range(ISSUES[0], periods=48, freq="h").strftime("%Y-%m-%dT%H:%M").tolist()
    answer = {"hourly_units": {"rain": "mm"}, "hourly": {"time": hours, "rain": [1, 0] * 24}}
    (tmp_path / "f.json").write_text(json.dumps(answer))
    runs = read(tmp_path / "f.json")
    assert (runs.first_due.tolist(), runs.values.ravel().tolist()) == ([100], [12, 12])
    assert said(runs, "no time of issue")


@pytest.mark.parametrize(
    ("run", "keys"),
    [
        (one_run(SHOWERS), {}),
        (one_run(np.append(0, SHOWERS), np.append(0, HOURS)), {}),
        (one_run(SHOWERS[:8], HOURS[:8] - 6), {}),
        (one_run(SHOWERS / 21600, units="kg m-2 s-1"), {}),
        (one_run(SHOWERS / 6, units="mm/h"), {}),
        (one_run(SHOWERS.cumsum()), {}),
        (one_run(SHOWERS.cumsum() / 1000, name="tp", units="m"), {"rename": {"tp": "rain"}}),
        (one_run(SHOWERS, GRIB_stepType="accum"), {}),
        (one_run([6.0, 15], [24, 48], GRIB_stepType="accum"), {}),
        (one_run([6.0, 15], [24, 48]), {"running_totals": "rain"}),
        (one_run([6.0, 9], [24, 48]), {"per_file": {"f.*": {"stamps": "end"}}}),
        (one_run([1.0, 2, 0, 3, 4, 5], [6, 12, 18, 24, 36, 48]), {}),
        (one_run([6.0, 9], [24, 48]).assign(step_bnds=(("step", "n"), [[0, 24], [24, 48]])), {}),
        (one_run([6.0, 15], [24, 48]).assign(step_bnds=(("step", "n"), [[0, 24], [0, 48]])), {}),
    ],
)
def test_amounts_make_whole_days(saved, run, keys):
    runs = read(saved(run), units={"rain": "mm/day"}, **keys)
    assert runs.first_due.tolist() == [100]
    np.testing.assert_allclose(runs.values.ravel(), [6, 9])


def test_a_part_of_a_day_is_no_day(saved):
    at_noon = read(saved(one_run(SHOWERS, issued=ISSUES[0] + pd.Timedelta("12h"))))
    assert (at_noon.first_due.tolist(), at_noon.values.ravel().tolist()) == ([101], [3])
    holed = read(saved(one_run(np.delete(SHOWERS, 1), np.delete(HOURS, 1))))
    assert (holed.first_due.tolist(), holed.values.ravel().tolist()) == ([101], [9])
    with pytest.raises(InputError, match="no run has values of rain for a whole step"):
        read(saved(one_run(SHOWERS[:3], HOURS[:3])))


@pytest.mark.parametrize(
    ("step", "keys", "first", "amounts"),
    [
        ("D", {"zone": "UTC-06:00"}, "2020-04-10", [5, 14]),
        ("D", {"stamps": "end"}, "2020-04-11", [6, 9]),
        ("6h", {"zone": "UTC+06:00"}, "2020-04-10 06:00", SHOWERS.tolist()),
        ("6h", {"stamps": "end"}, "2020-04-10 06:00", SHOWERS.tolist()),
    ],
)
def test_runs_follow_the_clock_of_the_basin(saved, step, keys, first, amounts):
    times = pd.date_range("2020-04-01", periods=400, freq=step)
    basin = load(saved(pd.DataFrame({"time": times, "q": OBSERVED["rain"]}), "q"), **keys)
    file = saved(one_run(SHOWERS, GRIB_stepType="accum"))
    runs = read(file, times=basin.time, clock=basin.encoding["clock"], **keys)
    assert basin.time[runs.first_due[0]] == pd.Timestamp(first)
    assert runs.values.ravel().tolist() == amounts


def test_steps_of_hours_and_of_months(saved):
    hours = pd.date_range(ISSUES[0], periods=400, freq="h")
    hourly = read(saved(one_run([3.0, 1, 2], [1, 2, 3])), times=hours)
    assert (hourly.first_due.tolist(), hourly.values.ravel().tolist()) == ([1], [3, 1, 2])
    spread = read(saved(one_run([6.0, 12], [6, 12])), times=hours)
    assert (spread.first_due.tolist(), spread.values.ravel().tolist()) == ([0], [1] * 6 + [2] * 6)
    months = pd.date_range("2000-01", periods=400, freq="MS")
    seasonal = RUNS.assign_coords(issue_time=months[12:15]).rename(lead_days="lead_months")
    monthly = read(saved(seasonal), times=months)
    assert monthly.first_due.tolist() == [13, 14, 15]
    np.testing.assert_allclose(monthly.values[0, :, 0].T, RAIN)


@pytest.mark.parametrize("attrs", [{"units": "K"}, {}])
def test_temperatures_are_averaged_and_converted(saved, attrs):
    runs = read(saved(one_run(SHOWERS + 273.15, name="temp", **attrs)))
    np.testing.assert_allclose(runs.values.ravel(), [1.5, 2.25])
    assert said(runs, "converted to °C")


def test_a_grib_ensemble_is_averaged_over_the_outline(tmp_path):
    west = np.broadcast_to(LON < 0.1, (len(LAT), len(LON)))
    files = [
        write_grib(
            tmp_path / f"{number}.grib",
            [
                message(
                    1, parameter, issued, values, steps, **keys, setLocalDefinition=1, number=number
                )
                for issued in ISSUES[:2]
                for hour, total in ((12, 1), (24, 6), (36, 6), (48, 15))
                for parameter, values, steps, keys in (
                    (TP, np.where(west, total * number / 1000, 1), (0, hour), {}),
                    (T2M, np.where(west, 273.15 + hour / 12, 0), None, {"step": hour}),
                )
            ],
        )
        for number in (1, 2)
    ]
    runs = read(*files, region=(-0.3, 45, 0.1, 45.5), rename={"tp": "rain", "t2m": "temp"})
    assert runs.first_due.tolist() == [100, 101]
    np.testing.assert_allclose(runs.values[0, ..., 1], [[6, 12], [9, 18]], atol=0.01)
    np.testing.assert_allclose(runs.values[1, :, 0, 0], [1.5, 3.5], atol=0.01)


def test_codes_are_missing_and_heavy_rain_is_not(saved):
    values = [-9999, 300, 0, -1, 300, 999.9, 0.1, 300, -0.01, 0.2, 0.3, 0.1, 0.5, 0.4, 0.6]
    runs = read(saved(one_run(values, 24 * np.arange(15))))
    assert runs.first_due.tolist() == [101]
    np.testing.assert_equal(runs.values.ravel()[:8], [300, 0, np.nan, 300, np.nan, 0.1, 300, 0])
    deluge = read(saved(one_run([200.0] * 10, 24 * np.arange(10))))
    assert (deluge.values == 200).all()


def archive(later=0, factor=1.0):
    """Perfect forecasts, in which lead 1 is the day of issue if they are a step `later`."""
    due = np.arange(100, 300)[:, None] + np.arange(1, 4) - later
    values = {"rain": (RUNS.rain.dims, OBSERVED["rain"][due] * factor)}
    return xr.Dataset(values, {"issue_time": DAYS[100:300], "lead_days": [1, 2, 3]})


def test_the_observations_settle_the_dating_only_from_then_on(saved):
    assert not read(saved(archive())).doubts
    whole = read(saved(archive(later=1)))
    moved = whole.first_due == np.arange(100, 300)
    assert moved[40:].all()
    assert "`stamps: end`" in whole.doubts_from(-1)[0]
    assert len(whole.doubts) == moved.sum()
    for count in (1, moved.argmax(), moved.argmax() + 1):
        known = {"rain": OBSERVED["rain"][: 99 + count]}
        file = saved(archive(later=1).isel(issue_time=slice(count)))
        then = read(file, times=DAYS[: 99 + count], observed=known)
        assert then.first_due.tolist() == whole.first_due[:count].tolist()
    told = read(saved(archive(later=1)), per_file={"f.nc": {"stamps": "start"}})
    assert told.first_due[-1] == 300
    assert "not moved" in told.doubts_from(-1)[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (RUNS * 1000, "State the units"),
        (RUNS.rename(rain="tp"), r"are tp; the basin has rain, temp.*`rename: \{tp: rain\}`"),
        (one_run(SHOWERS, units="K"), "is in K"),
        (LAYOUTS["basins"].assign_coords(basin=["x", "y"]), "no basin 'b', only x, y"),
        (pd.concat([LONG, LONG[:1].assign(rain=7)]), "conflicting.*run of 2020-04-10.*line 11"),
        (LONG[["issue_time", "rain"]], "how far ahead"),
        ("issue,lead,rain\n2020-04-10,1,2\n2020-04-10,soon,3\n", "line 3: 'soon'"),
        (one_run(np.ones(72), np.arange(72)).drop_attrs(), "may be hours or days"),
    ],
)
def test_refusals(saved, data, words):
    with pytest.raises(InputError, match=words):
        read(saved(data), units={"rain": "mm"})


def test_a_size_that_does_not_fit_concerns_only_the_runs_that_show_it(saved):
    small = read(saved(archive(factor=0.1)))
    assert "0.1 times what came. It was used" in small.doubts_from(-1)[0]
    assert small.issued[0] not in small.doubts
    metres = read(saved(archive(factor=0.0001)))
    assert "check its units" in metres.doubts[metres.issued[0]][0]
    assert np.isnan(metres.values[..., 100:]).all()
    changed = read(saved(RUNS * xr.DataArray([1, 1, 1000], dims="issue_time")))
    assert np.isnan(changed.values).all(axis=(0, 1, 2)).tolist() == [False, False, True]
    assert list(changed.doubts) == [changed.issued[2]]


def test_real_archives(reference_data, saved):
    folder = reference_data / "rivers/forecasts"
    came = pd.read_csv(folder / "hoopla_observed.csv", index_col=0, parse_dates=True)
    basin = {"times": came.index, "observed": {"precipitation": came.precipitation.to_numpy()}}
    arrays, table = (read(folder / f"hoopla_forecast.{end}", **basin) for end in ("nc", "csv"))
    np.testing.assert_allclose(arrays.values, table.values, atol=1e-3)
    assert came.index[arrays.first_due[0]] == came.index[table.first_due[0]]
    assert came.index[table.first_due[0]] == pd.Timestamp("2015-01-02")
    assert not arrays.doubts

    came = xr.load_dataset(reference_data / "inputs/basins/lamah_1145.nc").total_precipitation_sum
    basin = {"times": came.date, "observed": {"rain": came.to_numpy()}}
    file = folder / "graphcast_lamah_1145.nc"
    for own in (file, saved(xr.load_dataset(file).isel(date=[0]))):
        runs = read(own, **basin, rename={"graphcast_total_precipitation": "rain"})
        assert came.date[runs.first_due[0]] == np.datetime64("2016-01-10")
        assert not runs.doubts
