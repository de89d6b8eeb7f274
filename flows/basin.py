"""One basin in Prefect: as a flow with a task for each stage, or as one task that forecasts."""

import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from threading import Semaphore
from typing import Any

from prefect import flow

from flows.terminal import breaking_silence
from tasks.stages import BACK_OFF_SECONDS, TASKS
from tasks.stored_run import StoredRun
from tefs.errors import StoreError
from tefs.pipeline.basin import NeedsFlowError, Stage
from tefs.store.record import Outcome
from tefs.store.rows import History

_ACTIVITIES = {"load": "reading", "check": "reading", "lag": "searching", "select": "searching"}
# Not a parameter: those are sent to Prefect's server, and the store has a password.
_basin: ContextVar[StoredRun] = ContextVar("basin")
# Two flows may be starting or ending, which keeps the server busy. More would collide in a
# server on SQLite, whose refusals make its client back off for up to half a minute.
_reporting = Semaphore(2)


class OwnFlow(StoredRun):
    def start(self, study: str) -> Outcome:
        _basin.set(self)
        with _reporting:
            return basin_flow(study, self.job.basin.name)

    def stage(self, name: Stage, work: Callable[[], Any]) -> Any:
        basin = self.job.basin.name
        with breaking_silence(f"{basin}: {_ACTIVITIES.get(name, 'scoring')}"):
            return TASKS[name](basin, work)

    def history(self) -> History:
        """It is read before the first stage, so no task retries it."""
        for pause in BACK_OFF_SECONDS:
            with suppress(StoreError):
                return super().history()
            time.sleep(pause)
        return super().history()


@flow(
    name="tefs-basin",
    flow_run_name="{study}: {basin}",
    persist_result=False,
    validate_parameters=False,
)
def basin_flow(study: str, basin: str) -> Outcome:
    _reporting.release()
    try:
        return _basin.get().run()
    finally:
        _reporting.acquire()


class ForecastOnly(StoredRun):
    """For a basin whose selection is likely to stand. It needs no cluster and no flow."""

    def start(self) -> Outcome | None:
        """None if the new rows call for another selection."""

        def attempt() -> Outcome | None:
            with suppress(NeedsFlowError):
                return self.run()
            return None

        return TASKS["forecast"](self.job.basin.name, attempt)

    def stage(self, name: Stage, work: Callable[[], Any]) -> Any:
        if name == "lag":
            raise NeedsFlowError
        return work()
