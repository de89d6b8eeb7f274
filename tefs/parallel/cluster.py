"""A Dask cluster as a `Pool`: it checks and sets up workers, and raises where Dask would hang."""

import ctypes
import os
import platform
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from importlib import import_module
from math import inf
from typing import Any

import dask.config
from distributed import Client, KilledWorker, fire_and_forget, wait
from distributed.client import ClosedClientError

from tefs.errors import ClusterError, listing
from tefs.parallel.pool import DataLostError, Handle, Worker
from tefs.parallel.stranded import FreeStranded, own_key
from tefs.version import __version__

_WORKER_WAIT_SECONDS = 20.0
_POLL_SECONDS = 1.0
_ROSTER_SECONDS = 2.0
# Of a thread's memory. Encoding can double a batch, and briefly holds two copies of it.
_ROOM_SHARE, _MOST_ROOM = 1 / 16, 2**27
# An expression, not a function: it must run where this package is missing.
_VERSION = "getattr(__import__('tefs'), '__version__', 'another package named tefs')"
_CONNECTION_LOST = "The connection to the Dask scheduler is lost. Check that it is running."
WHY_WORKERS_DIE = (
    "most likely for want of memory, or by outlasting the time limit of their jobs. Give each "
    "worker more memory, or in a batch queue a longer `walltime`."
)
_DASKS_THRESHOLD = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_KEPT_BYTES, _LARGEST_REUSED = 2**27, 2**25


class Cluster:
    def __init__(
        self,
        client: Client,
        threads: int | None = None,
        while_empty: Callable[[], None] | None = None,
    ) -> None:
        """`while_empty` replaces the time limit on having no worker. It raises to end the wait."""
        self.threads = threads or 1
        self._threads_asked = threads
        self._client = client
        # Queued workers may take longer: this key of Dask's configuration allows for them.
        self._patience = float(dask.config.get("tefs.worker-wait", _WORKER_WAIT_SECONDS))
        self._while_empty = while_empty or self._limit_wait
        self._admitted: set[str] = set()
        self._memory_limits: dict[str, int | None] = {}
        self._roster: list[str] = []
        self._empty_since: float | None = None
        self._roster_time = -_ROSTER_SECONDS
        self._check_scheduler()
        self._in_time(partial(client.register_plugin, FreeStranded()))
        self._workers()

    @property
    def address(self) -> str:
        return self._client.scheduler.address

    def warm_up(self) -> None:
        """Have the workers import what they will need, while the caller does something else."""
        for slot in range(self.slots()):
            fire_and_forget(self.submit(slot, _import_work))

    def workers(self) -> list[Worker]:
        found = []
        for name, slots in Counter(self._workers()).items():
            share = _ROOM_SHARE * (self._memory_limits.get(name) or inf) / slots
            room = int(min(share, _MOST_ROOM))
            found.append(Worker(name, self._threads_asked or slots, slots, room))
        return found

    def slots(self) -> int:
        return len(self._workers())

    def put(self, value: Any, slot: int = 0, spare: bool = True) -> Handle:
        if spare:
            # Scattered data dies with its worker. The scheduler keeps a task, and reruns it.
            return self.submit(slot, _identity, value)
        home = self._home(slot)
        try:
            return self._client.scatter([value], workers=home, hash=False, timeout=5)[0]
        except (TimeoutError, KeyError, OSError) as error:
            # The worker has paused, has left, or is dying.
            self._roster_time = -_ROSTER_SECONDS
            raise DataLostError from error

    def submit(self, slot: int | None, work: Callable[..., Any], *arguments: Any) -> Handle:
        # The home is a hint that keeps a batch beside its data. Idle workers may still take it.
        home = None if slot is None else self._home(slot)
        try:
            return self._client.submit(
                work, *arguments, key=own_key(work), workers=home, allow_other_workers=bool(home)
            )
        except ClosedClientError:
            raise ClusterError(_CONNECTION_LOST) from None

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        try:
            self.wait_until(partial(self._done, handles))
            # The scheduler knows at once when a worker has died, and a client would wait for it.
            return self._client.gather(list(handles), direct=False)
        except KilledWorker:
            raise ClusterError(
                f"One batch killed several Dask workers in turn, {WHY_WORKERS_DIE}"
            ) from None
        except CancelledError as error:
            self._roster_time = -_ROSTER_SECONDS
            self._workers()
            raise DataLostError from error

    def wait_until(self, done: Callable[[], bool]) -> None:
        """`done` itself waits for about a second. A cluster that cannot go on is an error."""
        blocking: dict[str, int] = {}
        checked = time.monotonic()
        while not done():
            self._workers()
            if time.monotonic() - checked < self._patience:
                continue
            before, blocking, checked = blocking, self._blocking_workers(), time.monotonic()
            # A worker that is still spilling to disk may yet resume.
            if stuck := sorted(worker for worker, _ in before.items() & blocking.items()):
                raise ClusterError(
                    f"Dask has paused {listing(stuck)} for want of memory, and none is being "
                    "freed. Give each worker more, or use fewer workers on the machine."
                )

    def _blocking_workers(self) -> dict[str, int]:
        """The paused, idle workers that hold up our tasks, with the bytes each has spilled."""
        workers = self._query("identity", n_workers=-1)["workers"]
        paused = {
            address: worker["metrics"]["spilled_bytes"]["disk"]
            for address, worker in workers.items()
            if worker["status"] == "paused"
            and not worker["metrics"]["task_counts"].get("executing")
        }
        if len(paused) == len(workers):
            return paused
        assigned = self._query("processing")
        return {
            address: spilled
            for address, spilled in paused.items()
            if any(key in self._client.futures for key in assigned.get(address, ()))
        }

    def _done(self, handles: Sequence[Handle]) -> bool:
        try:
            with self._client.as_current():
                wait(list(handles), timeout=_POLL_SECONDS)
        except TimeoutError:
            return False
        return True

    def _home(self, slot: int) -> list[str]:
        workers = self._workers()
        return [workers[slot % len(workers)]]

    def _workers(self) -> list[str]:
        """An address for each worker thread, the workers taking turns."""
        if time.monotonic() - self._roster_time < _ROSTER_SECONDS:
            return self._roster
        demand = None
        while not (threads := self._query("ncores")):
            # An adaptive cluster starts no worker until a task is waiting.
            demand = demand or self.submit(None, int)
            self._while_empty()
            time.sleep(0.1)
        self._empty_since = None
        self._admit(sorted(threads.keys() - self._admitted))
        # Paused workers refuse data. If all are paused, the wait for results reports it.
        threads = self._query("ncores_running", workers=list(threads)) or threads
        turns = range(max(threads.values()))
        self._roster = [name for turn in turns for name in sorted(threads) if turn < threads[name]]
        self._roster_time = time.monotonic()
        return self._roster

    def _limit_wait(self) -> None:
        # Every basin that shares this cluster would otherwise wait in its turn.
        self._empty_since = self._empty_since or time.monotonic()
        if time.monotonic() - self._empty_since > self._patience:
            raise ClusterError(
                f"The Dask scheduler has had no worker for {self._patience:g} seconds. "
                "Start some with `dask worker ADDRESS`."
            )

    def _query(self, request: str, **arguments: Any) -> Any:
        return self._in_time(lambda: getattr(self._client.scheduler, request)(**arguments))

    def _on_scheduler(self, *call: Any) -> Any:
        return self._in_time(partial(self._client.run_on_scheduler, *call))

    def _in_time(self, request: Callable[[], Any]) -> Any:
        """Ask the scheduler, with a time limit."""
        try:
            if self._client.status == "running":
                return self._client.sync(request, callback_timeout=self._patience)
        except (OSError, TimeoutError):
            pass
        raise ClusterError(_CONNECTION_LOST)

    def _check_scheduler(self) -> None:
        """It unpickles every task, and so imports what they name."""
        try:
            version = self._on_scheduler(eval, _VERSION, {})
        except ImportError as error:
            version = error
        _require_our_version(f"scheduler at {self.address}", version)

    def _admit(self, workers: list[str]) -> None:
        """Check the version of workers that are new to us, and set them up."""
        if not workers:
            return
        known = self._query("identity", n_workers=-1)["workers"]
        self._memory_limits |= {name: worker["memory_limit"] for name, worker in known.items()}
        for worker, version in self._ask(workers, eval, _VERSION, {}).items():
            if isinstance(version, OSError):
                continue  # It has left, or soon will.
            _require_our_version(f"worker at {worker}", version)
            self._admitted.add(worker)
        self._ask(sorted(self._admitted.intersection(workers)), reuse_freed_memory)

    def _ask(self, workers: list[str], *call: Any) -> dict[str, Any]:
        """`Client.run`, which has no time limit of its own."""
        run = partial(self._client.run, *call, workers=workers, on_error="return")
        try:
            return self._client.sync(run, callback_timeout=self._patience)
        except TimeoutError:
            # Dask goes on calling a worker that has died. The others are asked again later.
            if set(workers) - self._query("ncores").keys():
                return {}
            raise ClusterError(
                f"A Dask worker has not answered for {self._patience:g} seconds, among "
                f"{listing(workers)}. Restart it, and check that the scheduler can reach it."
            ) from None
        except OSError:
            raise ClusterError(_CONNECTION_LOST) from None


def _require_our_version(place: str, version: object) -> None:
    if version != __version__:
        found = "no tefs-pipeline" if isinstance(version, Exception) else version
        raise ClusterError(
            f"The Dask {place} has {found}, and this is tefs-pipeline {__version__}. Install the "
            "same version on the scheduler and every worker."
        )


def _import_work() -> None:
    import_module("tefs.selection.run")


def _identity(value: Any) -> Any:
    return value


def reuse_freed_memory() -> None:
    """Dask has glibc hand every freed array back to the system, and faulting the pages in again
    takes longer than our arithmetic on them. A threshold of the user's own is left alone."""
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_")
    if threshold == _DASKS_THRESHOLD and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
