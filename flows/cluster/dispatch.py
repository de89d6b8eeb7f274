"""Keeps a cluster's workers busy with whole basins."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import KilledWorker

from tefs.config.basins import Basin
from tefs.errors import ClusterError
from tefs.parallel.cluster import WHY_WORKERS_DIE, Cluster
from tefs.parallel.pool import Handle
from tefs.pipeline.shipping import OtherFilesError, ShippedBasin

Work = Callable[[Basin], Any]
# Enough to last while a batch is stored, and for an adaptive cluster to see the need to grow.
_QUEUED_PER_SLOT, _LEAST_QUEUED = 4, 32
_KILLS_WORKERS = f"It killed several Dask workers in turn, {WHY_WORKERS_DIE}"


class Dispatch:
    """Gives each basin with what its work returned, as they finish.

    That is None if no worker could do it, and a `ClusterError` if it kills the workers.
    """

    def __init__(self, cluster: Cluster, basins: Iterable[tuple[Basin, Work]]) -> None:
        self._cluster = cluster
        self._waiting = iter(basins)
        self._running: dict[Handle, tuple[Basin, Work, bool]] = {}
        self._finished: SimpleQueue[Handle] = SimpleQueue()
        self._results: deque[tuple[Basin, Any]] = deque()
        self._suspects: list[tuple[Basin, Work]] = []
        # Of the tries without the files' bytes: those that worked, less those that did not.
        self._seen_by_workers = 0

    def __iter__(self) -> Iterator[tuple[Basin, Any]]:
        yield from self._drain(lambda: max(_QUEUED_PER_SLOT * self._cluster.slots(), _LEAST_QUEUED))
        # Dask blames all that a dead worker had queued, so each of those is tried again alone.
        self._waiting, self._suspects = iter(self._suspects), []
        yield from self._drain(lambda: 1)
        yield from ((basin, ClusterError(_KILLS_WORKERS)) for basin, _ in self._suspects)

    def _drain(self, most_at_once: Callable[[], int]) -> Iterator[tuple[Basin, Any]]:
        while True:
            while len(self._running) < most_at_once() and (following := next(self._waiting, None)):
                self._start(*following, with_files=self._seen_by_workers < 0)
            while self._results:
                yield self._results.popleft()
            if not self._running:
                return
            self._cluster.wait_until(self._collect_one)

    def _start(self, basin: Basin, work: Work, with_files: bool) -> None:
        shipped = ShippedBasin.of(basin, with_files)
        if shipped is None:
            self._results.append((basin, None))
            return
        handle = self._cluster.submit(None, partial(shipped.run_with, work))
        self._running[handle] = basin, work, with_files
        handle.add_done_callback(self._finished.put)

    def _collect_one(self) -> bool:
        with suppress(Empty):
            self._collect(self._finished.get(timeout=1))
            return True
        return False

    def _collect(self, handle: Handle) -> None:
        basin, work, with_files = self._running.pop(handle)
        try:
            self._results.append((basin, self._cluster.gather([handle])[0]))
            self._seen_by_workers += not with_files
        except OtherFilesError:
            if with_files:
                self._results.append((basin, None))
            else:
                self._seen_by_workers -= 1
                self._start(basin, work, with_files=True)
        except Exception:
            if handle.status == "error" and isinstance(handle.exception(), KilledWorker):
                self._suspects.append((basin, work))
            else:
                self._results.append((basin, None))
