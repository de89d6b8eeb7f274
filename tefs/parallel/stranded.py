"""A fix for stuck tasks. The Dask scheduler imports this module, so it imports nothing heavy."""

from collections.abc import Callable
from typing import Any
from uuid import uuid4

from dask.utils import funcname
from distributed import Scheduler, SchedulerPlugin

_MARK = "-tefs-"


def own_key(work: Callable[..., Any]) -> str:
    """A new key, by which the scheduler can tell the task from those of other programs."""
    return f"{funcname(work)}{_MARK}{uuid4().hex}"


class FreeStranded(SchedulerPlugin):
    """A task that found no worker at all is only ever offered to the one it prefers, although it
    allows others. Once that one is gone, Dask would leave it waiting for good. So a task of ours
    gives up its preference at that point, and Dask hands it to the next worker that comes."""

    name = "tefs-free-stranded"
    idempotent = True

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
        if finish == "no-worker" and isinstance(key, str) and key[:-32].endswith(_MARK):
            self._scheduler.set_restrictions({key: None})
