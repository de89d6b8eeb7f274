"""One basin, from its files to the store."""

from contextvars import ContextVar
from threading import Lock

from prefect import flow
from prefect.utilities.annotations import quote

from tasks import stages
from tasks.job import Job
from tefs.results.record import Record

# Not a parameter: those are sent to Prefect's server, and a job holds the store's password.
_job: ContextVar[Job] = ContextVar("job")
# Flows start and end one at a time. A server on SQLite refuses writes that collide, and its
# client then backs off for up to half a minute.
_reporting = Lock()


def run_basin(study: str, job: Job) -> Record:
    _job.set(job)
    with _reporting:
        return basin_flow(study, job.basin.name)


@flow(
    name="tefs-basin",
    flow_run_name="{study}: {basin}",
    persist_result=False,
    validate_parameters=False,
)
def basin_flow(study: str, basin: str) -> Record:
    # Quoted, or Prefect would search every array and name for futures.
    job = quote(_job.get())
    _reporting.release()
    try:
        series, inputs = map(quote, stages.load(job))
        lagged = quote(stages.lag(job, series))
        selection = quote(stages.select(job, inputs, lagged))
        result = quote(stages.score(job, inputs, series, lagged, selection))
        return stages.store(job, result)
    finally:
        _reporting.acquire()
