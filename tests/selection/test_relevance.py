"""What matters in a long record, and what is only significant."""

import numpy as np
import pandas as pd
import pytest

import tefs
from benchmarks.families import FAMILIES, NETWORKS, f1_score, hidden_factor, targets_of
from benchmarks.twins import RAIN, STRUCTURES, TEMPERATURES, read_weather, twin
from tefs.selection.steps import outcomes
from tests.selection.test_default import weather_and_flow
from tests.support import basin, proxy_basin, split


@pytest.fixture(scope="module")
def long_basin():
    """wind adds ½ ln(1 + 0.06² ÷ 0.5²) nats at most: about 0.007, and beyond doubt."""
    return split(basin(12_000, wind=0.06))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"direction": "backward"}, {"threshold": 0}, {"single_lags": True}], ids=str
)
def test_a_negligible_driver_is_minor_until_the_floor_is_removed(long_basin, options):
    names = ["heat", "rain", "wind"]
    if "single_lags" in options:
        names = ["heat[t-2]", "rain[t-1]", "wind[t-1]"]
    result = tefs.select(*long_basin, lags=2, **options)
    assert (sorted(result.selected), result.minor[0]) == (names[:2], names[2])
    assert result.minor_reasons[names[2]].startswith("too small")
    everything = tefs.select(*long_basin, lags=2, min_gain=0, **options)
    assert (sorted(everything.selected), everything.minor) == (names, [])


def test_the_floor_can_be_set(long_basin):
    assert tefs.select(*long_basin, lags=2, min_gain=0.002).selected == ["rain", "heat", "wind"]
    high = tefs.select(*long_basin, lags=2, min_gain=5)
    assert (high.selected, high.minor[:2]) == ([], ["rain", "heat"])


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"budget": 9}, {"estimator": "gaussian"}])
def test_other_methods_have_no_floor_and_say_so(options):
    plain = tefs.select(*split(basin()), lags=2, **options)
    floored = tefs.select(*split(basin()), lags=2, min_gain=5, **options)
    assert (floored.steps, floored.minor) == (plain.steps, [])
    assert "min_gain" in floored.warnings[0]


def test_a_proxy_that_wins_the_first_round_gives_way_to_the_cause():
    result = tefs.select(*proxy_basin())
    assert (result.steps[0].feature, result.selected) == ("soil", ["rain"])
    assert "rain" in result.minor_reasons["soil"]


def test_rounds_are_told_and_stored_in_the_order_played():
    actions = ["add", "add", "drop", "add", "drop"]
    steps = [tefs.Step(*pair, 0, 0, {}, {}) for pair in zip("abacb", actions, strict=True)]
    told = [outcome for _, outcome in outcomes(steps[:4], [steps[0], steps[4]])]
    assert told == ["added a", "added b", "dropped a", "added c", "did not add a", "kept b"]


@pytest.mark.slow
def test_a_hidden_common_factor_adds_few_links():
    frame, parents = hidden_factor(seed=100)
    hits = links = 0
    for name in list(parents)[-8:]:
        found = set(
            tefs.select(frame.drop(columns=name), frame[name], lags=3, target_lags=3).selected
        )
        hits, links = hits + len(found & parents[name]), links + len(found) + len(parents[name])
    assert 2 * hits / links >= 0.85  # `benchmarks.rivers` gives an F1 of 0.87.


# `benchmarks.rivers` gives an F1 of 0.90 and 0.97. These targets have only 9 and 25 links.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "least"), [("Markets, 20 links", 0.87), ("Weak lagged links", 0.95)]
)
def test_the_floor_keeps_weak_links_and_leaves_out_what_cancels_a_factor(family, least):
    targets = [one for one in targets_of(*NETWORKS[family](100)) if one[2]][:8]
    assert f1_score([tefs.select(X, y).selected for X, y, _ in targets], targets) >= least


def test_evaporation_that_is_computed_from_temperature_gives_way_to_it():
    days = pd.date_range("2001-01-01", periods=3000)
    summer = -np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    weather, error = np.random.default_rng(0).standard_normal((2, 3000))
    heat = 8 * summer + 4 * weather
    X = pd.DataFrame({"a": heat, "b": (1.2 + summer) * np.maximum(heat, 0)}, days)
    y = X.b.shift(1) + 3 * error
    result = tefs.select(X, y)
    assert (result.selected, result.minor_reasons) == (
        ["a"],
        {"b": "it seems to be computed from a"},
    )
    assert tefs.select(X, y, keep_copies=True).selected == ["b"]


@pytest.mark.slow
def test_close_decoys_of_a_class_target_are_seldom_selected():
    systems = [FAMILIES["decoys at 0.85"](seed) for seed in range(40)]
    found = [tefs.select(s.X, s.y, lags=2, target_lags=2, threshold=0, threads=1) for s in systems]
    assert sum(bool(set(result.selected) - {"x0", "x1"}) for result in found) <= 4


def test_the_gaps_of_a_bystander_cost_no_rows_and_those_of_a_driver_do():
    X, y = split(basin(800))
    gappy = np.arange(800) % 200 < 40
    result = tefs.select(X.assign(wind=X.wind.mask(gappy)), y, lags=2)
    assert (result.selected, result.rows) == (["rain", "heat"], 798)
    result = tefs.select(X.assign(heat=X.heat.mask(gappy)), y, lags=2)
    assert (result.selected, result.rows) == (["rain", "heat"], 800 - 42 - 3 * 41)


def test_gaps_do_not_hand_a_drivers_place_to_a_complete_proxy():
    X, y = split(basin(1500))
    X["radar"] = X.rain + np.random.default_rng(1).normal(0, 0.4, 1500)
    X["rain"] = X.rain.mask(pd.Series(np.arange(1500) % 300 < 120, X.index))
    assert sorted(tefs.select(X, y, lags=2).selected) == ["heat", "rain"]


def test_known_causes_in_always_leave_no_room_for_their_correlates(reference_data):
    weather = read_weather(reference_data / "inputs/basins/lamah_1145.nc")
    right = []
    for seed, structure in enumerate(STRUCTURES):
        river = twin(weather, structure, 5, seed, 0.3)
        for always in ([RAIN], [RAIN, TEMPERATURES[0]]):
            result = tefs.select(river.weather, river.flow, lags=3, target_lags=3, always=always)
            right.append(river.is_right([*always, *result.selected]))
    assert sum(right) >= len(right) - 1


def test_a_whole_real_record_has_few_drivers_and_rain_leads(reference_data):
    result = tefs.select(*weather_and_flow(reference_data, "lamah_1145"), lags=3, target_lags=3)
    leader = max(result.drivers, key=lambda driver: driver.share)
    assert len(result.selected) <= 5
    assert (leader.feature, leader.shape) == (RAIN, "raises")
    assert len(result.minor) > 5
