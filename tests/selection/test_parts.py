"""Drivers that act at times, parts of the record, groups, and the intervals."""

import numpy as np
import pandas as pd
import pytest

import tefs
from benchmarks.families import shared_information
from tefs.systems import autoregressive
from tests.selection.test_same_step import noise, stored
from tests.support import basin, split

DAYS = pd.date_range("2001-01-01", periods=3650)
SPRING = np.isin(DAYS.month, (3, 4, 5))


def seasonal_basin(weight=0.7):
    """Rain acts all year, and heat in spring alone."""
    rain, heat, error = noise(3, len(DAYS))
    flow = stored(np.roll(rain + weight * heat * np.roll(SPRING, -1), 1) + error, 0.5)
    return pd.DataFrame({"rain": rain, "heat": heat}, DAYS), pd.Series(flow, DAYS)


@pytest.mark.slow
def test_a_driver_of_one_season_is_found_and_its_months_are_said():
    """In all the rows, heat adds about 0.015 nats, which is below the floor."""
    rain, heat = tefs.select(*seasonal_basin(0.35)).drivers
    assert (rain.months, rain.state, heat.feature) == ((), None, "heat")
    heat = tefs.select(*seasonal_basin()).drivers[1]
    (curve,) = heat.response
    assert heat.months == (3, 4, 5)
    assert np.polyfit(curve.values, curve.changes, 1)[0] == pytest.approx(0.7, abs=0.1)


def test_seasons_are_compared_and_a_real_difference_is_told_from_noise():
    result = tefs.select(*seasonal_basin(), by="season")
    found = {part: [driver.feature for driver in own] for part, own in result.by.items()}
    assert found == {"DJF": ["rain"], "MAM": ["rain", "heat"], "JJA": ["rain"], "SON": ["rain"]}
    table = pd.DataFrame(result.comparison).set_index(["feature", "part"])
    assert table.differs_p["heat"].max() < 1e-6 < 0.05 < table.differs_p["rain"].min()
    assert (
        table.information_interval["heat", "MAM"][0] > table.information_interval["heat", "SON"][1]
    )


def test_parts_by_level_and_by_date():
    x, error = noise(2, 3000)
    y = np.zeros(3000)
    for t in range(1, 3000):
        y[t] = 0.6 * y[t - 1] + (y[t - 1] > 0.3) * x[t - 1] + error[t]
    result = tefs.select(x, y, by="level")
    assert (result.by["low"], len(result.by["high"]), result.drivers[0].state) == ([], 1, "high")

    X, y = split(basin(800, heat=np.repeat([0.6, -0.6], 400)))
    result = tefs.select(X, y, by=X.index[400])
    assert list(result.by) == ["before 2021-02-04", "from 2021-02-04"]
    heat = [row for row in result.comparison if row.feature == "heat"]
    assert [row.shape for row in heat] == ["raises", "lowers"] and heat[0].differs_p < 1e-6


def test_parts_by_level_of_a_target_that_is_mostly_at_its_top():
    X, y = split(basin())
    assert list(tefs.select(X, y > y.quantile(0.4), by="level").by) == ["low", "high"]


def test_a_season_in_which_the_river_is_always_dry_has_no_driver():
    X, y = seasonal_basin()
    assert tefs.select(X, y.mask(np.isin(DAYS.month, (6, 7, 8)), 0.0), by="season").by["JJA"] == []


@pytest.mark.parametrize("options", [{}, {"direction": "backward"}, {"budget": 0.1}], ids=str)
def test_a_group_is_chosen_or_left_together(options):
    groups = {"water": ["rain", "cloud"], "air": "wind"}
    result = tefs.select(*split(basin(heat=0)), groups=groups, **options)
    assert result.selected == ["rain", "cloud"]
    assert [driver.group for driver in result.drivers] == ["water", "water"]
    assert result.drivers[1].te < 0.02 and result.drivers[1].shape == "unclear"
    assert [(group.name, group.share) for group in result.groups] == [("water", 1)]
    assert set([*result.steps, *result.declined][0].scores) == {"water", "air", "heat"}


def test_a_group_finds_what_its_members_tell_only_together():
    level, east, west, error = noise(4, 600)
    X = pd.DataFrame({"east": 30 * level + east, "west": 30 * level + west})
    y = np.roll(east - west, 1) + error
    assert tefs.select(X, y).selected == []
    assert tefs.select(X, y, groups={"gradient": "*st"}).selected == ["east", "west"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "seasons"}, "season, level, or a date"),
        ({"by": "1999-01-01"}, "run from 2020-01-02"),
        ({"groups": {"a": "rian"}}, "no series fits 'rian'.*rain"),
        ({"groups": {"a": "rain", "b": "r*"}}, "in both 'a' and 'b'"),
        ({"groups": {"heat": "rain"}}, "also the name of a series"),
        ({"groups": {"a": ["rain", "wind"]}, "estimator": "ksg"}, "no test for a group"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(tefs.InputError, match=message):
        tefs.select(*split(basin(100)), **options)


def test_a_series_that_is_always_in_has_a_row():
    result = tefs.select(*split(basin()), always="rain")
    ((rain,), (heat,)) = result.always, result.drivers
    assert (rain.feature, rain.shape, rain.lags, rain.share, heat.share) == (
        "rain",
        "raises",
        (1,),
        None,
        1,
    )
    assert rain.information == pytest.approx(tefs.select(*split(basin())).drivers[0].information)
    assert result.to_dataframe().always.to_dict() == {"heat": False, "rain": True}


@pytest.mark.slow
def test_intervals_hold_the_truth_nine_times_in_ten():
    held = []
    for seed in range(60):
        X, y, truth = shared_information(seed, 400)
        for driver in tefs.select(X[["a", "b"]], y, lags=1, threads=1).drivers:
            nats, share = truth[driver.feature], truth[driver.feature] / sum(truth.values())
            (low, high), (least, most) = driver.information_interval, driver.share_interval
            held.append([low <= nats <= high, least <= share <= most])
    assert np.mean(held, axis=0) == pytest.approx([0.9, 0.9], abs=0.07)


def test_a_duration_is_as_precise_as_the_record_is_long():
    rain, error = noise(2, 8000)
    flow = stored(np.roll(rain, 1) + error, 0.95)
    short, long = (tefs.select(rain[:n], flow[:n], lags=1).drivers[0] for n in (300, 8000))
    assert long.duration_interval[0] <= 45 <= long.duration_interval[1]
    assert np.ptp(short.duration_interval) > 2 * np.ptp(long.duration_interval)


def test_snow_that_holds_the_melt_back_and_then_feeds_it_is_said_to_do_both():
    snow, thirst, error = noise(3, len(DAYS))
    melt = np.convolve(snow, np.r_[np.zeros(60), np.full(120, 0.05)])[: len(DAYS)]
    flow = melt - np.roll(0.5 * snow + 0.5 * thirst, 1) + 0.5 * error
    X = pd.DataFrame({"a": snow, "b": thirst}, DAYS)
    found = {d.feature: (d.shape, d.rebound) for d in tefs.select(X, pd.Series(flow, DAYS)).drivers}
    assert found == {"a": ("mixed", "raises"), "b": ("lowers", None)}


def test_a_store_that_empties_into_the_river_does_not_lower_it():
    changes, pumping, error = noise(3)
    pack, pumped = stored(changes, 0.995), autoregressive(pumping, 0.99)
    flow = stored(-np.roll(np.diff(pack, prepend=0) + pumped, 1) + error / 2, 0.5)
    result = tefs.select(pd.DataFrame({"pack": pack, "pumped": pumped}), flow)
    found = {driver.feature: (driver.shape, driver.acts_by_change) for driver in result.drivers}
    assert found == {"pack": ("mixed", True), "pumped": ("lowers", False)}


def test_a_curve_has_no_point_where_its_state_has_no_data():
    shocks, error = noise(2, 4000)
    x = autoregressive(shocks, 0.9)
    y = np.exp(stored(np.roll(x, 1) + 0.3 * error, 0.3))
    low, high = tefs.select(x, y, lags=1).drivers[0].response
    was_high = y[:-1] > np.median(y[:-1])
    for curve, rows in ((low, ~was_high), (high, was_high)):
        assert x[:-1][rows].min() <= min(curve.values) < max(curve.values) <= x[:-1][rows].max()
    assert max(low.values) < max(high.values)
