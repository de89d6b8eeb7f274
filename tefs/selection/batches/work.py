"""The functions that run on a worker: screening, encoding and scoring a block of candidates."""

import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from math import ceil
from typing import Any, TypeVar, cast

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.estimators.base import Scores
from tefs.numerics import algebra
from tefs.numerics.lags import advanced, as_rows
from tefs.numerics.span import Span
from tefs.numerics.threads import map_threads, serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.default import constants, terms
from tefs.selection.default.estimator import Auto
from tefs.selection.default.screening import Prescreening, Screened
from tefs.selection.default.terms import linear

Result = TypeVar("Result")
_PIECE_VALUES = 2**20
_SURROGATE_VALUES = 2**22
_LIKENESS_VALUES = 2**19


def timed(
    work: Callable[..., Result], problem: Problem, threads: int, *arguments: Any
) -> tuple[Result, float]:
    """The result of `work`, and the seconds that it would take one thread."""
    start = time.perf_counter()
    with serial_blas:
        return work(problem, threads, *arguments), (time.perf_counter() - start) * threads


def _in_pieces(
    work: Callable[[Floats, int], Result], block: Floats, which: Ints, values: int, threads: int
) -> list[Result]:
    """`work` on these rows of a block, of so many `values` each, and on a number of threads.

    A large block goes piece by piece, which bounds the memory used, and a thread takes a piece.
    """

    def rows(piece: Ints) -> Floats:
        # Picking rows copies them, which also aligns a block that Dask has left unaligned.
        side_by_side = piece[-1] - piece[0] < len(piece) and block.flags.aligned
        return block[piece[0] : piece[-1] + 1] if side_by_side else block[piece]

    count = ceil(len(which) * values / _PIECE_VALUES)
    if count == 1 or len(which) == 1:
        return [work(rows(which), threads)]
    pieces = np.array_split(which, min(threads * ceil(count / threads), len(which)))
    each = max(1, threads // len(pieces))
    return map_threads(lambda piece: work(rows(piece), each), pieces, threads)


def _values_of_feature(block: Floats) -> int:
    return block.shape[1] * block.shape[-1]


def screen(screening: Prescreening, threads: int, series: Floats) -> Screened:
    # Copied, since Dask may leave an array unaligned, which can change the last bit of a sum.
    screening, values = deepcopy(screening), (screening.longest + 1) * len(screening.rows)
    every = np.arange(len(series))
    with serial_blas:
        pieces = _in_pieces(lambda some, _: screening.of(some), series, every, values, threads)
    return Screened.join(pieces)


def encode(problem: Problem, threads: int, series: Floats, causes: Bools) -> Floats:
    series = advanced(series, causes)
    every, values = np.arange(len(series)), len(problem.lags) * len(problem.rows)
    with serial_blas:
        pieces = _in_pieces(
            lambda some, _: problem.features_of(some), series, every, values, threads
        )
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def take(problem: Problem, series: Floats, block: Floats, which: Ints, causes: Bools) -> Floats:
    own = which // len(problem.lags) if problem.single_lags else which
    return problem.chosen(advanced(series[own], causes[own]), block[which])


def _joined(features: list[Floats], like: Floats) -> Floats:
    return np.concatenate(features) if features else like[:0]


def gains(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Scores:
    score = partial(problem.estimator.gains, _joined(chosen, block))
    return Scores.join(_in_pieces(score, block, which, _values_of_feature(block), threads))


def joint_gain(
    problem: Problem, threads: int, chosen: list[Floats], members: list[Floats]
) -> Scores:
    """The TE of several features together."""
    apart = np.concatenate(members)
    # The shortest lag of each comes first, since the first few columns enter products.
    together = problem.estimator.lags_of(apart).swapaxes(0, 1).reshape(1, -1, *apart.shape[2:])
    return problem.estimator.gains(_joined(chosen, apart), together, threads)


def likeness(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Floats:
    """(2, candidates, chosen): their largest correlation, beyond the calendar.

    The first is of their values, at any lags. The second also takes in their last steps and the
    chosen one's square: topsoil water is little like rain, but its rise is.
    """
    target = problem.estimator.target
    cycles, lags = Span.of(target.calendar), block.shape[1]

    def shapes(columns: Floats) -> Floats:
        anomalies = cycles.residual(columns)
        both = np.concatenate([anomalies, np.diff(anomalies[:, :2], axis=1)], axis=1)
        return both / np.sqrt(np.square(both).sum(axis=-1, keepdims=True) + 1e-6)

    features = np.concatenate([linear(part)[:, :lags] for part in chosen])
    own = np.concatenate([shapes(features), shapes(features[:, :1] ** 2)], axis=1).swapaxes(1, 2)
    size = max(1, _LIKENESS_VALUES // block[0].size)

    def largest(part: Ints) -> Floats:
        pairs = np.abs(shapes(linear(block[part]))[:, None] @ own)
        return np.array([pairs[..., :lags, :lags].max(axis=(2, 3)), pairs.max(axis=(2, 3))])

    parts = [which[start : start + size] for start in range(0, len(which), size)]
    return np.concatenate(map_threads(largest, parts, threads), axis=1)


def alike(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> tuple[Bools, Floats]:
    """Which candidates are at all like a chosen feature, and the likeness of those alone."""
    found = likeness(problem, threads, chosen, block, which)
    kept = (found[1] >= constants.LEAST_CORRELATION).any(axis=1)
    return kept, found[:, kept]


def correlations(
    problem: Problem, threads: int, chosen: list[Floats], block: Floats, which: Ints
) -> Floats:
    """(candidates, 1 + chosen), signed, beyond the calendar and the target's past.

    With the target they are at the candidate's strongest lag, and with a chosen one at equal lags.
    """
    target = problem.estimator.target
    known = Span.of(np.vstack([target.calendar, algebra.standardized(target.known)]))

    def anomalies(columns: Floats) -> Floats:
        left = known.residual(columns)
        return left / np.sqrt(np.square(left).sum(axis=-1, keepdims=True) + 1e-9)

    outcome = anomalies(algebra.standardized(target.values))
    newest = anomalies(linear(_joined(chosen, block))[:, 0])

    def of(candidates: Floats, _: int) -> Floats:
        own = anomalies(linear(candidates))
        by_lag = own @ outcome
        strongest = np.take_along_axis(by_lag, np.abs(by_lag).argmax(axis=1)[:, None], axis=1)
        return np.hstack([strongest, (own[:, :1] @ newest.T)[:, 0]])

    return np.concatenate(_in_pieces(of, block, which, _values_of_feature(block), threads))


def refit(problem: Problem, threads: int, chosen: list[Floats]) -> float:
    """The nats that the last of these features adds, with all its terms, to the others."""
    estimator, features = cast(Auto, problem.estimator), np.concatenate(chosen)
    return estimator.fit(features[:-1]).outcome[1] - estimator.fit(features).outcome[1]


def losses(problem: Problem, threads: int, members: list[Floats], which: Ints) -> Scores:
    return problem.estimator.losses(np.concatenate(members), which.tolist(), threads)


class Surrogates:
    """Copies of the candidates with no link to the target, for a significance test.

    The part of a candidate that the conditioning set does not explain is shifted circularly in
    time. All candidates get the same shift, so the largest of their scores allows for their
    correlation.
    """

    def __init__(self, problem: Problem, chosen: Floats, candidates: Floats) -> None:
        target = problem.estimator.target
        given = np.vstack([target.known, as_rows(chosen)])
        self._candidates = candidates
        self._strata = None
        if problem.discrete:
            self._strata = np.unique(given, axis=1, return_inverse=True)[1].ravel()
            return
        rows = candidates.shape[-1]
        encoded = terms.encode(given)
        curves = np.vstack(terms.rank_polynomials(encoded))[: rows // constants.ROWS_PER_TERM]
        given = np.vstack([target.calendar, terms.linear(encoded), curves])
        self._surprise = Span.of(given).residual(candidates)
        self._explained = candidates - self._surprise
        self._ascending = np.sort(candidates, axis=-1)

    def shifted(self, share: float) -> Floats:
        """The surrogates for a shift by this share of the record."""
        if self._strata is not None:
            return self._candidates[..., _shift_within(self._strata, share)]
        rows = self._candidates.shape[-1]
        moved = self._explained + np.roll(self._surprise, int(share * rows), axis=-1)
        # The original values in the new order: ties and tails decide a neighbour estimate's bias.
        surrogates = np.empty_like(moved)
        np.put_along_axis(surrogates, np.argsort(moved, axis=-1), self._ascending, axis=-1)
        return surrogates


def _shift_within(strata: Ints, share: float) -> Ints:
    """A circular shift among the rows of each stratum, which keeps counts given the stratum."""
    order = np.argsort(strata, kind="stable")
    sizes = np.bincount(strata)
    size, start = sizes[strata[order]], (np.cumsum(sizes) - sizes)[strata[order]]
    source = np.empty_like(order)
    source[order] = order[
        start + (np.arange(len(order)) - start + (share * size).astype(int)) % size
    ]
    return source


def surrogate_maxima(
    shifts: Sequence[float],
    problem: Problem,
    threads: int,
    chosen: list[Floats],
    block: Floats,
    which: Ints,
) -> Floats:
    """For each shift, the largest TE among the candidates' surrogates."""
    maxima = partial(_surrogate_maxima, shifts, problem, _joined(chosen, block))
    return np.max(_in_pieces(maxima, block, which, _values_of_feature(block), threads), axis=0)


def _surrogate_maxima(
    shifts: Sequence[float], problem: Problem, given: Floats, candidates: Floats, threads: int
) -> Floats:
    surrogates = Surrogates(problem, given, candidates)
    together = max(1, _SURROGATE_VALUES // candidates.size)
    maxima = []
    for start in range(0, len(shifts), together):
        shifted = [surrogates.shifted(share) for share in shifts[start : start + together]]
        te = problem.estimator.gains(given, np.concatenate(shifted), threads).te
        maxima.append(te.reshape(len(shifted), -1).max(axis=1))
    return np.concatenate(maxima)
