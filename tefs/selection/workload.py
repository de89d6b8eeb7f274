"""How much work a search is, from timing a few of its estimates."""

import numpy as np

from tefs.data.lag import Lagged
from tefs.estimators.regression.base import RegressionEstimator
from tefs.selection.scorer import Scorer

_ASSUMED_DRIVERS = 3
_LONG_SECONDS = 5
# Below this many values touched, a search is over before a probe would pay.
_SMALL_WORK = 2e6
_PROBE_FEATURES = 16


def announcement(lagged: Lagged, scorer: Scorer) -> str | None:
    """A sentence on the size and likely duration of the search, if it will take a while."""
    settings, features, rows = lagged.settings, scorer.feature_count, len(lagged.train)
    regression = isinstance(scorer.problem.estimator, RegressionEstimator)
    backward = settings.direction == "backward"
    drivers = min(_ASSUMED_DRIVERS, features, settings.max_features or features)
    estimates = features * (features + 1) / 2 if backward else features * (drivers + 1)
    if settings.tested and not regression:
        # Surrogates, to add each driver and to keep it.
        estimates += features * drivers * 4 / settings.alpha
    estimates *= 1 + settings.stability
    if estimates * rows * len(lagged.lags) * (1 if regression else rows / 300) < _SMALL_WORK:
        return None

    seconds = estimates * _seconds_per_estimate(scorer, backward) / scorer.blocks.pool.slots()
    if seconds < _LONG_SECONDS:
        return None
    return (
        f"{features:,} features on {rows:,} rows: about {estimates:,.0f} estimates and "
        f"{_duration(seconds)}, if there are {drivers} drivers."
    )


def _seconds_per_estimate(scorer: Scorer, backward: bool) -> float:
    """Timed in the middle of a search, and twice, because the first call may compile."""
    features = scorer.feature_count
    for count in (1, _PROBE_FEATURES):
        if backward:
            members = range(max(1, 2 * features // 3))
            scorer.losses(members, np.arange(min(count, len(members))))
        else:
            chosen = range(min(_ASSUMED_DRIVERS - 1, features - 1))
            scorer.gains(chosen, scorer.outside(chosen)[:count])
    return scorer.seconds_per_feature["losses" if backward else "gains"]


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
