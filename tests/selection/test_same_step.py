"""Links within one step, and the lags that are chosen when none are given."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import tefs
from benchmarks.families import same_day_river
from tefs.selection.default.screening import Prescreening
from tefs.selection.default.windows import half_lives
from tests.support import basin, split

pytestmark = pytest.mark.slow


def stored(inflow, retained):
    return signal.lfilter([1], [1, -retained], inflow)


def noise(count, rows=2000, seed=0):
    return np.random.default_rng(seed).standard_normal((count, rows))


def directions(result):
    return {link.feature: link.direction for link in result.same_step}


def test_screening_measures_the_closed_form():
    x, error = noise(2, 20_000)
    y = stored(x + error, 0.6)
    rows = np.arange(3, len(y))
    target = np.array([[y[rows - lag] for lag in range(4)]])
    found = Prescreening(rows, np.ones((1, len(rows))), target, 3).of(x[None])
    assert found.same_step == pytest.approx([np.log(2) / 2], abs=0.015)
    assert found.target_memory == pytest.approx([-np.log(1 - 0.6**2) / 2], abs=0.015)
    assert [*found.forwards, *found.backwards] == pytest.approx([0, 0], abs=0.001)


@pytest.mark.parametrize("seed", range(3))
def test_rain_is_the_one_cause_among_all_that_moves_with_the_river(seed):
    result = tefs.select(*same_day_river(seed))
    (rain,) = result.drivers
    assert (rain.feature, rain.shape, rain.lags[0]) == ("rain", "raises", 0)
    found = directions(result)
    assert found.pop("rain") == "cause"
    assert "cause" not in found.values() and found["neighbour"] == "unknown"


def test_without_the_rain_its_other_effects_are_no_drivers():
    X, y = same_day_river(0)
    X["sediment"] *= np.exp(noise(1, seed=1)[0] / 2)
    result = tefs.select(X[["sediment", "neighbour", "wind"]], y)
    assert (result.selected, directions(result)["sediment"]) == ([], "effect")


@pytest.mark.parametrize("own_memory", [0.0, 0.8])
@pytest.mark.parametrize("lags", ["auto", 2, "0-2"])
def test_a_link_has_one_direction_whichever_series_is_the_target(own_memory, lags):
    shocks, error = noise(2)
    x = pd.Series(stored(shocks, own_memory), name="x")
    y = pd.Series(stored(x + error, 0.7), name="y")
    assert directions(tefs.select(x, y, lags=lags)) == {"x": "cause"}
    swapped = tefs.select(y, x, lags=lags)
    assert directions(swapped) == {"y": "effect"}
    assert swapped.selected == (["y"] if lags == "0-2" else [])
    assert any("is no cause" in warning for warning in swapped.warnings) == (lags == "0-2")


@pytest.mark.parametrize("memories", [(0, 0), (0.7, 0.7), (0.6, 0.85), (0.85, 0.6)])
def test_siblings_under_a_hidden_cause_drive_nothing(memories):
    hidden, first, second = noise(3)
    x, y = (
        stored(hidden + own / 2, kept) for own, kept in zip((first, second), memories, strict=True)
    )
    result = tefs.select(x, y)
    assert result.selected == [] and directions(result)[0] != "cause"


def test_a_second_reading_of_a_noisy_gauge_is_no_driver_unless_copies_are_kept():
    rain, unseen, first, second = noise(4, 4000)
    flow = stored(3 * rain + unseen, 0.9)
    X, y = pd.DataFrame({"rain": rain, "level": flow + 1.2 * first}), flow + 1.2 * second
    result = tefs.select(X, y)
    assert result.selected == ["rain"]
    assert "follows the target" in result.minor_reasons["level"]
    assert tefs.select(X, y, keep_copies=True).selected == ["rain", "level"]


@pytest.mark.parametrize("seed", range(8))
def test_no_reading_of_a_flashy_river_is_its_cause(seed):
    rain, first, second, third = noise(4, 1500, seed)
    flow = 1 + stored(0.3 * np.maximum(rain, 0) ** 2, 0.7)
    gauged = flow + first / 15
    X = pd.DataFrame({"below": gauged + second / 6, "level": flow**0.5 + third / 50})
    assert "cause" not in directions(tefs.select(X, gauged, keep_copies=True)).values()


def test_given_lags_are_obeyed_and_the_cause_that_they_miss_is_named():
    rain, other, error = noise(3)
    # A flood that falls fast, so that yesterday's rain marks a falling river.
    flow = stored(rain - 0.7 * np.roll(rain, 1) + 0.4 * error, 0.9)
    X = pd.DataFrame({"rain": rain, "cloud": rain + other})
    result = tefs.select(X, flow, lags=3)
    (driver,) = result.drivers
    assert result.lags == tuple(driver.te_by_lag) == (1, 2, 3)
    assert (driver.shape, driver.sign, driver.effect, driver.sign_withheld) == (
        "unclear",
        0,
        None,
        True,
    )
    (warning,) = result.warnings
    assert "'rain'" in warning and "0-3" in warning and "cloud" not in warning
    assert directions(result) == {"rain": "cause", "cloud": "unknown"}
    assert tefs.select(X, flow).drivers[0].shape == "raises"
    assert "'rain'" in tefs.select(X, flow, lags=3, always="rain").warnings[0]


@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"budget": 1}, {"error_budget": 1}, {"lags": 1}], ids=str
)
def test_the_papers_rules_and_given_lags_keep_one_target_lag(options):
    result = tefs.select(*split(basin(200)), **options)
    assert (result.lags, result.target_lags) == ((1,), (1,))


def test_the_selector_keeps_one_lag_and_a_horizon_takes_no_same_step():
    X, y = same_day_river(0, 600)
    assert tefs.TEFSSelector(lags=None).fit(X, y).selection_.lags == (1,)
    assert tefs.select(X, y, horizon=2).lags[0] == 2


@pytest.mark.parametrize(("step", "delay"), [("h", 20), ("D", 7), ("W", 5), ("MS", 4)])
def test_the_window_reaches_a_late_driver_at_any_time_step(step, delay):
    rain, wind, error = noise(3, 1200)
    time = pd.date_range("1920-01-04", periods=1200, freq=step)
    X, y = (
        pd.DataFrame({"rain": rain, "wind": wind}, time),
        stored(np.roll(rain, delay) + error, 0.5),
    )
    result = tefs.select(X, pd.Series(y, time))
    assert (result.selected, result.lags[-1], result.drivers[0].lags) == (["rain"], delay, (delay,))


def test_memories_follow_the_time_step():
    longest = {days: half_lives(days)[-1] * days for days in (1 / 24, 1, 7, 30.4)}
    assert all(25 < days <= 365 for days in longest.values())
    assert (half_lives(1), half_lives(365.25)) == ((3, 10, 40), (3,))


def test_a_driver_that_is_there_every_other_day_still_gets_an_answer():
    X, y = split(basin(800, heat=0))
    X["rain"] = X.rain.mask(np.arange(800) % 2 == 0)
    assert tefs.select(X, y, min_coverage=0.3).selected == ["rain"]


def same_day_basin():
    rain, heat, wind, error = noise(4)
    X = pd.DataFrame({"rain": rain, "heat": heat, "wind": wind})
    return X, stored(rain + 0.4 * np.roll(rain + heat, 1) + error / 2, 0.7)


@pytest.mark.parametrize("missing", [[0], [0, 1], [0, 4]], ids=str)
def test_regular_gaps_in_a_cause_cost_neither_it_nor_most_rows(missing):
    X, y = same_day_basin()
    result = tefs.select(X.assign(rain=X.rain.mask(np.isin(X.index % 7, missing))), y)
    assert (result.selected, result.lags[0]) == (["rain", "heat"], 0)
    assert result.rows > len(y) / 3


def test_a_series_that_acts_only_later_is_no_same_step_cause():
    X, y = same_day_basin()
    for options in ({"lags": [4, 7]}, {"always": "wind"}, {"groups": {"g": ["rain", "wind"]}}):
        found = directions(tefs.select(X, y, **options))
        assert [name for name in found if found[name] == "cause"] == ["rain"]


def test_a_results_settings_give_that_result_again():
    result = tefs.select(*same_day_basin())
    again = tefs.select(*same_day_basin(), **result.settings.model_dump())
    assert again == result and hash(again.settings) == hash(result.settings)
