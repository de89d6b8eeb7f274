"""The forecast that knows only the time of year."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lagging.dates import Dates

_PENTADS = 73
_PENTADS_AROUND = 3


def pentads(dates: Dates) -> Ints:
    return (dates.years % 1 * _PENTADS).astype(int)


def climatology(outcome: Floats, dates: Dates, classes: int) -> Floats:
    """(1 or classes, pentads): the median, or each class's share, in the 35 days around each."""
    present = ~np.isnan(outcome)
    values, pentad = outcome[present], pentads(dates)[present]

    def usual(centre: int) -> Floats:
        near = (pentad - centre + _PENTADS_AROUND) % _PENTADS <= 2 * _PENTADS_AROUND
        sample = values[near] if near.any() else values
        if classes:
            return np.bincount(sample.astype(int), minlength=classes) / len(sample)
        return np.median(sample, keepdims=True)

    return np.column_stack([usual(centre) for centre in range(_PENTADS)])
