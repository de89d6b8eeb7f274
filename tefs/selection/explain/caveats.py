"""What a user should know of a finished search."""

import numpy as np

from tefs.data.lagging.copies import copies_of_target
from tefs.data.lagging.lag import Lagged
from tefs.selection.batches.problem import Problem
from tefs.settings import Settings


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
