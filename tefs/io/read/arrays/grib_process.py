"""Have GRIB decoded by another process, since a damaged message can crash or hang ecCodes.

One decoder serves all files. It is started on first use, and ends when this process does.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tefs.arrays import Floats
from tefs.errors import InputError

Place = tuple[int, int]  # Of a message in its file, and of a field in that message.
_Take = Callable[[list[Any], bytes], None]
_PROGRAM = Path(__file__).with_name("grib_decoder.py")


class _DecodingError(Exception):
    pass


class _CrashError(_DecodingError):
    pass


class _Decoder:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: list[Any], take: _Take, place: Callable[[int], str]) -> None:
        """Hand the answer for each message to `take`. `place` names the message that fails."""
        taken = 0
        with self._lock:
            # An earlier file may have harmed the decoder, so only a new one can blame this file.
            for is_new in (True,) if self._process is None else (False, True):
                try:
                    for answer in islice(self._answers(request), taken, None):
                        take(*answer)
                        taken += 1
                    return
                except BaseException as error:
                    self.stop()
                    if not isinstance(error, _DecodingError):
                        raise
                    if is_new or not isinstance(error, _CrashError):
                        raise ValueError(f"{place(taken)}: {error}") from None

    def _answers(self, request: list[Any]) -> Iterator[tuple[list[Any], bytes]]:
        process = self._process or self._start()
        assert process.stdin and process.stdout
        with suppress(BrokenPipeError):
            process.stdin.write(f"{json.dumps(request)}\n".encode())
            process.stdin.flush()
        while (line := process.stdout.readline()).endswith(b"\n"):
            answer, size = json.loads(line)
            if answer is None:
                return
            if isinstance(answer, str):
                raise _DecodingError(answer)
            if len(data := process.stdout.read(size)) == size:
                yield answer, data
        if process.wait() == -signal.SIGPROF:
            raise _DecodingError("ecCodes did not finish it")
        raise _CrashError("ecCodes crashed on it")

    def _start(self) -> subprocess.Popen[bytes]:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(_PROGRAM)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread would reserve memory.
        )
        assert self._process.stdout
        if not self._process.stdout.readline():
            raise InputError(
                "ecCodes, which reads GRIB, does not start. "
                f"`{sys.executable} -m eccodes selfcheck` says why."
            )
        return self._process

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(BrokenPipeError), process:
                process.kill()


_decoder = _Decoder()
atexit.register(_decoder.stop)
os.register_at_fork(after_in_child=_decoder.forget)


def read_headers(
    path: Path,
    keys: dict[str, str],
    of_parameter: Sequence[str],
    take: Callable[[Place, list[Any]], None],
) -> None:
    """Hand `take` the place of each field, and its value of each key, or None.

    `keys` gives their types. The texts `of_parameter` follow, which are slow to look up, so that
    is done once for each paramId. What is left of a message that lost its start has no values.
    """
    _decoder.ask(
        ["headers", str(path.absolute()), [keys, of_parameter]],
        lambda line, _: take((line[0], line[1]), line[2:]),
        lambda before: f"message {before + 1}",
    )


def read_points(
    path: Path, key: str, places: Sequence[Place], shape: tuple[int, int], window: Sequence[slice]
) -> Floats:
    """The values, latitudes or longitudes in a window of the grid, as (place, row, column)."""
    edges = [part.indices(size) for part, size in zip(window, shape, strict=True)]
    blocks: list[Floats] = []
    _decoder.ask(
        ["points", str(path.absolute()), [key, places, shape, edges]],
        lambda sizes, data: blocks.append(np.frombuffer(data).reshape(sizes)),
        lambda before: f"the message at byte {places[min(before, len(places) - 1)][0]:,}",
    )
    return np.array(blocks)
