"""The loop and its stop rules, and each fault that other TEFS code is known to have."""

import pickle

import numpy as np
import pandas as pd
import pytest

import tefs
from tefs.parallel.pool import LocalPool
from tefs.selection.run import Observer, run_selection
from tefs.series.frames import series_from
from tefs.series.lag import lag
from tefs.settings import Settings
from tests.support import basin, split

X, y = split(basin())
DIRECTIONS = ["forward", "backward"]
ESTIMATORS = ["auto", "gaussian", "mixed-knn", "ksg"]


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_finds_the_drivers(estimator, direction):
    result = tefs.select(X, y, lags=2, estimator=estimator, direction=direction)
    assert result.selected == ["rain", "heat"]
    assert all(driver.p_value <= 0.05 for driver in result.drivers)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "kernel"])
def test_a_rounds_scores_are_transfer_entropies(estimator):
    step = tefs.select(X, y, lags=2, estimator=estimator, budget=9).steps[1]
    assert list(step.scores) == ["heat", "wind", "cloud"]
    for name, te in step.scores.items():
        alone = tefs.transfer_entropy(X[name], y, X[["rain"]], lags=2, estimator=estimator)
        assert te == pytest.approx(alone, abs=1e-12)


def test_forward_keeps_the_feature_that_passes_the_budget():
    assert tefs.select(X, y, lags=2, budget=0.01).selected == ["rain"]


def test_forward_stops_when_no_estimate_is_positive():
    result = tefs.select(X, y, lags=2, preset="paper")
    assert result.selected == ["rain", "heat"]
    assert result.declined[0].te <= 0


def test_the_backward_budget_decides_and_is_never_passed():
    sizes = []
    for budget in (0, 0.05, 0.6, 9):
        result = tefs.select(
            X, y, lags=2, direction="backward", estimator="gaussian", budget=budget
        )
        assert sum(step.te for step in result.steps) <= budget
        sizes.append(len(result.selected))
    assert sizes == [4, 2, 1, 0]


def test_negative_estimates_buy_no_budget():
    result = tefs.select(X, y, lags=2, direction="backward", preset="paper")
    assert all(step.te < 0 for step in result.steps)
    assert result.bound.discarded_te == 0
    assert result.selected == ["rain", "heat"]


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_nothing_selected_is_an_answer(direction, options):
    assert (
        tefs.select(X[["wind", "cloud"]], y, lags=2, direction=direction, **options).selected == []
    )


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_known_features_are_conditioned_on_in_every_round(direction, estimator):
    with_proxy = X.assign(proxy=X.rain + 0.5 * X.cloud).drop(columns="cloud")
    options = {"lags": 2, "direction": direction, "estimator": estimator}
    result = tefs.select(with_proxy, y, always="rain", **options)
    assert result.selected == ["heat"]
    assert all("rain" not in step.scores for step in result.steps)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_do_not_matter(estimator):
    options = {"lags": 2, "estimator": estimator, "budget": 9}
    plain = tefs.select(X, y, **options)
    scaled = tefs.select(X * [1e-8, 1e8, 1, 1e3] + [0, 0, 273, 0], 1e5 * y, **options)
    assert scaled.selected == plain.selected
    assert scaled.steps[0].scores == pytest.approx(plain.steps[0].scores, abs=1e-6)


def test_the_callers_arguments_are_left_alone():
    lags, target_lags, table = [2, 0], [1], X.copy()
    tefs.select(table, y, lags=lags, target_lags=target_lags)
    assert (lags, target_lags) == ([2, 0], [1])
    pd.testing.assert_frame_equal(table, X)


def test_rivals_are_scored_on_the_same_rows():
    gappy = X.assign(wind=X.wind.where(np.arange(400) >= 100))
    options = {"estimator": "gaussian", "max_features": 1}
    assert tefs.select(gappy, y, **options).steps == tefs.select(X[100:], y[100:], **options).steps


def test_the_order_of_choosing_is_kept():
    result = tefs.select(X[["cloud", "heat", "wind", "rain"]].to_numpy(), y.to_numpy(), lags=2)
    assert result.selected == [step.feature for step in result.steps[:2]] == [3, 1]
    assert all(type(feature) is int for feature in result.selected)


def test_the_same_step_counts_only_when_asked_for():
    now = X[["wind"]].assign(twin=y + np.random.default_rng(0).normal(0, 0.5, 400))
    assert tefs.select(now, y, target_lags=2).selected == []
    assert tefs.select(now, y, lags=[0]).selected == ["twin"]


@pytest.mark.parametrize("options", [{}, {"estimator": "gaussian"}, {"preset": "paper"}])
def test_a_tie_goes_to_the_earlier_column(options):
    assert tefs.select(X.assign(copy=X.rain), y, max_features=1, **options).selected == ["rain"]


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("most", [0, 1])
def test_max_features(direction, most):
    assert (
        tefs.select(X, y, lags=2, direction=direction, max_features=most).selected
        == ["rain"][:most]
    )


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_single_lags(direction):
    result = tefs.select(X, y, lags=3, single_lags=True, direction=direction)
    assert result.selected == ["rain[t-1]", "heat[t-2]"]
    assert [(driver.series, driver.lags) for driver in result.drivers] == [
        ("rain", (1,)),
        ("heat", (2,)),
    ]


def test_a_proxy_that_enters_first_is_pruned():
    blend = X.assign(blend=0.8 * X.rain - 0.6 * X.heat.shift(1) + 0.4 * X.cloud).drop(
        columns="cloud"
    )
    result = tefs.select(blend, y, lags=2)
    assert [step.action for step in result.steps if step.feature == "blend"] == ["add", "drop"]
    assert set(result.selected) == {"rain", "heat"}


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_every_feature_kept_by_surrogates_is_significant(direction):
    result = tefs.select(X, y, lags=2, estimator="ksg", alpha=0.1, direction=direction)
    last = result.declined[-1]
    assert (last.action, set(last.p_values)) == ("drop", set(result.selected))
    assert 0 < min(last.p_values.values()) <= max(last.p_values.values()) <= 0.1


def test_alpha_beside_a_budget_is_pointed_out():
    assert not tefs.select(X, y, budget=0.1).warnings
    assert "alpha has no effect" in tefs.select(X, y, budget=0.1, alpha=0.01).warnings[0]


def test_a_target_that_is_fitted_exactly_gains_no_more_drivers():
    for estimator in ("auto", "gaussian"):
        assert tefs.select(X, 2 * X.rain.shift(1), estimator=estimator).selected == ["rain"]


def test_an_argument_wins_over_the_preset():
    paper = Settings(preset="paper")
    assert (paper.estimator, paper.k, paper.budget, paper.standardize) == (
        "mixed-knn",
        20,
        100,
        False,
    )
    assert Settings(preset="paper", direction="backward").budget == 1e-6
    own = tefs.select(
        X, y, preset="paper", estimator="auto", standardize=True, budget=None
    ).settings
    assert (own.estimator, own.standardize, own.tested) == ("auto", True, True)
    assert Settings(preset="paper", alpha=0.01).tested


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"estimator": "ksg", "direction": "backward"}, {"budget": 0.6}]
)
def test_a_resumed_search_plays_only_the_rounds_that_are_left(options):
    series = series_from(y, X=X)
    lagged = lag(series, Settings(lags=2, **options), series.steps)
    rounds, replayed = [], []
    whole = run_selection(
        lagged, LocalPool(), Observer(on_round=lambda _, played: rounds.append(played))
    )
    observer = Observer(rounds[:1], lambda _, played: replayed.append(played))
    assert run_selection(lagged, LocalPool(), observer) == whole
    assert replayed == rounds[1:]


@pytest.mark.slow
def test_long_work_is_announced(monkeypatch):
    monkeypatch.setattr("tefs.selection.progress._LONG_SECONDS", 0)
    wide = np.random.default_rng(0).standard_normal((400, 1500))
    series, said = series_from(y.to_numpy(), X=wide), []
    run_selection(lag(series, Settings(), 400), LocalPool(), Observer(on_long_work=said.append))
    assert said[0].startswith("1,500 features on 397 rows: about 6,000 estimates and ")


def test_a_result_can_be_copied_shown_and_plotted():
    result = tefs.select(X.rename(columns={"rain": "$\\rain$"}), y, lags=2, stability=2)
    assert pickle.loads(pickled := pickle.dumps(result)) == result
    assert len(pickled) < X.to_numpy().nbytes / 2
    assert "heat: TE 0." in repr(result)
    assert result.to_dataframe().loc["heat", ["lags", "sign", "stability"]].tolist() == [
        (2,),
        -1,
        1,
    ]
    figure = result.plot()
    figure.canvas.draw()
    assert len(figure.axes) == len(result.steps) + len(result.declined)


WIDE = np.random.default_rng(0).standard_normal((400, 200))


@pytest.mark.parametrize(
    ("table", "target", "options", "message"),
    [
        (X.to_numpy(), y.to_numpy()[1:], {}, "X has 400, the target has 399"),
        (X[:6], y[:6], {"lags": 3}, "Too few rows"),
        (X, y, {"lags": [500]}, "Too few rows"),
        (X.replace(X.heat.iloc[3], np.inf), y, {}, "'heat' is infinite at 2020-01-04"),
        (X.assign(name="a"), y, {}, "Column 'name'"),
        (X.rename(columns={"heat": "rain"}), y, {}, "2 columns named 'rain'"),
        (pd.concat([X, X[:1]]), y, {}, "repeats 2020-01-01"),
        (X.shift(1000, "D"), y, {}, "no time stamp in common"),
        (X.reset_index(drop=True)[::-1], y.to_numpy(), {}, "does not rise"),
        (
            X.to_numpy(),
            y.reset_index(drop=True).sample(frac=1, random_state=0),
            {},
            "does not rise",
        ),
        (X.set_index(X.index.strftime("%d/%m/%Y")), y.to_numpy(), {}, "dates as text"),
        (X.set_index(X.index.strftime("%Y%m%d").astype(int)), y.to_numpy(), {}, "dates as numbers"),
        (X, y, {"client": "tcp://scheduler"}, "distributed.Client"),
        (X, 0 * y, {}, "is constant"),
        (0 * X, y, {}, "No candidate is left"),
        (X, X, {}, "one series"),
        (np.zeros((4, 4, 4)), y, {}, "a row for each time step"),
        (X, y, {"lags": -1}, "cannot be negative"),
        (X, y, {"lags": 0}, "nowcast"),
        (X, y, {"lags": 10**9}, "limit is 400"),
        (X, y, {"lags": 1.5}, "whole numbers"),
        (X, y, {"target_lags": [0, 1]}, "lag 0 is the value"),
        (X, y, {"alpha": 1}, "alpha is 1"),
        (X, y, {"budget": float("nan")}, "budget"),
        (X, y, {"threads": 0}, "threads"),
        (X, y, {"estimator": "knn"}, "'mixed-knn'"),
        (X, y, {"directon": "backward"}, "Did you mean 'direction'"),
        (X, y, {"always": "rian"}, "Did you mean 'rain'"),
        (X.to_numpy(), y.to_numpy(), {"months": [6]}, "no dates"),
        (X, y, {"estimator": "discrete"}, "continuous"),
        (X, y, {"estimator": "ksg", "k": 399}, "k = 399"),
        (X, y, {"threshold": -99}, "one class only"),
        (X, pd.qcut(y, 3), {"estimator": "gaussian"}, "'auto' or 'discrete'"),
        (WIDE, y, {"lags": 2, "direction": "backward"}, "Use direction 'forward'"),
    ],
)
def test_bad_input_names_its_cause(table, target, options, message):
    with pytest.raises(ValueError, match=message) as raised:
        tefs.select(table, target, **options)
    assert issubclass(raised.type, tefs.InputError)


def test_a_provisional_entry_is_followed_by_a_short_round():
    crowd = np.random.default_rng(0).standard_normal((400, 500))
    result = tefs.select(np.c_[X, crowd], y.to_numpy(), lags=2, alpha=0.099, estimator="gaussian")
    added = [step for step in result.steps + result.declined if step.action == "add"]
    assert result.selected == [0, 1]
    assert [len(step.scores) for step in added[:4]] == [504, 503, 502, 200]
