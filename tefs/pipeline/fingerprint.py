"""Hashes of all that a result depends on: the files, the settings and the method.

Files are hashed before and after reading, to notice one that is being written. A worker hashes them
again, in case it sees other files.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tefs.config.basins import Basin
from tefs.config.forecast_keys import ForecastInputs
from tefs.config.study import Study
from tefs.errors import InputError, listing
from tefs.io.files import file_labels, input_files
from tefs.io.options import Region
from tefs.version import __version__
from tefs.writing import write_text

METHOD_VERSION = 6
"""Raise it with any change that can alter a result, so that stored ones are computed again."""
FIRST_TO_CHOOSE_LAGS = 4
"""The first method whose default is not one lag."""


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    inputs: dict[str, str]
    """The SHA-256 of each input file, by its path from the inputs' common folder."""
    region: list[float] | str | None
    """The box, or a SHA-256 of the outline's files."""
    cells_region: list[float] | str | None = None


def fingerprint(basin: Basin) -> Fingerprint:
    given = basin.paths
    if basin.fault:
        raise InputError(basin.fault)
    common = os.path.commonpath([path.absolute().parent for path in given])
    inputs = {
        os.path.relpath(path, common): digest for path, digest in _sha256_by_file(given).items()
    }
    region, of_cells = _described(basin.region), _described(basin.cells_region)
    labels = file_labels(basin.files)
    order = [labels[path] for path in basin.files]
    parts = [METHOD_VERSION, inputs, order, region, basin.member, basin.analysis.differences()]
    # Only where it is set, so that results from before this key stay current.
    parts += [of_cells] if of_cells else []
    if (forecasting := basin.forecasting) != ForecastInputs():
        parts.append(repr(replace(forecasting, weather_files=())))
    return Fingerprint(_digest(parts), inputs, region, of_cells)


def digests_of(basin: Basin) -> tuple[str, str]:
    """Of all that a result depends on, and of the user's choices. Empty if a file is unreadable."""
    try:
        inputs = fingerprint(basin)
    except InputError:
        return "", ""
    regions = inputs.region, inputs.cells_region
    return inputs.digest, choices_digest(basin.analysis.differences(), *regions, basin.member)


def _described(region: Region | None) -> list[float] | str | None:
    if isinstance(region, Path):
        return _digest(list(_sha256_by_file([region]).values()))
    return list(region) if region else None


def choices_digest(
    settings: dict[str, Any], region: object, cells_region: object, member: str | None
) -> str:
    """Of what the user chose, whatever the files hold."""
    return _digest([settings, region, cells_region, member])


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _sha256_by_file(paths: list[Path]) -> dict[Path, str]:
    try:
        return {path: sha256_of(path) for path in input_files(paths)}
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or listing(paths)}: {error.strerror}. Check the path."
        ) from error


# A file may be written twice within one tick of its disk's clock.
_SETTLED_SECONDS = 3
# By path: the file's size, times and inode, and its hash.
_hashes: dict[str, tuple[str, str]] = {}
_used: set[str] = set()


def sha256_of(path: Path) -> str:
    # Opening a file makes a network disk give its present times.
    with path.open("rb") as file:
        status, key = os.fstat(file.fileno()), str(path.absolute())
        version = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
        _used.add(key)
        if (known := _hashes.get(key)) and known[0] == version:
            return known[1]
        is_settled = time.time() - status.st_ctime > _SETTLED_SECONDS
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if is_settled:
        _hashes[key] = version, digest
    return digest


@contextmanager
def file_cache(study: Study) -> Iterator[dict[str, list[str]]]:
    """Keeps the files' hashes between runs, and the ids in those that hold several basins.

    It is only a cache, so one that cannot be read or written costs time and nothing else.
    """
    path, members = study.results_folder / f".{study.path.name}.files", {}
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads(path.read_bytes())
        if stored["version"] == __version__:
            _hashes.update({key: (old, digest) for key, (old, digest) in stored["hashes"].items()})
            members = dict(stored["members"])
    _used.clear()
    yield members
    hashes = {key: _hashes[key] for key in _used.copy() if key in _hashes}
    with suppress(InputError):
        write_text(path, json.dumps({"version": __version__, "hashes": hashes, "members": members}))
