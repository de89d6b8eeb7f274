"""A study of many basins: workers do each one whole, and this process only hands out and stores.

Some basins are left to a flow of their own, after the others: one with `cells`, one whose search
would outlast the rest, one whose files must be sent and are over 16 MB, and one whose files are
being written.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from flows.progress import Progress
from flows.terminal import breaking_silence
from tasks.stages import TASKS
from tefs.config.basins import Basin, member_ids
from tefs.config.study import Study
from tefs.errors import ClusterError, InputError
from tefs.pipeline.plan import MANY_BASINS, IdsByFile, Plan, members_here
from tefs.pipeline.worker import WorkerResult, run_on_worker
from tefs.report.folder import page_of
from tefs.store import Store
from tefs.store.record import Outcome
from tefs.store.writes import SaveError
from tefs.writing import write_text

if TYPE_CHECKING:
    from tefs.parallel.cluster import Cluster

_BATCH_BASINS, _BATCH_SECONDS = 200, 5.0
# A search is fanned out if the other basins would be done long before it.
_SECONDS_PER_BASIN, _LARGE_SECONDS = 0.25, (2.0, 300.0)


def members_of(cluster: Callable[[], "Cluster"], basins: list[Basin]) -> IdsByFile:
    if len(basins) <= MANY_BASINS:
        return members_here(basins)
    from flows.cluster.dispatch import Dispatch

    answers = Dispatch(cluster(), ((basin, member_ids) for basin in basins))
    return {basin.name: ids for basin, ids in answers if isinstance(ids, list)}


def on_workers(
    study: Study, store: Store, plan: Plan, cluster: "Cluster", progress: Progress
) -> IdsByFile:
    """Returns the files that turned out to hold several basins.

    Basins that `progress` has not been told of afterwards need a flow of their own.
    """
    from flows.cluster.dispatch import Dispatch, Work

    least, most = _LARGE_SECONDS
    large = min(max(_SECONDS_PER_BASIN * len(plan.jobs) / cluster.slots(), least), most)
    public = study.without_secrets()

    def tasks() -> Iterator[tuple[Basin, Work]]:
        # A grid's cells are read as the search needs them, which is work for the whole cluster.
        for job in (job for job in progress.unfinished() if not job.basin.analysis.cells):
            yield job.basin, partial(run_on_worker, public, job, job.history_in(store), large)

    batch: dict[str, WorkerResult] = {}
    members: IdsByFile = {}
    stored = -_BATCH_SECONDS
    try:
        with breaking_silence("Working"):
            for basin, done in Dispatch(cluster, tasks()):
                if isinstance(done, ClusterError):
                    done = WorkerResult(Outcome("failed", error=str(done)), [SaveError(str(done))])
                if done and done.members and plan.is_unopened(basin):
                    members[basin.name] = done.members
                elif done:
                    batch[basin.name] = done
                if len(batch) >= _BATCH_BASINS or time.monotonic() - stored > _BATCH_SECONDS:
                    batch, full, stored = {}, batch, time.monotonic()
                    _store(study, store, full, progress)
    finally:
        _store(study, store, batch, progress)
    left = [job.basin for job in progress.unfinished() if job.basin.name not in members]
    members |= members_here(list(filter(plan.is_unopened, left)))
    return {name: ids for name, ids in members.items() if ids}


def _store(study: Study, store: Store, batch: dict[str, WorkerResult], progress: Progress) -> None:
    if not batch:
        return
    rows = {name: done.rows for name, done in batch.items()}
    first = TASKS["store_batch"]("basins", lambda: store.save(rows))
    for name, done in batch.items():
        # A page that cannot be written is tried again, and told of, at the end of the run.
        with suppress(InputError):
            if done.page and name in first:
                write_text(study.report_folder / page_of(name), done.page)
        if done.suspect:
            progress.about(name)(f"suspect data: {done.suspect}")
        outcome = done.outcome if name in first else replace(done.outcome, state="unchanged")
        progress.finished(name, outcome, in_prefect=False)
