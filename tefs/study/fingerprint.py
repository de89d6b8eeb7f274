"""What a result depends on, as one hash: the inputs' contents, the settings and the method."""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from tefs.data.loading.files import input_files
from tefs.errors import InputError, listing
from tefs.study.basins import Basin

METHOD_VERSION = 3
"""Raise it with any change that can alter a result, so that stored ones are computed again."""


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    inputs: dict[str, str]
    """The SHA-256 of each input file, by its path from the inputs' common folder."""
    region: list[float] | str | None
    """The box, or a SHA-256 of the outline's files."""


def fingerprint(basin: Basin) -> Fingerprint:
    outline = [basin.region] if isinstance(basin.region, Path) else []
    given = [*basin.files, *outline]
    if basin.fault:
        raise InputError(basin.fault)
    common = os.path.commonpath([path.absolute().parent for path in given])
    inputs = {os.path.relpath(path, common): digest for path, digest in _hashes(given).items()}
    box = list(basin.region) if isinstance(basin.region, tuple) else None
    region = _digest(list(_hashes(outline).values())) if outline else box
    order = [path.name for path in basin.files]
    parts = [METHOD_VERSION, inputs, order, region, basin.member, basin.analysis.differences()]
    return Fingerprint(_digest(parts), inputs, region)


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _hashes(paths: list[Path]) -> dict[Path, str]:
    try:
        return {path: _sha256(path) for path in input_files(paths)}
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or listing(paths)}: {error.strerror}. Check the path."
        ) from error


def _sha256(path: Path) -> str:
    status = path.stat()
    # A grid that many basins share is read once. Small files are cheaper to read than to trust.
    if status.st_size < 2**22:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return _large_sha256(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _large_sha256(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
