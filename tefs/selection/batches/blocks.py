"""How many workers a search is worth, and the block of candidate series that each one holds.

A block is sent once, and stays on its worker from round to round. It goes as a task, which Dask
can run again. A grid, or data that would take long to send, is scattered instead, so that the
scheduler holds no copy. The scheduler handles batches one at a time, so a round that takes one
worker w seconds goes to about √(w / 2 ms) workers.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import ClusterError
from tefs.parallel.pool import DataLostError, Handle, Pool, Worker
from tefs.selection.registry import estimator_class
from tefs.series.lag import Lagged
from tefs.series.series import Series

_ASSUMED_DRIVERS = 3
_USUAL_WINDOW = 4
# Of one lagged value in one regression estimate, on one core. The other estimators compare rows
# in pairs, and cost as much at _BREAK_EVEN_ROWS. Both are good to a factor of about five.
_SECONDS_PER_VALUE = 1e-7
_BREAK_EVEN_ROWS = 500
_LEAST_WORKERS = 4  # a guess of the work may be too low, and so few cost little
_SECONDS_TO_SCHEDULE = 0.002  # of one batch
_LONGEST_BATCH_SECONDS, _MOST_TURNS = 10, 8
_SPARE_BYTES_PER_SECOND, _SHARE_FOR_A_SPARE = 5e8, 0.1
# Reassigning the blocks means sending them all again, which a few more workers do not repay.
_GROWTH_WORTH_REASSIGNING = 1.5
_ATTEMPTS = 4


@dataclass(frozen=True)
class SearchCost:
    """A rough estimate of how long a search will take."""

    drivers: int
    """How many the search is assumed to find."""
    estimates: float
    seconds_per_estimate: float
    series_bytes: int

    @classmethod
    def of(cls, lagged: Lagged) -> Self:
        settings, features, rows = lagged.settings, lagged.feature_count, len(lagged.train)
        has_test = estimator_class(settings.estimator).has_test
        drivers = min(_ASSUMED_DRIVERS, features, settings.max_features or features)
        backward = settings.direction == "backward"
        estimates = features * (features + 1) / 2 if backward else features * (drivers + 1)
        if settings.tested and not has_test:
            # Surrogates, to add each driver and to keep it.
            estimates += features * drivers * 4 / settings.alpha
        values = rows * (1 if settings.single_lags else _expected_lags(lagged))
        pairs = 1 if has_test else max(rows / _BREAK_EVEN_ROWS, 1)
        return cls(
            drivers,
            estimates * (1 + settings.stability),
            values * pairs * _SECONDS_PER_VALUE,
            series_bytes=8 * len(lagged.candidates) * lagged.series.steps,
        )

    @property
    def seconds(self) -> float:
        return self.estimates * self.seconds_per_estimate

    def workers_worth_using(self, workers: list[Worker]) -> int:
        """The scheduler takes batches one by one, so n finish after n × its cost + work / n."""
        threads = sum(worker.threads for worker in workers) / len(workers)
        on_one = self.seconds / (self.drivers + 1) / threads
        return min(max(round(sqrt(on_one / _SECONDS_TO_SCHEDULE)), _LEAST_WORKERS), len(workers))

    def affords_spare(self, threads: int) -> bool:
        """Whether to keep a copy of the data in the scheduler, in case a worker dies.

        Sending it is slow, so a short search does without and sends everything again instead.
        """
        sending = self.series_bytes / _SPARE_BYTES_PER_SECOND
        return sending < max(self.seconds / threads, 1) * _SHARE_FOR_A_SPARE


def _expected_lags(lagged: Lagged) -> int:
    return _USUAL_WINDOW if lagged.settings.lags == "auto" else len(lagged.lags)


def batch_count(worker: Worker, thread_seconds: float) -> int:
    """One batch for a block, or several if it is slow, so that idle workers can take some."""
    turns = ceil(thread_seconds / worker.threads / _LONGEST_BATCH_SECONDS)
    return worker.slots * min(turns, _MOST_TURNS) if turns > 1 else 1


class Block(NamedTuple):
    holder: Worker
    members: Ints


def split_into_blocks(lagged: Lagged, workers: list[Worker]) -> list[Block]:
    """A block for each worker, as large as its threads warrant; several if it lacks the room."""
    beyond_one_each = len(lagged.candidates) - len(workers)
    threads = np.cumsum([worker.threads for worker in workers])
    ends = np.arange(1, len(workers)) + beyond_one_each * threads[:-1] // threads[-1]
    series_bytes = 8 * lagged.series.steps * _expected_lags(lagged)
    blocks = []
    for worker, share in zip(workers, np.split(lagged.candidates, ends), strict=True):
        count = ceil(len(share) / max(1, worker.room // series_bytes))
        if count > worker.slots:
            # A multiple of its slots, or the last few batches would leave threads idle.
            count = min(worker.slots * ceil(count / worker.slots), len(share))
        blocks += [Block(worker, members) for members in np.array_split(share, count)]
    return blocks


class Blocks:
    def __init__(self, pool: Pool, lagged: Lagged) -> None:
        self.pool = pool
        self._lagged, self._cost = lagged, SearchCost.of(lagged)
        self.series_count = len(lagged.candidates)
        self.holders: list[Worker] = []
        self.assigned: list[Block] = []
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
            sent, load = self.pool.put(shared), Counter(block.holder for block in self.assigned)
            return [
                self.pool.submit(
                    self.homes[holder], task, sent, holder.threads_for_each(load[holder]), series
                )
                for (holder, _), series in zip(self.assigned, self.handles, strict=True)
            ]

        return self.gather(start)

    def _place(self) -> None:
        """Before each round: reassign the blocks if data was lost or the cluster has grown."""
        workers = self.pool.workers()
        wanted = min(self._cost.workers_worth_using(workers), self.series_count)
        if self.handles and wanted < _GROWTH_WORTH_REASSIGNING * len(self.holders):
            self._find_homes(workers)
            return
        # At random, so that basins searched at once do not all crowd the same workers.
        drawn = np.random.default_rng().permutation(len(workers))[:wanted]
        self.handles, self.holders = [], [workers[slot] for slot in drawn]
        self.assigned = split_into_blocks(self._lagged, self.holders)
        self._find_homes(workers)
        series = self._lagged.series
        # The scheduler keeps no copy of a grid that is read on demand: its file is one.
        spare = series.in_memory and self._cost.affords_spare(self.threads)
        self.handles = [
            self.pool.put(_values(series, members), workers.index(holder), spare)
            for holder, members in self.assigned
        ]

    def _find_homes(self, workers: list[Worker]) -> None:
        """A worker that holds nothing takes over from one that has left."""
        slots = {worker: slot for slot, worker in enumerate(workers)}
        self.homes = {holder: slots.pop(holder, None) for holder in self.holders}
        orphans = [holder for holder, slot in self.homes.items() if slot is None]
        self.homes |= zip(orphans, slots.values(), strict=False)


def _values(series: Series, members: Ints) -> Floats:
    """The members' values, as a view where they are adjacent: copying is slower than sending."""
    first, last = members[0], members[-1]
    for part in series.parts if series.in_memory and last - first < len(members) else ():
        if first >= 0 and last < len(part):
            return np.ascontiguousarray(part[first : last + 1], dtype=float)
        first, last = first - len(part), last - len(part)
    return series.read(members)
