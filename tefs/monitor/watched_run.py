"""A run's start and end in the logbook, so that however it fails, somebody is told."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tefs.config.study import Study
from tefs.errors import StoreError, worded
from tefs.monitor import outbox
from tefs.monitor.health import Alert
from tefs.monitor.logbook import Logbook, Part
from tefs.monitor.process import Process
from tefs.monitor.receivers import Receiver, beat
from tefs.monitor.watch import Watch
from tefs.store import Snapshot

_FAILURES = ("failed", "broken", "basin-gone", "download-failed")
_unended: set[Path] = set()
"""This process's runs. The logbook may have lost one: another machine can take it for dead."""


@dataclass
class WatchedRun:
    path: Path
    say: Callable[[str], None]
    others: Sequence[Receiver] = ()
    """Receivers besides those of the study file."""
    faults: dict[Part, str] = field(default_factory=dict)
    snapshot: Snapshot | None = None
    """The store after the run, if the run has read it."""
    process: Process = field(default_factory=Process.this)

    @contextmanager
    def going(self) -> Iterator[Study]:
        """Reads the study. The command and its flow may both enter this, one within the other."""
        try:
            study = Study.read(self.path)
        except Exception as error:
            self.fail("study", worded(error))
            raise
        self._start(study)
        try:
            yield study
        except Exception as error:
            self.faults["store" if isinstance(error, StoreError) else "run"] = worded(error)
            self._end(study)
            raise
        except KeyboardInterrupt:
            # Whoever pressed Ctrl-C knows of it.
            with Watch(self.path, study) as watch, watch.copies.editing() as logbook:
                logbook.running = [run for run in logbook.running if run != self.process]
            raise
        self._end(study)

    @contextmanager
    def noting(self, part: Part) -> Iterator[None]:
        """A fault in here raises an alert, and the run goes on."""
        try:
            yield
        except Exception as error:
            message = worded(error)
            if part == "report":
                message = f"The report is not up to date. {message}"
            if self.faults.get(part) != message:
                self.say(f"warning: {message}")
            self.faults[part] = message

    def fail(self, part: Part, message: str) -> None:
        """Record and post a failure that no run will report itself."""
        _unended.discard(self.path.absolute())
        with Watch(self.path) as watch:
            is_watched = watch.receivers or watch.copies.read().version
            # Otherwise it is a mistake at a terminal, such as the name of a file that is no study.
            if watch.study or is_watched:
                watch.read_store()
                with watch.copies.editing() as logbook:
                    logbook.running = [run for run in logbook.running if run != self.process]
                    logbook.faults[part] = message
                    watch.record(logbook, self.others)
                self._deliver(watch)

    def alerts_for_report(self, study: Study, snapshot: Snapshot) -> list[Alert]:
        """As they will be once this run has ended."""
        self.snapshot = snapshot
        with Watch(self.path, study) as watch:
            watch.snapshot, logbook = snapshot, watch.copies.read()
            self._close(watch, logbook)
            return watch.alerts(logbook)

    def _start(self, study: Study) -> None:
        with Watch(self.path, study) as watch:
            if self.process in (logbook := watch.copies.read()).running:
                return
            loss = watch.loss(logbook)
            if loss and watch.store and watch.store.is_empty_file:
                self.fail("store", loss)
                raise StoreError(loss)
            if loss:
                self.say(f"warning: {loss}")
            with watch.copies.editing() as logbook:
                # This run would clear the alerts of one that broke off, before they were posted.
                if logbook.running or logbook.faults or loss:
                    watch.read_store()
                    watch.record(logbook, self.others)
                logbook.running.append(self.process)
            _unended.add(study.path)

    def _end(self, study: Study) -> None:
        with Watch(self.path, study) as watch:
            if study.path not in _unended and self.process not in watch.copies.read().running:
                return
            _unended.discard(study.path)
            watch.read_store(known=self.snapshot)
            with watch.copies.editing() as logbook:
                self._close(watch, logbook)
                watch.record(logbook, self.others)
            self._deliver(watch)
            has_failed = any(alert.kind in _FAILURES for alert in watch.alerts(logbook))
        address = None if has_failed else study.alerts.heartbeat
        if address and (refusal := beat(address.get_secret_value())):
            self.say(f"warning: The heartbeat failed ({refusal.reason}).")

    def _close(self, watch: Watch, logbook: Logbook) -> None:
        """What this run found replaces what earlier ones did, those that were cut off included."""
        logbook.faults, logbook.unwritable = dict(self.faults), None
        logbook.running = [
            run
            for run in logbook.running
            if run != self.process
            and (not run.has_died() if run.is_here else run.started > self.process.started)
        ]
        if watch.extent.first_run and not watch.is_replaced(logbook):
            logbook.extents[watch.store_key] = watch.extent

    def _deliver(self, watch: Watch) -> None:
        for warning in outbox.deliver(watch.copies, [*self.others, *watch.receivers]):
            self.say(f"warning: {warning}")
