"""Pickles a release's public objects, with what they gave in that release.

From a checkout of the release: PYTHONPATH=. python <this file>

It writes `<version>.pickle.xz` beside this file. One that is committed must never be made again.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import tefs

FORECASTERS = {
    "amounts": (200, {}),
    "classes": (200, {"threshold": 2.0}),
    "trees": (1500, {}),
}


def river(rows):
    """Rain runs off only on warm days. Uniform draws alone, which NumPy keeps the same."""
    rain, warmth, wind, noise = np.random.default_rng(0).random((4, rows))
    runoff = 6 * (rain > 0.5) * (warmth > 0.3) + 2 * rain
    flow = np.roll(runoff, 1) + noise / 2
    days = pd.date_range("2001-01-01", periods=rows)
    return pd.DataFrame({"rain": rain, "warmth": warmth, "wind": wind}, days), pd.Series(flow, days)


def last_forecasts(forecaster, rows):
    """With a late driver on the last day, which the stored training rows stand in for."""
    X, y = river(rows)
    X.iloc[-1, 0] = np.nan
    return forecaster.predict(X, y).values[-5:]


def selections():
    X, y = river(200)
    options = {
        "default": {"lags": 2, "stability": 2, "invariance": 2},
        "budget": {"estimator": "gaussian", "direction": "backward", "budget": 0.05},
        "classes": {"threshold": 2.0},
    }
    if hasattr(tefs.Selection, "same_step"):
        options["parts"] = {"by": "level", "always": "wind", "groups": {"air": ["rain", "warmth"]}}
    for name, own in options.items():
        result = tefs.select(X, y, **own)
        te = [driver.te for driver in result.drivers]
        yield name, (result, list(result.selected), te, result.bound.excess_error)


def forecasters():
    for name, (rows, options) in FORECASTERS.items() if hasattr(tefs, "Forecaster") else ():
        forecaster = tefs.Forecaster(1, lags=1, target_lags=1, **options).fit(*river(rows))
        assert ("trees" in forecaster.models_[1]) == (name == "trees"), forecaster.models_
        yield name, (forecaster, last_forecasts(forecaster, rows))


if __name__ == "__main__":
    held = {
        "selections": dict(selections()),
        "selector": tefs.TEFSSelector().fit(*river(200)),
        "forecasters": dict(forecasters()),
    }
    path = Path(__file__).with_name(f"{tefs.__version__}.pickle.xz")
    path.write_bytes(lzma.compress(pickle.dumps(held)))
