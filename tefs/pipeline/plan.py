"""Which of a study's basins a run must work on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial

from tefs.config.basins import Basin, expand, find_basins, member_ids, with_members
from tefs.config.forecast_inputs import with_forecast_inputs
from tefs.config.reaches import in_river_order
from tefs.config.study import Study
from tefs.pipeline.download import download
from tefs.pipeline.fingerprint import digests_of, file_cache
from tefs.pipeline.job import Job
from tefs.pipeline.reselect import LastResult, job_for
from tefs.pipeline.upstream import Upstream, digest_of
from tefs.store import Store
from tefs.store.record import Outcome

MANY_BASINS = 16
"""Above this, each basin is one task on a worker, and only workers read the files."""
IdsByFile = dict[str, list[str]]
"""By a file's name, the ids of the basins in it. The list is empty for a file of one basin."""


def members_here(basins: list[Basin]) -> IdsByFile:
    """Files that cannot be read are left out."""
    return {basin.name: ids for basin in basins if (ids := member_ids(basin)) is not None}


class Plan:
    """A file may hold several basins, which only opening it shows. Where many files have changed,
    that would parse each twice. So each is taken to hold one, and `split` corrects the plan."""

    def __init__(
        self,
        study: Study,
        store: Store,
        run: int,
        time: datetime,
        force: bool = False,
        members_of: Callable[[list[Basin]], IdsByFile] = members_here,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._study, self._store, files = study, store, find_basins(study)
        self._failed = download(study, store, time, say)
        self._files = list(map(self._failed.applied, files))
        if force:
            store.mend()
        else:
            store.sample_rows()
        self._last = {own.record.basin: LastResult.of(own, study, time) for own in store.briefs()}
        self._last |= {name: LastResult.lost(own) for name, own in store.without_model().items()}
        self._reports = store.check_reports()
        self._job_for = partial(job_for, run=run, force=force)
        self._members: IdsByFile = {}
        # A file that has results under its own name stays one basin.
        single = {own.name for own in self._files} & self._last.keys()
        self._known = single | {name for name, own in self._last.items() if own.member}
        with file_cache(study) as cached:
            self.split(self._members_of_files(cached, members_of))
        if not store.watched().issubset(self.names):
            # A basin is not taken to be gone while a file that could hold it is unopened.
            self.split(members_of(list(filter(self.is_unopened, self._files))))

    def split(self, members: IdsByFile) -> None:
        self._members |= members
        ids = [self._members.get(basin.name) for basin in self._files]
        basins = with_members(self._study, self._files, ids, self._known)
        basins = with_forecast_inputs(self._study, basins)
        self._basins = {basin.name: basin for basin in basins}
        self.names = list(self._basins)
        self._stretches = in_river_order({own.name: own.forecasting.upstream for own in basins})
        self._jobs: dict[str, Job | None] = dict.fromkeys(self.names)
        for basin in (self._basins[name] for stretch in self._stretches for name in stretch):
            # What a basin gets from above is known only once those have run.
            waits = any(map(self._jobs.get, basin.forecasting.upstream))
            job = Job(basin) if waits else self._job(basin, {})
            self._jobs[basin.name] = job and replace(job, upstream=())
        self._turn = 0
        self._list_jobs()
        self._note_failed_downloads(basins)

    @property
    def ready(self) -> list[Job]:
        """The jobs whose turn it is."""
        return [job for name in self._stretches[self._turn] if (job := self._jobs[name])]

    def turns(self, outcomes: Mapping[str, Outcome]) -> Iterator[None]:
        """Goes down the rivers, once for each stretch of basins that wait for none of the others.

        The caller does the jobs that are `ready`, and adds their `outcomes`.
        """
        for turn in range(len(self._stretches)):
            self._turn = turn
            for basin in (job.basin for job in self.ready if job.basin.forecasting.upstream):
                self._jobs[basin.name] = self._job(basin, outcomes)
            self._list_jobs()
            yield
            # Only one stretch's flows are held at a time.
            self._jobs |= {job.basin.name: replace(job, upstream=()) for job in self.ready}

    def _list_jobs(self) -> None:
        self.jobs = [job for job in self._jobs.values() if job]
        self.unchanged = [name for name, job in self._jobs.items() if not job]

    def _job(self, basin: Basin, outcomes: Mapping[str, Outcome]) -> Job | None:
        def handed_down(name: str) -> Upstream:
            own = Upstream.stored(name, self._store.history(name))
            return own.after_failure() if name in outcomes and outcomes[name].error else own

        upstream = tuple(map(handed_down, basin.forecasting.upstream))
        forecasting = replace(basin.forecasting, upstream_digest=digest_of(upstream))
        basin = replace(basin, forecasting=forecasting)
        job = self._job_for(basin, self._last.get(basin.name), self._reports.get(basin.name))
        return job and replace(job, upstream=upstream)

    def _note_failed_downloads(self, basins: list[Basin]) -> None:
        messages = {}
        if self._failed.messages:
            gauges = [path for own in self._study.gauges for path in expand(self._study, own)]
            paths = {"": gauges} | {basin.name: basin.paths for basin in basins}
            messages = {name: text for name, own in paths.items() if (text := self._failed.of(own))}
        self._store.save_failed_downloads(messages)

    def is_unopened(self, basin: Basin) -> bool:
        return basin.member is None and basin.name not in self._members

    def _members_of_files(
        self, cached: IdsByFile, members_of: Callable[[list[Basin]], IdsByFile]
    ) -> IdsByFile:
        """`cached` goes by the files' digest, and is brought up to date."""
        if isinstance(self._study.basins, dict):
            return {basin.name: [] for basin in self._files}
        digests = {basin.name: digests_of(basin)[0] for basin in self._files}
        current = {own.current_for for own in self._last.values() if own.current_for}
        known: IdsByFile = {digest: [] for digest in current} | cached
        members = {name: known[digest] for name, digest in digests.items() if digest in known}
        changed = [own for own in self._files if digests[own.name] and own.name not in members]
        # Reaches and levels name basins, so for them a new file must be opened first.
        must_open = bool(self._study.upstream or self._study.levels)
        must_open = must_open or any(own.member for own in self._last.values())
        # A file of several basins has no result under its own name.
        guessed = {own.name for own in changed if own.name in self._last or not must_open}
        if len(guessed) > MANY_BASINS:
            changed = [own for own in changed if own.name not in guessed]
        members |= members_of(changed)
        cached.clear()
        cached |= {
            digests[name]: ids for name, ids in members.items() if digests[name] not in current
        }
        return members
