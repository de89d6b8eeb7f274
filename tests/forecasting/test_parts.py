"""The forecaster's parts, against libraries and plain loops."""

import lightgbm
import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import QuantileRegressor, Ridge

from tefs.forecasting.regression import fitted, median_ridge, ridge
from tefs.forecasting.summary import QUANTILES
from tefs.forecasting.trees import Trees
from tefs.forecasting.verify import Cases, scores


@pytest.fixture
def sample():
    random = np.random.default_rng(0)
    terms = random.standard_normal((4, 600))
    return terms, terms[0] - terms[1] ** 2 + random.exponential(1, 600), random.uniform(0.2, 2, 600)


def test_the_ridge_is_scikit_learns(sample):
    terms, values, weights = sample
    expected = Ridge(alpha=30).fit(terms.T, values, weights).predict(terms.T)
    assert fitted(ridge(terms, values, 30, weights), terms) == pytest.approx(expected)


def test_the_median_ridge_nears_the_least_absolute_error(sample):
    terms, values, weights = sample
    exact = QuantileRegressor(alpha=0).fit(terms.T, values, weights).predict(terms.T)
    own, squares = (
        fitted(fit(terms, values, 1e-6, weights), terms) for fit in (median_ridge, ridge)
    )
    least = weights @ np.abs(exact - values)
    assert weights @ np.abs(own - values) < 1.002 * least < weights @ np.abs(squares - values)


@pytest.mark.parametrize("least_in_leaf", [10, 150, 500], ids=["full", "stunted", "no split"])
def test_stored_trees_predict_as_lightgbm_does(sample, least_in_leaf):
    terms, values, _ = sample
    options = {"objective": "l1", "num_leaves": 12, "min_data_in_leaf": least_in_leaf}
    options |= {"verbose": -1, "num_threads": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(terms.T, values), 20)
    expected = booster.predict(3 * terms.T, num_threads=1)
    assert Trees.of(booster.model_to_string()).predict(3 * terms) == pytest.approx(expected)


def test_scores_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    observed, last, usual = random.exponential(1, (3, 200))
    forecast = np.sort(observed + random.normal(0, 0.5, (7, 200)), axis=0)
    observed[0] = last[1] = np.nan
    found = scores(Cases([""] * 200, forecast, usual[None], last, observed, classes=False))
    observed, last, usual, forecast = observed[2:], last[2:], usual[2:], forecast[:, 2:]
    mae = metrics.mean_absolute_error(observed, forecast[3])
    losses = [
        metrics.mean_pinball_loss(observed, own, alpha=level)
        for level, own in zip(QUANTILES, forecast, strict=True)
    ]
    expected = {
        "mae": mae,
        "skill_over_last_value": 1 - mae / metrics.mean_absolute_error(observed, last),
        "skill_over_climatology": 1 - mae / metrics.mean_absolute_error(observed, usual),
        "pinball": np.mean(losses),
        "coverage": np.mean((forecast[0] <= observed) & (observed <= forecast[6])),
        "nse": metrics.r2_score(observed, forecast[3]),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
