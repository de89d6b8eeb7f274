"""One basin, from its files to the store."""

from contextvars import ContextVar

from prefect import flow
from prefect.utilities.annotations import quote

from tasks import stages
from tasks.job import Job
from tefs.results.record import Record

current_job: ContextVar[Job] = ContextVar("job")
"""Not a parameter: those are sent to Prefect's server, and a job holds the store's password."""


@flow(name="tefs-basin", flow_run_name="{study}: {basin}", persist_result=False)
def basin_flow(study: str, basin: str) -> Record:
    job = current_job.get()
    # Quoted, or Prefect would search every array and name for futures.
    series, inputs = map(quote, stages.load(job))
    lagged = quote(stages.lag(job, series))
    selection = quote(stages.select(job, inputs, lagged))
    result = quote(stages.score(job, inputs, series, lagged, selection))
    return stages.store(job, result)
