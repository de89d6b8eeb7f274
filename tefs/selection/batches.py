"""The work that a pool is given. This is all that runs on a Dask worker."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores
from tefs.estimators.regression import algebra
from tefs.estimators.threads import serial_blas
from tefs.selection.problem import Problem
from tefs.selection.surrogates import Surrogates

Result = TypeVar("Result")
_SURROGATE_VALUES = 2**22


def timed(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    with serial_blas:
        return work(*arguments), time.perf_counter() - start


def encode(problem: Problem, series: Floats) -> Floats:
    with serial_blas:
        return problem.features_of(series)


def take(block: Floats, which: Ints) -> Floats:
    return block[which]


def _joined(features: list[Floats], like: Floats) -> Floats:
    return np.concatenate([like[:0], *features])


def gains(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Scores:
    candidates = block if len(which) == len(block) else block[which]
    return problem.estimator.gains(_joined(chosen, block), candidates, threads)


def likeness(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Floats:
    """Each candidate's largest correlation with the chosen feature or its square, at any lags."""
    samples = len(problem.rows)
    feature = chosen[0].reshape(-1, samples)
    shapes = algebra.standardized(np.vstack([feature, feature**2]))
    # The regression estimators' features have mean 0 and about unit variance already.
    correlations = block[which].reshape(len(which), -1, samples) @ shapes.T / samples
    return np.abs(correlations).max(axis=(1, 2))


def losses(problem: Problem, threads: int, members: list[Floats], which: Ints) -> Scores:
    return problem.estimator.losses(np.concatenate(members), which.tolist(), threads)


def surrogate_maxima(
    shifts: Sequence[float],
    problem: Problem,
    threads: int,
    chosen: list[Floats],
    block: Floats,
    which: Ints,
) -> Floats:
    """For each shift, the largest TE among the candidates' surrogates."""
    given, candidates = _joined(chosen, block), block[which]
    surrogates = Surrogates(problem, given, candidates)
    together = max(1, _SURROGATE_VALUES // candidates.size)
    maxima = []
    for start in range(0, len(shifts), together):
        shifted = [surrogates.shifted(share) for share in shifts[start : start + together]]
        te = problem.estimator.gains(given, np.concatenate(shifted), threads).te
        maxima.append(te.reshape(len(shifted), -1).max(axis=1))
    return np.concatenate(maxima)
