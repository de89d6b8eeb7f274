"""Each value covers a period, and is known when that period ends."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.files import dates_of, inspect, load, save, time_axis, warned, write_series

NAN = np.nan
HOURS = "hours since 2001-01-01"
ERA5 = {"units": "m", "GRIB_stepType": "accum"}
DAYS = 40
RAIN = np.random.default_rng(0).gamma(0.2, size=(DAYS, 24))
DAILY = RAIN.sum(axis=1)


def hours(times):
    return np.asarray((pd.DatetimeIndex(times) - pd.Timestamp("2001")) / pd.Timedelta("1h"))


@pytest.fixture
def flow(tmp_path):
    return write_series(tmp_path / "flow.csv", q=np.sin(np.arange(DAYS)))


@pytest.fixture
def bounded(tmp_path):
    """Writes periods in hours, stamped a share of the way through. Values default to the ends."""

    def write(starts, ends, share=0.5, values=None, name="a.nc", method="mean", **axis):
        starts, ends = np.asarray(starts, float), np.asarray(ends, float)
        attrs = {"cell_methods": f"area: mean time: {method}"}
        variables = {
            "x": ("time", ends if values is None else values, attrs),
            "edges": (("time", "two"), np.column_stack([starts, ends])),
        }
        time = time_axis(
            starts + share * (ends - starts), **{"units": HOURS} | axis, bounds="edges"
        )
        return save(xr.Dataset(variables, time), tmp_path / name)

    return write


@pytest.fixture
def era5(tmp_path):
    def write(stamps, values, attrs=ERA5, units=HOURS, name="tp", **others):
        variables = {name: ("valid_time", values, attrs), **others}
        dataset = xr.Dataset(variables, time_axis(stamps, units, "valid_time"))
        return save(dataset, tmp_path / "era5.nc")

    return write


def between(edges):
    return hours(edges)[:-1], hours(edges)[1:]


_YEARS = pd.date_range("2001", "2004")
_MONTHS = pd.date_range("2001", "2004", freq="MS")
_WATER_YEARS = pd.date_range("1998-10-01", periods=7, freq="12MS")
PERIODS = {
    "days": between(_YEARS),
    "days from 09:00": between(_YEARS + pd.Timedelta("9h")),
    "days from 18:00": between(_YEARS - pd.Timedelta("6h")),
    "weeks from 09:00": between(_YEARS[::7] + pd.Timedelta("9h")),
    "8-day composites": between(_YEARS[_YEARS.day_of_year % 8 == 1]),
    "dekads": between(_YEARS[_YEARS.day.isin([1, 11, 21])]),
    "months": between(_MONTHS),
    "months from 09:00": between(_MONTHS + pd.Timedelta("9h")),
    "three months, every month": (hours(_MONTHS[:-3]), hours(_MONTHS[3:])),
    "30 days, every day": (hours(_YEARS[:-30]), hours(_YEARS[30:])),
    "summers": (hours(_MONTHS[5::12]), hours(_MONTHS[8::12])),
    "water years": between(_WATER_YEARS),
    "one water year": between(_WATER_YEARS[2:4]),
}


@pytest.mark.parametrize("share", [0, 0.5, 1])
@pytest.mark.parametrize("kind", PERIODS)
def test_a_day_holds_the_latest_period_that_is_over(tmp_path, bounded, kind, share):
    starts, ends = PERIODS[kind]
    data = load(write_series(tmp_path / "q.csv", q=np.zeros(700)), bounded(starts, ends, share))
    latest = np.searchsorted(ends, 24 * np.arange(1, 701), "right") - 1
    expected = np.where(latest >= 0, ends[latest], NAN)
    assert_array_equal(data["x"][:630], expected[:630])


@pytest.mark.parametrize("seed", range(10))
def test_periods_of_any_lengths_are_never_early(tmp_path, bounded, seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.integers(1, 4 ** (seed % 5 + 1), 60))
    path = bounded(edges[:-1], edges[1:], rng.random())
    for freq, length in (("D", 24), ("h", 1)):
        steps = edges[-1] // length + 30
        x = load(write_series(tmp_path / "q.csv", freq=freq, q=np.zeros(steps)), path)["x"]
        assert not (x > length * np.arange(1, steps + 1)).any()
    assert x.count() > 10


@pytest.mark.parametrize(("first", "short"), [(0, 24), (0, 1 / 3600), (12, 12)])
def test_bounds_that_name_the_last_day_or_second(tmp_path, bounded, first, short):
    starts, ends = PERIODS["months"]
    path = bounded(starts + first, ends - short, values=np.arange(36.0))
    assert_array_equal(
        load(write_series(tmp_path / "q.csv", freq="MS", q=range(36)), path).x, range(36)
    )


def test_a_target_from_nine_to_nine_takes_the_hours_of_its_own_days(tmp_path, bounded):
    edges = 9 + 24 * np.arange(4)
    rain = write_series(tmp_path / "rain.csv", freq="h", rain=RAIN.ravel())
    path = bounded(edges[:-1], edges[1:])
    data = load(path, rain, target="x")
    assert_allclose(data["rain"], RAIN.ravel()[9:81].reshape(3, 24).sum(axis=1))
    assert dates_of(data, "%d %H") == ["01 00", "02 00", "03 00"]
    assert inspect(path)["variables"]["x"]["period"] == "holds its stamp, from 09:00 (time bounds)"


@pytest.mark.parametrize("cuts", [[], [17], [1], range(1, DAYS + 1)])
def test_a_first_period_of_no_length(flow, bounded, cuts):
    ends = 24 * np.arange(DAYS + 1)
    columns = np.maximum(ends - 24, 0), ends, np.append(0, DAILY)
    parts = zip(*(np.split(column, cuts) for column in columns), strict=True)
    files = [bounded(a, b, 1, x, f"{n}.nc", "sum") for n, (a, b, x) in enumerate(parts)]
    data = load(flow, *reversed(files))
    assert list(data) == ["q", "x"]
    assert_array_equal(data["x"], DAILY)


def test_files_that_stamp_their_periods_differently_are_one_record(flow, bounded):
    edges = 24 * np.arange(DAYS + 1)
    files = bounded(edges[:9], edges[1:10], 1), bounded(edges[9:-1], edges[10:], 0, name="b.nc")
    assert_array_equal(load(flow, *files)["x"], edges[1:])


def test_bounds_are_not_lost_by_joining_a_file_without(tmp_path, flow, bounded):
    edges = 9 + 24 * np.arange(9)
    files = bounded(edges[:-1], edges[1:]), write_series(tmp_path / "b.csv", "2001-01-09", x=[1, 2])
    assert list(load(flow, *files)) == ["q", "a:x", "b:x"]


def test_an_instant_has_no_use_for_the_bounds_of_its_axis(flow, bounded):
    edges = 24 * np.arange(DAYS + 1)
    path = bounded(edges[:-1], edges[1:], 1, method="point")
    assert_array_equal(load(flow, path)["x"], [NAN, *edges[1:-1]])


def test_local_days_keep_their_dates(flow, bounded):
    edges = 24 * np.arange(DAYS + 1)
    path = bounded(edges[:-1], edges[1:], units=f"{HOURS} 00:00 -06:00")
    assert_array_equal(load(flow, path)["x"], edges[1:])


@pytest.mark.parametrize(
    ("edges", "attrs", "warning"),
    [
        ([[9, 33], [33, 57], [57, 81]], {"units": HOURS}, None),
        ([[1.375, 0.375], [2.375, 1.375], [3.375, 2.375]], {}, None),
        ([[90, 91], [91, 92], [92, 93]], {}, "does not fit the stamps"),
        ([[0, 3]] * 3, {}, "does not fit the stamps"),
        ([[NAN, NAN]] * 3, {}, "does not hold times"),
    ],
)
def test_odd_bounds(tmp_path, flow, edges, attrs, warning):
    variables = {"x": ("time", [1.0, 2, 3]), "time_bnds": (("time", "two"), edges, attrs)}
    data = load(flow, save(xr.Dataset(variables, time_axis([0.875, 1.875, 2.875])), tmp_path / "a"))
    assert_array_equal(data["x"][:4], [1, 2, 3, NAN] if warning else [NAN, 1, 2, 3])
    assert not warning or warned(data, warning)


@pytest.mark.parametrize("attrs", [ERA5, {"units": "m"}, ERA5 | {"GRIB_stepType": "instant"}])
def test_totals_of_era5_end_at_their_stamp(flow, era5, attrs):
    data = load(flow, era5(np.arange(24 * DAYS) + 1, RAIN.ravel(), attrs))
    assert_allclose(data["tp"], DAILY)
    assert not warned(data, "differenced")


def test_a_table_of_era5(tmp_path, flow):
    times = pd.date_range("2001-01-01 01:00", periods=RAIN.size, freq="h", name="valid_time")
    pd.DataFrame({"tp": RAIN.ravel()}, times).to_csv(tmp_path / "a.csv")
    assert_allclose(load(flow, tmp_path / "a.csv")["tp"], DAILY)


@pytest.mark.parametrize("attrs", [ERA5, {"units": "m"}])
@pytest.mark.parametrize(
    "kept", [range(1, 25), range(3, 25, 3), (6, 12, 18, 24), (12, 24), (6, 12, 24), (9, 24), (24,)]
)
def test_totals_of_era5_land_at_any_sampling(flow, era5, kept, attrs):
    kept = np.array(kept)
    stamps = 24 * np.arange(DAYS)[:, None] + kept
    path = era5(stamps.ravel(), RAIN.cumsum(axis=1)[:, kept - 1].ravel(), attrs)
    assert_allclose(load(flow, path)["tp"], DAILY)
    assert inspect(path)["variables"]["tp"]["period"].startswith("ends at its stamp")


@pytest.mark.parametrize("noon", [0, 6, 12, 18])
@pytest.mark.parametrize(("every", "runs"), [(1, False), (1, True), (3, True), (6, True)])
def test_a_flux_that_changes_sign(flow, era5, noon, every, runs):
    sun = np.maximum(np.cos((np.arange(24) - noon) * np.pi / 12), 0)
    flux = 0.05 - sun * np.random.default_rng(1).uniform(0.3, 1, (DAYS, 1))
    stored = (flux.cumsum(axis=1) if runs else flux).ravel()[every - 1 :: every]
    path = era5(every * np.arange(1, len(stored) + 1), stored, ERA5, name="sshf")
    data = load(flow, path)
    if (every, noon) == (6, 0):  # The first of four values already holds half of the day.
        assert warned(data, "`running_totals`")
        data = load(flow, path, running_totals="sshf")
    assert_allclose(data["sshf"], flux.sum(axis=1))


@pytest.mark.parametrize(("freq", "late"), [("MS", 0), ("D", 1), ("h", 1)])
@pytest.mark.parametrize("cuts", [[1, 2, 3, 4], [4], [1]])
def test_era5_in_files_of_one_step(tmp_path, era5, freq, late, cuts):
    times, values = pd.date_range("2001", periods=6, freq=freq), np.arange(5.0)
    parts = zip(np.split(hours(times[late:][:5]), cuts), np.split(values, cuts), strict=True)
    files = [
        era5(*part, {"units": "m"}).rename(tmp_path / f"{n}.nc") for n, part in enumerate(parts)
    ]
    data = load(write_series(tmp_path / "q.csv", times=times[:5], q=values), *files)
    assert_array_equal(data["tp"], values)


def test_a_day_of_era5_land_needs_only_its_last_value(tmp_path, flow, era5):
    totals = RAIN.cumsum(axis=1).ravel()
    totals[3:20] = NAN
    path = era5(np.arange(1, RAIN.size), totals[:-1])
    assert_allclose(load(flow, path)["tp"], [*DAILY[:-1], NAN])
    few_hours = write_series(tmp_path / "q.csv", freq="h", q=range(4))
    assert_allclose(load(few_hours, path)["tp"], [*RAIN[0, :3], NAN])


def test_one_shower_shows_that_totals_run(flow, era5):
    totals = np.append(np.zeros(10), np.full(14, 0.5))
    assert load(flow, era5(np.arange(1, 25), totals))["tp"][0] == 0.5


def test_totals_that_restart_at_noon_too(flow, era5):
    totals = RAIN.reshape(-1, 12).cumsum(axis=1)[:, 2::3].ravel()
    assert_allclose(load(flow, era5(3 * np.arange(1, 8 * DAYS + 1), totals))["tp"], DAILY)


def test_running_totals_by_their_bounds(flow, bounded):
    ends = 6 * np.arange(1, 4 * DAYS + 1)
    totals = RAIN.reshape(-1, 8, 6).sum(axis=2).cumsum(axis=1).ravel()
    path = bounded((ends - 1) // 48 * 48, ends, 1, totals, method="sum")
    assert_allclose(load(flow, path)["x"], DAILY)


def test_hours_of_era5_with_others_left_out_are_warned_of(flow, era5):
    assert warned(load(flow, era5(6 * np.arange(1, 161), RAIN.ravel()[5::6])), "Fetch every hour")


def test_days_and_months_made_from_era5_keep_their_dates(tmp_path, flow, era5):
    data = load(flow, era5(np.arange(DAYS), DAILY, units="days since 2001-01-01"))
    assert_array_equal(data["tp"], DAILY)
    assert warned(data, "keep their dates")
    path = era5(24 * np.arange(DAYS), DAILY)
    assert_array_equal(load(flow, path, per_file={"era5*": {"stamps": "start"}})["tp"], DAILY)
    shifted = xr.load_dataset(path, decode_times=False).assign_attrs(history="cdo shifttime,-1day")
    assert_array_equal(load(flow, save(shifted, tmp_path / "b.nc"))["tp"], DAILY)
    months = load(era5(hours(_MONTHS[:3]), [1.0, 2, 3]), target="tp")
    assert dates_of(months, "%m") == ["01", "02", "03"]


@pytest.mark.parametrize("target", ["tp", "t2m"])
def test_an_instant_shares_its_row_with_the_total_that_ends_at_it(era5, target):
    path = era5(np.arange(24), RAIN[0], t2m=("valid_time", RAIN[1], {"GRIB_stepType": "instant"}))
    assert_array_equal(load(path, target=target).to_array(), RAIN[:2])
    found = inspect(path)
    assert (found["steps"], [v["missing"] for v in found["variables"].values()]) == (24, [0, 0])


@pytest.mark.parametrize(
    ("values", "runs"),
    [
        (np.where(np.arange(240) % 40 > 35, 99_876.5, 5 + np.sin(np.arange(240) / 9)), False),
        (np.where(np.arange(240) % 23 == 0, -2500, 0.5 + np.sin(np.arange(240) / 4) / 4), False),
        (RAIN.cumsum(axis=1).ravel(), True),
        (RAIN.cumsum(), True),
    ],
)
def test_what_looks_like_a_running_total(tmp_path, values, runs):
    path = write_series(tmp_path / "a.csv", q=values)
    assert warned(load(path), "look like running totals") == runs


def test_a_table_of_six_hourly_running_totals_is_warned_of(tmp_path):
    totals = RAIN.cumsum(axis=1)[:, 5::6].ravel()
    path = write_series(tmp_path / "a.csv", "2001-01-01 06:00", "6h", rain=totals)
    assert warned(load(path, target="rain"), "look like running totals")


@pytest.mark.parametrize(
    ("name", "attrs", "expected"),
    [
        ("RH", {"units": "0.1 mm"}, "sum"),
        ("RH", {"long_name": "Daily precipitation amount"}, "sum"),
        ("RH", {"units": "%"}, "mean"),
        ("RHX", {"units": "mm", "long_name": "Maximum hourly precipitation"}, "mean"),
        ("Nederbördsmängd", {}, "sum"),
        ("sademaara", {"units": "millimeter"}, "sum"),
        ("precipitation_mean", {"units": "mm"}, "sum"),
        ("rain_15_min", {}, "sum"),
        ("Q", {"units": "J/cm2"}, "sum"),
        ("TOTAL", {}, "mean"),
        ("P", {"long_name": "Air pressure"}, "mean"),
        ("rain", {"units": "mm/day"}, "mean"),
        ("swe", {"units": "mm"}, "mean"),
        ("drainage_area", {}, "mean"),
        ("x", {"units": "kg m-2", "standard_name": "precipitation_amount"}, "sum"),
        ("x", {"units": "kg m-2", "standard_name": "surface_snow_amount"}, "mean"),
        ("x", {"cell_methods": "lat: time: sum (interval: 1 hour)"}, "sum"),
        ("rain", {"cell_methods": "time: sum within days time: mean over days"}, "mean"),
        ("tp", {"units": "m", "GRIB_stepType": "avgad"}, "mean"),
    ],
)
def test_sum_or_mean(tmp_path, name, attrs, expected):
    dataset = xr.Dataset({name: ("time", DAILY, attrs)}, time_axis(range(DAYS)))
    found = inspect(save(dataset, tmp_path / "a.nc"))
    assert found["variables"][name]["over_longer_steps"] == expected


def test_a_store_in_millimetres_is_averaged(tmp_path):
    path = write_series(tmp_path / "a.csv", **{"S1 (mm)": 50 + np.sin(np.arange(90) / 9)})
    assert inspect(path)["variables"]["S1 (mm)"]["over_longer_steps"] == "mean"
