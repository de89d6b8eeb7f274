import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy

from tefs.errors import InputError
from tefs.estimators.discrete import Discrete
from tests.estimators import reference
from tests.estimators.reference import make_target, past


def noisy_copy(levels, error, seed, rows=4000):
    """y repeats the last x, but for a share `error` drawn afresh: the target, x and the TE."""
    rng = np.random.default_rng(seed)
    x, fresh = rng.integers(levels, size=(2, rows + 1)) * 1.0
    y = np.where(rng.random(rows + 1) < error, fresh, np.roll(x, 1))
    given_x = error / levels + (1 - error) * (np.arange(levels) == 0)
    return make_target(y[1:], past(y, 1), True), past(x, 1)[None], np.log(levels) - entropy(given_x)


@given(
    rows=st.integers(12, 200),
    levels=st.integers(1, 5),
    known=st.integers(0, 2),
    members=st.integers(1, 5),
    lags=st.integers(1, 3),
)
def test_scores_equal_the_definition(rows, levels, known, members, lags):
    rng = np.random.default_rng(rows)
    values = rng.normal(size=levels)  # Levels need not be whole numbers.
    x = rng.choice(values, (members, lags, rows))
    target = make_target(rng.choice(values, rows), rng.choice(values, (known, rows)))
    scorer = Discrete(target)
    expected = reference.discrete(x[0], target.values, np.vstack([target.known, *x[1:]]))
    assert scorer.losses(scorer.encode(x), [0], 1).te == pytest.approx([expected], abs=1e-12)


@pytest.mark.parametrize("levels", [2, 4])
@pytest.mark.parametrize("error", [0, 0.2, 0.6, 1])
@pytest.mark.parametrize("seed", range(3))
def test_near_the_closed_form(levels, error, seed):
    target, x, nats = noisy_copy(levels, error, seed)
    scorer = Discrete(target)
    assert scorer.gains(x[:0], scorer.encode(x), 1).te == pytest.approx([nats], abs=0.03)


def test_unrelated_features_score_zero_on_average_on_any_threads():
    target, _, _ = noisy_copy(3, 1, seed=0, rows=400)
    scorer = Discrete(target)
    x = scorer.encode(np.random.default_rng(1).integers(3, size=(200, 1, 400)) * 1.0)
    te = scorer.gains(x[:0], x, 3).te
    assert abs(te.mean()) < 0.003  # Plain frequencies would give 0.015.
    assert list(te[:5]) == [scorer.gains(x[:0], one[None], 1).te[0] for one in x[:5]]


def test_continuous_values_are_refused_wherever_they_stand():
    target, _, _ = noisy_copy(2, 0.5, seed=0, rows=100)
    smooth = np.linspace(0, 1, 100)
    with pytest.raises(InputError, match=r"the target looks continuous.*'mixed-knn'"):
        Discrete(make_target(smooth, target.known))
    with pytest.raises(InputError, match="a known feature looks continuous"):
        Discrete(make_target(target.values, smooth[None]))
    with pytest.raises(InputError, match="a feature looks continuous"):
        Discrete(target).encode(smooth[None, None])


def test_warns_when_the_rows_cannot_fill_the_cells():
    scorer = Discrete(noisy_copy(4, 0.5, seed=0, rows=400)[0])
    assert scorer.caveat(1) is None
    assert "400 rows cannot fill the cells" in scorer.caveat(2)
