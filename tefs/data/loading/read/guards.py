"""Keep the errors of other libraries from reaching the user raw."""

from collections.abc import Iterator
from contextlib import contextmanager

from tefs.errors import InputError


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
