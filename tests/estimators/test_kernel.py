import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tefs.estimators.kernel import Kernel
from tests.estimators import reference
from tests.estimators.reference import linear_system, make_target


def first_round(target, x, threads=1):
    scorer = Kernel(target)
    return scorer.gains(x[:0], scorer.encode(x), threads).te


@given(
    rows=st.sampled_from([10, 128, 129, 400]),
    known=st.integers(0, 2),
    chosen=st.integers(0, 1),
    lags=st.integers(1, 2),
    decimals=st.sampled_from([0, 12]),
    classes=st.booleans(),
)
def test_gains_equal_the_definition(rows, known, chosen, lags, decimals, classes):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(2, lags, rows)).round(decimals)
    y = x[1, 0] + rng.normal(size=rows).round(decimals)
    y = np.digitize(y, [-1, 1]) * 1.0 if classes else y
    target = make_target(y, rng.normal(size=(known, rows)).round(decimals), classes)
    scorer = Kernel(target)
    encoded = scorer.encode(x)
    expected = reference.kernel(x[1], target, np.vstack([target.known, *x[:chosen]]))
    assert scorer.gains(encoded[:chosen], encoded[1:], 1).te == pytest.approx([expected], abs=1e-12)


@pytest.mark.parametrize("coupling", [0, 0.5, 1, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_near_the_closed_form(coupling, seed):
    target, x, nats = linear_system(coupling, seed)
    assert first_round(target, x) == pytest.approx([nats], abs=0.1)


def test_threads_and_batches_change_no_bit():
    target, _, _ = linear_system(1, seed=0, rows=500)
    x = np.random.default_rng(1).normal(size=(20, 2, 500))
    assert list(first_round(target, x, 3)) == [first_round(target, one[None])[0] for one in x]


def test_an_increasing_transform_changes_nothing():
    target, x, _ = linear_system(1, seed=0, rows=300)
    warped = make_target(np.exp(target.values), target.known**3)
    assert first_round(warped, 1e6 * x) == first_round(target, x)


def test_warns_where_the_dimension_is_too_high_for_the_rows():
    scorer = Kernel(linear_system(1, seed=0, rows=300)[0])
    assert scorer.caveat(1) is None
    assert "300 rows are too few for a density in 5 dimensions" in scorer.caveat(3)
