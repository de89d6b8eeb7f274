"""Quicker starts for the processes that load Prefect."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS_PER_COLLECTION = 20_000


@contextmanager
def loading() -> Iterator[None]:
    """Imports make a million objects that never die. The garbage collector need not search them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        gc.enable()
