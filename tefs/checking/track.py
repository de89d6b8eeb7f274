"""One series as the tests see it, and what they find in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tefs.arrays import Bools, Floats, Ints

LEAST_HISTORY = 50
RECENT_STEPS = 30
_AMPLE_HISTORY = 700
_FOR_OLD_VALUES = 2.0
_LEAST_SKEW = 1.0


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    stop: int
    """Positions in the track, like `start`."""
    evidence: str


@dataclass(frozen=True)
class Track:
    """The values that are there, without the gaps."""

    values: Floats
    steps: Ints
    new: Bools
    """Those to be judged."""
    usual: Bools
    """Those that show the series' habits. At a first look, all are both new and usual."""
    old: Bools
    """Those of the past: revised ones, and all but the most recent at a first look."""

    @cached_property
    def history(self) -> Floats:
        return self.values[self.usual]

    @cached_property
    def first_look(self) -> bool:
        return bool((self.new & self.usual).any())

    @cached_property
    def never_negative(self) -> bool:
        return bool(np.quantile(self.history, 0.01 if self.first_look else 0) >= 0)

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
    def leniency(self) -> Floats:
        """Widens a limit: where the history is short, and for old values."""
        short = max(_AMPLE_HISTORY / len(self.history), 1.0) ** 0.5
        return short * np.where(self.old, _FOR_OLD_VALUES, 1.0)
