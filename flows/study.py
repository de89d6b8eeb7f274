"""A study: every basin that changed, several at once, on one Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cache, partial
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.runtime import deployment, flow_run
from prefect.utilities.annotations import quote

from flows.basin import run_basin
from flows.cluster.connect import dask_pool
from flows.interrupted import closing_if_interrupted
from flows.many_basins import MANY_BASINS, members_of, on_workers
from flows.progress import Progress, say
from flows.terminal import breaking_silence, tell
from tasks import stages
from tasks.job import Job
from tasks.stages import Finished
from tefs.clock import now, stamp
from tefs.config.study import Study
from tefs.errors import EXPLAINED, InputError, StoreError, listing, worded
from tefs.json_form import Json, to_json
from tefs.monitor.health import alerts_of
from tefs.monitor.webhook import notify
from tefs.parallel.cluster import Cluster
from tefs.parallel.pool import LocalPool, Pool
from tefs.pipeline.plan import Due, Plan, plan_run
from tefs.report import write_report
from tefs.store import Snapshot, Store
from tefs.store.record import Failure, Outcome
from tefs.store.summary import RunOutcomes
from tefs.store.writes import SaveError
from tefs.wording.formats import moment

# A basin often waits for Prefect or Dask, so even a small cluster takes several.
_LEAST_AT_ONCE, _MOST_AT_ONCE = 4, 8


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
    with suppress(InputError):
        return Study.read(path).name
    return path.stem


@flow(name="tefs-study", flow_run_name=_run_name, persist_result=False)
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
    try:
        keys = Study.read(Path(study))
        with closing_if_interrupted(), Store.of(keys) as store:
            ran, snapshot = _run(keys, store, dask_pool(scheduler, workers, keys), force)
            document = to_json(ran.summary(snapshot.newest) if records else ran)
            if records:
                document["basins"] = list(ran.whole_records(store, snapshot.newest))
    except EXPLAINED as error:
        # The command line prints errors itself; a scheduled run has nobody else to.
        if deployment.id:
            say(f"error: {error}")
        raise
    if deployment.id:
        for failure in ran.failures:
            tell(f"error: {failure.basin}: {failure.error}")
        say(f"{keys.name}: finished at {moment(stamp(now()))}")
    if ran.failures:
        raise BasinsFailedError(ran.failures, document)
    return document


def _run(
    study: Study, store: Store, opener: AbstractContextManager[Cluster], force: bool
) -> tuple[RunOutcomes, Snapshot]:
    run = store.start_run()
    try:
        with ExitStack() as stack:
            cluster = cache(lambda: stack.enter_context(opener))
            with breaking_silence("Checking the files for changes"):
                plan = plan_run(study, store, force, partial(members_of, cluster))
            store.set_basins(plan.names, plan.unchanged)
            progress = Progress(study.name, len(plan.due), len(plan.unchanged))
            if len(plan.due) > MANY_BASINS:
                on_workers(study, store, run, plan.due, cluster(), progress)
            else:
                _forecast(store, run, plan.due, progress)
            if left := [due for due in plan.due if due.basin.name not in progress.outcomes]:
                _in_own_flows(study, store, run, left, cluster(), progress)
    except Exception as error:
        with suppress(StoreError):
            _finish(study, store, run, worded(error))
        raise
    ran, snapshot = _ran(run, plan, progress.outcomes), _finish(study, store, run)
    progress.summarise(ran.summary(snapshot.newest).basins)
    return ran, snapshot


def _ran(run: int, plan: Plan, outcomes: dict[str, Outcome]) -> RunOutcomes:
    ended = [(due, outcomes[due.basin.name]) for due in plan.due]
    return RunOutcomes(
        run,
        {name: outcomes.get(name, Outcome("unchanged")).state for name in plan.names},
        [
            Failure(basin=due.basin.name, target=due.basin.analysis.target, error=outcome.error)
            for due, outcome in ended
            if outcome.error
        ],
        [
            due.basin.name
            for due, outcome in ended
            if outcome.state == "unchanged" and due.reselect_after is not None
        ],
    )


def _forecast(store: Store, run: int, due: list[Due], progress: Progress) -> None:
    """The basins whose selection stands. They need no cluster, and no flow of their own."""
    for own in (own for own in due if own.reselect_after is not None):
        job = Job(own, run, store, LocalPool(1), progress.about(own.basin.name))
        if finished := _attempt(partial(stages.forecast, quote(job))):
            _report(own.basin.name, finished, store, progress)


def _in_own_flows(
    study: Study, store: Store, run: int, due: list[Due], pool: Pool, progress: Progress
) -> None:
    def compute(own: Due) -> Finished:
        return run_basin(study.name, Job(own, run, store, pool, progress.about(own.basin.name)))

    at_once = study.basins_at_once or min(max(pool.slots(), _LEAST_AT_ONCE), _MOST_AT_ONCE)
    threads = ThreadPoolExecutor(at_once)
    try:
        # Each thread gets a copy of the context, from which Prefect knows the parent flow.
        running = {
            threads.submit(copy_context().run, _attempt, partial(compute, own)): own.basin.name
            for own in due
        }
        for finished in as_completed(running):
            # Here, since a basin that breaks off after an interruption has not failed.
            _report(running[finished], finished.result(), store, progress)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _report(basin: str, finished: Finished, store: Store, progress: Progress) -> None:
    if error := finished[0].error:
        with suppress(StoreError):
            store.save({basin: [SaveError(error)]})
    progress.finished(basin, *finished)


def _attempt(work: Callable[[], Any]) -> Any:
    """Whatever goes wrong in one basin fails that basin alone."""
    try:
        return work()
    except Exception as error:
        return Outcome("failed", worded(error)), []


def _finish(study: Study, store: Store, run: int, error: str | None = None) -> Snapshot:
    """The results are stored by now, so only a store that cannot be read fails the run."""
    with _as_warning():
        store.finish_run(run, error)
    snapshot = store.snapshot()
    alerts = alerts_of(study, snapshot, now())
    if warning := notify(study, store, alerts):
        say(f"warning: {warning}")
    with _as_warning(), breaking_silence("Writing the report"):
        write_report(study, store, snapshot, alerts, study.report_folder)
    return snapshot


@contextmanager
def _as_warning() -> Iterator[None]:
    try:
        yield
    except (InputError, StoreError) as fault:
        say(f"warning: {fault}")
