"""Ends a command whose Prefect server is lost. Prefect's client would try again for minutes.

A private server's death is noticed within a second, and its silence after 30 seconds. A user's own
server has 45 seconds, which leaves time to restart it.
"""

import os
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Lock
from typing import NoReturn

import httpx
import psutil

from flows.serving.server import Api
from flows.terminal import tell
from flows.watchdog import stop_all
from tefs.background import started
from tefs.clock import now
from tefs.io.read.archives import delete_unpacked
from tefs.monitor.watched_run import WatchedRun

NOT_FINISHED = 2
_TICK_SECONDS, _ASKING_SECONDS, _WARNING_SECONDS = 0.5, 5, 15
# The user's own may be restarting. Prefect's client gives up after 50 seconds at the earliest.
_PRIVATE_PATIENCE_SECONDS, _USERS_PATIENCE_SECONDS = 30, 45


def exit_now(status: int, with_children: bool = False) -> NoReturn:
    """An orderly exit would wait for threads that are stuck, or that try to reach a server."""
    delete_unpacked()
    if with_children:
        stop_all(psutil.Process().children(recursive=True))
    os._exit(status)


@contextmanager
def guarding(api: Api, path: Path) -> Iterator[None]:
    """If the server is lost, posts that as the study's alert, stops every run, and exits."""
    from flows.hooks import forget_ended_runs

    since, over, ending = now(), Event(), Lock()

    def end(fault: str) -> NoReturn:
        try:
            tell(f"error: {fault}")
            WatchedRun(path, tell).fail("run", fault)
            stop_all(psutil.Process().children(recursive=True))
            forget_ended_runs(path, since)
        finally:
            exit_now(NOT_FINISHED, with_children=True)

    def watch() -> None:
        fault = _wait_for_fault(api, over)
        with ending:
            if fault and not over.is_set():
                end(fault)

    started(watch)
    try:
        yield
    except Exception as error:
        with ending:
            if fault := api.fault():
                end(fault)
            if isinstance(error, httpx.HTTPError | ServerRefusesError):
                end(f"{api.name} fails to answer requests. {api.remedy}")
        raise
    finally:
        with ending:
            over.set()


class ServerRefusesError(Exception):
    """Prefect's runner has given up on the server."""


def _wait_for_fault(api: Api, over: Event) -> str | None:
    patience = _PRIVATE_PATIENCE_SECONDS if api.private else _USERS_PATIENCE_SECONDS
    # Counted in ticks, so that time in which this process was suspended is not.
    silence = 0.0
    question: Future[None] | None = None
    while not over.wait(_TICK_SECONDS):
        if fault := api.fault():
            return fault
        silence += _TICK_SECONDS
        if question and question.done():
            silence, question = silence if question.exception() else 0.0, None
        elif not question and silence % _ASKING_SECONDS == 0:
            question = started(_ask)
        if silence >= patience:
            return f"{api.name} has not answered for {patience} seconds. {api.remedy}"
        if silence == _WARNING_SECONDS:
            tell(f"warning: {api.name} does not answer.")
    return None


def _ask() -> None:
    """Not the health route, which answers even when the database does not."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        client.read_flow_runs(limit=1)
