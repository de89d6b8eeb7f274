"""Classes keep the order that their input gives them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.io.classes import in_order
from tefs.pipeline.first_format import issue_linear
from tefs.series.frames import series_from
from tests.io.files import load, save, series_dataset

STAGES = ("watch", "alert", "crisis")
X = np.random.default_rng(0).standard_normal((60, 2))


@pytest.mark.parametrize(
    "labels",
    [
        "-2,-1,0,2,10",
        "None,D0,D1,D10",
        "dry,normal,wet",
        "low,moderate,high,very high",
        "much below normal,below normal,near normal,above normal",
        "Extremely dry,Severely dry,Moderately dry,Near normal,Very wet,Extremely wet",
        "no drought,abnormally dry,moderate drought,severe drought,exceptional drought",
        "La Niña,Neutral,El Niño",
        "frozen,open,thawing",
    ],
)
def test_the_order_is_read_from_the_words(labels):
    assert in_order(labels.split(",")[::-1]) == tuple(labels.split(","))


def test_an_ordered_categorical(tmp_path):
    days = pd.date_range("2001", periods=60, name="date")
    y = pd.Series(pd.Categorical(STAGES * 20, STAGES, ordered=True), days, name="q")
    assert tefs.select(X, y, lags=1).classes == STAGES
    y.to_frame().to_parquet(tmp_path / "q.parquet")
    read = load(tmp_path / "q.parquet").q
    assert read.labels == STAGES and read.values[:3].tolist() == [0, 1, 2]


def test_flag_meanings(tmp_path):
    data = series_dataset([10, 0, 5] * 20)
    data.q.attrs = {"flag_values": [10, 0, 5], "flag_meanings": " ".join(STAGES)}
    read = load(save(data, tmp_path / "q.nc")).q
    assert read.labels == STAGES and read.values[:3].tolist() == [0, 1, 2]
    y = xr.DataArray(data.q.values, attrs=data.q.attrs)
    assert tefs.select(X, y, lags=1).classes == STAGES
    data.q[3] = 7
    with pytest.raises(InputError, match="has the code 7"):
        load(save(data, tmp_path / "odd.nc"))


def test_a_stored_linear_model_keeps_its_alphabetical_classes():
    days = pd.date_range("2001", periods=9)
    raw = series_from(pd.Series(["medium", "high", "low"] * 3, days, name="q"))
    # After 'low', which was the first of two indicators, comes 'medium'.
    linear = {"weights": [[0, 0], [0, 0], [50, 0]], "intercepts": [0, 0, 0]}
    model = {"linear": linear, "target_lags": [1], "terms": [], "trained_until": "2001-01-09"}
    model |= {"classes": ["high", "low", "medium"], "training": ["2001-01-01", 1]}
    scores = {name: {"brier": None} for name in ("selected", "persistence")}
    result = SimpleNamespace(model=model, record=SimpleNamespace(classes=True, scores=scores))
    assert issue_linear(result, raw, Analysis(target="q")).value == "medium"
