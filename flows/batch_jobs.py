"""Keeps a number of worker jobs in a batch queue. dask-jobqueue only submits and cancels them."""

import asyncio
import re
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from distributed.comm import get_address_host

from flows.server_process import LOOPBACK
from flows.terminal import breaking_silence, tell
from tefs.errors import ClusterError, listing

_TRIES = 3
_LOOK_SECONDS = 0.5
# A queue serves many users, so it is asked less and less often while nothing changes.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 30
_COMMAND_SECONDS = 120
_LOOPBACK_ONLY = (
    f"The scheduler listens on {LOOPBACK}, which only jobs on this machine can reach. For other "
    "nodes, name their network under `cluster`, such as `interface: ib0`."
)


class System(NamedTuple):
    name: str
    cluster_class: str
    list_jobs: str | None
    """Prints a line for each unfinished job of the user's, which starts with its number."""


SYSTEMS = {
    "slurm": System("Slurm", "dask_jobqueue.SLURMCluster", "squeue --me --all --format=%i"),
    "pbs": System("PBS", "dask_jobqueue.PBSCluster", "qstat"),
    "lsf": System("LSF", "dask_jobqueue.LSFCluster", "bjobs"),
    "sge": System("SGE", "dask_jobqueue.SGECluster", "qstat"),
    "local": System("local", "dask_jobqueue.local.LocalCluster", None),
}


@dataclass
class _Place:
    """One of the jobs that were asked for, and then each that replaces it."""

    job: Any = None
    tries: int = 0
    """Submissions since a worker last came of one."""


class Jobs:
    def __init__(self, cluster: Any, system: System, wanted: int, logs: Path) -> None:
        self.cluster = cluster
        self._system, self._logs = system, logs
        self._places = [_Place() for _ in range(wanted)]
        self._numbers = count()
        self._refusal: str | None = None
        self._over = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        on_loopback = get_address_host(cluster.scheduler_address) == LOOPBACK
        self._unreachable = on_loopback and system.list_jobs is not None

    def __enter__(self) -> Self:
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._keeper.join()
        self._cancel([place.job for place in self._places if place.job])

    def raise_if_given_up(self) -> None:
        if self._keeper.is_alive():
            return
        if self._refusal:
            raise ClusterError(
                f"Cannot submit a {self._system.name} job: {self._refusal}. Check the keys under "
                "`cluster`, or give --workers to run on this machine."
            )
        remedy = "Check that the nodes see this Python and the results folder, and can reach us."
        raise ClusterError(
            f"{self._system.name} jobs ended {_TRIES} times in a row before a worker connected. "
            f"{self._last_words()}{_LOOPBACK_ONLY if self._unreachable else remedy}"
        )

    def _keep(self) -> None:
        self._submit(self._places)
        if self._unreachable and not self._refusal:
            tell(_LOOPBACK_ONLY)
        running, pause, asked = -1, _FIRST_PAUSE_SECONDS, time.monotonic()
        with ExitStack() as reminders:
            while any(place.job or place.tries < _TRIES for place in self._places):
                idle = self._without_workers()
                if running != (running := len(self._places) - len(idle)):
                    pause = _FIRST_PAUSE_SECONDS
                    reminders.close()
                    if running:
                        tell(f"{self._system.name} jobs running: {running} of {len(self._places)}")
                    elif not self._refusal:
                        tell(waiting := f"Waiting in the {self._system.name} queue")
                        reminders.enter_context(breaking_silence(waiting))
                if idle and time.monotonic() - asked > pause:
                    self._replace_ended(idle)
                    pause, asked = min(2 * pause, _LONGEST_PAUSE_SECONDS), time.monotonic()
                if self._over.wait(_LOOK_SECONDS):
                    return

    def _without_workers(self) -> list[_Place]:
        # A job of several workers numbers them after a dash.
        present = {str(name).partition("-")[0] for name in list(self.cluster.scheduler.aliases)}
        idle = []
        for place in self._places:
            if place.job and place.job.name in present:
                place.tries = 0
            else:
                idle.append(place)
        return idle

    def _replace_ended(self, places: list[_Place]) -> None:
        ended = self._ended([place.job for place in places if place.job])
        if ended:
            tell(f"{self._system.name} jobs ended: {listing(job.job_id for job in ended)}")
        # In case the queue still holds one that it did not list.
        self._cancel(ended)
        for place in places:
            if place.job in ended:
                place.job = None
        self._submit([place for place in places if not place.job and place.tries < _TRIES])

    def _ended(self, jobs: list[Any]) -> list[Any]:
        """None of them, if the queue does not answer."""
        if self._system.list_jobs is None:
            return [job for job in jobs if job.process.proc.poll() is not None]
        with suppress(OSError, subprocess.TimeoutExpired):
            command = self._system.list_jobs.split()
            answer = subprocess.run(command, capture_output=True, timeout=_COMMAND_SECONDS)
            # To LSF, an empty list can be an error.
            if answer.returncode == 0 or b"No unfinished job" in answer.stderr:
                listed = re.findall(rb"^\s*(\d+)", answer.stdout, re.MULTILINE)
                return [job for job in jobs if job.job_id.encode() not in listed]
        return []

    def _submit(self, places: list[_Place]) -> None:
        spec, scheduler, submitted = self.cluster.new_spec, self.cluster.scheduler, []
        for place in places:
            if self._over.is_set():
                return
            place.tries += 1
            address = scheduler.contact_address or scheduler.address
            job = spec["cls"](address, name=f"job{next(self._numbers)}", **spec["options"])
            try:
                self.cluster.sync(job.start, callback_timeout=_COMMAND_SECONDS)
            except Exception as error:  # dask-jobqueue raises plain ones too.
                reason = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
                self._refusal = reason or "the queue does not answer"
            else:
                place.job, self._refusal = job, None
                submitted.append(job.job_id)
        if submitted:
            tell(f"{self._system.name} jobs submitted: {listing(submitted)}")

    def _cancel(self, jobs: list[Any]) -> None:
        if self._system.list_jobs is None:
            # The number of a process that has ended may be another's by now.
            jobs = [job for job in jobs if job not in self._ended(jobs)]

        async def cancel() -> None:
            await asyncio.gather(*(job.close() for job in jobs), return_exceptions=True)

        # A job that is missed ends by itself, once it finds the scheduler gone.
        with suppress(TimeoutError):
            self.cluster.sync(cancel, callback_timeout=_COMMAND_SECONDS)

    def _last_words(self) -> str:
        with suppress(OSError, ValueError, IndexError):
            logs = [
                log for log in self._logs.iterdir() if log.suffix != ".pem" and log.stat().st_size
            ]
            newest = max(logs, key=lambda log: log.stat().st_mtime)
            last = newest.read_text(errors="replace").strip().splitlines()[-1]
            return f"The last line of the newest log is: {last.rstrip('.')}. "
        return ""
