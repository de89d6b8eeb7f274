"""Which answers stand out. Thirty made-up basins, in which melt tells more the snowier they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from tefs.comparing.sample import Answer, Rejection, correlations
from tefs.comparing.unusual import unusual
from tefs.selection.result import Driver

NAMES = [f"b{at:02}" for at in range(30)]
NOISE = pd.DataFrame(np.random.default_rng(0).random((30, 20)), NAMES).add_prefix("noise")
ATTRIBUTES = NOISE.assign(snow=np.arange(30) / 30)
MELT = Driver("melt", "melt", 0.1, 0.0, (0, 1), {}, None, None, 1, (), share=1.0)


def answer(at, **changes):
    if at < 15:
        return Answer(NAMES[at], "flow", {}, {"melt": Rejection()})
    driver = replace(MELT, **{"information": at / 100} | changes)
    return Answer(NAMES[at], "flow", {"melt": driver}, {})


def with_last(last, attributes=ATTRIBUTES):
    return unusual([*map(answer, range(29)), last], attributes)


@pytest.mark.parametrize(
    ("last", "told"),
    [
        (replace(answer(0), basin="b29"), "is no driver here, but tells 0.21 nats or more in 8"),
        (answer(29, information=0.03), "tells 0.03 nats here, but tells 0.21 nats or more in 8"),
        (answer(29, sign=-1), "lowers the target here, but raises it in 10"),
        (answer(29, lags=(2, 3)), "first acts at lag 2 here, but at lag 0 in 10"),
    ],
)
def test_a_basin_is_set_beside_those_like_it(last, told):
    sentence = f"melt {told} of the 10 basins most like it in snow."
    assert with_last(last) == {"b29": {"melt": sentence}}


def test_what_is_no_fault():
    without_melt = replace(answer(0), basin="b29")
    assert with_last(answer(29, lags=(1,), sign=0)) == {}
    assert with_last(replace(without_melt, rejected={})) == {}, "melt was no candidate"
    assert with_last(replace(without_melt, question="level")) == {}
    assert with_last(without_melt, NOISE) == {}, "half of all the basins lack melt"


def test_a_basin_without_attributes_is_set_beside_all():
    found = with_last(answer(29, sign=-1), ATTRIBUTES[:29].reindex(NAMES))
    assert found["b29"]["melt"].endswith("raises it in 14 of the 29 other basins.")


def test_correlations_are_spearmans_on_the_basins_that_have_both():
    values = [None, *[0.0] * 9, *NOISE.noise1[10:]]
    gappy = ATTRIBUTES[["noise0", "snow"]].where(NOISE.noise2 > 0.2, axis=0)
    expected = spearmanr(gappy.snow, np.array(values, dtype=float), nan_policy="omit").statistic
    assert correlations(gappy, values).loc["snow", "rho"] == pytest.approx(expected)
