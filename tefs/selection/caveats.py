"""What a user should know of a finished search."""

import numpy as np

from tefs.arrays import Floats
from tefs.data.lag import Lagged
from tefs.selection.scorer import Scorer
from tefs.settings import Settings

_COPY_CORRELATION = 0.9995


def caveats_of(lagged: Lagged, scorer: Scorer, chosen: list[int]) -> list[str]:
    settings = lagged.settings
    widest = scorer.feature_count if settings.direction == "backward" else len(chosen) + 1
    columns = min(widest, scorer.feature_count) * (1 if settings.single_lags else len(lagged.lags))
    caveats = [scorer.problem.estimator.caveat(columns)]
    if settings.k and not settings.preset and settings.estimator not in ("mixed-knn", "ksg"):
        caveats.append(f"k has no effect on the {settings.estimator} estimator.")
    if not settings.tested and settings.alpha != Settings.model_fields["alpha"].default:
        caveats.append("alpha has no effect on the search, which stops at the budget.")
    caveats += [
        f"'{lagged.series.names[series]}' moves exactly with the target. If it is the target in "
        "other units, leave it out: it hides the real drivers."
        for series in _copies_of_target(lagged, chosen)
    ]
    return [caveat for caveat in caveats if caveat]


def _copies_of_target(lagged: Lagged, chosen: list[int]) -> list[int]:
    """Selected series that are the target but for scale and rounding, or for its log."""
    selected = list(dict.fromkeys(lagged.feature(number)[0] for number in chosen))
    target = lagged.series.target[lagged.train]
    copies = []
    for series, values in zip(selected, lagged.series.read(selected)[:, lagged.train], strict=True):
        pair = np.array([values, target])[:, ~np.isnan(values)]
        if _in_line(pair) or _in_line(np.array([np.searchsorted(np.sort(v), v) for v in pair])):
            copies.append(series)
    return copies


def _in_line(pair: Floats) -> bool:
    if not pair.size:
        return False
    centred = pair - pair.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True) + np.finfo(float).tiny
    (one, both), (_, other) = centred @ centred.T
    return bool(both > _COPY_CORRELATION * np.sqrt(one * other))
