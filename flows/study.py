"""A study: every basin that changed, several at once, on one Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect import flow
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run

from flows.basin import ForecastOnly, OwnFlow
from flows.events import PREFECT_EVENTS
from flows.hooks import forget_cancelled, post_crash
from flows.interrupted import closing_if_interrupted
from flows.many_basins import members_of, on_workers
from flows.progress import Progress, say
from flows.terminal import breaking_silence, tell
from flows.threads import as_finished, lent
from flows.time_limit import OF_DEPLOYMENTS, limiting_flow
from tefs.background import started
from tefs.clock import now, stamp
from tefs.config.study import Study
from tefs.errors import EXPLAINED, StoreError, listing, worded
from tefs.json_form import Json, to_json
from tefs.monitor.watched_run import WatchedRun
from tefs.parallel.pool import LocalPool, Pool
from tefs.pipeline.job import Job
from tefs.pipeline.plan import MANY_BASINS, Plan
from tefs.report import write_report
from tefs.store import Snapshot, Store
from tefs.store.record import Failure, Outcome
from tefs.store.summary import RunOutcomes
from tefs.store.writes import SaveError
from tefs.wording.formats import moment

if TYPE_CHECKING:
    from tefs.parallel.cluster import Cluster

# A basin often waits for Prefect or Dask, so even a small cluster takes several.
_LEAST_AT_ONCE, _MOST_AT_ONCE = 4, 8
_NAMING_SECONDS = 10


class BasinsFailedError(Exception):
    """Marks the flow run as failed, and carries what it would have returned."""

    def __init__(self, failures: list[Failure], document: Json) -> None:
        super().__init__(f"Failed basins: {listing(failed.basin for failed in failures)}")
        self.document = document

    def __reduce__(self) -> tuple[Any, ...]:
        # Prefect writes a failed flow's exception into its own folder, where no result belongs.
        return RuntimeError, self.args


def _run_name() -> str:
    path = Path(flow_run.parameters["study"])
    # The flow reads the file again, under its time limit, and reports what is wrong with it.
    with suppress(Exception):
        return started(partial(Study.read, path)).result(_NAMING_SECONDS).name
    return path.stem


def _is_deployed() -> bool:
    """Whether this flow is itself a deployment's, and not one that such a flow calls."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


@flow(
    name="tefs-study",
    flow_run_name=_run_name,
    persist_result=False,
    on_crashed=[post_crash],
    on_cancellation=[forget_cancelled],
)
def study_flow(
    study: str,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    records: bool = True,
) -> Json:
    """Run the study file at the path `study`, on the Dask `scheduler` or on local `workers`.

    Without `records` it returns only how each basin ended, which spares a large study's memory.
    """
    watched = WatchedRun(Path(study), say, [PREFECT_EVENTS])
    usual_limit = OF_DEPLOYMENTS if _is_deployed() else None
    try:
        with ExitStack() as stack:
            limit = stack.enter_context(limiting_flow(Path(study), owns_process=_is_deployed()))
            limit.set(usual_limit)
            keys = stack.enter_context(watched.going())
            limit.set(keys.timeout or usual_limit)
            stack.enter_context(limit.interrupting())
            stack.enter_context(closing_if_interrupted())
            store = stack.enter_context(Store.of(keys))
            opener = _workers(scheduler, workers, keys)
            outcomes, snapshot = _run(keys, store, opener, force, watched)
            document = to_json(outcomes.summary(snapshot.newest) if records else outcomes)
            if records:
                document["basins"] = list(outcomes.whole_records(store, snapshot.newest))
    except EXPLAINED as error:
        # The command line prints errors itself; a scheduled run has nobody else to.
        if deployment.id:
            say(f"error: {error}")
        raise
    if deployment.id:
        for failure in outcomes.failures:
            tell(f"error: {failure.basin}: {failure.error}")
        say(f"{keys.name}: finished at {moment(stamp(now()))}")
    if outcomes.failures:
        raise BasinsFailedError(outcomes.failures, document)
    return document


@contextmanager
def _workers(scheduler: str | None, workers: int | None, study: Study) -> Iterator["Cluster"]:
    """Dask is not even imported on a night that selects nothing."""
    from flows.cluster.connect import dask_pool

    with dask_pool(scheduler, workers, study) as pool:
        yield pool


def _run(
    study: Study,
    store: Store,
    opener: AbstractContextManager["Cluster"],
    force: bool,
    watched: WatchedRun,
) -> tuple[RunOutcomes, Snapshot]:
    run = store.start_run()
    try:
        with ExitStack() as stack:
            cluster = cache(lambda: stack.enter_context(opener))
            with breaking_silence("Checking the files for changes"):
                plan = Plan(study, store, run, now(), force, partial(members_of, cluster), say)
            store.set_basins(plan.names, plan.unchanged)
            progress = Progress(study.name, plan)
            for _ in plan.turns(progress.outcomes):
                if len(plan.jobs) > MANY_BASINS:
                    while members := on_workers(study, store, plan, cluster(), progress):
                        plan.split(members)
                        store.set_basins(plan.names, plan.unchanged)
                        progress.announce()
                else:
                    _forecast_only(store, progress, watched)
                if progress.unfinished():
                    _in_own_flows(study, store, cluster(), progress, watched)
            if study.upstream:
                store.set_basins(plan.names, plan.unchanged)
    except Exception as error:
        with suppress(StoreError):
            _finish(study, store, run, watched, worded(error))
        raise
    outcomes = _outcomes(run, plan, progress.outcomes)
    snapshot = _finish(study, store, run, watched)
    progress.summarise(outcomes.summary(snapshot.newest).basins)
    return outcomes, snapshot


def _outcomes(run: int, plan: Plan, outcomes: dict[str, Outcome]) -> RunOutcomes:
    ended = [(job, outcomes[job.basin.name]) for job in plan.jobs]
    return RunOutcomes(
        run,
        {name: outcomes.get(name, Outcome("unchanged")).state for name in plan.names},
        [
            Failure(basin=job.basin.name, target=job.basin.analysis.target, error=outcome.error)
            for job, outcome in ended
            if outcome.error
        ],
        [
            job.basin.name
            for job, outcome in ended
            if outcome.state == "unchanged" and job.may_only_forecast
        ],
    )


def _forecast_only(store: Store, progress: Progress, watched: WatchedRun) -> None:
    for job in (job for job in progress.unfinished() if job.may_only_forecast):
        name = job.basin.name
        basin = ForecastOnly(LocalPool(1), progress.about(name), job=job, store=store)
        if outcome := _attempt(basin.start):
            _finished(name, outcome, store, progress, watched)


def _in_own_flows(
    study: Study, store: Store, pool: Pool, progress: Progress, watched: WatchedRun
) -> None:
    def compute(job: Job) -> Outcome:
        basin = OwnFlow(pool, progress.about(job.basin.name), job=job, store=loan)
        return _attempt(partial(basin.start, study.name))

    at_once = study.basins_at_once or min(max(pool.slots(), _LEAST_AT_ONCE), _MOST_AT_ONCE)
    with lent(store) as loan:
        for job, outcome in as_finished(compute, progress.unfinished(), at_once):
            # Not in the basin's thread, since one that breaks off after Ctrl-C has not failed.
            _finished(job.basin.name, outcome, store, progress, watched)


def _finished(
    basin: str, outcome: Outcome, store: Store, progress: Progress, watched: WatchedRun
) -> None:
    if outcome.error:
        with watched.noting("store"):
            store.save({basin: [SaveError(outcome.error)]})
    progress.finished(basin, outcome)


def _attempt(work: Callable[[], Any]) -> Any:
    """Whatever goes wrong in one basin fails that basin alone."""
    try:
        return work()
    except Exception as error:
        return Outcome("failed", error=worded(error))


def _finish(
    study: Study, store: Store, run: int, watched: WatchedRun, error: str | None = None
) -> Snapshot:
    """The results are stored by now, so only a store that cannot be read fails the run."""
    with watched.noting("store"):
        store.finish_run(run, error)
    snapshot = store.snapshot()
    alerts = watched.alerts_for_report(study, snapshot)
    with watched.noting("report"), breaking_silence("Writing the report"):
        write_report(study, store, snapshot, alerts, study.report_folder)
    return snapshot
