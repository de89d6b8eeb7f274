"""When a basin's drivers are selected again. The whole rule is here.

Before any file is read, `LastResult.of` asks whether the stored selection is too old or of another
method, and `job_for` leaves the basin alone if no hash has changed. Once the data is checked,
`decide` chooses one of three things:

- select: find the drivers and fit the model again;
- forecast: keep the stored ones, and forecast from the new rows;
- hold: keep everything as it is, because the data is suspect.

A selection is *pending* after an alert, a wide revision or `tefs accept`. It stays so until one has
been made from data that raised no alert.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, Self

import numpy as np

from tefs.config.basins import Basin
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.pipeline.fingerprint import METHOD_VERSION, choices_digest, digests_of
from tefs.pipeline.job import Job
from tefs.pipeline.load import own_steps
from tefs.qc.findings import CheckReport, Finding
from tefs.qc.screen import Screening
from tefs.series.dates import same_step
from tefs.series.series import Series
from tefs.store.record import Record, StoredResult
from tefs.store.writes import SaveChecks
from tefs.validation import steps_in

Decision = Literal["select", "forecast", "hold"]


@dataclass(frozen=True)
class LastResult:
    """The little that planning needs of a basin's newest result."""

    id: int
    member: str | None
    current_for: str | None
    """The digest of the files for which no more work is needed."""
    choices: str
    reselect_after: int | timedelta | None

    @classmethod
    def of(cls, result: StoredResult, study: Study, time: datetime) -> Self:
        record, after = result.record, study.reselect_after
        last_read = result.changes.fingerprint or result.fingerprint
        # Rows that only got forecasts are due a selection once `reselect_after` is removed.
        current_for = last_read if last_read == result.fingerprint or after is not None else None
        age = time - datetime.fromisoformat(record.time_stored)
        is_too_old = isinstance(after, timedelta) and age >= after
        if is_too_old or result.changes.method != METHOD_VERSION:
            after = None
        choices = choices_digest(record.settings, record.region, record.cells_region, record.member)
        return cls(result.id, record.member, current_for, choices, after)

    @classmethod
    def lost(cls, result: int) -> Self:
        """For one that cannot be read. It fits no files and no settings."""
        return cls(result, None, None, "lost", None)


def job_for(
    basin: Basin, last: LastResult | None, report: CheckReport | None, run: int, force: bool
) -> Job | None:
    """None if the basin is unchanged."""
    digest, choices = digests_of(basin)
    if last is None or force or choices != last.choices:
        return Job(basin, run, last.id if last else None)
    if digest == last.current_for and not (report and report.reselect):
        return None
    return Job(basin, run, last.id, same_settings=True, reselect_after=last.reselect_after)


def decide(
    job: Job, stored: StoredResult | None, screening: Screening, report: CheckReport
) -> Decision:
    """`report` is what the checks have just found."""
    if stored is None:
        return "select"
    series = own_steps(screening.raw)
    if job.run is None:
        # `tefs predict` cannot store a selection, so it must use the one that there is.
        _require_same_series(stored.record, series)
        return "forecast"
    if screening.record_is_suspect:
        return "hold"
    if job.same_settings and screening.alerts:
        return "forecast" if _model_fits(stored, series, screening) else "hold"
    if job.reselect_after is None or report.reselect or not _model_fits(stored, series, screening):
        return "select"
    is_due = _is_outgrown(stored, series, job.reselect_after)
    return "select" if is_due or _has_other_inputs(job, stored.record, series) else "forecast"


def _model_fits(stored: StoredResult, series: Series, screening: Screening) -> bool:
    """Whether the stored model can forecast this series. One of the first store format cannot."""
    record = stored.record
    return (
        record.forecast is not None
        and not np.isnan(screening.clean.target).all()
        and series.units == record.units
        and (series.labels is None) == (stored.basin_model.recent.labels is None)
        and _has_same_step(record, series)
    )


def _require_same_series(record: Record, series: Series) -> None:
    if record.units and series.units and record.units != series.units:
        raise InputError(
            f"The stored model is for {record.units}, and the files now give {series.units}. "
            "`tefs run` refits it."
        )
    if not _has_same_step(record, series):
        raise InputError("The stored model is for another time step than the files now have.")


def _has_same_step(record: Record, series: Series) -> bool:
    return series.dates is not None and same_step(series.dates.step_days, record.data.step_days)


def _is_outgrown(stored: StoredResult, series: Series, after: int | timedelta) -> bool:
    """Whether enough rows have come since the selection, or rows or a driver have gone."""
    assert series.dates is not None
    selected_on, end = stored.record.data, series.place(series.newest)
    after = steps_in(after, selected_on.step_days)
    new_rows = max(series.newest + 1 - bisect_right(series.dates.stamps, selected_on.end), 0)
    drivers = {window.source for window in stored.basin_model.inputs.drivers.values()}
    return new_rows >= after or end < stored.data.end or not drivers <= set(series.names)


def _has_other_inputs(job: Job, record: Record, series: Series) -> bool:
    """Other basins above, or other `delays`, than the model was fitted and tested with."""
    assert record.forecast is not None and series.dates is not None
    now = list(series.upstream.values()), job.basin.forecasting.delays_in(series.dates.step_days)
    return now != (record.forecast.upstream, record.forecast.delays)


def is_pending(before: CheckReport, screening: Screening) -> bool:
    return before.reselect or screening.widely_revised or bool(screening.alerts)


def pending_report(alerts: list[Finding]) -> CheckReport:
    """The report after a file was found cut, or after `tefs accept`."""
    return CheckReport(alerts, reselect=True)


def rows_after_selection(report: CheckReport) -> list[SaveChecks]:
    """A selection that was made beside an alert is still pending."""
    if not report.reselect or report.alerts:
        return []
    return [SaveChecks(replace(report, reselect=False), replacing=report)]
