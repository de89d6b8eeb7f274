"""Load, check, lag, select, score and store; or only forecast.

Faults that pass are retried; bad input is not.
"""

import errno
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.job import Job
from tefs.checking.findings import told
from tefs.checking.screen import Screening
from tefs.data.lagging.lag import Lagged
from tefs.data.lagging.series import Series
from tefs.errors import InputError, StoreError
from tefs.json_form import from_json
from tefs.pipeline import checks, stages
from tefs.pipeline.night import after_selection, between_selections
from tefs.pipeline.reading import read_series
from tefs.results.record import Night, Record, Result
from tefs.selection.batches.cost import SearchCost
from tefs.selection.progress import round_reporter
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_as_one_batch, run_selection
from tefs.selection.search.rounds import Round
from tefs.study.fingerprint import Fingerprint, fingerprint

_BACK_OFF_SECONDS = [1.0, 3.0, 9.0]
_BRIEF_SECONDS = 1
_PASSING_FAULTS = errno.EAGAIN, errno.EIO, errno.ESTALE, errno.ETIMEDOUT


class ChangedWhileReadError(OSError):
    pass


def _may_pass(_task: Any, _run: Any, state: Any) -> bool:
    error = state.result(raise_on_failure=False)
    if isinstance(error, OSError | StoreError):
        return True
    # A reader words every fault as bad input, even one of the disk.
    while error := error.__cause__ or error.__context__:
        if isinstance(error, OSError) and error.errno in _PASSING_FAULTS:
            return True
    return False


# The store is the cache: Prefect need neither hash the arrays nor pickle the results.
stage = partial(
    task,
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(_BACK_OFF_SECONDS),
    retry_delay_seconds=_BACK_OFF_SECONDS,
    retry_condition_fn=_may_pass,
    task_run_name="{job.basin.name}",
)


@stage()
def load(job: Job) -> tuple[Series, Fingerprint]:
    before = fingerprint(job.basin)
    try:
        series = read_series(job.basin)
    except InputError:
        # Half a file looks like a bad one.
        _require_same(job, before)
        checks.remember_unreadable(job.basin, job.store)
        raise
    _require_same(job, before)
    return series, before


def _require_same(job: Job, before: Fingerprint) -> None:
    if fingerprint(job.basin) != before:
        raise ChangedWhileReadError(
            f"The files of '{job.basin.name}' kept changing while they were read. "
            "Write new data under a temporary name, then rename it."
        )


@stage()
def check(job: Job, inputs: Fingerprint, series: Series) -> tuple[Screening, Record | None]:
    """And the earlier result, with tonight's forecasts, if it is to stand."""
    basin, store = job.basin, job.store
    screening = checks.screened(basin, series, store)
    verdict = checks.remember(basin, screening, job.run, store)
    if screening.alerts:
        job.say(f"suspect data: {told(screening.alerts)}")
    held = screening.record_is_suspect or (job.standing and bool(screening.alerts))
    between = job.reselect_after is not None and not verdict.reselect
    if not (held or between) or not (previous := store.current(basin.name)):
        return screening, None
    after = None if held else job.reselect_after
    night = between_selections(previous, screening, inputs, basin.analysis, store, after)
    record = replace(previous.record, state="unchanged")
    if night:
        store.save_night(job.run, previous, night)
        return screening, replace(record, forecast=night.changes.forecast)
    if held:
        store.save_failure(basin.name, None)
    return screening, record if held else None


@stage()
def lag(job: Job, series: Series) -> Lagged:
    return stages.lag_series(job.basin, series, job.pool)


@stage()
def select(job: Job, inputs: Fingerprint, lagged: Lagged) -> Selection:
    if job.one_of_many and SearchCost.of(lagged).seconds < _BRIEF_SECONDS:
        return run_as_one_batch(lagged, job.pool)
    name = job.basin.name
    saved = [from_json(Round, played) for played in job.store.saved_rounds(name, inputs.digest)]
    if saved:
        job.say(f"resuming after round {len(saved)}")
    report = round_reporter(lagged, job.say)

    def on_round(number: int, played: Round) -> None:
        job.store.save_round(name, inputs.digest, number, vars(played))
        report(number, played)

    return run_selection(lagged, job.pool, Observer(saved, on_round, job.say))


@stage()
def score(
    job: Job, inputs: Fingerprint, screening: Screening, lagged: Lagged, selection: Selection
) -> tuple[Result, Night]:
    result = stages.score_selection(job.basin, inputs, screening, lagged, selection, job.pool)
    return result, after_selection(result, screening, job.basin.analysis, job.store)


@stage()
def store(job: Job, result: Result, night: Night) -> Record:
    stored = job.store.save_result(job.run, result, night, job.previous)
    state: Any = "computed" if stored else "unchanged"
    return replace(result.record, state=state, forecast=night.changes.forecast)


@stage()
def forecast(job: Job) -> Record | None:
    """All of a run that leaves the selection as it is. None if the new rows call for another."""
    series, inputs = load.fn(job)
    return check.fn(job, inputs, series)[1]
