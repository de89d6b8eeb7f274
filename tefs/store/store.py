"""One study's part of the store."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.config.study import Study
from tefs.errors import StoreError
from tefs.folders import on_network
from tefs.json_form import Json
from tefs.qc.findings import CheckReport
from tefs.store import owner, schema
from tefs.store.damage import Inspection, described
from tefs.store.database import log
from tefs.store.record import StoredResult
from tefs.store.roster import Roster
from tefs.store.rows import is_round
from tefs.store.writes import Write


@dataclass(frozen=True)
class BasinState:
    error: str | None
    """Of the last attempt. An earlier result may still stand."""
    result: StoredResult | None
    report: CheckReport


@dataclass(frozen=True)
class Snapshot:
    basins: dict[str, BasinState] = field(default_factory=dict)
    last_finished: str | None = None
    run_error: str | None = None
    """Why the last run could not get to its basins."""
    news_from: int = 0
    """The id of the last finished run, or of the first of those that broke off just before it."""
    newest: dict[str, StoredResult] = field(default_factory=dict)
    """Brief, like the basins' own, and also of those that have left the study."""
    gone: dict[str, str] = field(default_factory=dict)
    """Since when each basin that has vanished from the files is missing."""
    damage: str | None = None
    """Which rows could not be read, and what to do. The other basins are still there."""
    failed_downloads: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Extent:
    """How much the store holds of a study. It never shrinks, unless something is lost."""

    first_run: str | None = None
    """When the study's first run began, which tells one store from another."""
    results: int = 0


class Store(Roster, Inspection):
    _warns = False

    @classmethod
    def for_reading(cls, study: Study) -> Self:
        """It warns if the results are another study's, and of each row that it leaves out."""
        store = cls(study, create=False)
        store._warns = True
        try:
            owner.require_own(study, store)
        except StoreError as error:
            log.warning("%s", error)
        return store

    def close(self) -> None:
        if self._warns and self.unreadable:
            left_out = set(self.unreadable)
            with suppress(StoreError):
                remedy = "" if left_out <= self.written_off() else " Use `tefs run --force`."
                log.warning("Left out as unreadable: %s.%s", described(left_out), remedy)
        super().close()

    def network_warning(self) -> str | None:
        file = self.database.file
        return (
            f"The store {file} is on a network disk, where SQLite's locks can fail and damage it. "
            "Set `store` to a file on a local disk, or use PostgreSQL."
            if file and on_network(file)
            else None
        )

    def start_run(self) -> int:
        """Claims the study's name, and writes nothing if that belongs to another study."""
        basins = owner.basin_names(self.study)
        with self.database.writing() as connection:
            owner.claim(connection, self, basins)
            insert = schema.runs.insert().values(study=self.study.name, started=stamp(now()))
            return connection.execute(insert.returning(schema.runs.c.id)).scalar_one()

    def finish_run(self, run: int, error: str | None = None) -> None:
        with self.database.writing() as connection:
            update = schema.runs.update().where(schema.runs.c.id == run)
            connection.execute(update.values(finished=stamp(now()), error=error))

    def save(self, writes: Mapping[str, Sequence[Write]]) -> set[str]:
        """By basin. Returns the basins of which no other run has stored the same meanwhile."""
        with self.database.writing() as connection:
            done = {
                basin: [write.execute(connection, self.study.name, basin) for write in own]
                for basin, own in writes.items()
            }
        return {basin for basin, own in done.items() if all(own)}

    def save_round(self, basin: str, fingerprint: str, number: int, finished: Json) -> None:
        table = schema.saved_rounds
        key = {
            "study": self.study.name,
            "basin": basin,
            "fingerprint": fingerprint,
            "number": number,
        }
        with self.database.writing() as connection:
            # Two runs at once save the same rounds.
            connection.execute(table.delete().filter_by(**key))
            connection.execute(table.insert(), {**key, "round": finished})

    def saved_rounds(self, basin: str, fingerprint: str) -> list[Json]:
        """The unbroken start of an unfinished search on the same inputs."""
        table = schema.saved_rounds
        query = self.select(table).filter_by(basin=basin, fingerprint=fingerprint)
        rows = self.fetch(query.order_by(table.c.number))
        readable = (row for row in rows if is_round(row, self.unreadable))
        return [row.round for position, row in enumerate(readable) if row.number == position]

    def logbook(self) -> Json | None:
        rows = self.fetch(self.select(schema.studies))
        return rows[0].logbook if rows else None

    def save_logbook(self, logbook: Json) -> None:
        with self.database.writing() as connection:
            self.upsert(connection, schema.studies, logbook=logbook)

    def extent(self) -> Extent:
        runs, results = schema.runs, schema.results
        first = self.fetch(self.select(runs).order_by(runs.c.id).limit(1))
        count = self.listed(sa.select(sa.func.count()).where(self.own(results)))
        return Extent(first[0].started if first else None, sum(count))

    def snapshot(self, forecasts: bool = False) -> Snapshot:
        if not self.exists:
            return Snapshot()
        runs = schema.runs
        finished = self.select(runs).where(runs.c.finished.is_not(None))
        with self.database.reading() as connection:
            listed = connection.execute(self.select(schema.basins)).all()
            ended = connection.execute(
                finished.order_by(runs.c.finished.desc(), runs.c.id.desc()).limit(2)
            ).all()
        newest = {result.record.basin: result for result in self.briefs(forecasts)}
        reports = self.check_reports()
        errors = {row.basin: row.error for row in listed if not row.gone_since}
        gone = dict(sorted((row.basin, row.gone_since) for row in listed if row.gone_since))
        basins = {
            name: BasinState(errors[name], newest.get(name), reports.get(name, CheckReport()))
            for name in sorted(errors)
        }
        damage, failed = self.damage(), self.failed_downloads()
        if not ended:
            return Snapshot(basins, newest=newest, gone=gone, damage=damage)
        last = ended[0]
        news_from = min(last.id, ended[1].id + 1) if ended[1:] else 0
        return Snapshot(basins, last.finished, last.error, news_from, newest, gone, damage, failed)

    def run_starts(self) -> dict[int, str]:
        return {row.id: row.started for row in self.fetch(self.select(schema.runs))}

    def studies(self) -> list[str]:
        """The names of all the studies that have run in this store."""
        return sorted(row.study for row in self.fetch(sa.select(schema.runs.c.study).distinct()))
