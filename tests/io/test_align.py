"""Steps, joins, and changes of step or calendar."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tests.io.files import dates_of, inspect, load, save, series_dataset, warned, write_series

NAN = np.nan
DAYS = pd.date_range("2003-01-01", "2006-12-31")


@pytest.fixture
def series(tmp_path):
    return lambda name, *when, **columns: write_series(tmp_path / f"{name}.csv", *when, **columns)


@pytest.mark.parametrize(
    ("step", "times"),
    [
        ("15 minutes", pd.date_range("2001", periods=30, freq="15min")),
        ("12 hours", pd.date_range("2001-01-01 06:00", periods=30, freq="12h")),
        ("1 day", DAYS + pd.Timedelta("9h")),
        ("7 days", DAYS[DAYS.day_of_week == 6]),
        ("8 days", DAYS[4::8]),
        ("30 days", DAYS[::30]),
        ("8 days, restarting each year", DAYS[DAYS.day_of_year % 8 == 1]),
        ("16 days, restarting each year", DAYS[DAYS.day_of_year % 16 == 9]),
        ("1 dekad", DAYS[DAYS.day.isin([1, 11, 21])]),
        ("1 dekad", DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end]),
        ("1 pentad", DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])]),
        ("half a month", DAYS[DAYS.day.isin([1, 16])]),
        ("half a month", DAYS[DAYS.day.isin([1, 15])]),
        ("1 month", DAYS[DAYS.day == 15]),
        ("1 month", DAYS[DAYS.is_month_end]),
        ("1 month", DAYS[DAYS.day == DAYS.month * 2]),
        ("3 months", pd.date_range("2000-12-01", periods=12, freq="3MS")),
        ("1 year", pd.date_range("1700-10-01", periods=12, freq="12MS")),
    ],
)
def test_an_absent_date_is_one_empty_step(series, step, times):
    values = np.arange(len(times), dtype=float)
    data = load(series("a", times=times.delete(5), q=np.delete(values, 5)))
    values[5] = NAN
    assert data.attrs["step"] == step
    assert_array_equal(data["q"], values)


def test_working_days_are_days_with_gaps(series):
    path = series("a", "2001-01-01", "B", q=range(10))
    assert load(path).sizes["time"] == 12
    assert inspect(path)["gaps"] == {"count": 1, "absent_steps": 2, "longest": 2}


def test_irregular_samples_can_be_given_a_step(series):
    times = pd.to_datetime(["2001-01-03", "2001-01-20", "2001-02-11", "2001-04-02", "2001-04-05"])
    path = series("a", times=times, q=[1, 3, 5, 7, 9])
    assert warned(load(path), "irregular")
    assert_array_equal(load(path, step="1 month")["q"], [2, 5, NAN, 8])


def test_a_drifting_clock_keeps_its_step(series):
    times = pd.date_range("2001", periods=6, freq="10min") + pd.to_timedelta(
        [0, 2, -1, 0, 3, -2], "s"
    )
    data = load(series("a", times=times, q=range(6)))
    assert data.attrs["step"] == "10 minutes"
    assert_array_equal(data["q"], range(6))


def test_one_period_with_two_stamps(series):
    flow = series("a", "2001-01-01", "MS", q=[1, 2, 3])
    rain = series("b", "2001-01-01 06:00", "MS", p=[4, 5, 6])
    heat = series("c", "2001-01-31", "ME", t=[7, 8, 9])
    data = load(flow, rain, heat)
    assert_array_equal(data.to_array(), np.arange(1, 10).reshape(3, 3))
    assert data.attrs["warnings"] == []


def test_days_to_months(series):
    ones = np.ones(90)
    ones[31:45] = NAN  # Half of February,
    ones[70] = NAN  # and one day of March.
    files = series("a", "2001-01-01", "MS", q=[1, 2, 3]), series("b", rain=ones, temp=ones)
    data = load(*files)
    assert_allclose(data["rain"], [31, NAN, 31])
    assert_allclose(data["temp"], [1, NAN, 1])
    assert warned(data, "scaled up in: rain (1)")
    swapped = load(*files, sums="temp", means="rain")
    assert (swapped["rain"][0], swapped["temp"][0]) == (1, 31)


def test_a_month_is_used_only_once_it_is_over(series):
    data = load(series("a", q=np.zeros(95)), series("b", "2001-01-01", "MS", index=[1.5, 2.5]))
    assert_array_equal(data["index"], [NAN] * 30 + [1.5] * 28 + [2.5] * 31 + [NAN] * 6)


@pytest.mark.parametrize("freq", ["6h", "D", "5D", "W-TUE", "8D", "10D", "MS"])
def test_no_step_holds_a_value_from_after_its_end(series, freq):
    edges = pd.date_range("2001-01-01", "2001-12-31", freq=freq)
    when_known = (edges[1:] - edges[0].normalize().replace(day=1)) / pd.Timedelta("1D")
    data = load(
        series("a", "2001-01-01", "7D", q=np.zeros(40)),
        series("b", times=edges[:-1], x1=when_known),
    )
    assert data["x1"].count() > 30
    assert not (data["x1"] > 7 * np.arange(1, 41)).any()


def test_stamps_that_end_their_period(series):
    files = series("a", "2001-01-07", "7D", q=[1, 2]), series("b", t=np.arange(1.0, 22))
    assert_array_equal(load(*files)["t"], [10, 17])
    data = load(*files, stamps="end")
    assert_array_equal(data["t"], [4, 11])
    assert dates_of(data) == ["2001-01-07", "2001-01-14"]


def test_a_chosen_step(series):
    path = series("a", q=np.ones(59))
    assert_array_equal(load(path, step="monthly", sums="q")["q"], [31, 28])
    for step, message in (("1 hour", "cannot be made finer"), ("often", "not a time step")):
        with pytest.raises(InputError, match=message):
            load(path, step=step)


def test_model_days_are_matched_by_date(series, tmp_path):
    model = series_dataset(np.arange(90), name="t", calendar="360_day")
    files = series("a", q=np.zeros(90)), save(model, tmp_path / "b.nc")
    data = load(*files)
    assert_array_equal(data["t"], [*range(30), NAN, *range(30, 58), *range(60, 90), NAN])
    assert warned(data, "steps dropped: 2, left empty: 1")
    assert_array_equal(load(*files, step="1 month")["t"], [14.5, 44.5, 74.5])
    assert load(*files, target="t").time.dt.calendar == "360_day"


def test_running_totals_within_each_day(series):
    amounts = np.random.default_rng(0).gamma(1, size=(4, 24))
    amounts[2, 0] = 100  # More than all of the day before.
    rain = series("b", "2001-01-01 01:00", "h", tp=amounts.cumsum(axis=1).ravel())
    flow = series("a", q=[1, 3, 2, 4])
    assert warned(load(flow, rain), "look like running totals")
    assert_allclose(load(flow, rain, running_totals="tp")["tp"], amounts.sum(axis=1))
    assert_allclose(load(rain, target="tp", running_totals="tp")["tp"], amounts.ravel())


def test_plain_amounts_are_left_alone(series):
    amounts = np.random.default_rng(0).gamma(0.3, size=200)
    data = load(series("a", q=amounts))
    assert_array_equal(data["q"], amounts)
    assert data.attrs["warnings"] == []


def test_running_totals_over_a_season(series):
    data = load(series("a", q=[5, 7, NAN, 12, 12, 1, 4]), running_totals="q")
    assert_array_equal(data["q"], [NAN, 2, NAN, NAN, 0, 1, 3])


def test_exact_repeats_are_dropped(series):
    data = load(series("new", "2001-01-03", q=[3, 4, 5]), series("old", q=[1, 2, 3, NAN]))
    assert_array_equal(data["q"], [1, 2, 3, 4, 5])
    assert warned(data, "Repeated dates were dropped")


def test_conflicting_repeats(series):
    files = series("old", q=[1, 2, 3]), series("new", "2001-01-03", q=[30, 4, 5])
    with pytest.raises(InputError, match=r"2001-01-03: 3 in old\.csv.*30 in new\.csv.*--prefer"):
        load(*files)
    winners = [load(*files, prefer=choice)["q"][2] for choice in ("first", "last", "new*")]
    assert winners == [3, 30, 30]


def test_equal_names_from_different_files_stay_apart(series):
    files = series("upper", q=[1, 2, 3, 4]), series("lower", q=[5, 6, 7, 8])
    assert list(load(*files, target="lower:q")) == ["upper:q", "lower:q"]
    with pytest.raises(InputError, match="upper:q, lower:q"):
        load(*files)


def test_different_stations_are_not_one_record(series):
    files = (
        series("a", q=[1, 2], station=[7, 7]),
        series("b", "2001-01-03", q=[3, 4], station=[8, 8]),
    )
    assert list(inspect(*files)["variables"]) == ["a:q", "b:q"]


def test_stamps_at_different_ends_are_not_one_record(series):
    files = series("a", q=[1, 2, 3]), series("b", "2001-01-05", q=[4, 5, 6])
    assert list(inspect(*files, per_file={"b*": {"stamps": "end"}})["variables"]) == ["a:q", "b:q"]


def test_files_with_no_time_in_common(series):
    with pytest.raises(InputError, match=r"b\.csv: 'p' \(1990-01-01 to 1990-01-02\) shares no"):
        load(series("a", q=[1, 2]), series("b", "1990", p=[1, 2]))


def test_description_of_joined_files(series):
    found = inspect(series("a", q=[1, NAN, 3]), series("b", "2001-01-03", p=[1, 2]))
    assert (found["steps"], found["start"], found["end"]) == (4, "2001-01-01", "2001-01-04")
    assert [(v["missing"], v["mean"]) for v in found["variables"].values()] == [(2, 2), (2, 1.5)]
