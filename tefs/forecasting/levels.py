"""The chance of passing a warning level, read from a forecast's quantiles, and its scores."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats
from tefs.config.forecast_keys import Level
from tefs.forecasting.basin_model import climatology, pentads
from tefs.forecasting.summary import QUANTILES
from tefs.forecasting.verify import Cases
from tefs.scoring.metrics import Metrics
from tefs.series.series import Series

_LOG_ODDS = special.logit(QUANTILES)


def chance_of(level: Level, quantiles: Floats) -> Floats:
    """From (QUANTILES, rows). The log odds are straight between quantiles, and beyond the last."""
    passed = quantiles <= level.value if level.above else quantiles < level.value
    below = np.clip(passed.sum(axis=0) - 1, 0, len(QUANTILES) - 2)
    low, high = (np.take_along_axis(quantiles, at[None], axis=0)[0] for at in (below, below + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (level.value - low) / (high - low)
        # Floods have a long tail, so above the band it is ratios that count.
        in_ratios = np.log(level.value / low) / np.log(high / low)
    share = np.where(passed[-1] & (low > 0), in_ratios, share)
    share = np.where(high > low, share, np.where(passed[-1], np.inf, -np.inf))
    log_odds = _LOG_ODDS[below] + share * np.diff(_LOG_ODDS)[below]
    return special.expit(-log_odds if level.above else log_odds)


def level_scores(
    cases: Cases, levels: Mapping[str, Level], series: Series, least_chance: float
) -> dict[str, Metrics]:
    """Climatology is how often the level was passed in that season, before the first case."""
    assert series.dates is not None
    cases = cases.verifiable
    if cases.classes or not (cases.time and levels):
        return {}
    steps = [min(bisect_left(series.dates.stamps, time), series.steps - 1) for time in cases.time]
    earlier = np.where(np.arange(series.steps) < min(steps), series.target, np.nan)

    def scores(level: Level) -> Metrics:
        assert series.dates is not None
        chances, came = chance_of(level, cases.forecast), _passes(level, cases.observed)
        warned, usual = chances >= least_chance, None
        if not np.isnan(earlier).all():
            passed = np.where(np.isnan(earlier), np.nan, _passes(level, earlier))
            shares = climatology(passed, series.dates, 2)[1, pentads(series.dates)[steps]]
            usual = float(np.mean((shares - came) ** 2))
        return {
            "brier": float(np.mean((chances - came) ** 2)),
            "brier_of_climatology": usual,
            "hits": int((warned & came).sum()),
            "misses": int((~warned & came).sum()),
            "false_alarms": int((warned & ~came).sum()),
        }

    return {name: scores(level) for name, level in levels.items()}


def _passes(level: Level, values: Floats) -> Bools:
    return values > level.value if level.above else values < level.value
