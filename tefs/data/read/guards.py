"""Keep the errors and warnings of other libraries from reaching the user raw."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tefs.errors import InputError

# The filters belong to the whole process. Threads that overlap restore each other's.
_FILTERS_LOCK = threading.RLock()


@contextmanager
def reading(label: str, kind: str) -> Iterator[None]:
    """Libraries raise every kind of exception on a damaged file; users get one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).split("\n")[0][:200]
        raise InputError(
            f"{label} cannot be read as {kind} ({cause or type(error).__name__}). "
            "If it is damaged or incomplete, fetch or save it again."
        ) from error


@contextmanager
def quietly() -> Iterator[None]:
    with _FILTERS_LOCK, warnings.catch_warnings(action="ignore"):
        yield
