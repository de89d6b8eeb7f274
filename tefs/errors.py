"""The errors that a user sees, their wording, and silencing other libraries' warnings."""

import errno
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_NAMES_SHOWN = 12
_PASSING_FAULTS = errno.EAGAIN, errno.EIO, errno.ESTALE, errno.ETIMEDOUT


class InputError(ValueError):
    """Data or settings that cannot be used. It is a `ValueError`.

    Parameters
    ----------
    message
        Names the place, the cause and the remedy.

    Examples
    --------
    >>> import tefs
    >>> try:
    ...     tefs.simulate(variables=4)
    ... except tefs.InputError as error:
    ...     print(error)
    variables is 4: the systems have 3, 5, or 10 and more.
    """

    def __init__(self, message: str) -> None:
        super().__init__(storable(message))


class ClusterError(RuntimeError):
    """The Dask cluster cannot do the work. It is a `RuntimeError`.

    Parameters
    ----------
    message
        Says what went wrong, such as a lost scheduler or a worker of another version.

    Examples
    --------
    Select on this machine if the cluster fails:

    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> client = None  # or distributed.Client(address)
    >>> try:
    ...     result = tefs.select(system.X, system.y, client=client)
    ... except tefs.ClusterError:
    ...     result = tefs.select(system.X, system.y)
    >>> result.selected
    ['x0']
    """


class StoreError(RuntimeError):
    """The store cannot be opened or written. It is a `RuntimeError`.

    Parameters
    ----------
    message
        Names the store and the cause.

    Examples
    --------
    >>> import tefs
    >>> try:
    ...     results = tefs.history("study.yaml")
    ... except tefs.StoreError as error:
    ...     print(f"No results for now: {error}")
    """


EXPLAINED = InputError, StoreError, ClusterError, OSError


def worded(error: Exception) -> str:
    return storable(str(error) if isinstance(error, EXPLAINED) else f"Unexpected {error!r}")


def may_pass(error: BaseException | None) -> bool:
    """Whether to try again."""
    if isinstance(error, OSError | StoreError):
        return True
    # A reader words every fault as bad input, even one of the disk.
    while error and (error := error.__cause__ or error.__context__):
        if isinstance(error, OSError) and error.errno in _PASSING_FAULTS:
            return True
    return False


def storable(text: str) -> str:
    """NUL and a file name's undecodable bytes spelled out: JSON or a database would refuse them."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def listing(names: Iterable[object]) -> str:
    """Names joined by commas, cut short where there are many."""
    shown = [str(name) for name in names]
    hidden = len(shown) - _NAMES_SHOWN
    return ", ".join(shown[:_NAMES_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = {str(name).lower(): str(name) for name in known}
    parts = str(wrong).lower().split(",")
    if len(parts) > 1 and all(part.strip() in names for part in parts):
        return "Give the names one by one: repeat the flag, or write a list."
    nearest = get_close_matches(str(wrong).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {listing(names.values())}."


# The filters belong to the whole process. Threads that overlap restore each other's.
_FILTERS_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    with _FILTERS_LOCK, warnings.catch_warnings(action="ignore"):
        yield
