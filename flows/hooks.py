"""Prefect calls these when a run is cut off, if need be in the process that started the run."""

import sys
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect.client.schemas import FlowRun, State

from flows.events import PREFECT_EVENTS
from flows.terminal import tell
from tefs.clock import stamp
from tefs.monitor.watch import Watch
from tefs.monitor.watched_run import WatchedRun


def post_crash(flow: Any, flow_run: FlowRun, state: State) -> None:
    # Whoever pressed Ctrl-C knows of it.
    if isinstance(sys.exception(), KeyboardInterrupt):
        return
    message = (
        f"The run was cut off. {state.message} Finished basins are stored, and the next run does "
        "the rest."
    )
    tell(f"error: {message}")
    WatchedRun(Path(flow_run.parameters["study"]), tell, [PREFECT_EVENTS]).fail("run", message)


def forget_cancelled(flow: Any, flow_run: FlowRun, state: State) -> None:
    """Somebody asked for it, in Prefect or by stopping `tefs serve`, so it raises no alert."""
    if flow_run.start_time:
        forget_ended_runs(Path(flow_run.parameters["study"]), since=flow_run.start_time)


def forget_ended_runs(path: Path, since: datetime) -> None:
    """For runs that were ended on purpose, which would otherwise be reported as killed."""
    with Watch(path) as watch, watch.copies.editing() as logbook:
        logbook.running = [
            run for run in logbook.running if run.started < stamp(since) or not run.has_died()
        ]
