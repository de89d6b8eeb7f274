"""The stage that issues a basin's forecasts, from a new model or from the stored one."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from tefs.errors import InputError
from tefs.forecasting.issue import with_levels
from tefs.forecasting.summary import Forecasts, Issued
from tefs.json_form import to_json
from tefs.parallel.pool import Pool
from tefs.pipeline.changes import changes_since, is_comparable, newest_row_since
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.first_format import issue_linear
from tefs.pipeline.hydrograph import hydrograph_of
from tefs.pipeline.job import Job
from tefs.pipeline.load import own_steps
from tefs.pipeline.outlook import Outlook, outlook
from tefs.pipeline.scoring import coverage
from tefs.pipeline.verification import ForecastLog, arrivals, as_stored
from tefs.qc.findings import messages_of, unconfirmed_warning, with_remedy
from tefs.qc.screen import Screening
from tefs.store.record import Changes, Hydrograph, Result, StoredForecast, StoredResult, subject_of
from tefs.store.rows import History, ResultRows, pack
from tefs.store.writes import SaveForecasts, SaveResult


@dataclass(frozen=True)
class Forecast:
    job: Job
    result: Result
    screening: Screening
    issued: list[Issued]
    outlook: Outlook | None = None
    """None for a model of the first store format, which only `tefs predict` uses."""

    @classmethod
    def of(
        cls, job: Job, result: Result, feeds: Feeds, screening: Screening, pool: Pool, *doubts: str
    ) -> Self:
        if not result.record.forecast:
            linear = issue_linear(result, screening.raw, job.basin.analysis)
            if screening.alerts:
                raise InputError(with_remedy(screening.alerts))
            return cls(job, result, screening, [with_levels(linear, job.basin.forecasting.levels)])
        found = outlook(job, result, feeds, screening, pool)
        if found.model is not result.basin_model:
            result = replace(result, model=to_json(found.model))
        issued = with_warning(found.issued, *found.warnings, *doubts)
        return cls(job, result, screening, _allowing_for_alerts(issued, screening), found)

    @property
    def as_stored(self) -> list[StoredForecast]:
        subject = subject_of(self.result.record)
        return as_stored(self.outlook.upcoming, self.issued, subject) if self.outlook else []

    def new_result(self, run: int, history: History, time: datetime) -> SaveResult:
        previous, record = history.current, self.result.record
        changes = changes_since(previous, record, self.job.basin.analysis, time)
        comparable = previous if previous and is_comparable(previous, record) else None
        changes, hydrograph, to_store = self._verified(changes, comparable, history)
        rows = ResultRows.of(self.result, changes, hydrograph, run)
        return SaveResult(rows, to_store, self.job.previous)

    def update(
        self, run: int, inputs: Fingerprint, history: History, time: datetime
    ) -> SaveForecasts:
        """Brings the stored result up to date with the new rows."""
        stored, series = history.current, own_steps(self.screening.raw)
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
        before, replaced = history.results[0].result["watch"], {"hydrograph": pack(hydrograph)}
        if self.result is not stored:
            replaced["model"] = pack(self.result.model)
        return SaveForecasts(run, stored.id, before, pack(changes), replaced, to_store)

    def _verified(
        self, changes: Changes, previous: StoredResult | None, history: History
    ) -> tuple[Changes, Hydrograph, list[StoredForecast]]:
        """Sets earlier forecasts against the new rows. The list has the forecasts to store."""
        record, series, found = self.result.record, self.screening.clean, self.outlook
        assert record.forecast is not None and found is not None
        subject, applied, arrived = subject_of(record), found.model.on(series), None
        earlier, keys = history.forecasts(subject), self.job.basin.forecasting
        log = ForecastLog.updated(earlier, applied, self.as_stored, series.place(0))
        if previous and subject_of(previous.record) == subject:
            # The earlier model may not fit the files as they are now.
            with suppress(InputError):
                then = applied if previous is self.result else previous.basin_model.on(series)
                arrived = arrivals(previous, then, log.cases(self.issued[0].lead))
        forecasts = replace(self.summary(), verified=log.verified(series, keys))
        if self.screening.last_value_is_suspect and previous and (old := previous.record.forecast):
            newest = self.screening.raw.place(self.screening.raw.newest)
            standing = [
                one for one in old.standing or old.issued if one.levels and one.time >= newest
            ]
            forecasts = replace(forecasts, standing=standing)
        hydrograph = hydrograph_of(self.screening, found.model, log.entries, found.bridged)
        return replace(changes, arrived=arrived, forecast=forecasts), hydrograph, log.to_store

    def summary(self) -> Forecasts:
        assert self.result.record.forecast is not None and self.outlook is not None
        return replace(
            self.result.record.forecast,
            issued=self.issued,
            levels=self.job.basin.forecasting.levels,
            coming=self.outlook.coming,
            lacking=self.outlook.lacking,
            standing=[],
        )


def _allowing_for_alerts(issued: list[Issued], screening: Screening) -> list[Issued]:
    """No forecast starts from a suspect value. The others say what was left out."""
    if screening.unconfirmed:
        issued = with_warning(issued, unconfirmed_warning(screening.unconfirmed))
    if not screening.alerts:
        return issued
    if screening.last_value_is_suspect:
        error = f"The last value is suspect. {with_remedy(screening.alerts)}"
        return [Issued(one.lead, one.time, error=error) for one in issued]
    return with_warning(issued, f"Some data is suspect. {messages_of(screening.alerts)}")


def with_warning(issued: list[Issued], *warnings: str) -> list[Issued]:
    return [
        replace(one, warning=" ".join(filter(None, [one.warning, *warnings])) or None)
        for one in issued
    ]
