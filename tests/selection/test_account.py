"""What is said of a driver: its share, its family, how long it acts, and its response."""

import numpy as np
import pandas as pd
import pytest

import tefs
from tefs.systems import autoregressive

ROWS = 6000


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, ROWS))


def drivers(columns, inflow, **options):
    """By name, for a target that is `inflow` one step later."""
    result = tefs.select(pd.DataFrame(columns), np.roll(inflow, 1), **options)
    return {driver.feature: driver for driver in result.drivers}


def test_shares_are_the_shapley_values_of_the_gaussian_information():
    a, other, c, error = noise(4)
    b = 0.8 * a + 0.6 * other
    found = drivers({"a": a, "b": b, "c": c}, a + b + c + error)

    def nats(left):
        return np.log(5.6 / left) / 2

    # The variance that is left by each set: a alone leaves 0.36 of b, then c and the error.
    by_c, by_a, by_ab, by_ac, by_all = (nats(left) for left in (4.6, 2.36, 2, 1.36, 1))
    of_c = (by_c + by_ac - by_a + by_all - by_ab) / 3
    expected = [(by_all - of_c) / 2, (by_all - of_c) / 2, of_c]
    assert [found[name].information for name in "abc"] == pytest.approx(expected, abs=0.03)
    assert sum(driver.share for driver in found.values()) == pytest.approx(1)
    assert found["a"].te < found["c"].te and found["a"].share > found["c"].share


def test_one_of_a_family_is_selected_and_the_others_stand_in():
    mean, night, day, rain, error = noise(5)
    columns = {"min": mean + 0.4 * night, "max": mean + 0.4 * day, "mean": mean, "rain": rain}
    found = drivers(columns, mean + 0.05 * day + rain + error)
    assert found.keys() == {"mean", "rain"}
    assert (sorted(found["mean"].stand_ins), found["rain"].stand_ins) == (["max", "min"], ())


def test_a_driver_says_whose_signal_it_carries():
    rain, wind, unseen, error = noise(4)
    soil = autoregressive(rain + 0.7 * unseen, 0.9)
    found = drivers({"rain": rain, "soil": soil, "wind": wind}, soil + 0.15 * error)
    assert found.keys() == {"soil"}
    assert (found["soil"].carries, found["soil"].stand_ins) == (("rain",), ())


def test_two_measures_of_one_cause_carry_each_others_signal():
    rain, first, second, heat, error = noise(5)
    columns = {"radar": rain + 0.7 * first, "cloud": rain + 0.7 * second, "heat": heat}
    found = drivers(columns, rain + 0.5 * heat + error)
    assert [found[name].carries for name in columns] == [("cloud",), ("radar",), ()]


@pytest.mark.parametrize("retained", [0.0, 0.6, 0.9])
def test_a_linear_reservoir_lasts_until_a_tenth_of_a_pulse_is_left(retained):
    rain, error = noise(2)
    (driver,) = drivers({"rain": rain}, autoregressive(rain + 0.3 * error, retained)).values()
    expected = 1 + int(np.log(0.1) / np.log(retained)) if retained else 1
    assert driver.duration == pytest.approx(expected, rel=0.1)
    assert max(driver.memory) > driver.duration
    left = {lag: retained ** (lag - 1) for lag in driver.memory}
    assert driver.memory == pytest.approx(left, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "sign", "effect"),
    [
        ("raises", 1, lambda x, error: np.maximum(x, 0) + error),
        ("lowers", -1, lambda x, error: -np.tanh(x) + error),
        ("mixed", 0, lambda x, error: (x + 0.3) ** 2 + error),
        ("spread", 0, lambda x, error: np.exp(x / 2) * error),
    ],
)
def test_a_direction_is_claimed_only_where_the_curve_has_one(shape, sign, effect):
    x, error = noise(2)
    (driver,) = drivers({"x": x}, effect(x, error)).values()
    assert (driver.shape, driver.sign) == (shape, sign)


def test_a_rise_of_a_nearly_dry_river_does_not_outweigh_a_fall_of_a_full_one():
    x, error = noise(2)
    logs = np.zeros(ROWS)
    for t in range(1, ROWS):
        logs[t] = 0.95 * logs[t - 1] + (-0.2 if logs[t - 1] > 0 else 0.9) * x[t - 1] + error[t] / 2
    (driver,) = tefs.select(x, np.exp(logs)).drivers
    assert driver.shape != "raises"
    assert driver.response[1].changes[0] > 0 > driver.response[1].changes[-1]


def test_a_rebound_is_no_part_of_how_long_a_driver_acts():
    heat, error = noise(2)
    melt = heat - 1.5 * np.roll(autoregressive(heat, 0.98), 1) + 0.2 * error
    assert drivers({"heat": heat}, melt)["heat"].duration == 1


def test_a_curve_is_in_the_units_of_the_driver_and_the_target():
    x, error = noise(2)
    (curve,) = drivers({"x": 10 + 5 * x}, 300 + 40 * (x + error))["x"].response
    expected = 8 * (np.array(curve.values) - np.median(10 + 5 * x))
    assert (curve.state, curve.lag) == ("any", 1)
    assert np.all(np.abs(curve.changes - expected) <= 4 * np.array(curve.errors) + 0.1)
    assert 0.5 < max(curve.errors) < 5


def test_a_response_that_depends_on_the_state_has_two_curves():
    x, error = noise(2)
    y = np.zeros(ROWS)
    for t in range(1, ROWS):
        y[t] = 0.5 * y[t - 1] + (1.0 if y[t - 1] > 0 else 0.3) * x[t - 1] + 0.5 * error[t]
    low, high = tefs.select(x, y).drivers[0].response
    slopes = [np.polyfit(curve.values, curve.changes, 1)[0] for curve in (low, high)]
    assert (low.state, high.state) == ("low", "high")
    assert slopes == pytest.approx([0.3, 1.0], abs=0.1)
