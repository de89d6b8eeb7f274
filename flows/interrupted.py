"""Flows that were cut off are marked as crashed. Prefect would show them as running for ever.

A study's flow locks a file, named by its id, for as long as it runs. The system frees the lock
however the process ends, so a file that can be locked is that of a flow which never finished.
"""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
import locket
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from prefect.states import Crashed, Failed

_UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
# Prefect's database is only a log, so a failure to tidy it must not fail a run.
_HARMLESS = OSError, httpx.HTTPError, ObjectNotFound


@contextmanager
def closing_if_interrupted() -> Iterator[None]:
    """Entered by a study's flow. Prefect sees to that flow after Ctrl-C, but not to its basins."""
    close_abandoned()
    own = UUID(flow_run.id)
    marker = _folder() / f"{own}.running"
    with ExitStack() as held:
        with suppress(OSError), _markers_locked():
            held.enter_context(locket.lock_file(marker))
        interrupted = False
        try:
            yield
        except BaseException as error:
            if interrupted := not isinstance(error, Exception):
                with suppress(*_HARMLESS), get_client(sync_client=True) as client:
                    _crash_flows(client, parent_flow_run_id={"any_": [own]})
            raise
        finally:
            # A basin's thread may yet report a start, so the next run must look again.
            if not interrupted:
                with suppress(OSError), _markers_locked():
                    marker.unlink()


def close_abandoned() -> None:
    """Of the flows that were started on this machine, those whose process is gone."""
    with suppress(*_HARMLESS):
        with _markers_locked():
            markers = list(filter(_is_free, _folder().glob("*.running")))
        for marker in markers:
            # ObjectNotFound: it reported to another server, so the marker waits for that one.
            with suppress(ObjectNotFound, ValueError), get_client(sync_client=True) as client:
                study = {"any_": [client.read_flow_run(UUID(marker.stem)).id]}
                for family in ({"parent_flow_run_id": study}, {"id": study}):
                    _crash_flows(client, **family)
                    _crash_tasks(client, **family)
                marker.unlink(missing_ok=True)


def close_timed_out(run_id: str, message: str) -> None:
    """For a flow that is too stuck to report its own end."""
    with suppress(*_HARMLESS), get_client(sync_client=True) as client:
        timed_out: Any = Failed(name="TimedOut", message=message)
        own = FlowRunFilter(id={"any_": [run_id]}, **_UNFINISHED)
        for run in client.read_flow_runs(flow_run_filter=own):
            client.set_flow_run_state(run.id, timed_out, force=True)
        _crash_flows(client, parent_flow_run_id={"any_": [run_id]})


def _folder() -> Path:
    # A lock may not be seen from another machine that shares the folder.
    return get_current_settings().home / "tefs-flows" / socket.gethostname()


@contextmanager
def _markers_locked() -> Iterator[None]:
    """Without this, a marker could be found between its making and its locking."""
    _folder().mkdir(parents=True, exist_ok=True)
    with locket.lock_file(_folder() / "lock"):
        yield


def _is_free(marker: Path) -> bool:
    with suppress(locket.LockError), locket.lock_file(marker, timeout=0):
        return True
    return False


def _crashed() -> Any:
    return Crashed(message="Its process was interrupted or killed.")


def _crash_flows(client: SyncPrefectClient, **which: Any) -> None:
    for run in client.read_flow_runs(flow_run_filter=FlowRunFilter(**which, **_UNFINISHED)):
        client.set_flow_run_state(run.id, _crashed(), force=True)


def _crash_tasks(client: SyncPrefectClient, **of_flows: Any) -> None:
    for run in client.read_task_runs(
        flow_run_filter=FlowRunFilter(**of_flows), task_run_filter=TaskRunFilter(**_UNFINISHED)
    ):
        client.set_task_run_state(run.id, _crashed(), force=True)
