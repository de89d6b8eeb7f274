"""The study's `timeout`.

Prefect's timeout interrupts the flow, which then cleans up and reports as after any other failure.
A run that does not end so is ended by another process, the watchdog.

The watchdog kills the run's process and all that it started. If `study_flow` is called from Python,
that process is the caller's own.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from tefs.json_form import to_json, to_text
from tefs.monitor.process import Process

OF_DEPLOYMENTS = timedelta(days=1)
_GRACE_SECONDS = 15.0
# Prefect takes a limit of zero for none.
_LEAST_SECONDS = 0.001


class TimeLimitError(TimeoutError):
    """Prefect marks a flow that raises a TimeoutError as TimedOut."""


class TimeLimit:
    """Counts from its making."""

    def __init__(self, path: Path) -> None:
        self._path, self._process, self._began = path.absolute(), Process.this(), time.monotonic()
        self._limit: timedelta | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None
        self.is_reached = False

    def set(self, limit: timedelta | None) -> None:
        if limit is None:
            return
        self._limit = limit
        self._watchdog = self._watchdog or subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.watchdog", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            # Out of the reach of Ctrl-C.
            start_new_session=True,
        )
        self._instruct(
            seconds=self._left() + _GRACE_SECONDS,
            study=str(self._path),
            process=to_json(self._process),
            message=self._message(),
        )

    def lift(self) -> None:
        if self._watchdog:
            with self._watchdog:
                self._watchdog.kill()
        self._watchdog = None

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Entered by the flow. Raises TimeLimitError at the limit."""
        from prefect.context import FlowRunContext
        from prefect.settings import get_current_settings
        from prefect.utilities.timeout import timeout

        if (context := FlowRunContext.get()) and context.flow_run:
            variables = get_current_settings().to_environment_variables(exclude_unset=True)
            variables["PREFECT_API_URL"] = str(context.client.api_url)
            variables["no_proxy"] = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
            self._instruct(flow_run=str(context.flow_run.id), variables=variables)
        seconds = None if self._limit is None else max(self._left(), _LEAST_SECONDS)
        try:
            with timeout(seconds, TimeLimitError):
                yield
        except Exception:
            # Not TimeLimitError alone: what is interrupted may fail in another way.
            if self._limit is None or self._left() > 0:
                raise
            self.is_reached = True
            raise TimeLimitError(self._message()) from None

    def note_posted(self) -> None:
        """The watchdog need only end the process."""
        self._instruct(is_posted=True)

    def _left(self) -> float:
        assert self._limit is not None
        return self._began + self._limit.total_seconds() - time.monotonic()

    def _message(self) -> str:
        return (
            f"The run was stopped at its `timeout` of {self._limit}. Finished basins are stored. "
            "Look for a file, a disk or a worker that does not answer, or raise `timeout`."
        )

    def _instruct(self, **orders: Any) -> None:
        """Through a pipe, since Prefect's settings may hold a password."""
        if self._watchdog and self._watchdog.stdin:
            with suppress(OSError):
                self._watchdog.stdin.write(f"{to_text(orders)}\n".encode())


_of_command: list[TimeLimit] = []


@contextmanager
def limiting_command(path: Path) -> Iterator[TimeLimit]:
    """For `tefs run`, whose flow shares this limit, so that starting and stopping count too."""
    _of_command.append(limit := TimeLimit(path))
    try:
        yield limit
    finally:
        _of_command.pop().lift()


@contextmanager
def limiting_flow(path: Path, owns_process: bool) -> Iterator[TimeLimit]:
    """`owns_process` says that the process was started for this flow, and should end with it."""
    limit = _of_command[-1] if _of_command else TimeLimit(path)
    try:
        yield limit
    finally:
        if limit.is_reached:
            limit.note_posted()
        # What was stuck may yet keep the process from ending.
        if not (_of_command or (owns_process and limit.is_reached)):
            limit.lift()
