"""The stage that issues a basin's forecasts, from a new model or from the stored one."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.forecasting.basin_model import AppliedModel
from tefs.forecasting.issue import issue
from tefs.forecasting.summary import Issued
from tefs.pipeline.changes import changes_since, is_comparable, newest_row_since
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.first_format import issue_linear
from tefs.pipeline.hydrograph import hydrograph_of
from tefs.pipeline.job import Job
from tefs.pipeline.load import own_steps
from tefs.pipeline.scoring import coverage
from tefs.pipeline.verification import ForecastLog, arrivals
from tefs.qc.findings import messages_of, with_remedy
from tefs.qc.screen import Screening
from tefs.store.record import Changes, Hydrograph, Result, StoredForecast, StoredResult, subject_of
from tefs.store.rows import History, ResultRows, pack
from tefs.store.writes import SaveForecasts, SaveResult


@dataclass(frozen=True)
class Forecast:
    result: Result
    screening: Screening
    applied: AppliedModel | None
    """None for a model of the first store format, which only `tefs predict` uses."""
    issued: list[Issued]

    @classmethod
    def of(cls, result: Result, screening: Screening, analysis: Analysis) -> Self:
        if not result.record.forecast:
            issued = [issue_linear(result, screening.raw, analysis)]
            if screening.alerts:
                raise InputError(with_remedy(screening.alerts))
            return cls(result, screening, None, issued)
        applied = result.basin_model.on(screening.clean)
        issued = issue(applied, result.record.forecast.tested, analysis.months)
        return cls(result, screening, applied, _allowing_for_alerts(issued, screening))

    def new_result(self, job: Job, run: int, history: History, time: datetime) -> SaveResult:
        previous, record = history.current, self.result.record
        changes = changes_since(previous, record, job.basin.analysis, time)
        comparable = previous if previous and is_comparable(previous, record) else None
        changes, hydrograph, to_store = self._verified(changes, comparable, history)
        rows = ResultRows.of(self.result, changes, hydrograph, run)
        return SaveResult(rows, to_store, job.previous)

    def update(
        self, job: Job, run: int, inputs: Fingerprint, history: History, time: datetime
    ) -> SaveForecasts:
        """Brings the stored result up to date with the new rows."""
        stored, series = history.current, own_steps(self.screening.raw, job.basin.analysis)
        assert stored is not None
        model = stored.basin_model
        watched = [at for at, name in enumerate(series.names) if name not in model.set_aside]
        drivers = {window.source for window in model.inputs.drivers.values()}
        data = coverage(series, watched, drivers, stored.record.data.candidates)
        changes = replace(
            stored.changes,
            newest_row_since=newest_row_since(stored, data, time),
            gained=[],
            lost=[],
            data=data,
            fingerprint=inputs.digest,
        )
        changes, hydrograph, to_store = self._verified(changes, stored, history)
        before = history.results[0].result["watch"]
        return SaveForecasts(run, stored.id, before, pack(changes), pack(hydrograph), to_store)

    def _verified(
        self, changes: Changes, previous: StoredResult | None, history: History
    ) -> tuple[Changes, Hydrograph, list[StoredForecast]]:
        """Sets earlier forecasts against the new rows. The list has the forecasts to store."""
        record, series, applied = self.result.record, self.screening.clean, self.applied
        assert record.forecast is not None and applied is not None
        subject, arrived = subject_of(record), None
        earlier = history.forecasts(subject)
        log = ForecastLog.updated(earlier, applied, self.issued, subject, series.place(0))
        if previous and subject_of(previous.record) == subject:
            # The earlier model may not fit the files as they are now.
            with suppress(InputError):
                then = applied if previous is self.result else previous.basin_model.on(series)
                arrived = arrivals(previous, then, log.cases(self.issued[0].lead))
        forecasts = replace(record.forecast, issued=self.issued, verified=log.verified())
        hydrograph = hydrograph_of(self.screening, self.result.basin_model, log.entries)
        return replace(changes, arrived=arrived, forecast=forecasts), hydrograph, log.to_store


def _allowing_for_alerts(issued: list[Issued], screening: Screening) -> list[Issued]:
    """No forecast starts from a suspect value. The others say what was left out."""
    if not screening.alerts:
        return issued
    if screening.last_value_is_suspect:
        error = f"The last value is suspect. {with_remedy(screening.alerts)}"
        return [Issued(one.lead, one.time, error=error) for one in issued]
    return with_warning(issued, f"Some data is suspect. {messages_of(screening.alerts)}")


def with_warning(issued: list[Issued], warning: str | None) -> list[Issued]:
    return [
        replace(one, warning=" ".join(filter(None, [one.warning, warning])) or None)
        for one in issued
    ]
