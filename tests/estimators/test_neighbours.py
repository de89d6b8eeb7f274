import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tefs.errors import InputError
from tefs.estimators.neighbours import Ksg, MixedKnn, forward
from tests.estimators import reference
from tests.estimators.reference import linear_system, make_target, past

REFERENCES = {MixedKnn: reference.mixed_knn, Ksg: reference.ksg}
both = pytest.mark.parametrize("estimator", REFERENCES)

# Each turns Gaussian noise into a kind of column that tries the search in its own way.
KINDS = {
    "smooth": lambda noise: noise,
    "rounded": lambda noise: noise.round(1),
    "levels": np.round,
    "binary": lambda noise: (noise > 0.5) * 1.0,
    "zero-heavy": lambda noise: np.maximum(noise - 0.7, 0),
    "constant": np.ones_like,
    "flashy": lambda noise: np.exp(3 * noise),
    "nearly tied": lambda noise: noise.round() + 1e-13 * noise,
    "tied to a grid step": lambda noise: noise.round() + 2e-4 * noise,
    "far from zero": lambda noise: 1e9 + noise,
    "wide": lambda noise: 1e6 * noise,
    "outlier": lambda noise: np.where(noise == noise.max(), 1e9, noise),
}


@st.composite
def rounds(draw, features):
    """A target, some features and a k. Sizes fall on both sides of the edges of leaves."""
    rows = draw(st.sampled_from([12, 50, 63, 64, 65, 128, 129, 300]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=3))
    picks = rng.integers(rows // 3, size=rows) if draw(st.booleans()) else np.arange(rows)
    common = rng.normal(size=rows) * draw(st.sampled_from([0, 2]))

    def columns(*shape):
        noise = rng.normal(size=(np.prod(shape), rows)) + common
        values = [KINDS[rng.choice(kinds)](column)[picks] for column in noise]
        return np.reshape(values, (*shape, rows))

    classes = draw(st.booleans())
    y = rng.permutation(rows) % 3 * 1.0 if classes else columns(1)[0]
    most = rows // 3 - 1 if classes else rows - 1
    k = min(most, draw(st.sampled_from([1, 2, 5, 20, rows])))
    target = make_target(y, columns(draw(st.integers(0, 4))), classes)
    return target, columns(draw(features), draw(st.sampled_from([1, 2, 3, 5]))), k


def noise_round(rows, features, lags=2, shape=KINDS["smooth"]):
    series = shape(np.random.default_rng(rows).normal(size=(features + 1, rows + lags)))
    lagged = np.array([past(column, lags) for column in series])
    return make_target(series[0, lags:], lagged[0]), lagged[1:]


@pytest.mark.slow
@both
@settings(max_examples=150)
@given(rounds(features=st.integers(1, 4)), st.integers(0, 2))
def test_gains_equal_the_definition(estimator, case, size):
    target, features, k = case
    chosen = features[:size, :2]
    z = np.vstack([target.known, *chosen])
    expected = [REFERENCES[estimator](x, target, z, k) for x in features]
    assert estimator(target, k).gains(chosen, features, 1).te == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
@both
@given(rounds(features=st.integers(6, 8)))
def test_shared_backward_pass_equals_the_definition_and_the_scan(estimator, case):
    target, members, k = case
    which = list(reversed(range(len(members))))
    scorer = estimator(target, k)
    together = scorer.losses(members, which, 2).te
    assert list(together) == [scorer.losses(members, [i], 1).te[0] for i in which]
    z = np.vstack([target.known, *members[:-1]])
    expected = REFERENCES[estimator](members[-1], target, z, k)
    assert together[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
@both
@pytest.mark.parametrize("kind", ["smooth", "rounded", "zero-heavy", "flashy"])
@pytest.mark.parametrize("lags", [1, 2])
def test_leaves_out_of_reach_can_be_skipped(estimator, kind, lags):
    target, x = noise_round(1400, 1, lags, KINDS[kind])
    expected = REFERENCES[estimator](x[0], target, target.known, 4)
    assert estimator(target, 4).gains(x[:0], x, 1).te == pytest.approx([expected], abs=1e-12)


def test_counts_beyond_sixteen_bits_in_linear_memory():
    rows = 70_000
    x, y, z = (np.random.default_rng(0).random((3, rows)) < 0.01) * 1.0
    Ksg(make_target(y[:9], z[None, :9]), 1).gains(np.empty((0, 1, 9)), x[None, None, :9], 1)
    tracemalloc.start()  # after the line above, so that compilation does not count
    (balls,) = forward.ForwardRound(y, z[None], 3, classes=False).balls(x[None, None], 1, False, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    calm = (x == 0) & (z == 0)
    assert set(balls.in_a[0, calm & (y == 0)]) == {calm.sum()}
    assert set(balls.in_ay[0, calm & (y == 0)]) == {(calm & (y == 0)).sum()}
    assert peak < 500 * rows


@both
@pytest.mark.parametrize("kind", ["smooth", "zero-heavy"])
def test_threads_batches_and_pickling_change_no_bit(estimator, kind, monkeypatch):
    target, x = noise_round(500, 70, shape=KINDS[kind])
    x[5] *= 1e4
    scorer = estimator(target)
    whole = list(scorer.gains(x[:1], x, 1).te)
    assert list(scorer.gains(x[:1], x, 3).te) == whole
    assert [scorer.gains(x[:1], one[None], 2).te[0] for one in x[:8]] == whole[:8]
    monkeypatch.setattr(forward, "_BATCH_VALUES", 1)
    assert list(pickle.loads(pickle.dumps(scorer)).gains(x[:1], x[::-1], 2).te) == whole[::-1]


@both
@pytest.mark.parametrize("unit", [2.0**-200, 2.0**200])
def test_units_do_not_matter(estimator, unit):
    target, x = noise_round(200, 3, shape=KINDS["rounded"])
    scaled = make_target(target.values * unit, target.known * unit)
    expected = estimator(target).gains(x[:0], x, 1).te
    assert list(estimator(scaled).gains(x[:0], x * unit, 1).te) == list(expected)


@both
def test_read_only_strided_arrays_are_accepted(estimator):
    series = np.random.default_rng(0).normal(size=(100, 9)).T
    series.flags.writeable = False
    scores = [
        estimator(make_target(data[0], data[1:2])).losses(data[2:, None], which, 1).te[0]
        for data in (series, series.copy())
        for which in ([0], range(7))
    ]
    assert len(set(scores)) == 1


def test_published_values(reference_data):
    folder = reference_data / "paper"
    for case in json.loads((folder / "expected.json").read_text())["transfer_entropy"]:
        table, lags = pd.read_csv(folder / case["file"]), case["lags"]
        names = [case["target"], case["source"], *case["condition"]]
        lagged = np.array([past(table[name].to_numpy(), lags) for name in names])
        target = make_target(table[case["target"]].to_numpy()[lags:], lagged[0])
        te = MixedKnn(target, case["k"]).gains(lagged[2:], lagged[1:2], 1).te
        assert te == pytest.approx([case["nats"]], abs=1e-9)


@both
@pytest.mark.parametrize("coupling", [0, 0.5, 1, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_near_the_closed_form(estimator, coupling, seed):
    target, x, nats = linear_system(coupling, seed)
    assert estimator(target).gains(x[:0], x, 1).te == pytest.approx([nats], abs=0.05)


@both
def test_a_feature_that_decides_the_class_carries_its_entropy(estimator):
    x, z = np.random.default_rng(0).random((2, 1, 3000))
    target = make_target(np.floor(3 * x[0]), z, classes=True)
    te = estimator(target).gains(np.empty((0, 1, 3000)), x[None], 1).te
    assert te == pytest.approx([np.log(3)], abs=0.06)


@pytest.mark.parametrize(("rows", "k"), [(5, 1), (60, 6), (2000, 10)])
def test_default_k(rows, k):
    assert Ksg(noise_round(rows, 1)[0]).k == k


@both
def test_k_must_be_below_the_rows(estimator):
    with pytest.raises(InputError, match=r"k = 20 is not below the 20 rows.*at most 19"):
        estimator(noise_round(20, 1)[0], 20)
    with pytest.raises(InputError, match="at least 1"):
        estimator(noise_round(20, 1)[0], 0)


@both
def test_a_rare_class_lowers_the_default_k_and_refuses_a_larger_one(estimator):
    target = make_target((np.arange(200) < 4) * 1.0, np.empty((0, 200)), classes=True)
    assert estimator(target).k == 3
    with pytest.raises(InputError, match=r"4 rows of the target's rarest class.*at most 3"):
        estimator(target, 4)
