"""A study of many basins: workers do each one whole, and this process only hands out and stores."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from prefect.utilities.annotations import quote

from flows.cluster.dispatch import Dispatch, Work
from flows.progress import Progress
from flows.terminal import breaking_silence
from tasks import stages
from tefs.config.basins import Basin, member_ids
from tefs.config.study import Study
from tefs.errors import ClusterError, InputError
from tefs.parallel.cluster import Cluster
from tefs.parallel.pool import DataLostError
from tefs.pipeline.parcel import Parcel, members_seen
from tefs.pipeline.plan import Due, members_here
from tefs.pipeline.visit import Visit
from tefs.pipeline.whole import Done, whole_visit
from tefs.report.folder import page_of
from tefs.store import Store
from tefs.store.record import Outcome
from tefs.store.writes import SaveError
from tefs.writing import write_text

MANY_BASINS = 16
_BULKS_PER_SLOT = 4
_BATCH_BASINS, _BATCH_SECONDS = 200, 5.0
# A search is fanned out if the other basins would be done long before it.
_SECONDS_PER_BASIN, _LARGE_SECONDS = 0.25, (2.0, 300.0)


def members_of(cluster: Callable[[], Cluster], basins: list[Basin]) -> list[list[str] | None]:
    if len(basins) <= MANY_BASINS:
        return members_here(basins)
    found = _members_in_bulk(cluster(), basins)
    others = ((basin, member_ids) for basin in basins if basin.name not in found)
    for basin, ids in Dispatch(cluster(), others):
        # One that kills workers is not opened here. It will fail alone.
        if not isinstance(ids, ClusterError):
            found[basin.name] = member_ids(basin) if ids is None else ids
    return [found.get(basin.name) for basin in basins]


def _members_in_bulk(cluster: Cluster, basins: list[Basin]) -> dict[str, list[str] | None]:
    """Of the files that workers see. A look at one costs less than a task of its own would."""
    parcels = [parcel for basin in basins if (parcel := Parcel.of(basin, with_files=False))]
    count = min(len(parcels), _BULKS_PER_SLOT * cluster.slots())
    handles = [cluster.submit(None, partial(members_seen, parcels[n::count])) for n in range(count)]
    with suppress(ClusterError, DataLostError):
        return {name: ids for found in cluster.gather(handles) for name, ids in found.items()}
    return {}


def on_workers(
    study: Study, store: Store, run: int, due: list[Due], cluster: Cluster, progress: Progress
) -> None:
    """Those that `progress` has not been told of afterwards need a flow of their own."""
    least, most = _LARGE_SECONDS
    large = min(max(_SECONDS_PER_BASIN * len(due) / cluster.slots(), least), most)
    public = study.without_secrets()

    def tasks() -> Iterator[tuple[Basin, Work]]:
        # A grid's cells are read as the search needs them, which is work for the whole cluster.
        for own in (own for own in due if not own.basin.analysis.cells):
            yield own.basin, partial(whole_visit, public, Visit.of(own, run, store), large)

    batch: dict[str, Done] = {}
    stored = -_BATCH_SECONDS
    try:
        with breaking_silence("Working"):
            for basin, done in Dispatch(cluster, tasks()):
                if isinstance(done, ClusterError):
                    done = Done(Outcome("failed", str(done)), [SaveError(str(done))])
                if done:
                    batch[basin.name] = done
                if len(batch) >= _BATCH_BASINS or time.monotonic() - stored > _BATCH_SECONDS:
                    batch, full, stored = {}, batch, time.monotonic()
                    _store(study, store, full, progress)
    finally:
        _store(study, store, batch, progress)


def _store(study: Study, store: Store, batch: dict[str, Done], progress: Progress) -> None:
    if not batch:
        return
    first = stages.store_batch(quote(store), quote({n: done.writes for n, done in batch.items()}))
    for name, done in batch.items():
        # A page that cannot be written is tried again, and told of, at the end of the run.
        with suppress(InputError):
            if done.page and name in first:
                write_text(study.report_folder / page_of(name), done.page)
        if done.suspect:
            progress.about(name)(f"suspect data: {done.suspect}")
        outcome = done.outcome if name in first else Outcome("unchanged")
        progress.finished(name, outcome, done.selected, in_prefect=False)
