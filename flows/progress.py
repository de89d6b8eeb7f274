"""A run's progress, on standard error and in Prefect."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from flows.terminal import tell
from tefs.errors import listing
from tefs.pipeline.job import Job
from tefs.pipeline.plan import Plan
from tefs.store.record import Failure, Outcome, Record

_ARTIFACT_SECONDS = 2


def say(message: str) -> None:
    tell(message)
    get_run_logger().info("%s", message)


class Progress:
    def __init__(self, study: str, plan: Plan) -> None:
        self._study, self._plan = study, plan
        self.outcomes: dict[str, Outcome] = {}
        percent = 0.0 if plan.jobs else 100.0
        self._artifact: Any = None
        with self._showing():
            self._artifact = create_progress_artifact(percent, description="Basins done")
        self._updated = time.monotonic()
        self.announce()

    def announce(self) -> None:
        plan = self._plan
        say(f"{self._study}: {len(plan.jobs)} to compute, {len(plan.unchanged)} unchanged")

    def unfinished(self) -> list[Job]:
        return [job for job in self._plan.ready if job.basin.name not in self.outcomes]

    def about(self, basin: str) -> Callable[[str], None]:
        return lambda message: say(f"{basin}: {message}")

    def finished(self, basin: str, outcome: Outcome, in_prefect: bool = True) -> None:
        """A failure is logged in Prefect in any case."""
        self.outcomes[basin] = outcome
        done, due = len(self.outcomes), len(self._plan.jobs)
        found = "failed" if outcome.error else listing(outcome.selected) or "no driver"
        if outcome.state == "unchanged":
            found += " (the selection stands)"
        (say if in_prefect else tell)(f"[{done}/{due}] {basin}: {found}")
        if outcome.error:
            get_run_logger().error("%s: %s", basin, outcome.error)
        if self._artifact and (done == due or time.monotonic() - self._updated > _ARTIFACT_SECONDS):
            with self._showing():
                update_progress_artifact(self._artifact, 100 * done / due)
            self._updated = time.monotonic()

    def summarise(self, records: list[Record | Failure]) -> None:
        lines = ["| Basin | State | Drivers, or error | Test score |", "|---|---|---|---|"]
        for record in records:
            score = ""
            if isinstance(record, Record) and (value := record.headline("selected")) is not None:
                score = f"{record.headline_metric} {value:.3f}"
            cells = [record.basin, record.state, record.error or listing(record.selected), score]
            lines.append(f"| {' | '.join(map(_literal, cells))} |")
        key = "-".join(["tefs", *re.findall("[a-z0-9]+", self._study.lower())])
        with self._showing():
            create_markdown_artifact("\n".join(lines), key=key, description="The study's last run")

    @contextmanager
    def _showing(self) -> Iterator[None]:
        """An artifact is only for show, so its failure is not the run's."""
        try:
            yield
        except Exception as error:
            # Each further try might take a minute.
            self._artifact = None
            tell(f"warning: Prefect did not take the run's progress ({type(error).__name__}).")


def _literal(text: str) -> str:
    """Markdown shows a character reference as the character, and never acts on it."""
    return re.sub(
        r"[\\`*\[\]<>|&!#~:\n\r]|(?<![^\W_])_|_(?![^\W_])", lambda m: f"&#{ord(m[0])};", text
    )
