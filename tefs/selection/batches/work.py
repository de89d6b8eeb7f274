"""The work that a pool is given. This is all that runs on a Dask worker."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores
from tefs.estimators.regression.auto import Auto
from tefs.estimators.regression.terms import linear
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.batches.surrogates import Surrogates

Result = TypeVar("Result")
_SURROGATE_VALUES = 2**22
_LIKENESS_VALUES = 2**19


def timed(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    with serial_blas:
        return work(*arguments), time.perf_counter() - start


def encode(problem: Problem, series: Floats) -> Floats:
    with serial_blas:
        return problem.features_of(series)


def take(problem: Problem, series: Floats, block: Floats, which: Ints) -> Floats:
    return problem.chosen(series, block, which)


def _joined(features: list[Floats], like: Floats) -> Floats:
    return np.concatenate(features) if features else like[:0]


def gains(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Scores:
    candidates = block if len(which) == len(block) else block[which]
    return problem.estimator.gains(_joined(chosen, block), candidates, threads)


def likeness(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Floats:
    """(2, candidates, chosen and `always`): their largest correlation, beyond the calendar.

    The first is of their values, at any lags. The second also takes in their last steps and the
    chosen one's square: topsoil water is little like rain, but its rise is.
    """
    target = problem.estimator.target
    assert target.state is not None
    cycles, lags = Span.of(target.calendar), block.shape[1]

    def shapes(columns: Floats) -> Floats:
        anomalies = cycles.residual(columns)
        both = np.concatenate([anomalies, np.diff(anomalies[:, :2], axis=1)], axis=1)
        return both / np.sqrt(np.square(both).sum(axis=-1, keepdims=True) + 1e-6)

    always = algebra.standardized(target.state.always)
    features = np.concatenate([part[:, :lags] for part in (*map(linear, chosen), always)])
    own = np.concatenate([shapes(features), shapes(features[:, :1] ** 2)], axis=1).swapaxes(1, 2)
    size = max(1, _LIKENESS_VALUES // block[0].size)
    parts = (which[start : start + size] for start in range(0, len(which), size))
    pairs = np.abs(np.concatenate([shapes(linear(block[part]))[:, None] @ own for part in parts]))
    return np.array([pairs[..., :lags, :lags].max(axis=(2, 3)), pairs.max(axis=(2, 3))])


def refit(problem: Problem, threads: int, chosen: list[Floats]) -> float:
    """The nats that the last of these features adds, with all its terms, to the others."""
    estimator, features = cast(Auto, problem.estimator), np.concatenate(chosen)
    return estimator.fit(features[:-1]).outcome[1] - estimator.fit(features).outcome[1]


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
