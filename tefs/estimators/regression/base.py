"""What the regression estimators share: fit once per round, then test candidates in batches."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tefs.arrays import Floats
from tefs.estimators.base import Estimator, Scores
from tefs.estimators.threads import map_threads, serial_blas

# With less than this share of its variance left, the target's residual is rounding error.
EXACT_FIT = 1e-12
# Values per batch: small enough for a batch's terms to stay in the processor's cache.
_BATCH_VALUES = 2**15

Features = Floats | Sequence[Floats]
"""Encoded features. Unlike the other estimators, these take chosen ones of unequal lag counts."""


class RegressionEstimator(Estimator):
    @abstractmethod
    def scorer(self, chosen: Features) -> Callable[[Floats], Scores]:
        """Fit the target on what is known and chosen; return the test of a batch of candidates."""

    def gains(self, chosen: Features, candidates: Floats, threads: int) -> Scores:
        size = max(1, _BATCH_VALUES // candidates[0].size)
        batches = [candidates[start : start + size] for start in range(0, len(candidates), size)]
        with serial_blas:
            return Scores.join(map_threads(self.scorer(chosen), batches, threads))

    def losses(self, members: Floats, which: Sequence[int], threads: int) -> Scores:
        loss = partial(super().losses, members, threads=1)
        return Scores.join(map_threads(loss, [[index] for index in which], threads))


def nothing_to_explain(candidates: Floats) -> Scores:
    return Scores(np.zeros(len(candidates)), np.zeros(len(candidates)))
