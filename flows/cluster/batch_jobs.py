"""Keeps a number of worker jobs in a batch queue. dask-jobqueue writes and cancels them.

- *A job is cancelled, or reaches its time limit:* It submits another within about 30 seconds. The
  unfinished work is done again.
- *The queue refuses the first job:* It tries three times, and then fails with the queue's reason.
- *The queue has accepted one job and refuses another, as in an outage or over a quota:* It prints
  the reason, and tries again every 30 seconds without limit. The jobs that it has go on working.
- *The answer to a submission gives no job number in the queue's usual form, or gives several. A
  site's banner around the usual line is ignored:* It cancels no number that it would have to guess.
  It quotes the answer as a refusal, and tries at most three times for each job. Such a job may stay
  in the queue, and ends by itself once it finds the run gone.
- *A job ends before any of its workers connects, or SGE puts it in the error state `Eqw`:* It
  submits another. After three such jobs in a row, it goes on with one job fewer. When none is left
  it fails, quotes a line of the jobs' logs and names their folder.
- *The command that lists jobs fails. Slurm before 20.02 may lack the `squeue --me` that is used:*
  It warns once and goes on. Until the command works, it cannot tell that a job has ended, so it
  replaces none.
- *The run ends, you press Ctrl-C, the terminal closes, or the run is stopped with `kill`:* It
  cancels its jobs.
- *The run is killed with `kill -9`:* It cannot cancel its jobs. Running jobs end by themselves. A
  queued job ends a minute after it starts.

With `--clusters=NAME` in `job_extra_directives`, a Slurm job is watched and cancelled on the
cluster that accepted it. On PBS, only the default server's jobs are watched.
"""

import asyncio
import re
import shlex
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from distributed.comm import get_address_host

from flows import LOOPBACK
from flows.terminal import breaking_silence, tell
from tefs.errors import ClusterError, listing

_TRIES = 3
_LOOK_SECONDS = 0.5
# A queue serves many users, so it is asked less and less often while nothing changes.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 30
_COMMAND_SECONDS = 120
_FAULT = re.compile("error|timed out|not found|no such|no module|denied|killed", re.IGNORECASE)
_LOOPBACK_ONLY = (
    f"The scheduler listens on {LOOPBACK}, which only jobs on this machine can reach. For other "
    "nodes, name their network under `cluster`, such as `interface: ib0`."
)


class QueueSystem(NamedTuple):
    name: str
    cluster_class: str
    list_jobs: str | None
    """Prints a line for each unfinished job of the user's."""
    live_job: str = ""
    """Such a line, and in it the job's number. Sites print banners too, so lines must fit whole."""
    accepted: tuple[str, ...] = ()
    """The lines that may tell of a submitted job, the surest first."""


SYSTEMS = {
    "slurm": QueueSystem(
        "Slurm",
        "dask_jobqueue.SLURMCluster",
        "squeue --me --all --format=%i",
        r"(\d+)([_+]\S+)?",
        (
            r"Submitted batch job (?P<id>\d+)( on cluster (?P<cluster>\S+))?",
            r"(?P<id>\d+)(;(?P<cluster>\S+))?",
        ),
    ),
    "pbs": QueueSystem(
        "PBS",
        "dask_jobqueue.PBSCluster",
        "qstat",
        r"(\d+)\S*(\s+\S+){3,}\s+[A-Z]\s+\S+",
        # The server is part of the id: without it, qdel would ask the default one.
        (r"(?P<id>\d+(\[\])?\.[A-Za-z][\w.-]*)", r"(?P<id>\d+(\[\])?)"),
    ),
    "lsf": QueueSystem(
        "LSF",
        "dask_jobqueue.LSFCluster",
        "bjobs",
        r"(\d+)\s.*\b(PEND|PROV|WAIT|RUN|[PSU]SUSP|UNKWN|ZOMBI)\b.*",
        (r"Job <(?P<id>\d+)> is submitted.*",),
    ),
    "sge": QueueSystem(
        "SGE",
        "dask_jobqueue.SGECluster",
        "qstat",
        # It goes on listing a job that it could not start, in a state such as Eqw.
        r"(\d+)\s+-?\d+[.,]\d+\s(?!.* E\w*qw\b).*",
        (
            r"Your job(-array)? (?P<id>\d+)\S* \(.*\) has been submitted\.?",
            r"(?P<id>\d+)(\.\d+-\d+:\d+)?",
        ),
    ),
    "local": QueueSystem("local", "dask_jobqueue.local.LocalCluster", None),
}


class _UnclearError(Exception):
    """The queue may have taken the job, but under which number is not known."""


@dataclass
class _Place:
    """One of the jobs that were asked for, and then each that replaces it."""

    job: Any = None
    tries: int = 0
    """Jobs accepted since a worker last came of one."""


def _answer(command: list[str], **options: Any) -> str:
    """What a command of the queue prints. If it fails, the error's text is its reason."""
    options |= {"capture_output": True, "errors": "replace", "timeout": _COMMAND_SECONDS}
    try:
        done = subprocess.run(command, **options)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    # To LSF, an empty list can be an error.
    if done.returncode and "No unfinished job" not in done.stderr:
        raise OSError(done.stderr or done.stdout or f"{command[0]} gave status {done.returncode}")
    return done.stdout


def _lines_like(pattern: str, printed: str) -> list[re.Match[str]]:
    return [fit for line in printed.splitlines() if (fit := re.fullmatch(pattern, line.strip()))]


def _submitted(system: QueueSystem, printed: str) -> tuple[str, str | None]:
    """The job's id, and its cluster if Slurm names one. A guess could cancel another job."""
    lines = next(filter(None, (_lines_like(form, printed) for form in system.accepted)), [])
    jobs = {(line["id"], line.groupdict().get("cluster")) for line in lines}
    if len(jobs) != 1:
        raise _UnclearError(
            f"its answer has no clear job number, so the job may be left in the queue. {printed}"
        )
    return jobs.pop()


def _named(job: Any) -> str:
    return f"{job.job_id} on {job.cluster_name}" if job.cluster_name else str(job.job_id)


def _number(name: str) -> str:
    return re.split(r"\D", name)[0]


def _on_cluster(command: str, cluster_name: str | None) -> str:
    return f"{command} --clusters={shlex.quote(cluster_name)}" if cluster_name else command


def _reason(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or "the queue does not answer"


class Jobs:
    def __init__(self, cluster: Any, system: QueueSystem, wanted: int, logs: Path) -> None:
        self.cluster = cluster
        self.logs_wanted = False
        """Whether an error has sent the user to the logs."""
        self._system, self._logs = system, logs
        self._older_files = set(logs.glob("*"))
        self._places = [_Place() for _ in range(wanted)]
        self._numbers = count()
        self._accepted: list[str] = []
        self._refusal: str | None = None
        self._refusals = 0
        self._warned_of_listing = False
        self._over = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        on_loopback = get_address_host(cluster.scheduler_address) == LOOPBACK
        self._unreachable = on_loopback and system.list_jobs is not None

    def __enter__(self) -> Self:
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        try:
            # A submission may be under way, and its job can be cancelled only once it has a number.
            self._keeper.join()
        finally:
            self._cancel([place.job for place in self._places if place.job])

    def raise_if_given_up(self) -> None:
        if self._keeper.is_alive():
            return
        if not self._accepted:
            raise ClusterError(
                f"Cannot submit a {self._system.name} job: {self._refusal}. Check the keys under "
                "`cluster`, or give --workers to run on this machine."
            )
        self.logs_wanted = True
        remedy = "Check that the nodes see this Python and the results folder, and can reach us."
        raise ClusterError(
            f"{self._system.name} jobs ended {_TRIES} times in a row before a worker connected. "
            f"{self._last_words()} {_LOOPBACK_ONLY if self._unreachable else remedy}"
        )

    def _keep(self) -> None:
        self._submit(self._places)
        if self._unreachable and self._accepted:
            tell(_LOOPBACK_ONLY)
        state, pause, asked = "", _FIRST_PAUSE_SECONDS, time.monotonic()
        with ExitStack() as reminders:
            while self._has_hope():
                idle = self._without_workers()
                running = len(self._places) - len(idle)
                if state != (state := self._state(running)):
                    pause = _FIRST_PAUSE_SECONDS
                    reminders.close()
                    tell(state)
                    if not running:
                        reminders.enter_context(breaking_silence(state))
                if self._refusal and self._accepted:
                    pause = _LONGEST_PAUSE_SECONDS
                if idle and time.monotonic() - asked > pause:
                    self._replace_ended(idle)
                    pause, asked = min(2 * pause, _LONGEST_PAUSE_SECONDS), time.monotonic()
                if self._over.wait(_LOOK_SECONDS):
                    return

    def _has_hope(self) -> bool:
        # One accepted job shows that the keys are right, so a refusal is an outage or a quota.
        if not self._accepted:
            return self._refusals < _TRIES
        return any(place.job or place.tries < _TRIES for place in self._places)

    def _state(self, running: int) -> str:
        if running:
            return f"{self._system.name} jobs running: {running} of {len(self._places)}"
        if any(place.job for place in self._places):
            return f"Waiting in the {self._system.name} queue"
        return f"Waiting for {self._system.name} to accept a job"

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
            tell(f"{self._system.name} jobs ended: {listing(map(_named, ended))}")
        # In case the queue still holds one that it did not list.
        self._cancel(ended)
        for place in places:
            if place.job in ended:
                place.job = None
        self._submit([place for place in places if not place.job and place.tries < _TRIES])

    def _ended(self, jobs: list[Any]) -> list[Any]:
        if self._system.list_jobs is None:
            return [job for job in jobs if job.process.proc.poll() is not None]
        # Each cluster numbers its own jobs.
        by_command = defaultdict(list)
        for job in jobs:
            by_command[_on_cluster(self._system.list_jobs, job.cluster_name)].append(job)
        return [job for command, own in by_command.items() for job in self._unlisted(command, own)]

    def _unlisted(self, command: str, jobs: list[Any]) -> list[Any]:
        """None of them, if the queue does not answer."""
        try:
            printed = _answer(shlex.split(command))
        except OSError as error:
            # Ctrl-C ends the command too, a moment before it ends the run.
            if not self._warned_of_listing and not self._over.wait(_LOOK_SECONDS):
                self._warned_of_listing = True
                tell(
                    f"warning: `{command}` failed: {_reason(error)}. Until it works, a job that "
                    "ends is not replaced."
                )
            return []
        listed = {line[1] for line in _lines_like(self._system.live_job, printed)}
        return [job for job in jobs if _number(job.job_id) not in listed]

    def _submit(self, places: list[_Place]) -> None:
        spec, scheduler = self.cluster.new_spec, self.cluster.scheduler
        before, refusal = len(self._accepted), None
        for place in places:
            if self._over.is_set():
                return
            address = scheduler.contact_address or scheduler.address
            job = spec["cls"](address, name=f"job{next(self._numbers)}", **spec["options"])
            try:
                self._start(job)
            except Exception as error:  # dask-jobqueue raises plain ones too.
                refusal = _reason(error)
                self._refusals += 1
                # Jobs that cannot be cancelled must not pile up.
                place.tries += isinstance(error, _UnclearError)
                # The jobs are all alike, so the rest would be refused too.
                break
            place.job = job
            place.tries += 1
            self._accepted.append(_named(job))
        if submitted := self._accepted[before:]:
            tell(f"{self._system.name} jobs submitted: {listing(submitted)}")
        if refusal and refusal != self._refusal and self._accepted:
            tell(
                f"warning: {self._system.name} refused a job: {refusal}. Trying again every "
                f"{_LONGEST_PAUSE_SECONDS} seconds."
            )
        self._refusal = refusal

    def _start(self, job: Any) -> None:
        """dask-jobqueue's own way discards LSF's reasons, and lets Ctrl-C lose a job's number."""
        if self._system.list_jobs is None:
            self.cluster.sync(job.start, callback_timeout=_COMMAND_SECONDS)
            job.cluster_name = None
            return
        with job.job_file() as script:
            arguments = [] if getattr(job, "use_stdin", False) else [script]
            command = shlex.split(job.submit_command) + arguments
            printed = _answer(command, input=job.job_script(), start_new_session=True)
        job.job_id, job.cluster_name = _submitted(self._system, printed)
        job.cancel_command = _on_cluster(job.cancel_command, job.cluster_name)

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
        lines: list[str] = []
        with suppress(OSError):
            files = set(self._logs.iterdir()) - self._older_files
            # Every system puts the job's number in its log's name. Other runs may share the folder.
            numbers = set(map(_number, self._accepted))
            ours = [log for log in files if set(re.findall(r"\d+", log.name)) & numbers]
            for log in sorted(ours, key=lambda log: log.stat().st_mtime):
                lines += filter(str.strip, log.read_text(errors="replace").splitlines())
        if not lines:
            return f"They left no log in {self._logs}."
        line = (list(filter(_FAULT.search, lines)) or lines)[-1]
        return f"Their logs are in {self._logs}, and one says: {line.strip().rstrip('.')}."
