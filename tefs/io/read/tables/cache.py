"""Keep recently parsed tables, so that a run parses each file once.

A run opens a table while planning, to see whether it holds several basins, and again for each
basin that uses it.
"""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from weakref import WeakValueDictionary

from tefs.io.options import ReadOptions
from tefs.io.read.field import Source
from tefs.io.read.formats import reading
from tefs.settings import part_of

# Room for 16 basins, each with 8 tables or 8 MiB of values (25 daily series of a century).
# Larger studies run on workers, which must not grow with the number of basins.
_MOST_TABLES = 128
_MOST_BYTES = 2**27
# A file may be written twice within one tick of its disk's clock, which can last two seconds.
_SETTLED_SECONDS = 3

_Key = tuple[bytes, str, str]  # The hash of the file, its label and the reading options.
_tables: dict[_Key, tuple[Source, int]] = {}  # With their sizes, least recently used first.
_parse_locks: "WeakValueDictionary[_Key, threading.Lock]" = WeakValueDictionary()
_lock = threading.Lock()
_large_file_hash: dict[tuple[int, ...], bytes] = {}


def cached_table(path: Path, source: Source, read: Callable[[Path, Source], None]) -> Source:
    """A copy of `source` with the table's fields. The caller may change it, but not its arrays."""
    options = source.options if source.holds_runs else part_of(source.options, ReadOptions)
    key = _content_hash(path, source.label), source.label, repr(options)
    with _lock:
        parse_lock = _parse_locks.setdefault(key, threading.Lock())
    # Threads that want the same table wait for the first. Other tables are parsed meanwhile.
    with parse_lock:
        if entry := _tables.get(key):
            parsed = entry[0]
        else:
            read(path, draft := _copy(source, source))
            # Fields refer to their source. Without that cycle, a dropped table is freed at once.
            parsed, draft.fields, draft.flags = replace(draft), [], []
        # A file that changed while it was parsed must not be kept under its earlier hash.
        if entry or _content_hash(path, source.label) == key[0]:
            _keep(key, parsed)
    return _copy(parsed, source)


def _content_hash(path: Path, label: str) -> bytes:
    with reading(label, "a table"), path.open("rb") as file:
        stat = os.fstat(file.fileno())
        version = stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
        is_settled = time.time() - max(stat.st_mtime, stat.st_ctime) > _SETTLED_SECONDS
        digest = _large_file_hash.get(version) or hashlib.file_digest(file, "sha256").digest()
    # Hashing a long table again for each of its basins would take longer than loading them.
    if is_settled and stat.st_size > 2**23:
        _large_file_hash.clear()
        _large_file_hash[version] = digest
    return digest


def _keep(key: _Key, parsed: Source) -> None:
    # Eight bytes a value, with three more columns for the dates, lines and rows.
    lengths = [len(field.stamps.seconds) for field in parsed.fields + parsed.flags]
    size = 8 * (sum(lengths) + 3 * max(lengths, default=0)) + 1024 * len(lengths)
    if size > _MOST_BYTES and "members" not in parsed.decisions:
        return
    with _lock:
        _tables.pop(key, None)
        _tables[key] = parsed, size
        # The latest long table is kept however large it is, since all its basins will ask for it.
        small = {each: own for each, (_, own) in _tables.items() if own <= _MOST_BYTES}
        for large in [each for each in _tables if each not in small][:-1]:
            del _tables[large]
        while len(small) > _MOST_TABLES or sum(small.values()) > _MOST_BYTES:
            oldest = next(iter(small))
            del small[oldest], _tables[oldest]


def _copy(parsed: Source, source: Source) -> Source:
    """`source` with the contents of `parsed`. The two share arrays, but no list or dictionary."""
    copy = replace(
        source,
        decisions=deepcopy(parsed.decisions),
        set_aside=dict(parsed.set_aside),
        warnings=list(parsed.warnings),
        codes=parsed.codes,
    )
    copy.fields = [replace(field, source=copy) for field in parsed.fields]
    copy.flags = [replace(field, source=copy) for field in parsed.flags]
    return copy
