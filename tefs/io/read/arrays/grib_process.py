"""Have GRIB decoded by another process, since a damaged message can crash or hang ecCodes.

One decoder serves all files. It is started on first use, and ends when this process does.
"""

import atexit
import json
import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from tefs.arrays import Floats
from tefs.errors import InputError

Place = tuple[int, int]  # Of a message in its file, and of a field in that message.
_PROGRAM = Path(__file__).with_name("grib_decoder.py")


class DecodingError(Exception):
    def __init__(self, cause: str, answered: int) -> None:
        super().__init__(cause)
        self.answered = answered  # The messages before the one at fault.


class _Decoder:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def ask(self, request: list[Any], take: Callable[[Any, IO[bytes]], Any]) -> list[Any]:
        with self._lock:
            if self._process is not None:
                # An earlier file may have harmed it, so only a new one can blame this file.
                with suppress(DecodingError):
                    return self._ask(request, take)
            return self._ask(request, take)

    def _ask(self, request: list[Any], take: Callable[[Any, IO[bytes]], Any]) -> list[Any]:
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", str(_PROGRAM)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread would reserve memory.
        )
        assert process.stdin and process.stdout
        answers: list[Any] = []
        try:
            with suppress(BrokenPipeError, EOFError):
                process.stdin.write(f"{json.dumps(request)}\n".encode())
                process.stdin.flush()
                while (line := process.stdout.readline()).endswith(b"\n"):
                    if (answer := json.loads(line)) is None:
                        return answers
                    if isinstance(answer, str):
                        raise DecodingError(answer, len(answers))
                    answers.append(take(answer, process.stdout))
            raise DecodingError(_cause_of_end(process.wait()), len(answers))
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(BrokenPipeError), process:
                process.kill()


def _cause_of_end(code: int) -> str:
    if code == 1:
        raise InputError(
            f"ecCodes, which reads GRIB, does not run. `{sys.executable} -m eccodes selfcheck` "
            "says why."
        )
    return "ecCodes did not finish it" if code == -signal.SIGPROF else "ecCodes crashed on it"


_decoder = _Decoder()
atexit.register(_decoder.stop)
os.register_at_fork(after_in_child=_decoder.forget)


def read_headers(path: Path, keys: dict[str, str]) -> list[tuple[Place, list[Any]]]:
    """The place of each field, and its value of each key, or None. `keys` gives their types.

    What is left of a message that has lost its start comes with no values.
    """
    try:
        return _decoder.ask(
            ["headers", str(path.absolute()), [keys]], lambda line, _: (tuple(line[:2]), line[2:])
        )
    except DecodingError as error:
        raise ValueError(f"message {error.answered + 1}: {error}") from None


def read_points(
    path: Path, key: str, places: Sequence[Place], shape: tuple[int, int], window: Sequence[slice]
) -> Floats:
    """The values, latitudes or longitudes in a window of the grid, as (place, row, column)."""
    edges = [part.indices(size) for part, size in zip(window, shape, strict=True)]
    try:
        request = ["points", str(path.absolute()), [key, places, shape, edges]]
        return np.array(_decoder.ask(request, _block))
    except DecodingError as error:
        raise ValueError(f"the message at byte {places[error.answered][0]:,}: {error}") from None


def _block(shape: list[int], stream: IO[bytes]) -> Floats:
    size = 8 * math.prod(shape)
    if len(data := stream.read(size)) < size:
        raise EOFError
    return np.frombuffer(data).reshape(shape)
