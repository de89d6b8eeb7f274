"""What a run does with a basin's new rows, whether or not it selects: verify, and forecast."""

from dataclasses import replace
from datetime import timedelta

from tefs.data.lagging.series import Series
from tefs.errors import InputError
from tefs.forecasting.basin_model import BasinModel
from tefs.forecasting.issue import issue
from tefs.json_form import from_json
from tefs.pipeline.stages import own_steps
from tefs.results.arrivals import arrivals
from tefs.results.changes import changes_since, is_comparable, newest_row_since
from tefs.results.ledger import VERIFIED_FORECASTS, Ledger, subject_of
from tefs.results.record import Changes, Night, Result, StoredResult
from tefs.results.recording import coverage
from tefs.results.store import Store
from tefs.study.analysis import Analysis
from tefs.study.fingerprint import Fingerprint

# Months differ in length, and so do the steps that are months.
_NEARLY = 0.98


def after_selection(result: Result, raw: Series, analysis: Analysis, store: Store) -> Night:
    previous = store.current(result.record.basin)
    changes = changes_since(previous, result.record, analysis)
    comparable = previous if previous and is_comparable(previous, result.record) else None
    return _night(result, comparable, changes, raw, analysis, store)


def between_selections(
    previous: StoredResult,
    raw: Series,
    inputs: Fingerprint,
    analysis: Analysis,
    store: Store,
    reselect_after: int | timedelta,
) -> Night | None:
    """None if the rows call for a new selection."""
    record, model, own = (
        previous.record,
        from_json(BasinModel, previous.model),
        own_steps(raw, analysis),
    )
    sources = {window.source for window in model.inputs.drivers.values()}
    watched = [at for at, name in enumerate(own.names) if name not in model.set_aside]
    data = coverage(own, watched, sources, record.data.candidates)
    assert own.dates is not None
    grown = sum(record.data.end < stamp <= data.end for stamp in own.dates.stamps)
    steps = reselect_after
    if isinstance(steps, timedelta):
        steps = round(_NEARLY * steps / timedelta(days=record.data.step_days) + 0.5)
    same_series = (
        sources <= set(raw.names)
        and raw.units == record.units
        and (raw.labels is None) == (model.recent.labels is None)
        and 0.8 < data.step_days / record.data.step_days < 1.25
    )
    if grown >= steps or data.end < previous.data.end or not same_series:
        return None
    changes = replace(
        previous.changes,
        newest_row_since=newest_row_since(previous, data),
        gained=[],
        lost=[],
        data=data,
        fingerprint=inputs.digest,
    )
    return _night(previous, previous, changes, raw, analysis, store)


def _night(
    result: Result,
    previous: StoredResult | None,
    changes: Changes,
    raw: Series,
    analysis: Analysis,
    store: Store,
) -> Night:
    record, model = result.record, from_json(BasinModel, result.model)
    assert record.forecast is not None
    outlook, subject, classes = model.on(raw), subject_of(record), bool(record.classes)
    issued = issue(outlook, record.forecast.tested, analysis.months)
    # Enough for a year of verified ones, though some were issued twice and some are not yet due.
    most = len(issued) * (2 * VERIFIED_FORECASTS + issued[-1].lead)
    ledger = Ledger.tonight(store.entries(record.basin, subject, most), outlook, issued, subject)
    forecasts = replace(record.forecast, issued=issued, verified=ledger.verified(classes))
    arrived = None
    if previous and subject_of(previous.record) == subject:
        stored = model if previous is result else from_json(BasinModel, previous.model)
        try:
            then = outlook if previous is result else stored.on(raw)
            arrived = arrivals(previous, stored, then, ledger.cases(issued[0].lead, classes))
        except InputError:
            pass
    return Night(replace(changes, arrived=arrived, forecast=forecasts), ledger.to_store)
