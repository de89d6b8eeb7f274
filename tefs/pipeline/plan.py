"""Which of a study's basins a run must work on."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from tefs.config.basins import Basin, expand, find_basins, member_ids, with_members
from tefs.config.study import Study
from tefs.pipeline.download import download
from tefs.pipeline.fingerprint import digests_of, file_cache
from tefs.pipeline.reselect import LastResult, job_for
from tefs.store import Store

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
        jobs = {
            own.name: self._job_for(own, self._last.get(own.name), self._reports.get(own.name))
            for own in basins
        }
        self.names = list(jobs)
        self.jobs = [job for job in jobs.values() if job]
        self.unchanged = [name for name, job in jobs.items() if not job]
        self._note_failed_downloads(basins)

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
        known: IdsByFile = {own.current_for: [] for own in self._last.values() if own.current_for}
        known |= cached
        members = {name: known[digest] for name, digest in digests.items() if digest in known}
        changed = [own for own in self._files if digests[own.name] and own.name not in members]
        has_members = any(own.member for own in self._last.values())
        # A file of several basins has no result under its own name.
        guessed = {own.name for own in changed if own.name in self._last or not has_members}
        if len(guessed) > MANY_BASINS:
            changed = [own for own in changed if own.name not in guessed]
        members |= members_of(changed)
        cached.clear()
        cached |= {digests[name]: ids for name, ids in members.items() if ids}
        return members
