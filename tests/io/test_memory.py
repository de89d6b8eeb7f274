"""Fading memories, the target's scale, and copies of the target."""

import numpy as np
import pytest

import tefs
from tefs.numerics.lags import HALF_LIVES, memories
from tefs.parallel.pool import LocalPool
from tefs.selection.build_problem import state_of
from tefs.selection.run import run_selection
from tests.series.test_lag import lagged_of
from tests.support import basin, split


def test_a_memory_is_the_weighted_mean_of_the_values_before_the_lags():
    series = np.random.default_rng(0).standard_normal((2, 300))
    series[0, 100:110] = series[1, ::7] = np.nan
    rows = np.arange(5, 300)
    found = memories(series, rows, (1, 2, 3))
    for at, half_life in enumerate(HALF_LIVES):
        for t in rows:
            weights = 0.5 ** (np.arange(t - 3)[::-1] / half_life)
            expected = np.ma.average(np.ma.masked_invalid(series[:, : t - 3]), 1, weights)
            assert found[:, at, t - 5] == pytest.approx(expected.filled(np.nan))


def test_a_log_scale_is_offered_for_floods_alone_and_in_any_units():
    frame = basin(800)
    floods = frame.assign(flow=np.exp(frame.flow))
    assert len(state_of(lagged_of(frame)).scales) == 1
    _, logged = state_of(lagged_of(floods)).scales
    assert np.corrcoef(logged.values[0], frame.flow[1:])[0, 1] > 0.98
    _, converted = state_of(lagged_of(floods.assign(flow=35.3 * floods.flow - 7))).scales
    assert converted.values == pytest.approx(logged.values)


@pytest.mark.parametrize("lags", [2, [0, 1]])
def test_the_test_rows_inform_nothing(lags):
    frame = basin(800)
    frame["flow"] = np.exp(frame.flow)
    frame.iloc[200:204, 2] = np.nan
    other = frame.copy()
    other[600:] = -1e3 * frame[:200].to_numpy()
    one, two = (run_selection(lagged_of(f, 600, lags=lags), LocalPool(1)) for f in (frame, other))
    assert one.selected
    assert (one.steps, one.declined, one.drivers) == (two.steps, two.declined, two.drivers)


def test_a_short_gap_costs_only_its_own_rows_and_lags():
    frame = basin(800)
    frame.iloc[300:303, [0, 4]] = np.nan
    assert tefs.select(*split(frame), lags=2, target_lags=2).rows == 800 - 2 - (3 + 2)


@pytest.mark.parametrize(
    "copy",
    [
        lambda flow: (flow * 35.3).round(1),
        lambda flow: (412 + 0.4 * flow**0.6).round(3),
        lambda flow: -np.log(flow),
    ],
    ids=["other units", "gauge level", "depth to water"],
)
def test_the_target_under_another_name_is_set_aside_until_asked_for(copy):
    X, y = split(basin())
    X["other"] = copy(y := np.exp(y / 2))
    result = tefs.select(X, y, lags=2)
    assert result.selected == ["rain", "heat"]
    assert "other" not in result.steps[0].scores
    assert "other" in result.warnings[0] and "keep_copies" in result.warnings[0]
    assert "other" in tefs.select(X, y, lags=2, keep_copies=True).steps[0].scores


def test_a_driver_that_the_target_follows_closely_but_late_is_no_copy():
    X, _ = split(basin(1500))
    air = X.heat + 8 * np.sin(np.arange(1500) / 58)
    soil = 0.8 * air + 0.15 * air.shift(1) + 0.05 * X.cloud[::-1].to_numpy()
    lagged = lagged_of(X.assign(heat=air, flow=soil, fahrenheit=1.8 * soil + 32))
    assert lagged.feature_names() == ["rain", "heat", "wind", "cloud"]


def test_a_smooth_driver_is_no_copy():
    random = np.random.default_rng(0)
    upstream = np.cumsum(random.standard_normal(2000))
    result = tefs.select(upstream[1:], upstream[:-1] + random.normal(0, 0.3, 1999))
    assert (result.selected, result.warnings) == ([0], [])
