"""The paper's values, systems and theorems."""

import json

import numpy as np
import pandas as pd
import pytest

import tefs
from tefs.bounds import budget_in_nats, excess_error
from tests.support import basin, split


@pytest.fixture(scope="module")
def expected(reference_data):
    return json.loads((reference_data / "paper/expected.json").read_text())


def test_transfer_entropy_on_the_po_basins(reference_data, expected):
    for case in expected["transfer_entropy"]:
        frame = pd.read_csv(reference_data / "paper" / case["file"])
        te = tefs.transfer_entropy(
            frame[case["source"]],
            frame[case["target"]],
            frame[case["condition"]],
            estimator="mixed-knn",
            standardize=False,
            **{key: case[key] for key in ("lags", "target_lags", "k")},
        )
        assert te == pytest.approx(case["nats"], abs=1e-9)


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_the_weather_benchmark(reference_data, expected, direction):
    frame = pd.DataFrame(np.loadtxt(reference_data / "paper/TestWEATHnoise.txt"))
    for case in expected["weather_benchmark"]:
        target, lags = case["target"], case["lags"]
        X, y = frame.drop(columns=target), frame[target]
        result = tefs.select(X, y, lags=lags, target_lags=lags, direction=direction, preset="paper")
        assert sorted(result.selected) == case[direction]


@pytest.mark.parametrize("variables", [3, 5, 10, 100])
def test_the_preset_recovers_the_simulated_systems(reference_data, variables):
    roots = pd.read_csv(reference_data / "paper/roots.csv")
    true = false = 0
    for seed in range(10):
        system = tefs.simulate(variables, seed=seed, roots=roots)
        lags = system.lags
        found = set(
            tefs.select(system.X, system.y, lags=lags, target_lags=lags, preset="paper").selected
        )
        true += len(found & set(system.drivers))
        false += len(found - set(system.drivers))
    drivers = len(system.drivers)
    # As in the paper, the target's link to itself counts as found.
    assert (true + 10) / (10 * (drivers + 1)) >= 0.9
    assert false / (10 * (variables - 1 - drivers)) <= 0.05


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_without_the_targets_past_its_effects_are_selected(direction):
    system = tefs.simulate(3)
    options = {"lags": 2, "preset": "paper", "direction": direction}
    assert system.effects == ["x1"]
    assert "x1" in tefs.select(system.X, system.y, target_lags=0, **options).selected
    assert tefs.select(system.X, system.y, target_lags=2, **options).selected == ["x0"]


def test_a_system_follows_its_equation():
    system = tefs.simulate(17, 2000, seed=3)
    X, y = system.X, system.y
    noise = y - 0.753 * X.x8.shift(1) + 0.8829 * X.x5.shift(3) + 0.6994 * y.shift(2)
    assert (X.shape, system.drivers, system.effects) == (
        (2000, 16),
        ["x5", "x8"],
        ["x1", "x2", "x6"],
    )
    assert noise.std() == pytest.approx(0.1, rel=0.05)
    assert not tefs.simulate(17, 2000, seed=3, weight_seed=1).y.equals(y)


@pytest.mark.parametrize("flips", [0.05, 0.2, 0.4])
def test_the_bounds_hold_where_the_true_te_is_known(flips):
    """y is a discarded fair ±1 bit, flipped by chance: TE = ln 2 − H(flips), and B = 1."""
    random = np.random.default_rng(0)
    kept, discarded = random.choice([-1.0, 1.0], (2, 20_000))
    y = discarded * np.where(random.random(20_000) < flips, -1, 1)
    te = np.log(2) + flips * np.log(flips) + (1 - flips) * np.log(1 - flips)

    def errors(x):
        best = np.where(x > 0, y[x > 0].mean(), y[x < 0].mean())
        return np.square(y - best).mean(), (y != np.sign(best)).mean()

    extra_mse, extra_mistakes = np.subtract(errors(kept), errors(discarded))
    # Within a factor of 2.5, so a bound that is merely large would fail too.
    assert extra_mse <= 1.1 * excess_error(te, 1.0) <= 2.5 * extra_mse
    assert extra_mistakes <= excess_error(te, None) <= 2.5 * extra_mistakes


@pytest.mark.parametrize("threshold", [None, 0.0])
def test_an_error_budget_is_converted_by_the_theorems(threshold):
    X, y = split(basin())
    largest = y[2:].abs().max() if threshold is None else None
    error = excess_error(0.05, largest)
    assert budget_in_nats(error, largest) == pytest.approx(0.05)
    options = {"lags": 2, "direction": "backward", "threshold": threshold}
    result = tefs.select(X, y, error_budget=error, **options)
    assert result.steps == tefs.select(X, y, budget=0.05, **options).steps
    assert result.selected == ["rain", "heat"]
    assert result.bound.excess_error <= error


def test_the_discarded_te_after_a_forward_search():
    X, y = split(basin())
    result = tefs.select(X, y, lags=2, estimator="gaussian", max_features=1)
    te = tefs.transfer_entropy(X.drop(columns="rain"), y, X.rain, lags=2, estimator="gaussian")
    assert result.bound.discarded_te == pytest.approx(te)
    assert result.bound.excess_error == pytest.approx(2 * y[2:].abs().max() ** 2 * te)


def test_the_finite_sample_bound():
    constants = {"rounds": 2, "dimension": 3, "c_v": 0.5, "c_b": 0.1, "beta": 1}
    slack = np.sqrt(4 * 0.25 / 10_000 * np.log(16 / 0.05)) + 0.1 * 10_000**-0.25
    assert tefs.finite_sample_bound(0.1, 3, rows=10_000, **constants) == pytest.approx(
        18 * (0.1 + 2 * slack)
    )
    with pytest.raises(ValueError, match="beta"):
        tefs.finite_sample_bound(0.1, 3, rows=10, **{**constants, "beta": 2})
