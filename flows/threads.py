"""Threads that may be left behind. Unlike an executor's, they do not keep the process alive."""

from asyncio import CancelledError
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, TypeVar, cast

from tefs.background import started

Item = TypeVar("Item")
Result = TypeVar("Result")


def as_finished(
    work: Callable[[Item], Result], items: Sequence[Item], at_once: int
) -> Iterator[tuple[Item, Result]]:
    """No item is started once the caller has stopped asking."""
    done: SimpleQueue[Future[Result]] = SimpleQueue()
    running: dict[Future[Result], Item] = {}
    waiting = list(reversed(items))
    while waiting or running:
        while waiting and len(running) < at_once:
            item = waiting.pop()
            running[future := started(partial(work, item))] = item
            future.add_done_callback(done.put)
        finished = None
        # Outside the main thread, Prefect's timeout can only strike between two waits.
        with suppress(Empty):
            finished = done.get(timeout=1)
        if finished:
            yield running.pop(finished), finished.result()


@contextmanager
def lent(thing: Item) -> Iterator[Item]:
    """Stands for the thing. A thread that still uses it after the block is cancelled."""
    over = Event()

    class Loan:
        def __getattr__(self, name: str) -> Any:
            if over.is_set():
                raise CancelledError
            return getattr(thing, name)

    try:
        yield cast("Item", Loan())
    finally:
        over.set()
