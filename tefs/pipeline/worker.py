"""All of a small basin's work as one task on a Dask worker, from its files to its report page."""

from dataclasses import dataclass, field, replace

from tefs.clock import now
from tefs.config.basins import Basin, member_ids
from tefs.config.study import Study
from tefs.errors import may_pass, worded
from tefs.monitor.health import basin_alerts
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import NeedsFlowError, Runner, run_basin
from tefs.pipeline.job import Job
from tefs.qc.findings import messages_of
from tefs.report.pages import basin_page
from tefs.selection.batches.blocks import SearchCost
from tefs.selection.result import Selection
from tefs.series.lag import Lagged
from tefs.store import BasinState
from tefs.store.record import Outcome
from tefs.store.rows import History
from tefs.store.writes import SaveDamage, SaveError, Write


@dataclass(frozen=True)
class WorkerResult:
    outcome: Outcome
    rows: list[Write]
    page: str = ""
    suspect: str = ""
    members: list[str] | None = None
    """The ids of the basins in its files, if it failed and they hold several."""


@dataclass(kw_only=True)
class _WorkerRunner(Runner):
    most_seconds: float
    early_rows: list[Write] = field(default_factory=list)

    def select(self, lagged: Lagged, digest: str) -> Selection:
        if SearchCost.of(lagged).seconds > self.most_seconds:
            raise NeedsFlowError
        return super().select(lagged, digest)

    def save_early(self, rows: list[Write]) -> None:
        self.early_rows += rows


def run_on_worker(
    study: Study, job: Job, history: History, most_seconds: float, basin: Basin
) -> WorkerResult | None:
    """None if the basin needs a flow of its own, to share out a long search or to try again.

    `basin` is the job's, with the paths at which this worker finds its files.
    """
    runner, members = _WorkerRunner(LocalPool(1), most_seconds=most_seconds), None
    known = len(history.unreadable)
    try:
        run = run_basin(replace(job, basin=basin), history, now(), runner)
        outcome, rows = run.outcome, [*runner.early_rows, *run.rows]
    except Exception as error:
        if isinstance(error, NeedsFlowError) or may_pass(error):
            return None
        outcome = Outcome("failed", error=worded(error))
        rows = [*runner.early_rows, SaveError(outcome.error)]
        members = None if basin.member else member_ids(basin)
    for row in rows:
        history = row.after(history)
    state = BasinState(outcome.error, history.current, history.report)
    page = basin_page(
        study, basin.name, history, basin_alerts(study, basin.name, state, job.run or 0, now())
    )
    rows += [SaveDamage(history.unreadable[known:])]
    return WorkerResult(outcome, rows, page, messages_of(history.report.alerts), members)
