"""Past nights again: `run_basin` on what was known at each, with nothing stored."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from tefs.clock import now
from tefs.config.basins import Basin
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import BasinRun, Runner, run_basin
from tefs.pipeline.checks import accepted_in
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import METHOD_VERSION, Fingerprint, choices_digest, digests_of
from tefs.pipeline.job import Job
from tefs.pipeline.load import read_unchanging
from tefs.store.record import Changes, StoredRecord, StoredResult
from tefs.store.rows import History
from tefs.store.writes import Write
from tefs.timeline.calendars import DAY, seconds_of


def end_of(time: str, calendar: str) -> int:
    """A date without a time of day stands for the end of that day."""
    return seconds_of(time, calendar) + DAY * ("T" not in time)


@dataclass(frozen=True)
class _Remembered(History):
    """It holds its result unpacked, since unpacking would take most of a night's time."""

    result: StoredResult | None = None

    @property
    def current(self) -> StoredResult | None:
        return self.result


@dataclass(kw_only=True)
class Replay(Runner):
    feeds: Feeds
    """All that the files hold now."""
    inputs: Fingerprint
    stored: StoredResult | None
    """The store's result, which serves the first night if it learnt from nothing later."""
    moment: int = 0
    history: History = field(default_factory=_Remembered)

    @classmethod
    def of(cls, basin: Basin, history: History) -> "Replay":
        (feeds, inputs), stored = read_unchanging(basin), history.current
        feeds = replace(feeds, accepted=accepted_in(basin, history))
        if stored:
            own = stored.record
            choices = choices_digest(own.settings, own.region, own.cells_region, own.member)
            is_same = choices == digests_of(basin)[1] and stored.changes.method == METHOD_VERSION
            stored = stored if is_same else None
        return cls(LocalPool(1), feeds=feeds, inputs=inputs, stored=stored)

    def night(self, job: Job, moment: int) -> BasinRun:
        """Each night follows on from the one before."""
        self.moment = moment
        if self.stored:
            series = self.read(job.basin, now())[0].series
            if self.stored.record.data.end <= series.place(series.newest):
                self.history = _Remembered(result=self.stored)
            self.stored = None
        run = run_basin(
            replace(job, same_settings=bool(self.history.current)), self.history, now(), self
        )
        self.save_early(run.rows)
        result = run.result
        if not isinstance(result, StoredResult):
            record = StoredRecord(**vars(result.record), run=0, time_stored="")
            changes = Changes("", {}, [], [], None, METHOD_VERSION)
            result = StoredResult(record, result.fingerprint, result.model, {}, changes, 0)
        self.history = _Remembered(self.history.report, self.history.baseline, result=result)
        return run

    def read(self, basin: Basin, time: datetime) -> tuple[Feeds, Fingerprint]:
        return self.feeds.as_of(self.moment, basin.analysis.is_nowcast), self.inputs

    def save_early(self, rows: list[Write]) -> None:
        for row in rows:
            self.history = row.after(self.history)
