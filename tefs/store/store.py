"""One study's part of the store."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.json_form import Json, from_json
from tefs.qc.findings import CheckReport
from tefs.store import owner, schema
from tefs.store.record import StoredForecast, StoredResult
from tefs.store.roster import Roster
from tefs.store.rows import FORECAST_LISTS, History, ResultRows, forecast_of
from tefs.store.writes import PAST_RUNS, Write

_READ_AT_ONCE = 100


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
    last_run: int = 0
    newest: dict[str, StoredResult] = field(default_factory=dict)
    """Brief, like the basins' own, and also of those that have left the study."""
    gone: dict[str, str] = field(default_factory=dict)
    """Since when each basin that has vanished from the files is missing."""
    damage: str | None = None
    """Which rows could not be read, and what to do. The other basins are still there."""


@dataclass(frozen=True)
class Extent:
    """How much the store holds of a study. It never shrinks, unless something is lost."""

    first_run: str | None = None
    """When the study's first run began, which tells one store from another."""
    results: int = 0


class Store(Roster):
    def quick_check(self) -> None:
        """Raises a `StoreError` if the store is damaged. It is cheap enough for every `status`."""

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

    def history(self, basin: str, forecasts: int = 0) -> History:
        """With that many of its newest issued forecasts."""
        if not self.exists:
            return History()
        with self.database.reading() as connection:
            feed = connection.execute(self.select(schema.feeds).filter_by(basin=basin)).first()
            ids = list(connection.scalars(self._ids(basin).limit(PAST_RUNS)))
            results = _rows(connection, ids[:1], rounds=True, predictions=True)
            results += _rows(connection, ids[1:], rounds=False, predictions=False)
            issued = self._forecast_rows(connection, basin, forecasts) if ids and forecasts else []
        report = from_json(CheckReport, feed.verdict) if feed else CheckReport()
        baseline = (feed.seen, feed.seen_values) if feed and feed.seen_values else None
        return History(report, baseline, results, issued)

    def check_reports(self) -> dict[str, CheckReport]:
        """What the checks last found, by basin."""
        table = schema.feeds
        rows = self.fetch(self.select(table).with_only_columns(table.c.basin, table.c.verdict))
        return {row.basin: from_json(CheckReport, row.verdict) for row in rows}

    def acceptances(self) -> Sequence[Any]:
        """Newest first, each with its `basin`, `time`, `accepted_by` and `findings`."""
        table = schema.acceptances
        return self.fetch(self.select(table).order_by(table.c.id.desc()))

    def forecasts(self) -> list[StoredForecast]:
        """The forecasts that runs issued, oldest first."""
        if not self.exists:
            return []
        with self.database.reading() as connection:
            return list(map(forecast_of, self._forecast_rows(connection, None, None)))

    def _forecast_rows(
        self, connection: sa.Connection, basin: str | None, limit: int | None
    ) -> list[Json]:
        table = schema.forecasts
        columns = (sa.cast(c, sa.Text) if c.name in FORECAST_LISTS else c for c in table.c)
        query = sa.select(*columns).select_from(table.join(schema.results))
        query = query.where(self.own(schema.results, basin)).order_by(table.c.id.desc())
        rows = connection.execute(query.limit(limit)).all()
        return [dict(zip(table.c.keys(), row, strict=True)) for row in reversed(rows)]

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
        return [row.round for position, row in enumerate(rows) if row.number == position]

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

    def results(
        self,
        basin: str | None = None,
        *,
        limit: int | None = None,
        rounds: bool = True,
        predictions: bool = False,
    ) -> Iterator[StoredResult]:
        """Newest first. Rounds, and predictions with their model, are bulky and can be left out."""
        return self.by_id(self.listed(self._ids(basin).limit(limit)), rounds, predictions)

    def newest(self, *, rounds: bool = False, predictions: bool = False) -> dict[str, StoredResult]:
        """Of each basin."""
        results = self.by_id(self._newest_ids(), rounds, predictions)
        return {result.record.basin: result for result in results}

    def briefs(self, forecasts: bool = False) -> Iterator[StoredResult]:
        """Each basin's newest result, with only what is needed to list it and judge its health."""
        rows = self._each(self._newest_ids(), rounds=False, predictions=False)
        return (own.unpacked(brief=True, forecast=forecasts) for own in rows)

    def by_id(
        self, ids: list[int], rounds: bool = True, predictions: bool = False
    ) -> Iterator[StoredResult]:
        return (rows.unpacked() for rows in self._each(ids, rounds, predictions))

    def _each(self, ids: list[int], rounds: bool, predictions: bool) -> Iterator[ResultRows]:
        for start in range(0, len(ids), _READ_AT_ONCE):
            with self.database.reading() as connection:
                rows = _rows(connection, ids[start : start + _READ_AT_ONCE], rounds, predictions)
            yield from rows

    def _ids(self, basin: str | None) -> sa.Select[Any]:
        table = schema.results
        return sa.select(table.c.id).where(self.own(table, basin)).order_by(table.c.id.desc())

    def _newest_ids(self) -> list[int]:
        table = schema.results
        ids = sa.select(sa.func.max(table.c.id)).where(self.own(table))
        return sorted(self.listed(ids.group_by(table.c.basin)), reverse=True)

    def snapshot(self, forecasts: bool = False) -> Snapshot:
        if not self.exists:
            return Snapshot()
        runs = schema.runs
        finished = self.select(runs).where(runs.c.finished.is_not(None))
        with self.database.reading() as connection:
            listed = connection.execute(self.select(schema.basins)).all()
            last = connection.execute(
                finished.order_by(runs.c.finished.desc(), runs.c.id.desc()).limit(1)
            ).first()
        newest = {result.record.basin: result for result in self.briefs(forecasts)}
        reports = self.check_reports()
        errors = {row.basin: row.error for row in listed if not row.gone_since}
        gone = dict(sorted((row.basin, row.gone_since) for row in listed if row.gone_since))
        basins = {
            name: BasinState(errors[name], newest.get(name), reports.get(name, CheckReport()))
            for name in sorted(errors)
        }
        if last is None:
            return Snapshot(basins, newest=newest, gone=gone)
        return Snapshot(basins, last.finished, last.error, last.id, newest, gone)

    def run_starts(self) -> dict[int, str]:
        return {row.id: row.started for row in self.fetch(self.select(schema.runs))}

    def studies(self) -> list[str]:
        """The names of all the studies that have run in this store."""
        return sorted(row.study for row in self.fetch(sa.select(schema.runs.c.study).distinct()))


def _rows(
    connection: sa.Connection, ids: list[int], rounds: bool, predictions: bool
) -> list[ResultRows]:
    """In the order of `ids`."""

    def parts(part: sa.Table, wanted: bool = True) -> dict[int, list[Json]]:
        by_result = defaultdict(list)
        query = part.select().where(part.c.result_id.in_(ids)).order_by(*part.primary_key)
        for row in connection.execute(query) if wanted else ():
            by_result[row.result_id].append(row._asdict())
        return by_result

    if not ids:
        return []
    query = schema.results.select().where(schema.results.c.id.in_(ids))
    results = {row.id: row._asdict() for row in connection.execute(query)}
    found = (
        parts(schema.rounds, rounds),
        parts(schema.scores),
        parts(schema.models, predictions),
        parts(schema.predictions, predictions),
    )
    return [ResultRows(results[own], *(by_result[own] for by_result in found)) for own in ids]
