"""Who does a round's work. `Here` is this process; `cluster.Cluster` is a Dask client."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from tefs.numerics.threads import usable_cores

Handle = Any
"""A value where the work is done. As an argument of `submit`, it stands for that value."""


class DataLostError(Exception):
    """A worker died with the only copy of something that was `put` without a spare."""


class Pool(Protocol):
    threads: int
    """How many threads one batch may use."""

    def slots(self) -> int:
        """How many batches can run at once."""

    def put(self, value: Any, slot: int = 0, spare: bool = True) -> Handle:
        """Send a value. With `spare`, a copy is kept from which a loss is made good."""

    def submit(self, slot: int | None, work: Callable[..., Any], *arguments: Any) -> Handle:
        """Start work, by preference at the slot that holds its data."""

    def gather(self, handles: Sequence[Handle]) -> list[Any]: ...


class Here:
    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()

    def slots(self) -> int:
        return 1

    def put(self, value: Any, slot: int = 0, spare: bool = True) -> Handle:
        return value

    def submit(self, slot: int | None, work: Callable[..., Any], *arguments: Any) -> Handle:
        return work(*arguments)

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)
