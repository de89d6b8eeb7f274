"""The interface for running work. `LocalPool` is this process, and `cluster.Cluster` is Dask."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, NamedTuple, Protocol

from tefs.numerics.threads import usable_cores

_LOCAL_ROOM = 2**23

Handle = Any
"""A value where the work is done. As an argument of `submit`, it stands for that value."""


class DataLostError(Exception):
    """A worker died with the only copy of something that was `put` without a spare."""


class Worker(NamedTuple):
    name: str
    threads: int
    slots: int
    """How many batches it runs at once."""
    room: int
    """The bytes of lagged series that one batch may hold in memory."""

    def threads_for_each(self, batches: int) -> int:
        return ceil(self.threads / min(batches, self.slots))


class Pool(Protocol):
    threads: int
    """How many threads a batch may use that does not have a worker to itself."""

    def workers(self) -> list[Worker]:
        """Each is at the slot of its position."""

    def slots(self) -> int:
        """How many batches can run at once."""

    def put(self, value: Any, slot: int = 0, spare: bool = True) -> Handle:
        """Send a value. With `spare`, a copy is kept from which a loss is made good."""

    def submit(self, slot: int | None, work: Callable[..., Any], *arguments: Any) -> Handle:
        """Start work, by preference at the slot that holds its data."""

    def gather(self, handles: Sequence[Handle]) -> list[Any]: ...


class LocalPool:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()

    def workers(self) -> list[Worker]:
        return [Worker("local", self.threads, slots=1, room=_LOCAL_ROOM)]

    def slots(self) -> int:
        return 1

    def put(self, value: Any, slot: int = 0, spare: bool = True) -> Handle:
        return value

    def submit(self, slot: int | None, work: Callable[..., Any], *arguments: Any) -> Handle:
        return work(*arguments)

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)
