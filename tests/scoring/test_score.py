import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference
from sklearn.linear_model import LinearRegression

from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.json_form import to_json
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tefs.scoring import metrics
from tefs.systems import autoregressive
from tests.support import basin


def record_of(path, target="flow", **keys):
    one = basin_at([path], Analysis(target=target, **{"lags": 2, **keys}), None)
    record = to_json(analyse(one, LocalPool()).record)
    json.dumps(record, allow_nan=False)
    return record


@pytest.fixture
def scored(tmp_path):
    def score(frame, **keys):
        frame.to_csv(tmp_path / "basin.csv")
        return record_of(tmp_path / "basin.csv", **keys)

    return score


def test_scores_are_least_squares_in_the_targets_units(scored):
    frame = basin() * 30 + 500
    record = scored(frame, test_from="2020-11-01")
    lagged = pd.concat([frame.flow.shift(1), frame[["rain", "heat"]].shift([1, 2])], axis=1)[2:]
    fit = LinearRegression().fit(lagged[:"2020-10-31"], frame.flow[2:][:"2020-10-31"])
    observed, predicted = frame.flow["2020-11-01":], fit.predict(lagged["2020-11-01":])
    parts = [
        np.corrcoef(observed, predicted)[0, 1],
        predicted.std() / observed.std(ddof=0),
        predicted.mean() / observed.mean(),
    ]
    assert record["rows"] == {"train": 303, "test": 95}
    assert record["scores"]["selected"] == pytest.approx(
        {
            "r2": reference.r2_score(observed, predicted),
            "rmse": reference.root_mean_squared_error(observed, predicted),
            "mae": reference.mean_absolute_error(observed, predicted),
            "kge": 1 - sum((part - 1) ** 2 for part in parts) ** 0.5,
        }
    )
    persistence = reference.r2_score(observed, frame.flow.shift(1)["2020-11-01":])
    assert record["scores"]["persistence"]["r2"] == pytest.approx(persistence)
    gain = record["scores"]["selected"]["r2"] - record["scores"]["autoregression"]["r2"]
    assert 0 < record["gain"]["low"] < record["gain"]["value"] == pytest.approx(gain)


def test_the_po_baselines(reference_data):
    for case in json.loads((reference_data / "paper/expected.json").read_text())["test_r2"]:
        keys = {key: case[key] for key in ("lags", "target_lags", "test_from")}
        scores = record_of(reference_data / "paper" / case["file"], "vhi", **keys)["scores"]
        for model in ("autoregression", "all"):
            assert scores[model]["r2"] == pytest.approx(case[model], abs=1e-5)


def test_the_po_basins_are_predicted_well_from_few_features(reference_data):
    keys = {"lags": "0-2", "target_lags": 3, "test_from": "2015-01-01"}
    records = [record_of(path, "vhi", **keys) for path in (reference_data / "paper/po").iterdir()]
    assert np.mean([record["scores"]["selected"]["r2"] for record in records]) >= 0.39
    assert np.mean([len(record["selected"]) for record in records]) <= 2.6


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"preset": "paper"},
        {"lags": "auto", "anomalies": "*", "trailing_means": [3]},
        {"threshold": 0},
    ],
    ids=str,
)
def test_the_test_rows_inform_no_selection(scored, keys):
    frame = basin(1100).assign(flat=0.0)
    changed = frame.copy()
    changed[900:] = 50 * basin(200, seed=9, rain=0, wind=3).assign(flat=np.arange(200)).to_numpy()
    changed.iloc[950:1090, 2] = np.nan
    one, other = (
        scored(table, test_from=str(frame.index[900].date()), **keys) for table in (frame, changed)
    )
    for key in ("selected", "steps", "declined", "drivers", "lags", "bound"):
        assert one[key] == other[key]
    assert one["scores"] != other["scores"]


def test_class_metrics_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    for classes in (2, 3):
        observed, probabilities = (
            random.integers(classes, size=90),
            random.dirichlet(np.ones(classes), 90),
        )
        likeliest = probabilities.argmax(axis=1)
        assert metrics.class_metrics(observed, probabilities.T) == pytest.approx(
            {
                "accuracy": reference.accuracy_score(observed, likeliest),
                "balanced_accuracy": reference.balanced_accuracy_score(observed, likeliest),
                "brier": reference.brier_score_loss(observed, probabilities),
            }
        )


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["dry", "wet"], ["low", "usual", "high"]])
def test_a_column_of_labels_is_a_class_target(scored, labels):
    frame = basin(800)
    record = scored(
        frame.assign(flow=pd.qcut(frame.flow, len(labels), labels=labels)), boosted=True
    )
    assert (record["classes"], record["selected"][:2]) == (sorted(labels), ["rain", "heat"])
    for model in ("selected", "boosted"):
        assert record["scores"][model]["brier"] < record["scores"]["autoregression"]["brier"]


def test_a_class_that_only_the_test_rows_have_is_simply_missed(scored):
    frame = basin()
    labels = np.where(frame.flow > 0, "wet", "dry").astype(object)
    labels[390:] = "bank-full"
    record = scored(frame.assign(flow=labels))
    assert record["classes"] == ["dry", "wet", "bank-full"]
    assert 0.4 < record["scores"]["selected"]["balanced_accuracy"] < 2 / 3


def test_boosted_trees_show_a_curved_drivers_worth(scored):
    frame = basin(1200, rain=0, heat=0)
    scores = scored(frame.assign(flow=frame.flow + frame.rain.shift(1) ** 2), boosted=True)[
        "scores"
    ]
    assert (
        scores["boosted"]["r2"]
        > 0.6
        > 0.3
        > max(scores[m]["r2"] for m in ("selected", "boosted_autoregression"))
    )


def test_the_interval_covers_the_truth_under_autocorrelation():
    savings = 0.3 + autoregressive(np.random.default_rng(0).standard_normal((600, 200)), 0.6).T
    intervals = [metrics.gain_interval(row, None, 0) for row in savings]
    assert (
        0.85 < np.mean([interval["low"] < 0.3 < interval["high"] for interval in intervals]) < 0.99
    )


def test_scores_that_cannot_be_had_are_null_with_the_reason(scored):
    frame = basin(100)
    wide = frame.join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(100, 50)), frame.index).add_prefix("x")
    )
    record = scored(wide)
    assert record["scores"]["all"]["r2"] is None
    assert "too many" in record["warnings"][0]
    record = scored(frame.assign(flow=frame.flow[:80]), test_from="2020-03-25")
    assert record["scores"]["selected"]["r2"] is None
    assert "no complete row" in record["warnings"][0]
    flat = frame.assign(flow=frame.flow.where(np.arange(100) < 70, 1.0))
    assert scored(flat, checks=False)["scores"]["all"]["r2"] is None
