"""A study as a Prefect deployment, run on its schedule until this process is told to stop.

When the clocks go back, a time that comes twice runs only the first time. When they go forward, a
time that is skipped runs an hour later.
"""

import asyncio
import hashlib
import os
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import (
    ConcurrencyLimitConfig,
    ConcurrencyLimitStrategy,
    StateType,
)
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows.interrupted import close_abandoned
from flows.serving.guard import ServerRefusesError
from flows.study import study_flow
from flows.terminal import tell
from tefs.config.study import Study
from tefs.json_form import Json

_POLL_SECONDS = 2


def serve(study: Study, scheduler: str | None, workers: int | None) -> None:
    # Each run is a new Python process, which must not find a `flows` or `tasks` of the user's.
    os.environ["PYTHONSAFEPATH"] = "1"
    os.chdir(study.results_folder)
    parameters: Json = {"study": str(study.path), "scheduler": scheduler, "workers": workers}
    parameters["records"] = False
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        close_abandoned()
        asyncio.run(_serve(study, parameters))
    tell("Stopped. The schedule is paused.")


async def _serve(study: Study, parameters: dict[str, Any]) -> None:
    assert study.schedule is not None
    # A claimed run holds the only slot, so none is claimed before its time.
    runner = Runner(query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=None)
    deployment = await study_flow.ato_deployment(
        name=_deployment_name(study),
        schedule=Cron(study.schedule, timezone=study.timezone),
        parameters=parameters,
        # A run that falls due while another is going is cancelled, not queued.
        concurrency_limit=ConcurrencyLimitConfig(
            limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
        ),
        entrypoint_type=EntrypointType.MODULE_PATH,
        paused=False,
    )
    await _clear_leftovers(await runner.aadd_deployment(deployment))
    tell(f"Serving '{study.name}' at {study.schedule} ({study.timezone}). Ctrl-C stops it.")
    try:
        # All that the runner prints is the traceback of each request that failed.
        with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
            await runner.start()
    except* (RuntimeError, httpx.HTTPError) as errors:
        raise ServerRefusesError from errors


def _deployment_name(study: Study) -> str:
    """Studies of one name in different folders must not take over each other's deployment."""
    place = hashlib.sha256(os.fsencode(study.path)).hexdigest()[:6]
    return f"{re.sub(r'[/%&><]', '-', study.name)}-{place}"


async def _clear_leftovers(deployment_id: UUID) -> None:
    """After a crash, a dead run still holds the slot, and every missed one is waiting."""
    own = filters.DeploymentFilter(id=filters.DeploymentFilterId(any_=[deployment_id]))
    kinds = filters.FlowRunFilterStateType(
        any_=[StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
    )
    unfinished = filters.FlowRunFilter(state=filters.FlowRunFilterState(type=kinds))
    async with get_client() as client:
        for run in await client.read_flow_runs(deployment_filter=own, flow_run_filter=unfinished):
            crashed: Any = Crashed(message="The process that served it was killed.")
            await client.set_flow_run_state(run.id, crashed, force=True)
        if limit := (await client.read_deployment(deployment_id)).global_concurrency_limit:
            await client.update_global_concurrency_limit(
                limit.name, GlobalConcurrencyLimitUpdate(active_slots=0)
            )
