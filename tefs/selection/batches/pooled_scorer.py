"""Scores rounds: cuts the candidates into batches, and has a pool work through them."""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lagging.lag import Lagged
from tefs.errors import ClusterError
from tefs.estimators.base import Scores
from tefs.selection.batches import work
from tefs.selection.batches.cost import batch_count, block_count
from tefs.selection.batches.pool import DataLostError, Handle, Pool
from tefs.selection.batches.problem import Problem
from tefs.selection.search.scorer import Scorer

_ATTEMPTS = 4


class Blocks:
    """A basin's candidate series, sent to the pool once. Block i lives at slot i."""

    def __init__(self, pool: Pool, lagged: Lagged) -> None:
        self.pool = pool
        self._series = lagged.series
        self.members = np.array_split(lagged.candidates, block_count(pool.slots(), lagged))
        self.handles: list[Handle] = []

    def send(self) -> None:
        # A grid that is read on demand must not pile up in the scheduler: its file is the spare.
        self.handles = [
            self.pool.put(self._series.read(members), slot, spare=self._series.in_memory)
            for slot, members in enumerate(self.members)
        ]


class PooledScorer(Scorer):
    def __init__(self, blocks: Blocks, problem: Problem) -> None:
        self.blocks = blocks
        self.problem = problem
        self._pool = blocks.pool
        per_series = len(problem.lags) if problem.single_lags else 1
        self._starts = np.cumsum([0, *(per_series * len(members) for members in blocks.members)])
        super().__init__(int(self._starts[-1]), problem.estimator.target)
        self._problem: Handle = None
        self._encoded: list[Handle] = []
        self._cut: dict[int, Handle] = {}
        self.seconds_per_feature: dict[str, float] = {}

    def gains(self, chosen: Sequence[int], candidates: Ints) -> Scores:
        return Scores.join(self._over_blocks("gains", work.gains, chosen, candidates))

    def likeness(self, features: Sequence[int], candidates: Ints) -> Floats:
        parts = self._over_blocks("likeness", work.likeness, features, candidates)
        return np.concatenate(parts, axis=1)

    def refits(self, chosen: Sequence[int], features: Sequence[int]) -> Floats:
        def submit() -> list[Handle]:
            return [
                self._submit(slot, work.refit, self._assemble([*chosen, feature]))
                for slot, feature in enumerate(features)
            ]

        return np.array(self._run("refits", len(features), submit))

    def losses(self, chosen: Sequence[int], which: Ints | None = None) -> Scores:
        positions = np.arange(len(chosen)) if which is None else which

        def submit() -> list[Handle]:
            members = self._assemble(chosen)
            shares = np.array_split(positions, self._batch_count("losses", len(positions)))
            return [
                self._submit(slot, work.losses, members, share) for slot, share in enumerate(shares)
            ]

        return Scores.join(self._run("losses", len(positions), submit))

    def surrogate_maxima(self, chosen: Sequence[int], shifts: Sequence[float]) -> Floats:
        maxima = partial(work.surrogate_maxima, shifts)
        return np.max(self._over_blocks("surrogates", maxima, chosen, self.outside(chosen)), axis=0)

    def _over_blocks(
        self, kind: str, task: Callable[..., Any], chosen: Sequence[int], features: Ints
    ) -> list[Any]:
        def submit() -> list[Handle]:
            given = self._assemble(chosen)
            size = ceil(len(features) / self._batch_count(kind, len(features)))
            return [
                self._submit(block, task, given, self._encoded[block], share)
                for block, which in self._by_block(features)
                for share in np.array_split(which, ceil(len(which) / size))
            ]

        return self._run(kind, len(features), submit)

    def _submit(self, slot: int, task: Callable[..., Any], *arguments: Any) -> Handle:
        threads = self._pool.threads
        return self._pool.submit(slot, work.timed, task, self._problem, threads, *arguments)

    def _run(self, kind: str, features: int, submit: Callable[[], list[Handle]]) -> list[Any]:
        for _ in range(_ATTEMPTS):
            try:
                self._ensure_encoded()
                results, seconds = zip(*self._pool.gather(submit()), strict=True)
            except DataLostError:
                self.blocks.handles, self._encoded, self._cut = [], [], {}
            else:
                self.seconds_per_feature[kind] = sum(seconds) / features
                return list(results)
        raise ClusterError(
            "Dask workers keep dying with the data or refusing it, most likely for want of memory. "
            "Their logs will say why."
        )

    def _ensure_encoded(self) -> None:
        if not self.blocks.handles:
            self.blocks.send()
        if not self._encoded:
            self._problem = self._pool.put(self.problem)
            self._encoded = [
                self._pool.submit(slot, work.encode, self._problem, series)
                for slot, series in enumerate(self.blocks.handles)
            ]

    def _batch_count(self, kind: str, features: int) -> int:
        slots = self._pool.slots()
        if slots == 1 or kind not in self.seconds_per_feature:
            return min(slots, len(self.blocks.members), features)
        return min(batch_count(slots, self.seconds_per_feature[kind] * features), features)

    def _by_block(self, features: Ints) -> list[tuple[int, Ints]]:
        """Ascending feature numbers, as positions within the blocks that hold any."""
        shares = np.split(features, np.searchsorted(features, self._starts[1:-1]))
        return [(i, share - self._starts[i]) for i, share in enumerate(shares) if len(share)]

    def _assemble(self, features: Sequence[int]) -> list[Handle]:
        """Each feature is cut from its block once, and then serves every round that it is in."""
        for feature in features:
            if feature not in self._cut:
                ((block, which),) = self._by_block(np.array([feature]))
                data = self.blocks.handles[block], self._encoded[block]
                self._cut[feature] = self._pool.submit(
                    block, work.take, self._problem, *data, which
                )
        return [self._cut[feature] for feature in features]
