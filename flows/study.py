"""A study: every basin that changed, several at once, on one Dask cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, suppress
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.runtime import deployment, flow_run
from prefect.utilities.annotations import quote

from flows.basin import run_basin
from flows.cluster import dask_pool
from flows.interrupted import closing_if_interrupted
from flows.progress import Progress, say
from flows.terminal import breaking_silence
from tasks import stages
from tasks.job import Job
from tefs.errors import ClusterError, InputError, StoreError, listing, storable
from tefs.json_form import Json, to_json
from tefs.pipeline.plan import Plan, plan_run
from tefs.results.across_basins import invariance
from tefs.results.clock import now, stamp
from tefs.results.health import alerts_of
from tefs.results.record import Failure, Record, RunSummary
from tefs.results.report import write_report
from tefs.results.store import Store
from tefs.results.webhook import notify
from tefs.results.wording import moment
from tefs.selection.batches.pool import Here, Pool
from tefs.study.model import Study

PoolOpener = AbstractContextManager[Pool]
# A basin often waits for Prefect or Dask, so even a small cluster takes several.
_LEAST_AT_ONCE, _MOST_AT_ONCE = 4, 8
_EXPLAINED = InputError, StoreError, ClusterError, OSError


class BasinsFailedError(Exception):
    """Marks the flow run as failed, and carries what it would have returned."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__(f"Failed basins: {listing(failed.basin for failed in summary.failures)}")
        self.document: Json = to_json(summary)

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
    study: str, scheduler: str | None = None, workers: int | None = None, force: bool = False
) -> Json:
    """Run the study file at the path `study`, on the Dask `scheduler` or on local `workers`."""
    try:
        keys = Study.read(Path(study))
        with closing_if_interrupted(), Store.of(keys) as store:
            summary = _run(keys, store, dask_pool(scheduler, workers), force)
    except _EXPLAINED as error:
        # The command line prints errors itself; a scheduled run has nobody else to.
        if deployment.id:
            say(f"error: {error}")
        raise
    if deployment.id:
        say(f"{keys.name}: finished at {moment(stamp(now()))}")
    if summary.failures:
        raise BasinsFailedError(summary)
    return to_json(summary)


def _run(study: Study, store: Store, pool: PoolOpener, force: bool) -> RunSummary:
    run = store.start_run()
    try:
        with breaking_silence("Checking the files for changes"):
            plan = plan_run(study, store, force)
        store.set_basins(plan.names, unchanged=list(plan.unchanged))
        progress = Progress(study.name, len(plan.due), len(plan.unchanged))
        forecast = _forecast(store, run, plan, progress)
        plan = replace(plan, due=[basin for basin in plan.due if basin.name not in forecast])
        computed = _compute(study, store, run, plan, progress, pool) if plan.due else {}
    except Exception as error:
        _finish(study, store, run, _worded(error))
        raise
    _finish(study, store, run)
    by_name = plan.unchanged | forecast | computed
    records = [by_name[name] for name in plan.names]
    progress.summarise(records)
    forecast_only = [name for name, record in forecast.items() if not record.error]
    return RunSummary(run, records, invariance(records), forecast_only)


def _forecast(
    store: Store, run: int, plan: Plan, progress: Progress
) -> dict[str, Record | Failure]:
    """The basins whose selection stands. They need no cluster, and no flow of their own."""
    records = {}
    for basin in (basin for basin in plan.due if plan.standing.get(basin.name) is not None):
        job = Job.of(basin, plan, run, store, Here(1), progress.about(basin.name))
        if record := _attempt(partial(stages.forecast, quote(job)), job):
            records[basin.name] = record
            _report(record, store, progress)
    return records


def _compute(
    study: Study, store: Store, run: int, plan: Plan, progress: Progress, opener: PoolOpener
) -> dict[str, Record | Failure]:
    records = {}
    with opener as pool:
        at_once = study.basins_at_once or min(max(pool.slots(), _LEAST_AT_ONCE), _MOST_AT_ONCE)
        threads = ThreadPoolExecutor(at_once)
        jobs = [Job.of(due, plan, run, store, pool, progress.about(due.name)) for due in plan.due]
        try:
            # Each thread gets a copy of the context, from which Prefect knows the parent flow.
            running = [
                threads.submit(
                    copy_context().run, _attempt, partial(run_basin, study.name, job), job
                )
                for job in jobs
            ]
            for finished in as_completed(running):
                record = finished.result()
                records[record.basin] = record
                # Here, since a basin that breaks off after an interruption has not failed.
                _report(record, store, progress)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    return records


def _report(record: Record | Failure, store: Store, progress: Progress) -> None:
    if record.error:
        with suppress(StoreError):
            store.save_failure(record.basin, record.error)
    progress.finished(record)


def _attempt(work: Callable[[], Any], job: Job) -> Any:
    """Whatever goes wrong in one basin fails that basin alone."""
    try:
        return work()
    except Exception as error:
        return Failure(basin=job.basin.name, target=job.basin.analysis.target, error=_worded(error))


def _worded(error: Exception) -> str:
    return storable(str(error) if isinstance(error, _EXPLAINED) else f"Unexpected {error!r}")


def _finish(study: Study, store: Store, run: int, error: str | None = None) -> None:
    """The results are stored by now, so nothing here may fail the run."""
    try:
        store.finish_run(run, error)
        snapshot = store.snapshot()
        alerts = alerts_of(study, snapshot, now())
        if warning := notify(study, store, alerts):
            say(f"warning: {warning}")
        with breaking_silence("Writing the report"):
            write_report(study, store, snapshot, alerts, study.report_folder)
    except (InputError, StoreError) as fault:
        say(f"warning: {fault}")
