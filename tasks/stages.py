"""A Prefect task for each stage of `run_basin`. Faults that pass are retried; bad input is not."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from prefect import task
from prefect.cache_policies import NO_CACHE

from tefs.errors import may_pass
from tefs.pipeline.basin import Stage

BACK_OFF_SECONDS = [1.0, 3.0, 9.0]
# The store is the cache: Prefect need neither hash the arrays nor pickle the results.
_task = partial(
    task,
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(BACK_OFF_SECONDS),
    retry_delay_seconds=BACK_OFF_SECONDS,
    retry_condition_fn=lambda _task, _run, state: may_pass(state.result(raise_on_failure=False)),
    task_run_name="{about}",
)


def _call(about: str, work: Callable[[], Any]) -> Any:
    return work()


TASKS = {name: _task(_call, name=name) for name in (*get_args(Stage), "store_batch")}
"""Each takes the name for its run, which is the basin's, and the work to do."""
