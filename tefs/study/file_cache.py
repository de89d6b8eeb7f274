"""What is known of files that have not been touched since, so that a run need not read them."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tefs.errors import InputError
from tefs.study.model import Study
from tefs.version import __version__
from tefs.writing import write_text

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
    """Keeps the hashes between runs, and with them the basins that a fingerprint's files hold.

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
