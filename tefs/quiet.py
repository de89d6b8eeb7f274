"""Keeps the warnings of other libraries from reaching the user."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The filters belong to the whole process. Threads that overlap restore each other's.
_FILTERS_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    with _FILTERS_LOCK, warnings.catch_warnings(action="ignore"):
        yield
