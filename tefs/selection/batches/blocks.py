"""A basin's candidate series, dealt out to the workers, where they stay from round to round."""

from collections import Counter
from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import ClusterError
from tefs.parallel.pool import DataLostError, Handle, Pool, Worker
from tefs.selection.batches.cost import SearchCost, expected_lags
from tefs.series.lag import Lagged
from tefs.series.series import Series

# Dealing again means sending everything again, so a few more workers do not repay it.
_GROWTH_WORTH_A_DEAL = 1.5
_ATTEMPTS = 4


class Block(NamedTuple):
    holder: Worker
    members: Ints


def split_into_blocks(lagged: Lagged, workers: list[Worker]) -> list[Block]:
    """A block for each worker, as large as its threads warrant; several if it lacks the room."""
    beyond_one_each = len(lagged.candidates) - len(workers)
    threads = np.cumsum([worker.threads for worker in workers])
    ends = np.arange(1, len(workers)) + beyond_one_each * threads[:-1] // threads[-1]
    series_bytes = 8 * lagged.series.steps * expected_lags(lagged)
    blocks = []
    for worker, share in zip(workers, np.split(lagged.candidates, ends), strict=True):
        count = ceil(len(share) / max(1, worker.room // series_bytes))
        if count > worker.slots:
            # Or its last few batches would leave threads idle.
            count = min(worker.slots * ceil(count / worker.slots), len(share))
        blocks += [Block(worker, members) for members in np.array_split(share, count)]
    return blocks


class Blocks:
    def __init__(self, pool: Pool, lagged: Lagged) -> None:
        self.pool = pool
        self._lagged, self._cost = lagged, SearchCost.of(lagged)
        self.series_count = len(lagged.candidates)
        self.holders: list[Worker] = []
        self.dealt: list[Block] = []
        self.handles: list[Handle] = []
        self.homes: dict[Worker, int | None] = {}
        """The slot at which each holder's work is done."""

    @property
    def threads(self) -> int:
        return sum(holder.threads for holder in self.holders)

    def gather(self, start: Callable[[], list[Handle]]) -> list[Any]:
        """The results of the work that `start` submits. If data is lost, it is all done again."""
        for _ in range(_ATTEMPTS):
            try:
                self._place()
                return self.pool.gather(start())
            except DataLostError:
                self.handles = []
        raise ClusterError(
            "Dask workers keep dying with the data or refusing it, most likely for want of memory, "
            "or because their jobs reach the `walltime`. Their logs will say why."
        )

    def over_series(self, task: Callable[..., Any], shared: object) -> list[Any]:
        """`task(shared, threads, series)` for each block, where that block lies."""

        def start() -> list[Handle]:
            sent, load = self.pool.put(shared), Counter(block.holder for block in self.dealt)
            return [
                self.pool.submit(
                    self.homes[holder], task, sent, holder.threads_for_each(load[holder]), series
                )
                for (holder, _), series in zip(self.dealt, self.handles, strict=True)
            ]

        return self.gather(start)

    def _place(self) -> None:
        """Before each round, since workers come and go. A new deal replaces `handles`."""
        workers = self.pool.workers()
        wanted = min(self._cost.workers_worth_using(workers), self.series_count)
        if self.handles and wanted < _GROWTH_WORTH_A_DEAL * len(self.holders):
            self._find_homes(workers)
            return
        # By lot, so that basins searched at once do not all crowd the same workers.
        drawn = np.random.default_rng().permutation(len(workers))[:wanted]
        self.handles, self.holders = [], [workers[slot] for slot in drawn]
        self.dealt = split_into_blocks(self._lagged, self.holders)
        self._find_homes(workers)
        series = self._lagged.series
        # A grid that is read on demand must not pile up in the scheduler: its file is the spare.
        spare = series.in_memory and self._cost.affords_spare(self.threads)
        self.handles = [
            self.pool.put(_values(series, members), workers.index(holder), spare)
            for holder, members in self.dealt
        ]

    def _find_homes(self, workers: list[Worker]) -> None:
        """A worker that holds nothing takes over from one that has left."""
        slots = {worker: slot for slot, worker in enumerate(workers)}
        self.homes = {holder: slots.pop(holder, None) for holder in self.holders}
        orphans = [holder for holder, slot in self.homes.items() if slot is None]
        self.homes |= zip(orphans, slots.values(), strict=False)


def _values(series: Series, members: Ints) -> Floats:
    """Without a copy where they lie side by side: copying takes longer than sending."""
    first, last = members[0], members[-1]
    for part in series.parts if series.in_memory and last - first < len(members) else ():
        if first >= 0 and last < len(part):
            return np.ascontiguousarray(part[first : last + 1], dtype=float)
        first, last = first - len(part), last - len(part)
    return series.read(members)
