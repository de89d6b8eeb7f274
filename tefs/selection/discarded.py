"""The TE of what a selection left out, and the excess error that the paper's theorems tie to it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tefs.arrays import Floats
from tefs.bounds import excess_error
from tefs.data.lag import Lagged
from tefs.estimators.threads import serial_blas
from tefs.selection.problem import Problem
from tefs.selection.result import Bound
from tefs.selection.search import Round
from tefs.selection.stop_rules import spent

_ROWS_PER_COLUMN = 5
_MOST_COLUMNS = 500


def largest_target(lagged: Lagged) -> float | None:
    """The paper's B = max |Y|; None for classes."""
    if lagged.outcome.classes:
        return None
    return float(np.abs(lagged.outcome.values[lagged.train]).max())


def bound_estimator(
    lagged: Lagged, problem: Problem, chosen: list[int], rounds: list[Round]
) -> Callable[[], Bound | None]:
    """Deferred, because after a forward search it can cost as much as the search."""
    largest = largest_target(lagged)
    discarded = sorted(set(range(lagged.feature_count)) - set(chosen))
    if lagged.settings.direction == "backward" or not discarded:
        # The losses of the rounds add up to the loss of the whole (the paper's Lemma 1).
        return partial(_bound, spent(rounds) if discarded else 0.0, largest)
    columns = len(lagged.candidates) * len(lagged.lags)
    if columns > min(len(lagged.train) / _ROWS_PER_COLUMN, _MOST_COLUMNS):
        return partial(_bound, None, largest)
    kept, left = lagged.columns(chosen, lagged.train), lagged.columns(discarded, lagged.train)
    return partial(_joint_bound, problem, kept, left, largest)


def _bound(te: float | None, largest: float | None) -> Bound | None:
    return None if te is None else Bound(te, excess_error(te, largest))


def _joint_bound(
    problem: Problem, kept: Floats, left: Floats, largest: float | None
) -> Bound | None:
    with serial_blas:
        together = problem.encode(left.reshape(1, -1, left.shape[-1]))
        te = problem.estimator.gains(problem.encode(kept), together, 1).te[0]
    return _bound(max(float(te), 0.0), largest)
