"""One basin's run: load, check, and then lag, select and score, or only forecast.

It never touches the database. It is given the basin's history, and returns the rows to save.
A flow, a Dask worker, `tefs select` and `tefs predict` differ only in the `Runner` that they pass.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, TypeVar

from tefs.clock import now
from tefs.config.basins import Basin
from tefs.errors import InputError, may_pass
from tefs.forecasting.summary import Issued
from tefs.numerics.threads import serial_blas
from tefs.parallel.pool import Pool
from tefs.pipeline import checks, reselect
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.forecast import Forecast
from tefs.pipeline.hydrograph import hydrograph_of
from tefs.pipeline.job import Job
from tefs.pipeline.load import lag_series, read_unchanging
from tefs.pipeline.scoring import score_selection
from tefs.pipeline.upstream import Upstream, with_upstream
from tefs.qc.findings import messages_of
from tefs.qc.screen import Screening
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_selection
from tefs.series.lag import Lagged
from tefs.store.record import Outcome, Result
from tefs.store.rows import History
from tefs.store.writes import SaveChecks, SaveError, Write

Stage = Literal["load", "check", "lag", "select", "score", "forecast", "store"]
Value = TypeVar("Value")


class NeedsFlowError(Exception):
    """A runner will not do this basin's search, which then gets a flow of its own."""


@dataclass
class Runner:
    """How the stages are run. This one simply calls them, and stores nothing."""

    pool: Pool
    say: Callable[[str], None] | None = None

    def stage(self, name: Stage, work: Callable[[], Value]) -> Value:
        return work()

    def read(self, basin: Basin, time: datetime) -> tuple[Feeds, Fingerprint]:
        feeds, inputs = read_unchanging(basin)
        return feeds.at(time, basin.analysis.is_nowcast), inputs

    def select(self, lagged: Lagged, digest: str) -> Selection:
        """`digest` identifies the data and the settings, for a runner that resumes a search."""
        return run_selection(lagged, self.pool, Observer(on_long_work=self.say))

    def save_early(self, rows: list[Write]) -> None:
        """Take the rows that must be saved even if the basin fails later: what the checks found."""


@dataclass(frozen=True)
class BasinRun:
    screening: Screening
    result: Result
    """The new one, or else the stored one, which stands."""
    is_new: bool
    forecast: Forecast | None
    """None if the data is too suspect for one."""
    rows: list[Write]

    @property
    def issued(self) -> list[Issued]:
        return self.forecast.issued if self.forecast else []

    @property
    def outcome(self) -> Outcome:
        return Outcome("computed" if self.is_new else "unchanged", self.result.record.selected)

    def handed_down(self) -> Upstream:
        """As a later run would take it from the store."""
        record, screening = self.result.record, self.screening
        if not record.forecast:
            return Upstream.without_result(record.basin)
        drawn = hydrograph_of(screening, self.result.basin_model, [])
        return Upstream.of(record, drawn, self.issued, bool(screening.alerts))


# Otherwise the last digits would depend on whether another basin is holding BLAS to one thread.
@serial_blas
def run_basin(job: Job, history: History, time: datetime, runner: Runner) -> BasinRun:
    basin = job.basin

    def load() -> tuple[Feeds, Fingerprint]:
        try:
            return runner.read(basin, time)
        except InputError as error:
            if not may_pass(error) and (cuts := checks.cut_lines(basin, history)):
                runner.save_early([SaveChecks(reselect.pending_report(cuts))])
            raise

    def check() -> tuple[Screening, list[str], SaveChecks, reselect.Decision]:
        screening = checks.screen_basin(basin, feeds, history)
        screening, doubts = with_upstream(screening, job.upstream, feeds.stop)
        found = checks.findings_to_save(screening, history.report, job.run or 0)
        decision = reselect.decide(job, history.current, screening, found.report)
        if decision == "select":
            runner.save_early([found])
        if screening.alerts and job.run and runner.say:
            runner.say(f"suspect data: {messages_of(screening.alerts)}")
        return screening, doubts, found, decision

    def score() -> BasinRun:
        result = score_selection(job, inputs, feeds, screening, lagged, selection, runner.pool)
        forecast = Forecast.of(job, result, feeds, screening, runner.pool, *doubts)
        rows: list[Write] = [*reselect.rows_after_selection(found.report), SaveError(None)]
        if job.run:
            rows.append(forecast.new_result(job.run, history, time))
        return BasinRun(screening, forecast.result, True, forecast, rows)

    def forecast_only() -> BasinRun:
        stored = history.current
        assert stored is not None
        rows: list[Write] = [found, SaveError(None)]
        if decision == "hold":
            return BasinRun(screening, stored, False, None, rows)
        forecast = Forecast.of(job, stored, feeds, screening, runner.pool, *doubts)
        if job.run:
            rows.append(forecast.update(job.run, inputs, history, time))
        return BasinRun(screening, forecast.result, False, forecast, rows)

    feeds, inputs = runner.stage("load", load)
    screening, doubts, found, decision = runner.stage("check", check)
    if decision != "select":
        return runner.stage("forecast", forecast_only)
    lagged = runner.stage("lag", lambda: lag_series(basin, screening.clean))
    digest = checks.clean_digest(inputs, screening)
    selection = runner.stage("select", lambda: runner.select(lagged, digest))
    return runner.stage("score", score)


def analyse(basin: Basin, pool: Pool, say: Callable[[str], None] | None = None) -> Result:
    """A basin with no history, as `tefs select` runs it. The record has the forecasts."""
    run = run_basin(Job(basin), History(), now(), Runner(pool, say))
    assert run.forecast is not None
    return replace(run.result, record=replace(run.result.record, forecast=run.forecast.summary()))
