"""A study seen from outside. Whatever is broken, this gives alerts and does not raise."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from tefs.clock import now
from tefs.config.addresses import Addresses
from tefs.config.study import Study
from tefs.errors import worded
from tefs.monitor import outbox
from tefs.monitor.health import Alert, alerts_of
from tefs.monitor.logbook import Copies, Logbook, Part
from tefs.monitor.process import Process
from tefs.monitor.receivers import Receiver, receivers_at, unknown_to_apprise
from tefs.store import Extent, Snapshot, Store
from tefs.store.owner import require_own

_USUAL_LONGEST_RUN = timedelta(hours=1)


class Watch:
    def __init__(self, path: Path, study: Study | None = None) -> None:
        """The study is read from `path`, unless it is given."""
        self.path, self.study, self.extent = path, study, Extent()
        self.broken: dict[Part, str] = {}
        """What is found broken now."""
        self.store: Store | None = None
        """None if it cannot be opened, or belongs to another study."""
        self.snapshot: Snapshot | None = None
        """None until `read_store` has succeeded."""
        self._running_when_read: list[Process] = []
        with self._noting("study"):
            self.study = study = study or Study.read(path)
        with self._noting("store"), ExitStack() as stack:
            if study:
                store = stack.enter_context(Store.of(study, create=False))
                require_own(study, store)
                self.store, self.extent = store, store.extent()
                stack.pop_all()
        self.addresses = Addresses.of(study) if study else Addresses.salvaged(path)
        self.receivers = receivers_at(self.addresses)
        self.copies = Copies(path, self.store if self.extent.first_run else None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.store:
            self.store.close()

    def read_store(self, forecasts: bool = False, known: Snapshot | None = None) -> None:
        self._running_when_read = self.copies.read().running
        with self._noting("store"):
            if self.store:
                self.store.quick_check()
                snapshot = known or self.store.snapshot(forecasts)
                if self.study:
                    # A garbled date shows only once it is used.
                    alerts_of(self.study, snapshot, now())
                self.snapshot = snapshot

    def name(self, logbook: Logbook) -> str:
        return self.study.name if self.study else logbook.study or self.addresses.study

    def alerts(self, logbook: Logbook) -> list[Alert]:
        alerts = list(self._faults(logbook))
        # Of a store without runs there is only that to say, which a fault already explains.
        if self.study and self.snapshot and (self.extent.first_run or not alerts):
            alerts += alerts_of(self.study, self.snapshot, now())
        first: dict[str, Alert] = {}
        return [alert for alert in alerts if first.setdefault(alert.key, alert) is alert]

    def _faults(self, logbook: Logbook) -> Iterator[Alert]:
        """What is seen now takes the place of what the last run said of the same part."""
        faults = dict(logbook.faults)
        found: list[tuple[Part, str | None]] = [
            ("run", self._cut_off(logbook)),
            ("study", self._unknown_addresses()),
            ("store", logbook.unwritable),
            ("store", self.snapshot.damage if self.snapshot else None),
            ("store", self.loss(logbook)),
            *self.broken.items(),
        ]
        faults |= {part: message for part, message in found if message}
        for part, message in faults.items():
            is_run = part == "run"
            yield Alert(None, "failed", message) if is_run else Alert(None, "broken", message, part)
        yield from self._stuck(logbook)

    def record(self, logbook: Logbook, others: Sequence[Receiver] = ()) -> None:
        """Put today's alerts in the outbox, and remember how much the store holds."""
        logbook.study = self.name(logbook)
        if receivers := [*self.receivers, *others]:
            is_complete = self.snapshot is not None and self.extent.first_run is not None
            outbox.enter(logbook, self.alerts(logbook), receivers, is_complete)
        if self.extent.first_run and not self.loss(logbook):
            logbook.extents[self.store_key] = self.extent

    def notify(self) -> list[str]:
        """Post what is new. Returns warnings."""
        if not self.receivers:
            return ["No alert was sent, since no address for them could be found."]
        if not (self.extent.first_run or any(self._faults(self.copies.read()))):
            # More often the wrong store than a study that never ran.
            return [
                "No alert was sent, since the store is absent or has no run. "
                "If the study's store is elsewhere, set TEFS_STORE as it is for the runs."
            ]
        with self.copies.editing() as logbook:
            # What a run stored as it ended must not be taken to have cleared.
            if logbook.running != self._running_when_read:
                self.read_store()
            self.record(logbook)
            was_unwritable = logbook.unwritable
        # Saving the logbook is also the test of whether the store can be written.
        if logbook.unwritable != was_unwritable:
            with self.copies.editing() as logbook:
                self.record(logbook)
        return outbox.deliver(self.copies, self.receivers)

    @property
    def store_key(self) -> str:
        """The same after the study's folder has been moved. Another name has other results."""
        if not self.store:
            return ""
        label = self.store.label.removeprefix(f"{self.path.absolute().parent}{os.sep}")
        return f"{self.store.study.name} in {label}"

    def is_replaced(self, logbook: Logbook) -> bool:
        """Whether the store is not the one that earlier runs wrote to."""
        known = logbook.extents.get(self.store_key)
        return known is not None and known.first_run != self.extent.first_run

    def loss(self, logbook: Logbook) -> str | None:
        known = logbook.extents.get(self.store_key)
        if known is None or self.store is None:
            return None
        if self.extent.results < known.results:
            # A run may have stored more since the store was opened.
            with self._noting("store"):
                self.extent = self.store.extent()
        held = f"The store {self.store.label} held {known.results} results of this study"
        if self.is_replaced(logbook):
            return (
                f"{held}, and they are gone. Put your latest backup in its place. To go on "
                f"without them, use `tefs accept {self.path.name}`."
            )
        if self.extent.results < known.results:
            return (
                f"{held}, and now holds {self.extent.results}. If it was restored from a backup, "
                "the next run brings it up to date. If not, restore your latest backup."
            )
        return None

    def _unknown_addresses(self) -> str | None:
        unknown = unknown_to_apprise(self.addresses) if self.study else []
        return (
            f"{self.path}: alerts.notify: {unknown[0]} is not one that Apprise can use. "
            "Check it against Apprise's list of services."
            if unknown
            else None
        )

    def _cut_off(self, logbook: Logbook) -> str | None:
        dead = [run for run in logbook.running if run.has_died()]
        return (
            f"The run that began at {_moment(dead[-1])} never ended: it was killed, or its machine "
            "stopped. Finished basins are stored, and the next run does the rest."
            if dead
            else None
        )

    def _stuck(self, logbook: Logbook) -> Iterator[Alert]:
        study = self.study
        limit = (study and (study.timeout or study.alerts.overdue_after)) or _USUAL_LONGEST_RUN
        for run in logbook.running:
            is_late = now() - datetime.fromisoformat(run.started) > limit
            if is_late and run != Process.this() and not run.has_died():
                yield Alert(
                    None,
                    "overdue",
                    f"The run that began at {_moment(run)} has not ended. It is process {run.pid} "
                    f"on {run.host}. If runs take this long, raise `timeout`.",
                )

    @contextmanager
    def _noting(self, part: Part) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.broken[part] = worded(error)


def _moment(run: Process) -> str:
    return f"{datetime.fromisoformat(run.started):%Y-%m-%d %H:%M} UTC"
