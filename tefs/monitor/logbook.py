"""What must be remembered of a study even when its store, its disk or its file is broken.

The logbook is kept in the store, which other machines can read, and in a file. The file is in
results/, or on another disk while that one cannot be written. The newest copy is the true one.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import locket

from tefs.errors import InputError, StoreError
from tefs.folders import cache_folder, own_folder_in
from tefs.json_form import from_json, to_json, to_text
from tefs.monitor.health import Alert
from tefs.monitor.process import Process
from tefs.store import Extent, Store
from tefs.store.database import NoAccessError
from tefs.writing import write_text

Part = Literal["run", "study", "store", "report"]
# A change takes milliseconds. A process that holds the lock for longer is stuck.
_LOCK_SECONDS = 10


@dataclass
class Notice:
    """An alert on its way to the receivers. It is kept until it has cleared and all have it."""

    id: str
    alert: Alert
    raised: str
    cleared: bool = False
    told: list[str] = field(default_factory=list)
    """The ids of the receivers that have it."""


@dataclass
class Logbook:
    version: int = 0
    study: str | None = None
    """Its name, for when the study file cannot be read."""
    running: list[Process] = field(default_factory=list)
    """The runs that have started, and have not been seen to end."""
    faults: dict[Part, str] = field(default_factory=dict)
    """What went wrong in the last run."""
    extents: dict[str, Extent] = field(default_factory=dict)
    """The most that each store was seen to hold, by the study's name and the store's label."""
    unwritable: str | None = None
    """Why the store did not take this copy."""
    notices: list[Notice] = field(default_factory=list)
    sent_earlier: list[str] = field(default_factory=list)
    """The keys of alerts that were sent when the store had format 3 or lower."""

    def advance(self, before: "Logbook") -> None:
        """A watcher on another machine or account must not outrank what a run has noted."""
        if any(vars(self)[key] != vars(before)[key] for key in ("running", "faults", "extents")):
            # The clocks of two machines may differ.
            self.version = max(self.version + 1, time.time_ns() // 1000)
        elif self != before:
            self.version += 1


class Copies:
    """Reads and writes the logbook of the study file at `path`. No fault of a place is raised."""

    def __init__(self, path: Path, store: Store | None) -> None:
        self._path, self._store = path.absolute(), store
        self._unwritable: str | None = None
        self._unsaved: Logbook | None = None

    def read(self) -> Logbook:
        copies = [self._unsaved or Logbook()]
        for file in self._files("logbook"):
            with suppress(OSError, ValueError):
                copies.append(from_json(Logbook, json.loads(file.read_bytes())))
        with suppress(StoreError, ValueError):
            if self._store and (stored := self._store.logbook()):
                copies.append(from_json(Logbook, stored))
        # Of equals, the last: a converted store's copy has no version yet.
        return max(reversed(copies), key=lambda copy: copy.version)

    @contextmanager
    def editing(self) -> Iterator[Logbook]:
        with self.locked("lock", _LOCK_SECONDS):
            before = deepcopy(logbook := self.read())
            yield logbook
            logbook.advance(before)
            self._write(logbook)

    @contextmanager
    def locked(self, name: str, seconds: float) -> Iterator[None]:
        """Goes on without the lock after `seconds`, since a repeat is better than silence."""
        with ExitStack() as held:
            for file in self._files(name):
                with suppress(OSError):
                    file.parent.mkdir(parents=True, exist_ok=True)
                    with suppress(locket.LockError):
                        held.enter_context(locket.lock_file(file, timeout=seconds))
                    break
            yield

    def _write(self, logbook: Logbook) -> None:
        was_unwritable = logbook.unwritable
        # One refusal is enough: each may have taken minutes.
        if self._store and not self._unwritable:
            try:
                self._store.save_logbook(to_json(replace(logbook, unwritable=None)))
                logbook.unwritable = None
            except NoAccessError:
                # An account that only watches. If it is that of the runs, they fail and say so.
                pass
            except StoreError as error:
                self._unwritable = str(error)
        if self._unwritable:
            logbook.unwritable = self._unwritable
        if logbook.unwritable != was_unwritable:
            logbook.version += 1
        self._unsaved, files = logbook, self._files("logbook")
        for file in files:
            with suppress(InputError):
                write_text(file, to_text(logbook))
                self._unsaved = None
                break
        for outdated in files:
            with suppress(OSError):
                outdated.unlink()

    def _files(self, ending: str) -> Iterator[Path]:
        """In order of preference. /dev/shm is memory, which has room when every disk is full."""
        yield self._path.parent / "results" / f".{self._path.name}.{ending}"
        name = f"{hashlib.sha256(os.fsencode(self._path.resolve())).hexdigest()[:16]}.{ending}"
        shared = "/dev/shm", os.environ.get("TMPDIR", "/tmp")
        folders: list[Callable[[], Path]] = [partial(own_folder_in, Path(one)) for one in shared]
        for folder in (cache_folder, *folders):
            # RuntimeError: an account without a home. AttributeError: Windows has no user ids.
            with suppress(OSError, RuntimeError, AttributeError):
                yield folder() / name
