"""What the default finds, what it leaves, and what it says of a driver."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from benchmarks.families import FAMILIES
from tefs.systems import autoregressive
from tests.support import basin, split

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("family", FAMILIES)
def test_each_hard_family_is_recovered(family):
    systems = [FAMILIES[family](seed) for seed in range(20)]
    found = [tefs.select(s.X, s.y, lags=2, target_lags=2, threads=1).selected for s in systems]
    exact = sum(set(names) == set(s.drivers) for names, s in zip(found, systems, strict=True))
    # `benchmarks.recovery` gives 85% for the weak drivers, and 95 to 98% for the other families.
    # At those rates, 20 seeds reach these counts more than nine times in ten.
    assert exact >= (15 if family == "two weak linear" else 18)


def unrelated(seed, rows=300):
    values = autoregressive(np.random.default_rng(seed).standard_normal((rows, 7)), 0.8)
    return values[:, 1:], values[:, 0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"direction": "backward"},
        {"threshold": -0.8},
        {"single_lags": True},
        {"estimator": "gaussian"},
    ],
    ids=str,
)
def test_false_selections_are_as_rare_as_alpha(options):
    count, most = (40, 7) if "direction" in options else (100, 15)
    runs = [
        tefs.select(*unrelated(seed), lags=2, alpha=0.1, threads=1, **options)
        for seed in range(count)
    ]
    assert sum(bool(run.selected) for run in runs) <= most


@pytest.mark.parametrize("estimator", ["mixed-knn", "ksg", "kernel", "discrete"])
def test_surrogates_allow_for_memory_and_for_an_effect_of_the_target(estimator):
    false, found = 0, 0
    for seed in range(20):
        X, y = unrelated(seed, 200)
        X[:, 0] = y + 0.3 * X[:, 0]
        driver = np.roll(y, -1) - 0.8 * y
        if estimator == "discrete":
            X, y, driver = X > 0, y > 0, driver > 0
            X[:, 0] = y ^ (np.random.default_rng(seed).random(200) < 0.1)
        options = {"estimator": estimator, "alpha": 0.1, "threads": 1}
        false += bool(tefs.select(X[:, :3], y, **options).selected)
        found += seed < 5 and 1 in tefs.select(np.c_[X[:, 0], driver], y, **options).selected
    assert false <= 5
    assert found == 5


def test_memory_that_the_lags_miss_is_not_a_driver():
    false = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        slow = autoregressive(random.standard_normal((1500, 6)), 0.98)
        false += bool(
            tefs.select(slow[:, 1:], slow[:, 0] + 1.5 * random.standard_normal(1500)).selected
        )
    assert false <= 5


@pytest.mark.parametrize(("step", "rows"), [("D", 1100), ("8D", 500), ("MS", 400)])
@pytest.mark.parametrize("estimator", ["auto", "gaussian", "ksg"])
def test_a_shared_annual_cycle_is_not_a_cause(step, rows, estimator):
    time = pd.date_range("1990-01-01", periods=rows, freq=step)
    noise = np.random.default_rng(1).standard_normal((2, rows))
    angle = 2 * np.pi * time.day_of_year.to_numpy() / 365.25
    x, y = (
        pd.Series(3 * np.sin(angle + shift) + e, time)
        for shift, e in zip((0.7, 0), noise, strict=True)
    )
    assert tefs.select(x, y, estimator=estimator, lags=2).selected == []
    assert tefs.select(x, y, estimator=estimator, seasonal=False, budget=9).steps[0].te > 0.02


def test_a_shared_monsoon_or_daily_cycle_is_not_a_cause():
    noise = np.random.default_rng(2).standard_normal((2, 900))
    months, hours = (pd.date_range("1940-01-01", periods=900, freq=step) for step in ("MS", "h"))
    monsoon = [
        pd.Series(8 * (months.month == peak) + e, months)
        for peak, e in zip((6, 7), noise, strict=True)
    ]
    daily = [
        pd.Series(3 * np.sin((hours.hour - peak) * np.pi / 12) + e, hours)
        for peak, e in zip((0, 3), noise, strict=True)
    ]
    assert tefs.select(*monsoon).selected == tefs.select(*daily).selected == []


def test_a_shared_trend_is_a_cause_until_it_is_allowed_for():
    x, y = np.random.default_rng(3).standard_normal((2, 500)) + np.linspace(0, 6, 500)
    assert tefs.select(x, y, estimator="gaussian").selected == [0]
    assert tefs.select(x, y, estimator="gaussian", trend=True).selected == []


def test_drivers_carry_their_lags_signs_and_stand_ins():
    X, y = split(basin())
    X["gauge"] = X.rain + np.random.default_rng(0).normal(0, 0.01, 400)
    crowd = pd.DataFrame(np.random.default_rng(1).standard_normal((400, 80)), X.index)
    rain, heat = tefs.select(crowd.join(X), y, lags=3).drivers
    assert {rain.feature, *rain.stand_ins} == {"rain", "gauge"}
    assert (rain.lags, rain.sign, heat.lags, heat.sign, heat.stand_ins) == ((1,), 1, (2,), -1, ())
    assert max(heat.te_by_lag, key=heat.te_by_lag.get) == 2
    assert heat.effect == pytest.approx(-0.6 * X.heat.std() / y.std(), abs=0.08)


@pytest.mark.parametrize("labels", [["dry", "wet"], ["low", "usual", "high"], [False, True]])
@pytest.mark.parametrize("estimator", ["auto", "mixed-knn"])
def test_labels_are_classes(labels, estimator):
    X, y = split(basin(800, rain=1.5, heat=0))
    result = tefs.select(X, pd.qcut(y, len(labels), labels=labels), estimator=estimator)
    assert result.selected[0] == "rain"
    assert result.classes == tuple(map(str, labels))


def test_stability_tells_a_firm_driver_from_a_marginal_one():
    result = tefs.select(*split(basin(heat=-0.05, seed=1)), lags=2, stability=20)
    assert result.stability["rain"] == 1
    assert 0 < result.stability["heat"] < 1


def test_invariance_sees_an_effect_that_changes():
    frame = basin(900, heat=np.repeat([-0.2, -0.9], 450))
    rain, heat = tefs.select(*split(frame), lags=2, invariance=2).drivers
    assert heat.invariance_p < 1e-6 < 0.01 < rain.invariance_p


def test_the_suggested_windows_reach_the_longest_true_lags():
    X, _ = split(basin(1000))
    y = np.random.default_rng(0).standard_normal(1000) + X.rain.shift(7).fillna(0).to_numpy()
    for t in range(3, 1000):
        y[t] += 0.5 * y[t - 3]
    result = tefs.select(X, y, lags="auto", target_lags="auto")
    assert (result.lags, result.selected) == ((1, 2, 3, 4, 5, 6, 7), ["rain"])
    assert result.target_lags[-1] >= 3
    assert tefs.select(X[["wind"]], y, lags="auto").lags == (1, 2, 3)


def weather_and_flow(reference_data, name):
    with xr.open_dataset(reference_data / "inputs/basins" / f"{name}.nc") as dataset:
        frame = dataset.to_dataframe()
    return frame.drop(columns="streamflow"), frame.streamflow


def test_real_rain_is_found_and_weather_of_other_years_is_not(reference_data):
    weather, flow = weather_and_flow(reference_data, "lamah_1145")
    pieces = [slice(1461 * number, 1461 * (number + 1)) for number in range(5)]
    own = [tefs.select(weather[piece], flow[piece], lags=2, target_lags=2) for piece in pieces]
    assert sum("total_precipitation_sum" in result.selected for result in own) >= 4
    others = [
        tefs.select(weather[one].set_index(flow[other].index), flow[other], lags=2, target_lags=2)
        for one in pieces
        for other in pieces
        if one.start < other.start
    ]
    assert sum(bool(result.selected) for result in others) <= 1


def test_rain_is_found_for_a_flashy_river(reference_data):
    result = tefs.select(*weather_and_flow(reference_data, "camelsaus_102101A"))
    assert "total_precipitation_sum" in result.selected
