"""Scores rounds: each worker of a pool gets a batch, of the candidates that it holds."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores
from tefs.parallel.pool import Handle, Worker
from tefs.selection.batches import work
from tefs.selection.batches.blocks import Blocks, batch_count
from tefs.selection.batches.problem import Problem
from tefs.selection.search.rounds import Scorer

Batch = tuple[Worker, tuple[Any, ...]]
"""Who is to do it, and the arguments of the work."""


class PooledScorer(Scorer):
    def __init__(self, blocks: Blocks, problem: Problem, causes: Sequence[int] = ()) -> None:
        """`causes` are the positions of the series that act within the step."""
        self._causes = causes
        self.blocks = blocks
        self.problem = problem
        self._pool = blocks.pool
        self._per_series = len(problem.lags) if problem.single_lags else 1
        super().__init__(self._per_series * blocks.series_count, problem.estimator.target)
        self._problem: Handle = None
        self._series: list[Handle] = []
        self._encoded: list[Handle] = []
        self._cut: dict[int, Handle] = {}
        self._scored: dict[tuple[int, ...], tuple[Ints, Scores]] = {}
        self._last_losses: tuple[list[int], Scores] | None = None
        self.seconds_per_feature: dict[str, float] = {}
        """Of one thread."""

    def gains(self, chosen: Sequence[int], candidates: Ints) -> Scores:
        """Cached, since the checks at the end of a search ask for many of the same scores again."""
        scored, scores = self._scored.get(key := tuple(chosen), (candidates[:0], None))
        if len(new := np.setdiff1d(candidates, scored, assume_unique=True)):
            parts = self._over_blocks("gains", work.gains, chosen, new)
            order = np.argsort(scored := np.concatenate([scored, new]))
            scored, scores = scored[order], Scores.join([*filter(None, [scores]), *parts]).at(order)
            self._scored[key] = scored, scores
        assert scores is not None
        return scores.at(np.searchsorted(scored, candidates))

    def joint_gains(self, pairs: Sequence[tuple[Sequence[int], Sequence[int]]]) -> Scores:
        """For each pair of (given, features): the TE of the features together."""

        def batches() -> list[Batch]:
            turns = zip(cycle(self.blocks.holders), pairs)
            return [(holder, tuple(map(self._assemble, pair))) for holder, pair in turns]

        return Scores.join(self._run("groups", work.joint_gain, len(pairs), batches))

    def likeness(self, features: Sequence[int], candidates: Ints) -> Floats:
        parts = self._over_blocks("likeness", work.likeness, features, candidates)
        return np.concatenate(parts, axis=1)

    def alike(self, features: Sequence[int]) -> tuple[Ints, Floats]:
        parts = self._over_blocks("likeness", work.alike, features, self.outside([]))
        kept, likeness = zip(*parts, strict=True)
        return np.flatnonzero(np.concatenate(kept)), np.concatenate(likeness, axis=1)

    def correlations(self, features: Sequence[int], candidates: Ints) -> Floats:
        """(candidates, 1 + features): with the target, and with each of these."""
        return np.concatenate(
            self._over_blocks("likeness", work.correlations, features, candidates)
        )

    def refits(self, chosen: Sequence[int], features: Sequence[int]) -> Floats:
        def batches() -> list[Batch]:
            turns = zip(cycle(self.blocks.holders), features)
            return [(holder, (self._assemble([*chosen, feature]),)) for holder, feature in turns]

        return np.array(self._run("refits", work.refit, len(features), batches))

    def losses(self, chosen: Sequence[int], which: Ints | None = None) -> Scores:
        if which is not None:
            return self._losses(chosen, which)
        if self._last_losses is None or self._last_losses[0] != list(chosen):
            self._last_losses = list(chosen), self._losses(chosen, np.arange(len(chosen)))
        return self._last_losses[1]

    def _losses(self, chosen: Sequence[int], positions: Ints) -> Scores:
        def batches() -> list[Batch]:
            members, holders = self._assemble(chosen), self.blocks.holders[: len(positions)]
            shares = zip(holders, np.array_split(positions, len(holders)), strict=True)
            return [(holder, (members, share)) for holder, share in shares]

        return Scores.join(self._run("losses", work.losses, len(positions), batches))

    def surrogate_maxima(self, chosen: Sequence[int], shifts: Sequence[float]) -> Floats:
        maxima = partial(work.surrogate_maxima, shifts)
        return np.max(self._over_blocks("surrogates", maxima, chosen, self.outside(chosen)), axis=0)

    def _over_blocks(
        self, kind: str, task: Callable[..., Any], chosen: Sequence[int], features: Ints
    ) -> list[Any]:
        def batches() -> list[Batch]:
            given, found = self._assemble(chosen), []
            for block, which in self._by_block(features):
                holder = self.blocks.assigned[block].holder
                count = batch_count(holder, self.seconds_per_feature.get(kind, 0) * len(which))
                shares = np.array_split(which, min(count, len(which)))
                found += [(holder, (given, self._encoded[block], share)) for share in shares]
            return found

        return self._run(kind, task, len(features), batches)

    def _run(
        self, kind: str, task: Callable[..., Any], features: int, batches: Callable[[], list[Batch]]
    ) -> list[Any]:
        def start() -> list[Handle]:
            self._ensure_encoded()
            return self._submit(work.timed, batches(), task)

        results, seconds = zip(*self.blocks.gather(start), strict=True)
        self.seconds_per_feature[kind] = sum(seconds) / features
        return list(results)

    def _submit(self, task: Callable[..., Any], batches: list[Batch], *first: Any) -> list[Handle]:
        load = Counter(holder for holder, _ in batches)
        return [
            self._pool.submit(
                self.blocks.homes[holder],
                task,
                *first,
                self._problem,
                holder.threads_for_each(load[holder]),
                *arguments,
            )
            for holder, arguments in batches
        ]

    def _ensure_encoded(self) -> None:
        if self._series is self.blocks.handles:
            return
        self._series, self._cut = self.blocks.handles, {}
        self._problem = self._pool.put(self.problem)
        pairs = zip(self.blocks.assigned, self._series, strict=True)
        batches: list[Batch] = [
            (block.holder, (series, np.isin(block.members, self._causes)))
            for block, series in pairs
        ]
        self._encoded = self._submit(work.encode, batches)

    def _by_block(self, features: Ints) -> list[tuple[int, Ints]]:
        """Ascending feature numbers, as positions within the blocks that hold any."""
        sizes = [self._per_series * len(block.members) for block in self.blocks.assigned]
        starts = np.cumsum([0, *sizes[:-1]])
        shares = np.split(features, np.searchsorted(features, starts[1:]))
        return [(i, share - starts[i]) for i, share in enumerate(shares) if len(share)]

    def _assemble(self, features: Sequence[int]) -> list[Handle]:
        """Each feature is cut from its block once, and then serves every round that it is in."""
        for feature in features:
            if feature not in self._cut:
                ((block, which),) = self._by_block(np.array([feature]))
                home = self.blocks.homes[self.blocks.assigned[block].holder]
                data = self._series[block], self._encoded[block], which
                causes = np.isin(self.blocks.assigned[block].members, self._causes)
                self._cut[feature] = self._pool.submit(
                    home, work.take, self._problem, *data, causes
                )
        return [self._cut[feature] for feature in features]
