"""A few dozen years, slow series and drought indices. `benchmarks.climate` has many more seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tefs
from benchmarks import climate_answers, short_records
from tefs.numerics.span import Span
from tefs.selection.default.significance import Response, slow_part
from tefs.systems import autoregressive
from tests.support import river

pytestmark = pytest.mark.slow


def selected(X, y):
    return set(tefs.select(X, y, lags=[0], threads=1).selected)


def test_on_gaussian_errors_the_test_is_pearsons():
    X, y = short_records.linear(30, 20, 0.8, seed=1)
    span = Span.of(np.empty((0, 30)))
    terms = span.residual(X.T)[:, None]
    log_p = Response.of(y, span).log_p(terms, terms @ terms.swapaxes(1, 2), slow_part(terms))
    exact = np.log(stats.pearsonr(X.T, y, axis=1).pvalue)
    assert log_p[0] == pytest.approx(exact[0]) and exact[0] < -9
    assert (log_p >= exact - 1e-9).all() and np.median(log_p - exact) < 1e-9


@pytest.mark.parametrize("family", [(25, 500, 0.95), (40, 500, 0.7)])
def test_a_short_record_has_nearly_the_power_of_pearsons_test(family):
    records = [short_records.linear(*family, seed) for seed in range(25)]
    ours, plain = (sum(0 in ask(*r) for r in records) for ask in (selected, short_records.pearson))
    assert ours >= 0.85 * plain >= 17


def test_skewed_series_and_shared_bursts_are_no_links():
    makers = "Skewed, 30 rows, 500 candidates", "Shared changes of variance, 60 rows"
    records = [short_records.UNDRIVEN[name](seed) for name in makers for seed in range(12)]
    false = [sum(bool(ask(*one)) for one in records) for ask in (selected, short_records.pearson)]
    assert false[0] <= 3 and false[1] >= 10


def test_two_series_that_each_drift_once_are_not_linked():
    random, drift = np.random.default_rng(0), np.cos(np.linspace(0, np.pi, 800))
    x, y = drift + 0.2 * random.standard_normal(800), 0.25 * drift + random.standard_normal(800)
    assert stats.pearsonr(x, y).pvalue < 0.005
    assert tefs.select(x, y, lags=1).selected == []


def test_a_strong_link_between_series_that_wander_is_still_found():
    steps, noise, other = np.random.default_rng(0).standard_normal((3, 300))
    x = steps.cumsum().cumsum()
    y = np.roll(x, 1) + 0.2 * noise
    result = tefs.select(np.c_[x + other, x][1:], y[1:], lags=2, target_lags=2)
    assert result.selected == [1] and result.drivers[0].p_value < 1e-10


def test_a_short_record_gets_a_later_lag_that_shows_itself():
    X, y = short_records.linear(100, 10, 0.7, seed=0)
    assert [(one.feature, one.lags) for one in tefs.select(X, np.roll(y, 3)).drivers] == [(0, (3,))]


def test_a_driver_as_strong_as_is_said_to_be_needed_is_mostly_found():
    empty = tefs.select(*short_records.linear(40, 30, 0, seed=0), lags=[0])
    assert not empty.selected and f"about {empty.detectable:.2f}" in empty.warnings[0]
    found = [0 in selected(*short_records.linear(40, 30, empty.detectable, s)) for s in range(60)]
    assert 0.7 <= np.mean(found) <= 0.92


def slow_driver(seed, rows, weights, memory=0.96):
    random = np.random.default_rng(seed)
    x = autoregressive(random.standard_normal(rows), memory)
    x /= x.std()
    return x, np.convolve(x, [0, *weights])[:rows] + random.standard_normal(rows)


def test_the_lag_of_a_slow_driver_is_a_range_and_its_sign_is_kept():
    records = [slow_driver(seed, 200, [0, -0.5], 0.99) for seed in range(7, 13)]
    drivers = [driver for one in records for driver in tefs.select(*one, lags=4).drivers]
    assert {driver.sign for driver in drivers} == {-1}
    ranges = [driver.lags for driver in drivers if driver.lag_is_range]
    assert len(ranges) >= 3 and all(2 in lags for lags in ranges)


def test_the_effect_of_a_slow_driver_is_that_of_a_lasting_shift():
    x, y = slow_driver(0, 600, [3, -2.5])
    (curve,) = tefs.select(x, y, lags=2, target_lags=[]).drivers[0].response
    slope = np.ptp(curve.changes) / np.ptp(curve.values)
    assert slope == pytest.approx(np.polyfit(x[:-1], y[1:], 1)[0], rel=0.1) and slope < 1


@pytest.mark.parametrize("options", [{}, {"lags": 6}, {"lags": "0-6"}])
def test_a_drought_index_is_not_lowered_by_its_own_rain(options):
    random, months = np.random.default_rng(0), pd.date_range("1970", periods=480, freq="MS")
    rain = pd.Series(random.gamma(2, 2 + np.cos(months.month * np.pi / 6)), months)
    X = pd.DataFrame({"rain": rain, "cloud": rain + random.normal(0, 2, 480)})
    result = tefs.select(X, climate_answers.spi(rain, 6), **options)
    assert (result.overlap.series, result.overlap.steps) == ("rain", 6)
    assert any("last 6 steps of 'rain'" in warning for warning in result.warnings)
    assert [(one.feature, one.sign, one.duration) for one in result.drivers] == [("rain", 1, None)]


def test_a_running_total_is_noticed_and_a_river_is_not():
    frame = river(1200)
    X, total = frame[["rain", "wind"]], frame.rain.rolling(30).sum()
    assert tefs.select(X, total, lags=2).overlap.steps == 30
    assert tefs.select(X, total, lags=2, horizon=30).overlap is None
    assert tefs.select(X, frame.flow, lags=2).overlap is None
    assert tefs.select(X, frame.rain.ewm(halflife=10).mean(), lags=2).overlap is None


def test_an_effect_at_the_edge_of_the_data_keeps_its_error():
    for seed in range(8):
        X, y = short_records.linear(22, 1, 0.9, seed)
        (curve,) = tefs.select(X, np.exp(y), lags=[0]).drivers[0].response
        assert (np.array(curve.errors) >= 0.02 * np.abs(curve.changes)).all()


@pytest.mark.usefixtures("reference_data")
def test_the_known_answers_of_real_climate_records():
    questions = climate_answers.questions().items()
    assert [
        name for name, one in questions if not one.is_right(climate_answers.by_selection(one))
    ] == []
