"""Load, check, lag, select, score and store; or only forecast.

Faults that pass are retried; bad input is not.
"""

from collections.abc import Hashable
from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.job import Job
from tefs.errors import InputError, may_pass
from tefs.json_form import from_json
from tefs.pipeline import checks, stages
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.reading import read_steadily
from tefs.qc.findings import messages_of
from tefs.qc.screen import Screening
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_selection
from tefs.selection.search.rounds import Round
from tefs.series.lag import Lagged
from tefs.series.series import Series
from tefs.store import Store
from tefs.store.record import Outcome
from tefs.store.writes import Write

Finished = tuple[Outcome, list[Hashable]]
"""And the drivers."""
_BACK_OFF_SECONDS = [1.0, 3.0, 9.0]

# The store is the cache: Prefect need neither hash the arrays nor pickle the results.
stage = partial(
    task,
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(_BACK_OFF_SECONDS),
    retry_delay_seconds=_BACK_OFF_SECONDS,
    retry_condition_fn=lambda _task, _run, state: may_pass(state.result(raise_on_failure=False)),
    task_run_name="{job.basin.name}",
)


@stage()
def load(job: Job) -> tuple[Series, Fingerprint]:
    try:
        return read_steadily(job.basin)
    except InputError:
        if found := checks.unreadable(job.basin, job.visit.past):
            job.save(found)
        raise


@stage()
def check(job: Job, inputs: Fingerprint, series: Series) -> tuple[Screening, Finished | None]:
    """The basin is finished if its earlier result is to stand. It gets tonight's forecasts."""
    screening, writes, stands = job.visit.check(inputs, series)
    job.save(writes)
    if screening.alerts:
        job.say(f"suspect data: {messages_of(screening.alerts)}")
    current = job.visit.past.current
    if not stands or not current:
        return screening, None
    return screening, (Outcome("unchanged"), current.record.selected)


@stage()
def lag(job: Job, series: Series) -> Lagged:
    return stages.lag_series(job.basin, series)


@stage()
def select(job: Job, inputs: Fingerprint, screening: Screening, lagged: Lagged) -> Selection:
    name, searched = job.basin.name, checks.clean_digest(inputs, screening)
    saved = [from_json(Round, played) for played in job.store.saved_rounds(name, searched)]
    if saved:
        job.say(f"resuming after round {len(saved)}")

    def on_round(number: int, played: Round) -> None:
        job.store.save_round(name, searched, number, vars(played))

    return run_selection(lagged, job.pool, Observer(saved, on_round, job.say))


@stage()
def score(
    job: Job, inputs: Fingerprint, screening: Screening, lagged: Lagged, selection: Selection
) -> list[Write]:
    result = stages.score_selection(job.basin, inputs, screening, lagged, selection, job.pool)
    return job.visit.selected(result, screening)


@stage()
def store(job: Job, writes: list[Write]) -> Outcome:
    return Outcome("computed" if job.save(writes) else "unchanged")


@stage()
def forecast(job: Job) -> Finished | None:
    """All of a run that leaves the selection as it is. None if the new rows call for another."""
    series, inputs = load.fn(job)
    return check.fn(job, inputs, series)[1]


@stage(task_run_name="basins")
def store_batch(into: Store, writes: dict[str, list[Write]]) -> set[str]:
    return into.save(writes)
