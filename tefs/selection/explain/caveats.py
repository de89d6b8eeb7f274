"""Warnings on a finished search: options without effect, copies of the target, low power."""

import numpy as np
from scipy import special

from tefs.selection.batches.problem import Problem
from tefs.selection.default.estimator import PValueWeights
from tefs.series.lag import Lagged
from tefs.series.split import copies_of_target
from tefs.settings import Settings

_POWER = 0.8
# A driver that explains a tenth of the target is one that a user would want to hear of.
WORTH_FINDING = 0.3


def caveats_of(lagged: Lagged, problem: Problem, chosen: list[int]) -> list[str]:
    settings = lagged.settings
    widest = lagged.feature_count if settings.direction == "backward" else len(chosen) + 1
    columns = min(widest, lagged.feature_count) * (1 if settings.single_lags else len(lagged.lags))
    caveats = [problem.estimator.caveat(columns)]
    if settings.k and not settings.preset and settings.estimator not in ("mixed-knn", "ksg"):
        caveats.append(f"k has no effect on the {settings.estimator} estimator.")
    if not settings.tested and settings.alpha != Settings.model_fields["alpha"].default:
        caveats.append("alpha has no effect on the search, which stops at the budget.")
    if settings.min_gain and not settings.default_method:
        caveats.append("min_gain has no effect with a budget, or on an estimator other than auto.")
    selected = np.unique([lagged.feature(number)[0] for number in chosen]).astype(int)
    caveats += [
        f"'{lagged.series.names[series]}' moves exactly with the target. If it is the target in "
        "other units, leave it out: it hides the real drivers."
        for series in copies_of_target(lagged.series, selected, lagged.first_test)
    ]
    return [caveat for caveat in caveats if caveat]


def detectable_correlation(lagged: Lagged, fitted_terms: int) -> float:
    """The partial correlation that a linear driver needs to be found four times in five."""
    rows, lags = len(lagged.train), 1 if lagged.settings.single_lags else len(lagged.lags)
    level = lagged.settings.alpha * PValueWeights.at(rows).linear / lagged.feature_count
    level /= 2 * lags if lags > 1 else 1
    freedom = max(rows - fitted_terms - 1, 2)
    critical = np.sqrt(special.betainccinv(0.5, freedom / 2, level))
    # Fisher's z of a correlation is nearly Gaussian.
    fisher_z = np.arctanh(min(critical, 0.999)) + special.ndtri(_POWER) / np.sqrt(freedom - 1)
    return float(np.ceil(100 * np.tanh(fisher_z)) / 100)


def low_power_warning(lagged: Lagged, correlation: float) -> str:
    count = len(lagged.candidates)
    return (
        f"With {len(lagged.train):,} rows and {count:,} candidate{'s' * (count > 1)}, a driver "
        f"would need a correlation of about {correlation:.2f} to be found four times in five. A "
        "weaker one may be there. A longer record, fewer candidates or fewer lags would help."
    )
