"""Text for a terminal."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_LONGEST_SILENCE_SECONDS = 15.0
_last_told = time.monotonic()


def printable(text: object) -> str:
    """Control characters spelled out, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Progress and errors go to standard error, which leaves standard output to the result."""
    global _last_told
    _last_told = time.monotonic()
    # AttributeError and ValueError: it was closed, before Python started or after.
    with suppress(OSError, AttributeError, ValueError):
        sys.stderr.write(printable(message) + "\n")
        sys.stderr.flush()


class _Forgiving(io.FileIO):
    """Drops what cannot be written, and remembers why."""

    loss: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.loss = error
            return len(data)


def forgive_lost_output() -> Callable[[], OSError | None]:
    """From now on no write to standard output or error fails, whichever library makes it.

    The function that is returned says why standard output was lost, if it was.
    """
    # A closed stream's number would go to the next file that is opened, such as the store.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    output, errors = (_Forgiving(number, "w", closefd=False) for number in (1, 2))
    sys.stdout, sys.stderr = _like(sys.stdout, output), _like(sys.stderr, errors)

    def loss() -> OSError | None:
        sys.stdout.flush()
        return output.loss

    return loss


def _like(old: Any, file: _Forgiving) -> TextIO:
    if old is None:
        return io.TextIOWrapper(io.BufferedWriter(file), errors="backslashreplace")
    by_line = old.line_buffering or old.write_through
    return io.TextIOWrapper(io.BufferedWriter(file), old.encoding, old.errors, None, by_line)


@contextmanager
def breaking_silence(activity: str) -> Iterator[None]:
    """Tell of the activity if nothing else is told for long. The waits double, to spare a log."""
    start, over = time.monotonic(), threading.Event()

    def remind() -> None:
        silence = _LONGEST_SILENCE_SECONDS
        while not over.wait(max(start, _last_told) + silence - time.monotonic()):
            if time.monotonic() - _last_told >= silence:
                tell(f"{activity}, {time.monotonic() - start:.0f} seconds so far")
                silence *= 2

    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        over.set()
