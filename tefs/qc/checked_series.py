"""A series as the checks see it: which values are new, and what is usual for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tefs.arrays import Bools, Floats, Ints

TIMES_RECORD = 4  # How far an ordinary storm may take a river beyond its record.
_AMPLE_HISTORY = 700
_OLD_VALUE_TOLERANCE = 2.0
_LEAST_SKEW = 1.0


@dataclass(frozen=True)
class CheckedSeries:
    """A series without its gaps, and the step of each value.

    `new` marks the values to check, and `usual` those from which the limits are learnt. At the
    first check, all values are both. `old` marks values that get wider limits: revised ones, and
    at the first check all but the most recent.
    """

    values: Floats
    steps: Ints
    new: Bools
    usual: Bools
    old: Bools

    @cached_property
    def history(self) -> Floats:
        return self.values[self.usual]

    @cached_property
    def is_first_check(self) -> bool:
        return bool((self.new & self.usual).any())

    @cached_property
    def never_negative(self) -> bool:
        return bool(np.quantile(self.history, 0.01 if self.is_first_check else 0) >= 0)

    @cached_property
    def is_amount(self) -> bool:
        """Like flow or rain: never negative, and with a long upper tail."""
        if not self.never_negative:
            return False
        values = self.history[self.history >= 0]
        return bool(np.mean((values - values.mean()) ** 3) > _LEAST_SKEW * values.std() ** 3)

    @cached_property
    def resolution(self) -> float:
        """The step to which values are rounded."""
        distinct = np.unique(self.history)
        return float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0

    @cached_property
    def tolerance(self) -> Floats:
        """A factor that widens the limits if the history is short, and for old values."""
        short = max(_AMPLE_HISTORY / len(self.history), 1.0) ** 0.5
        return short * np.where(self.old, _OLD_VALUE_TOLERANCE, 1.0)

    @cached_property
    def record(self) -> float:
        """At the first check a spike is part of the history, and must not excuse itself."""
        highest = np.unique(self.history[self.history > 0])[-3:]
        gaps = np.flatnonzero(highest[1:] > TIMES_RECORD * highest[:-1])
        return float(highest[gaps[0] if self.is_first_check and len(gaps) else -1])
