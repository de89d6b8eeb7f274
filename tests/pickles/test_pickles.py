"""What each release pickled still loads, and gives what it gave then. `make.py` wrote the files."""

import dataclasses
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from tests.pickles.make import FORECASTERS, last_forecasts, river

# Version 0.1.0 is that of commit 6df9185, 0.4.0 of 579723c, and 0.5.0 of f32a276.
VERSIONS = ["0.1.0", "0.4.0", "0.5.0"]


def held_by(version):
    path = Path(__file__).with_name(f"{version}.pickle.xz")
    return pickle.loads(lzma.decompress(path.read_bytes()))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_selection_is_whole(version):
    for result, selected, te, excess_error in held_by(version)["selections"].values():
        assert all(hasattr(result, name) for name in dir(result) if not name.startswith("_"))
        assert (result.selected, result.bound.excess_error) == (selected, excess_error)
        assert [dataclasses.asdict(driver)["te"] for driver in result.drivers] == te
        frame = result.to_dataframe()
        assert frame.te[selected].tolist() == te
        assert frame["shape"]["rain"] in ("raises", "lowers")
        assert "rain: TE" in repr(result)
        assert repr(result).count("always") == len(result.always)
        assert pickle.loads(pickle.dumps(result)) == result
    pyplot.close(result.plot())


@pytest.mark.parametrize("version", VERSIONS)
def test_a_selector_transforms_and_fits_again(version):
    selector, (X, y) = held_by(version)["selector"], river(200)
    assert np.array_equal(selector.transform(X), X[["rain", "warmth"]])
    assert "rain: TE" in repr(selector.selection_)
    assert selector.fit(X, y).get_feature_names_out().tolist() == ["rain", "warmth"]


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("name", FORECASTERS)
def test_a_forecaster_predicts_the_same(version, name):
    forecaster, expected = held_by(version)["forecasters"][name]
    assert np.isfinite(expected).all()
    assert last_forecasts(forecaster, FORECASTERS[name][0]) == pytest.approx(expected, rel=1e-9)
