import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.series.frames import series_from
from tefs.series.lag import lag
from tefs.series.split import first_test_step
from tefs.settings import Settings
from tests.support import basin, split


def lagged_of(frame, first_test=None, **options):
    X, y = split(frame)
    series = series_from(y, X=X)
    return lag(series, Settings(**options), first_test or series.steps)


def test_columns_are_the_shifted_series():
    frame = basin(60)
    lagged = lagged_of(frame, 40, lags=[0, 3], target_lags=[2])
    assert (lagged.train.tolist(), lagged.test.tolist()) == (
        list(range(3, 40)),
        list(range(40, 60)),
    )
    heat = lagged.columns([1], lagged.test)[0]
    assert heat.tolist() == [frame.heat[40:].tolist(), frame.heat.shift(3)[40:].tolist()]
    assert lagged.past(lagged.test).tolist() == [frame.flow.shift(2)[40:].tolist()]


def test_no_lag_crosses_a_missing_value_or_an_absent_date():
    frame = basin(60)
    frame.iloc[10, 0] = np.nan
    lagged = lagged_of(frame.drop(frame.index[30]), lags=2).complete_in([0])
    assert sorted(set(range(60)) - set(lagged.train)) == [0, 1, 11, 12, 30, 31, 32]


def test_rows_dropped_from_a_counted_index_are_gaps():
    frame = basin(60).reset_index(drop=True)
    assert sorted(set(range(60)) - set(lagged_of(frame.drop(30)).train)) == [0, 30, 31]


@pytest.mark.parametrize("step", ["h", "D", "B", "8D", "W", "MS", "ME", "QS", "YS"])
def test_every_regular_step_keeps_its_rows(step):
    frame = basin(100).set_index(pd.date_range("1900-01-01", periods=100, freq=step))
    assert len(lagged_of(frame).train) == (80 if step == "B" else 99)


def test_series_are_matched_on_their_dates_whatever_their_order_or_zone():
    X, y = split(basin().tz_localize("Europe/Rome"))
    shuffled = tefs.select(X.sample(frac=1, random_state=0), y[5:], lags=2)
    assert (shuffled.selected, shuffled.rows) == (["rain", "heat"], 394)


@pytest.mark.slow
def test_xarray_input_in_a_model_calendar():
    X, y = split(basin(800))
    time = xr.date_range("2300-01-01", periods=800, calendar="360_day")
    grid = xr.DataArray(
        X.to_numpy().reshape(800, 2, 2), {"time": time, "lat": [1.5, 2], "lon": [7, 8]}
    )
    target = xr.DataArray(y.to_numpy(), {"time": time})
    assert tefs.select(grid.rename("t"), target, lags=2).selected == ["t@1.5,7", "t@1.5,8"]
    dataset = basin().to_xarray()
    assert tefs.select(dataset.drop_vars("flow"), dataset.flow, lags=2).selected == ["rain", "heat"]
    table = dataset.drop_vars("flow").to_dataarray()
    assert tefs.select(table, dataset.flow, lags=2).selected == ["rain", "heat"]


def test_masked_values_are_gaps():
    X, y = (part.to_numpy().copy() for part in split(basin()))
    X[50, 0] = y[90] = -999
    assert tefs.select(np.ma.masked_equal(X, -999), np.ma.masked_equal(y, -999), lags=1).rows == 396


def test_unusable_columns_are_named_and_cost_no_rows():
    frame = basin().assign(flat=3.0, blank=np.nan, late=np.r_[np.zeros(300), np.arange(100)])
    frame["sparse"] = frame.rain.where(np.arange(400) % 5 == 0)
    lagged = lagged_of(frame, 300)
    assert lagged.feature_names() == ["rain", "heat", "wind", "cloud"]
    assert len(lagged.train) == 299
    assert [warning.split(": ")[1] for warning in lagged.warnings] == [
        "blank.",
        "flat, late.",
        "sparse.",
    ]


def test_rows_lost_to_a_candidate_are_reported():
    frame = basin()
    frame.iloc[100:200, 2] = np.nan
    lost = ("Gaps in the candidates, most in wind, cost 100 of 399 rows.",)
    assert lagged_of(frame, estimator="ksg").warnings == lost
    assert lagged_of(frame).complete_in([2]).warnings == lost
    assert "wind, were filled with means" in lagged_of(frame).warnings[0]


def test_the_default_test_period_is_the_last_quarter_of_the_complete_rows():
    X, y = split(basin())
    series = series_from(y.where(np.arange(400) < 200), X=X)
    assert first_test_step(series, Settings(), None) == 150
    assert first_test_step(series, Settings(), "2020-02-01") == 31
    with pytest.raises(ValueError, match="2020-01-01 to 2021-02-03"):
        first_test_step(series, Settings(), "2030-01-01")


def test_months_limit_the_targets_and_not_their_lags():
    lagged = lagged_of(basin(), months="2", lags=3)
    assert lagged.train.tolist() == [*range(31, 60), 397, 398, 399]


def test_a_horizon_moves_every_lag_back():
    lagged = lagged_of(basin(), lags=2, horizon=3)
    assert (lagged.lags, lagged.target_lags) == ((3, 4), (3,))


def test_holes_in_an_index_of_durations_are_gaps():
    frame = basin(60).set_index(pd.to_timedelta(range(60), unit="h"))
    assert sorted(set(range(60)) - set(lagged_of(frame.drop(frame.index[30])).train)) == [0, 30, 31]


def test_numbers_held_as_objects_are_amounts():
    flow = basin().flow.round().astype(int).astype(object).where(np.arange(400) != 9, pd.NA)
    lagged = lagged_of(basin().assign(flow=flow))
    assert (lagged.outcome.classes, len(lagged.train)) == (None, 397)


def test_a_copy_of_the_target_is_set_aside():
    (warning,) = lagged_of(basin().assign(twin=basin().flow), lags=[0]).warnings
    assert warning == "Set aside as a copy of the target in the training rows: twin."


@pytest.mark.parametrize(("end", "words"), [(260, "most in heat, cost 139"), (390, "9 rows after")])
def test_a_candidate_that_ends_early_is_reported(end, words):
    frame = basin()
    lagged = lagged_of(frame.assign(heat=frame.heat[:end]), 200)
    assert words in lagged.complete_in([1]).warnings[0]


def test_a_suggested_window_allows_for_the_candidates_gaps():
    X, y = split(basin(900))
    result = tefs.select(X.assign(wind=X.wind.where(np.arange(900) % 7 > 0)), y, lags="auto")
    assert (result.selected, result.lags) == (["rain", "heat"], (1, 2, 3))
