"""What is predicted: the target's amount, or its class.

The target is treated as classes, not as an amount, in any of these cases:

- It holds labels, such as "dry" and "wet".
- It has only two different values, unless you set `task: regression`.
- You set `task: classification`.
- You set `threshold`. The two classes are then "at or above the threshold" and "below it".
"""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.errors import InputError
from tefs.series.series import Series
from tefs.settings import Settings

_MOST_CLASSES = 50


@dataclass(frozen=True)
class Predictand:
    """The target as it is predicted, and the series whose lags are its past."""

    values: Floats
    history: Floats
    """(series, steps). Of a thresholded target this is the amount, which says more than a class."""
    classes: tuple[str, ...] | None


def predictand_of(series: Series, settings: Settings, first_test: int) -> Predictand:
    target, name = series.target, series.target_name
    missing = np.isnan(target)
    if series.labels is not None and (
        settings.task == "regression" or settings.threshold is not None
    ):
        raise InputError(
            f"The target '{name}' holds labels, so it takes no threshold or regression."
        )
    if settings.threshold is not None:
        below = np.where(missing, np.nan, target < settings.threshold)
        history = below if settings.estimator == "discrete" else target
        limit = f"{settings.threshold:g}"
        return Predictand(below, history[None], (f"{limit} or more", f"below {limit}"))

    levels = np.unique(target[:first_test][~missing[:first_test]])
    implied = settings.task == "auto" and len(levels) == 2
    if not (series.labels or settings.task == "classification" or implied):
        return Predictand(target, target[None], None)
    if len(levels) > _MOST_CLASSES:
        raise InputError(
            f"The target '{name}' has {len(levels)} different values, too many for classes. "
            "Give a threshold, or treat it as an amount."
        )
    # Classes that first appear in the test rows come last, and leave the training rows as they are.
    every = np.concatenate([levels, np.setdiff1d(target[~missing], levels)])
    order = np.argsort(every)
    codes = np.full(series.steps, np.nan)
    codes[~missing] = order[np.searchsorted(every, target[~missing], sorter=order)]
    indicators = np.where(missing, np.nan, codes == np.arange(1, max(len(levels), 2))[:, None])
    names = (series.labels[int(level)] if series.labels else f"{level:g}" for level in every)
    return Predictand(codes, indicators, tuple(names))
