"""A terminal that closes, as when an SSH connection drops."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def hangup_as_termination() -> Iterator[None]:
    """In a flow SIGTERM raises an exception, so that we tidy up. SIGHUP would end us at once."""
    if (
        sys.platform == "win32"
        or threading.current_thread() is not threading.main_thread()
        # nohup has it ignored.
        or signal.getsignal(signal.SIGHUP) is not signal.SIG_DFL
    ):
        yield
        return
    signal.signal(signal.SIGHUP, _terminate)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGHUP) is _terminate:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)


def _terminate(*_: object) -> None:
    # Both the shell and the system send one, and the second must not cut the tidying short.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Writing to the terminal would now fail.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    signal.raise_signal(signal.SIGTERM)
