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
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.forecast import Forecast
from tefs.pipeline.job import Job
from tefs.pipeline.load import lag_series, read_unchanging
from tefs.pipeline.scoring import score_selection
from tefs.qc.findings import messages_of
from tefs.qc.screen import Screening
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_selection
from tefs.series.lag import Lagged
from tefs.series.series import Series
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
    issued: list[Issued]
    rows: list[Write]

    @property
    def outcome(self) -> Outcome:
        return Outcome("computed" if self.is_new else "unchanged", self.result.record.selected)


# Otherwise the last digits would depend on whether another basin is holding BLAS to one thread.
@serial_blas
def run_basin(job: Job, history: History, time: datetime, runner: Runner) -> BasinRun:
    basin, analysis = job.basin, job.basin.analysis

    def load() -> tuple[Series, Fingerprint]:
        try:
            return read_unchanging(basin)
        except InputError as error:
            if not may_pass(error) and (cuts := checks.cut_lines(basin, history)):
                runner.save_early([SaveChecks(reselect.pending_report(cuts))])
            raise

    def check() -> tuple[Screening, SaveChecks, reselect.Decision]:
        screening = checks.screen_basin(basin, series, history)
        found = checks.findings_to_save(screening, history.report, job.run or 0)
        decision = reselect.decide(job, history.current, screening, found.report)
        if decision == "select":
            runner.save_early([found])
        if screening.alerts and job.run and runner.say:
            runner.say(f"suspect data: {messages_of(screening.alerts)}")
        return screening, found, decision

    def score() -> BasinRun:
        result = score_selection(basin, inputs, screening.clean, lagged, selection, runner.pool)
        forecast = Forecast.of(result, screening, analysis)
        rows: list[Write] = [*reselect.rows_after_selection(found.report), SaveError(None)]
        if job.run:
            rows.append(forecast.new_result(job, job.run, history, time))
        return BasinRun(screening, result, True, forecast.issued, rows)

    def forecast_only() -> BasinRun:
        stored, issued = history.current, []
        assert stored is not None
        rows: list[Write] = [found, SaveError(None)]
        if decision == "forecast":
            forecast = Forecast.of(stored, screening, analysis)
            issued = forecast.issued
            if job.run:
                rows.append(forecast.update(job, job.run, inputs, history, time))
        return BasinRun(screening, stored, False, issued, rows)

    series, inputs = runner.stage("load", load)
    screening, found, decision = runner.stage("check", check)
    if decision != "select":
        return runner.stage("forecast", forecast_only)
    lagged = runner.stage("lag", lambda: lag_series(basin, screening.clean))
    digest = checks.clean_digest(inputs, screening)
    selection = runner.stage("select", lambda: runner.select(lagged, digest))
    return runner.stage("score", score)


def analyse(basin: Basin, pool: Pool, say: Callable[[str], None] | None = None) -> Result:
    """A basin with no history, as `tefs select` runs it. The record has the forecasts."""
    run = run_basin(Job(basin), History(), now(), Runner(pool, say))
    record = run.result.record
    assert record.forecast is not None
    forecasts = replace(record.forecast, issued=run.issued)
    return replace(run.result, record=replace(record, forecast=forecasts))
