"""Files that resemble a provider's convention, and must not be read by it; and some that must."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs import InputError
from tests.io.files import inspect, load, save, write, write_series

RAIN = np.tile([5.0, 0, 7, 2, 0], 12)
DAYS = pd.date_range("2001-01-01", periods=len(RAIN))


@pytest.fixture
def flow(tmp_path):
    return write_series(tmp_path / "q.csv", q=np.arange(len(RAIN)) % 7 + 1.0)


def in_hours(path, times, name, values, **attrs):
    data = xr.Dataset({name: ("time", values, attrs)}, {"time": times})
    return save(data, path, encoding={"time": {"units": "hours since 2001-01-01"}})


@pytest.mark.parametrize(("name", "units"), [("mx2t", "K"), ("E", "m"), ("RO", "m")])
def test_daily_values_under_names_like_ecmwfs_keep_their_dates(tmp_path, flow, name, units):
    daily = in_hours(tmp_path / "d.nc", DAYS, name, RAIN, units=units)
    assert_array_equal(load(flow, daily)[name], RAIN)


@pytest.mark.parametrize("name", ["msdwswrf", "mslhf", "mer", "mcpr"])
def test_ecmwfs_mean_rates_end_at_their_stamp(tmp_path, flow, name):
    hours = pd.date_range("2001-01-01 01:00", periods=96, freq="h")
    hourly = in_hours(tmp_path / "h.nc", hours, name, 24.0 * (hours == "2001-01-03"))
    assert_array_equal(load(flow, hourly)[name][:3], [0, 1, 0])


def test_amounts_that_rise_steadily_are_not_differenced(tmp_path, flow):
    hours, rising = pd.date_range("2001-01-01 01:00", periods=240, freq="h"), np.arange(240.0)
    hourly = in_hours(tmp_path / "h.nc", hours, "ssro", rising, units="m", GRIB_stepType="accum")
    assert_allclose(load(flow, hourly)["ssro"][:10], rising.reshape(10, 24).sum(axis=1))


@pytest.mark.parametrize(("start", "end", "late"), [("9h1s", "33h", 1), ("0h", "23h59m59s", 0)])
def test_a_tables_days_are_known_when_they_end(tmp_path, flow, start, end, late):
    edges = {"from": DAYS + pd.Timedelta(start), "to": DAYS + pd.Timedelta(end)}
    pd.DataFrame(edges | {"rain": RAIN}).to_csv(tmp_path / "r.csv", index=False)
    assert_array_equal(load(flow, tmp_path / "r.csv")["rain"], pd.Series(RAIN).shift(late))


def test_a_remark_between_rows_does_not_drop_those_above(flow):
    lines = flow.read_text().splitlines()
    lines.insert(20, "Provisional data follow:")
    with pytest.raises(InputError, match="line 21"):
        load(write(flow, "\n".join(lines)))


def test_sorted_water_years_start_in_october(tmp_path):
    rows = (f"{year},{month},{month}" for year in (1991, 1992) for month in range(1, 13))
    data = load(write(tmp_path / "w.csv", "\n".join(["water_year,month,q", *rows])))
    assert (str(data.time.values[0])[:7], data["q"][0]) == ("1990-10", 10)


def test_brackets_levels_and_checked_series(tmp_path):
    noise = np.random.default_rng(0).random(len(RAIN)).round(3)
    sums = {"Rain (Oxford)": RAIN, "Rain (in.)": RAIN, "Total Snow (cm)": RAIN}
    means = {"GWL (mm)": 500 + 20 * noise, "flow_qc": noise, "qa_flow": 1000 * noise // 1}
    read = inspect(write_series(tmp_path / "t.csv", **sums, **means))["variables"]
    expected = dict.fromkeys(sums, "sum") | dict.fromkeys(means, "mean")
    assert {name: own["over_longer_steps"] for name, own in read.items()} == expected
