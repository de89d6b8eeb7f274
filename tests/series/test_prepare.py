from dataclasses import replace

import dask.array
import numpy as np
import pytest

from tefs.series.frames import series_from
from tefs.series.options import Preparation
from tefs.series.prepare import prepare
from tests.support import basin, split


def prepared(frame, first_test, **keys):
    X, y = split(frame)
    return prepare(series_from(y, X=X), Preparation(**keys), first_test)


def column(series, name):
    return series.read([series.names.index(name)])[0]


def test_trailing_windows_look_back_and_stop_at_gaps():
    frame = basin(100)
    frame.iloc[40, 0] = np.nan
    series = prepared(frame, 80, trailing_means="2w", trailing_sums=[3], trailing_of="rain")
    assert series.names[4:] == ["rain_mean_2w", "rain_sum_3"]
    np.testing.assert_allclose(column(series, "rain_mean_2w"), frame.rain.rolling(14).mean())
    np.testing.assert_allclose(column(series, "rain_sum_3"), frame.rain.rolling(3).sum())


def test_monthly_anomalies_are_from_the_training_months():
    frame = basin(3000).resample("MS").mean()
    series = prepared(frame, 60, anomalies="rain")
    normal = frame.rain[:60].groupby(frame.index.month[:60]).mean()
    expected = frame.rain - normal[frame.index.month].to_numpy()
    np.testing.assert_allclose(column(series, "rain"), expected)
    assert column(series, "heat").tolist() == frame.heat.tolist()


def test_daily_anomalies_lose_the_cycle():
    frame = basin(3000)
    cycle = 10 * np.sin(2 * np.pi * frame.index.day_of_year / 365.25)
    series = prepared(frame.assign(flow=frame.flow + cycle), 2500, anomalies="true")
    assert np.corrcoef(series.target, frame.flow)[0, 1] > 0.97


def test_test_rows_change_no_training_value():
    frame = basin(1200).abs()
    changed = frame.copy()
    changed.iloc[900:] *= 7
    keys = {"anomalies": "*", "trailing_means": [5], "log_target": True}
    one, other = prepared(frame, 900, **keys), prepared(changed, 900, **keys)
    np.testing.assert_array_equal(one.target[:900], other.target[:900])
    np.testing.assert_array_equal(one.read(range(8))[:, :900], other.read(range(8))[:, :900])


def test_a_lazy_grid_stays_lazy_and_gives_the_same_values():
    X, y = split(basin(1200))
    series = series_from(y, X=X)
    lazy = replace(series, parts=[dask.array.from_array(series.parts[0])])
    keys = Preparation(anomalies="rain", trailing_sums=[4], trailing_of="heat")
    eager, lazy = prepare(series, keys, 900), prepare(lazy, keys, 900)
    assert not any(isinstance(part, np.ndarray) for part in lazy.parts)
    np.testing.assert_array_equal(eager.read(range(5)), lazy.read(range(5)))


def test_the_log_keeps_zero_flow_finite():
    frame = basin().clip(lower=0)
    expected = np.log(frame.flow + 0.01 * frame.flow[:300].mean())
    np.testing.assert_allclose(prepared(frame, 300, log_target=True).target, expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"log_target": True}, "'flow' is negative at 2020-01"),
        ({"anomalies": "*"}, "needs 2 years"),
        ({"trailing_means": [500]}, "shorter than the record"),
        ({"trailing_means": [3], "trailing_of": "rian"}, "Did you mean 'rain'"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=message):
        prepared(basin(), 300, **keys)
