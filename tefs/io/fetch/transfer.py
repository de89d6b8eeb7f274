"""What every kind of address shares: the limits of time and size, and trying again."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from tefs.background import started
from tefs.io.fetch.address import DownloadError
from tefs.io.fetch.options import DownloadKeys

Value = TypeVar("Value")
# They outlast a hiccup. A longer fault is left to the next run.
PAUSES_SECONDS = (1.0, 3.0)


class PassingError(DownloadError):
    """Worth another try, after `wait` seconds at least."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class UnavailableError(PassingError):
    """The host's other addresses are likely to fail too."""


@dataclass
class Transfer:
    """The download of one address, which may take several requests."""

    keys: DownloadKeys
    say: Callable[[str], None]
    size: int = 0
    """Of the pages that have come."""

    def attempt(self, request: Callable[[float], Value]) -> Value:
        """`request` is given the time by which it must end."""
        for pause in PAUSES_SECONDS:
            try:
                return self._in_time(request)
            except PassingError as error:
                if error.wait > self.keys.seconds:
                    raise
                pause = max(pause, error.wait)
                self.say(f"{error}. Trying again in {pause:.3g} s.")
                time.sleep(pause)
        return self._in_time(request)

    def _in_time(self, request: Callable[[float], Value]) -> Value:
        """A library's own limit starts again with each byte that comes."""
        answer = started(partial(request, time.monotonic() + self.keys.seconds))
        if not wait([answer], self.keys.seconds).done:
            raise self.too_slow()
        return answer.result()

    def too_slow(self) -> UnavailableError:
        """It is not tried again, which would take as long."""
        return UnavailableError(
            f"the service was too slow, with no whole answer in {self.keys.seconds:g} s "
            "(`timeout` under `downloads`)",
            wait=float("inf"),
        )

    def require_room(self, size: int) -> None:
        if self.size + size > self.keys.most_bytes:
            raise DownloadError(
                f"the answer is too large, at over {self.keys.most_bytes:,} bytes "
                "(`max_size` under `downloads`)"
            )

    def save(self, chunks: Iterable[bytes], file: Path, deadline: float) -> None:
        with file.open("wb") as output:
            for chunk in chunks:
                if time.monotonic() > deadline:
                    raise self.too_slow()
                self.require_room(output.tell() + len(chunk))
                output.write(chunk)
            self.size += output.tell()


@dataclass(frozen=True)
class Received:
    """A whole answer has been written."""

    version: dict[str, str]
    """By which the next request can ask whether there is a newer one."""
    has_sure_end: bool = True
    """False if only the end of the connection marked its end."""
