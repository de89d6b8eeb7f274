"""The TE of what a selection left out, and the excess error that the paper's theorems tie to it.

After a backward search, this TE is the sum of the TE lost at each drop. After a forward search, it
is estimated for all the unselected candidates at once. That estimate is made only if the number of
candidates times the number of lags is at most 500, and at most a fifth of the training time steps.
Otherwise there is no bound.

The report and the terminal show the bound only where it is below the target's variance, because a
larger bound says nothing. For classes, they show it only where it is below the error rate of the
target's past alone. JSON and Python give the bound whatever its size.
"""

from collections.abc import Sequence

import numpy as np

from tefs.arrays import Floats
from tefs.bounds import excess_error
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.result import Bound
from tefs.selection.search.rounds import Round, spent
from tefs.series.lag import Lagged

_ROWS_PER_COLUMN = 5
_MOST_COLUMNS = 500


def largest_target(lagged: Lagged) -> float | None:
    """The paper's B = max |Y|; None for classes."""
    if lagged.outcome.classes:
        return None
    return float(np.abs(lagged.outcome.values[lagged.train]).max())


@serial_blas
def estimate_bound(
    lagged: Lagged, problem: Problem, chosen: list[int], rounds: list[Round]
) -> Bound | None:
    discarded = sorted(set(range(lagged.feature_count)) - set(chosen))
    columns = len(lagged.candidates) * len(lagged.lags)
    if not discarded:
        te = 0.0
    elif lagged.settings.direction == "backward":
        # The losses of the rounds add up to the loss of the whole (the paper's Lemma 1).
        te = spent(rounds)
    elif columns > min(len(lagged.train) / _ROWS_PER_COLUMN, _MOST_COLUMNS):
        return None
    else:
        te = max(joint_te(lagged, problem, discarded, lagged.columns(chosen, lagged.train)), 0.0)
    return Bound(te, excess_error(te, largest_target(lagged)))


def joint_te(
    lagged: Lagged, problem: Problem, features: Sequence[int], given: Floats, threads: int = 1
) -> float:
    """The TE of several features together, given these columns."""
    together = lagged.columns(features, lagged.train).reshape(1, -1, len(lagged.train))
    return float(
        problem.estimator.gains(problem.encode(given), problem.encode(together), threads).te[0]
    )
