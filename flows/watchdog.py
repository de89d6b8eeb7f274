"""Ends a run that outlives its time limit. Run as `python -m flows.watchdog PID`.

It is a process, since no thread or signal handler can run while a C call holds Python's lock. Its
orders come as lines of JSON, and it ends when they do. It imports little until it has to act.
"""

import json
import os
import signal
import sys
import time
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import TIMEOUT_MAX, Thread
from typing import Any

import psutil

from flows.terminal import forgive_lost_output, tell
from tefs.background import started

EXIT_NOW = getattr(signal, "SIGUSR1", signal.SIGTERM)
"""Lets a run that can still take a signal choose its exit status."""
_REPORT_SECONDS, _LAST_POST_SECONDS, _STOP_SECONDS = 15, 150, 3


def stop_all(processes: list[psutil.Process]) -> None:
    """Gently at first, so that a server can close its database."""
    processes = [process for process in processes if not _is_tracker(process)]
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.Error):
                stop(process)
        _wait_for(processes, _STOP_SECONDS)


def _is_tracker(process: psutil.Process) -> bool:
    """Python's helper frees the locks that the others leave, and then ends by itself."""
    with suppress(psutil.Error):
        return "multiprocessing.resource_tracker" in " ".join(process.cmdline())
    return False


def _wait_for(processes: list[psutil.Process], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _orders_at_deadline() -> dict[str, Any] | None:
    """None if the run has ended first."""
    lines: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        lines.put("")

    Thread(target=listen, daemon=True).start()
    orders: dict[str, Any] = {}
    deadline = time.monotonic() + TIMEOUT_MAX / 2
    try:
        while line := lines.get(timeout=max(deadline - time.monotonic(), 0)):
            orders |= json.loads(line)
            if "seconds" in orders:
                deadline = time.monotonic() + min(orders.pop("seconds"), TIMEOUT_MAX / 2)
    except Empty:
        return orders
    return None


def _post(orders: dict[str, Any]) -> None:
    from tefs.json_form import from_json
    from tefs.monitor.process import Process
    from tefs.monitor.watched_run import WatchedRun

    watched = WatchedRun(Path(orders["study"]), tell, process=from_json(Process, orders["process"]))
    watched.fail("run", orders["message"])


def _mark_timed_out(orders: dict[str, Any]) -> None:
    """This also frees the deployment's slot, and keeps the run from being reported as crashed."""
    os.environ.update(orders["variables"], PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL")
    from flows.interrupted import close_timed_out

    close_timed_out(orders["flow_run"], orders["message"])


def _end(run: psutil.Process, orders: dict[str, Any]) -> None:
    """The reports come first, since the server, or a whole container, may end with the run."""
    reports, post = [], None
    if not orders.get("is_posted"):
        # In a thread, as the output may be what is stuck.
        started(lambda: tell(f"error: {orders['message']}"))
        reports.append(post := started(lambda: _post(orders)))
    if "flow_run" in orders:
        reports.append(started(lambda: _mark_timed_out(orders)))
    wait(reports, _REPORT_SECONDS)
    family = []
    with suppress(psutil.Error):
        family = [child for child in run.children(recursive=True) if child.pid != os.getpid()]
        run.send_signal(EXIT_NOW)
        _wait_for([run], 1)
        run.kill()
    stop_all(family)
    # The run may have held a lock that the post needs.
    wait([post] if post else [], _LAST_POST_SECONDS)


def main(pid: int) -> None:
    forgive_lost_output()
    with suppress(psutil.NoSuchProcess):
        run = psutil.Process(pid)
        if (orders := _orders_at_deadline()) and _is_alive(run):
            _end(run, orders)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
