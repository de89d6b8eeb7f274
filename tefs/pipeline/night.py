"""What a run does with a basin's new rows, whether or not it selects: verify, and forecast."""

from dataclasses import replace
from datetime import timedelta
from math import ceil

import numpy as np

from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.forecasting.basin_model import BasinModel
from tefs.forecasting.issue import issue
from tefs.json_form import from_json
from tefs.pipeline.changes import changes_since, is_comparable, newest_row_since
from tefs.pipeline.checks import vetted
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.hydrograph import hydrograph_of
from tefs.pipeline.reading import own_steps
from tefs.pipeline.recording import coverage
from tefs.pipeline.verification import ForecastLog, arrivals, subject_of
from tefs.qc.screen import Screening
from tefs.series.dates import same_step
from tefs.store.record import Changes, Night, Result, StoredResult
from tefs.store.rows import History

# Months differ in length, and so do the steps that are months.
_NEARLY = 0.98


def after_selection(
    result: Result, screening: Screening, analysis: Analysis, past: History
) -> Night:
    previous = past.current
    changes = changes_since(previous, result.record, analysis)
    comparable = previous if previous and is_comparable(previous, result.record) else None
    return _night(result, comparable, changes, screening, analysis, past)


def between_selections(
    past: History,
    screening: Screening,
    inputs: Fingerprint,
    analysis: Analysis,
    reselect_after: int | timedelta | None,
) -> Night | None:
    """None if the stored model cannot serve, or the record has grown by `reselect_after`."""
    previous = past.current
    assert previous is not None
    record, raw = previous.record, own_steps(screening.raw, analysis)
    if not record.forecast or screening.record_is_suspect or np.isnan(screening.clean.target).all():
        return None
    model = from_json(BasinModel, previous.model)
    sources = {window.source for window in model.inputs.drivers.values()}
    watched = [at for at, name in enumerate(raw.names) if name not in model.set_aside]
    data = coverage(raw, watched, sources, record.data.candidates)
    same_series = (
        raw.units == record.units
        and (raw.labels is None) == (model.recent.labels is None)
        and same_step(data.step_days, record.data.step_days)
    )
    if not same_series:
        return None
    if (steps := reselect_after) is not None:
        assert raw.dates is not None
        grown = sum(record.data.end < stamp <= data.end for stamp in raw.dates.stamps)
        if isinstance(steps, timedelta):
            steps = ceil(_NEARLY * steps / timedelta(days=record.data.step_days))
        if grown >= steps or data.end < previous.data.end or not sources <= set(raw.names):
            return None
    changes = replace(
        previous.changes,
        newest_row_since=newest_row_since(previous, data),
        gained=[],
        lost=[],
        data=data,
        fingerprint=inputs.digest,
    )
    return _night(previous, previous, changes, screening, analysis, past)


def _night(
    result: Result,
    previous: StoredResult | None,
    changes: Changes,
    screening: Screening,
    analysis: Analysis,
    past: History,
) -> Night:
    record, raw = result.record, screening.clean
    model = from_json(BasinModel, result.model)
    assert record.forecast is not None
    outlook, subject = model.on(raw), subject_of(record)
    issued = vetted(issue(outlook, record.forecast.tested, analysis.months), screening)
    ledger = ForecastLog.tonight(past.entries(subject), outlook, issued, subject, raw.place(0))
    forecasts = replace(record.forecast, issued=issued, verified=ledger.verified())
    arrived = None
    if previous and subject_of(previous.record) == subject:
        stored = model if previous is result else from_json(BasinModel, previous.model)
        try:
            then = outlook if previous is result else stored.on(raw)
            arrived = arrivals(previous, stored, then, ledger.cases(issued[0].lead))
        except InputError:
            pass
    changes = replace(changes, arrived=arrived, forecast=forecasts)
    return Night(changes, hydrograph_of(screening, model, ledger.entries), ledger.to_store)
