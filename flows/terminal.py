"""Text for a terminal."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_SILENCE_SECONDS = 15.0
_last_told = time.monotonic()


def printable(text: object) -> str:
    """Control characters spelled out, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Progress and errors go to standard error, which leaves standard output to the result."""
    global _last_told
    _last_told = time.monotonic()
    sys.stderr.write(printable(message) + "\n")
    sys.stderr.flush()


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
