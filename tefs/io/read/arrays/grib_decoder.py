"""The program that decodes GRIB for `grib_process`, and the only one that loads ecCodes.

It takes a line of JSON for each request. For each message it writes a line of JSON, with its
answer and the size of the bytes that follow. An answer of `null` means that it is ready for a
request, and a text says why it gave up. It imports nothing of tefs, so that it starts quickly.
"""

import json
import os
import resource
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import eccodes
import numpy as np

_Answers = Iterator[tuple[list[Any], bytes]]
_TYPES = {"int": int, "float": float, "str": str}
_MISSING = float(np.finfo(np.float32).max)  # ecCodes' default, 9999, can be a real value.
# What one message may take, and what more for each cell of its grid. Sound ones need a small
# part of this. A damaged one can make ecCodes loop for ever, or ask for any amount of memory.
_SECONDS, _SECONDS_PER_CELL = 5.0, 5e-6
_BYTES, _BYTES_PER_CELL = 2**31, 200


def headers(file: BinaryIO, keys: dict[str, str], of_parameter: list[str]) -> _Answers:
    """Where each field lies, and its values of these keys. The remains of a message have none."""
    eccodes.codes_grib_multi_support_on()  # NOAA puts both parts of a wind in one message.
    eccodes.codes_grib_multi_support_reset_file(file)
    offset, field, end = -1, 0, 0
    texts: dict[int, list[str]] = {}
    while True:
        _allow(0)
        if (handle := eccodes.codes_grib_new_from_file(file)) is None:
            break
        last, offset = offset, eccodes.codes_get(handle, "offset", int)
        field = field + 1 if offset == last else 0
        yield from _skipped(file, end, offset)
        end = file.tell()
        values = {key: _get(handle, key, kind) for key, kind in keys.items()}
        if (parameter := values["paramId"]) not in texts:
            texts[parameter] = [_get(handle, key, "str") for key in of_parameter]
        yield [offset, field, *values.values(), *texts[parameter]], b""
        eccodes.codes_release(handle)
    yield from _skipped(file, end, os.fstat(file.fileno()).st_size)


def points(
    file: BinaryIO, key: str, places: list[list[int]], shape: list[int], window: list[list[int]]
) -> _Answers:
    """A window of the values, latitudes or longitudes of the field at each place."""
    for offset, field in places:
        _allow(shape[0] * shape[1])
        handle = _field_at(file, offset, field)
        if eccodes.codes_get_size(handle, "values") != shape[0] * shape[1]:
            raise ValueError("its values do not fill its grid")
        if not eccodes.codes_is_defined(handle, key):
            raise ValueError(f"ecCodes cannot work out the {key} of its kind of grid")
        eccodes.codes_set(handle, "missingValue", _MISSING)
        order: Any = "F" if _get(handle, "jPointsAreConsecutive", "int") else "C"
        grid = eccodes.codes_get_double_array(handle, key).reshape(shape, order=order)
        if key == "values" and _get(handle, "alternativeRowScanning", "int"):
            lines = grid.T if order == "F" else grid
            lines[1::2] = lines[1::2, ::-1]
        eccodes.codes_release(handle)
        block = grid[slice(*window[0]), slice(*window[1])]
        yield list(block.shape), np.where(block == _MISSING, np.nan, block).tobytes()


def _field_at(file: BinaryIO, offset: int, field: int) -> int:
    eccodes.codes_grib_multi_support_on()
    eccodes.codes_grib_multi_support_reset_file(file)
    file.seek(offset)
    for _ in range(field):
        eccodes.codes_release(eccodes.codes_grib_new_from_file(file))
    if (handle := eccodes.codes_grib_new_from_file(file)) is None:
        raise ValueError("the file has become shorter")
    return int(handle)


def _get(handle: int, key: str, kind: str) -> Any:
    with suppress(eccodes.CodesInternalError):
        return eccodes.codes_get(handle, key, _TYPES[kind])
    return None


def _skipped(file: BinaryIO, start: int, stop: int) -> _Answers:
    """ecCodes passes over padding and headings, and so also over a message that lost its start."""
    # Its last bytes are enough to find the 7777 that ends every message.
    first = max(start, stop - 2**16)
    skipped = os.pread(file.fileno(), max(stop - first, 0), first).strip(b"\0")
    if b"7777" in skipped and b"\0" in skipped:
        yield [start, 0], b""


def _allow(cells: int) -> None:
    """The system ends this process past these limits. Time spent waiting does not count."""
    signal.setitimer(signal.ITIMER_PROF, _SECONDS + cells * _SECONDS_PER_CELL)
    with suppress(ValueError):  # A cluster may have set a lower limit already.
        highest = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (_BYTES + cells * _BYTES_PER_CELL, highest))


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # ecCodes prints some of its complaints to standard output.

    def send(line: Any, data: bytes = b"") -> None:
        answers.writelines([json.dumps([line, len(data)]).encode(), b"\n", data])
        answers.flush()

    send(None)
    for request in sys.stdin.buffer:
        name, path, arguments = json.loads(request)
        try:
            with Path(path).open("rb", buffering=0) as file:
                for answer in (headers if name == "headers" else points)(file, *arguments):
                    send(*answer)
        except Exception as error:
            send(getattr(error, "strerror", None) or str(error) or type(error).__name__)
        else:
            send(None)


if __name__ == "__main__":
    main()
