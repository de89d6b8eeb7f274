"""One study's part of the store."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.config.study import Study
from tefs.json_form import Json, from_json
from tefs.qc.findings import CheckReport
from tefs.store import schema
from tefs.store.database import Database, store_url
from tefs.store.record import StoredForecast, StoredResult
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


class Store:
    """Each write is one transaction. Without `create`, an absent store reads as empty."""

    def __init__(self, url: sa.URL, study: str, create: bool = True) -> None:
        self._study = study
        self._database = Database(url)
        try:
            self._exists = self._database.open(create)
        except BaseException:
            self._database.close()
            raise

    @classmethod
    def of(cls, study: Study, create: bool = True) -> Self:
        return cls(store_url(study.store_url, study.path.parent), study.name, create)

    @property
    def label(self) -> str:
        """Its file, or its database and host."""
        return self._database.label

    @property
    def is_empty_file(self) -> bool:
        file = Path(self.label)
        return file.is_file() and file.stat().st_size == 0

    def quick_check(self) -> None:
        """Raises a `StoreError` if the store is damaged. It is cheap enough for every `status`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def start_run(self) -> int:
        with self._database.writing() as connection:
            insert = schema.runs.insert().values(study=self._study, started=stamp(now()))
            return connection.execute(insert.returning(schema.runs.c.id)).scalar_one()

    def finish_run(self, run: int, error: str | None = None) -> None:
        with self._database.writing() as connection:
            update = schema.runs.update().where(schema.runs.c.id == run)
            connection.execute(update.values(finished=stamp(now()), error=error))

    def set_basins(self, names: Sequence[str], unchanged: Sequence[str]) -> None:
        """Basins that left the study keep their results, and are no longer watched."""
        table = schema.basins
        with self._database.writing() as connection:
            errors = {row.basin: row.error for row in connection.execute(self._select(table))}
            errors |= dict.fromkeys(unchanged)
            connection.execute(table.delete().where(table.c.study == self._study))
            rows = [
                {"study": self._study, "basin": name, "error": errors.get(name)} for name in names
            ]
            connection.execute(table.insert(), rows)

    def save(self, writes: Mapping[str, Sequence[Write]]) -> set[str]:
        """By basin. Returns the basins of which no other run has stored the same meanwhile."""
        with self._database.writing() as connection:
            done = {
                basin: [write.execute(connection, self._study, basin) for write in own]
                for basin, own in writes.items()
            }
        return {basin for basin, own in done.items() if all(own)}

    def history(self, basin: str, forecasts: int = 0) -> History:
        """With that many of its newest issued forecasts."""
        if not self._exists:
            return History()
        with self._database.reading() as connection:
            feed = connection.execute(self._select(schema.feeds).filter_by(basin=basin)).first()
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
        rows = self._fetch(self._select(table).with_only_columns(table.c.basin, table.c.verdict))
        return {row.basin: from_json(CheckReport, row.verdict) for row in rows}

    def acceptances(self) -> Sequence[Any]:
        """Newest first, each with its `basin`, `time`, `accepted_by` and `findings`."""
        table = schema.acceptances
        return self._fetch(self._select(table).order_by(table.c.id.desc()))

    def forecasts(self) -> list[StoredForecast]:
        """The forecasts that runs issued, oldest first."""
        if not self._exists:
            return []
        with self._database.reading() as connection:
            return list(map(forecast_of, self._forecast_rows(connection, None, None)))

    def _forecast_rows(
        self, connection: sa.Connection, basin: str | None, limit: int | None
    ) -> list[Json]:
        table = schema.forecasts
        columns = (sa.cast(c, sa.Text) if c.name in FORECAST_LISTS else c for c in table.c)
        query = sa.select(*columns).select_from(table.join(schema.results))
        query = query.where(self._of(schema.results, basin)).order_by(table.c.id.desc())
        rows = connection.execute(query.limit(limit)).all()
        return [dict(zip(table.c.keys(), row, strict=True)) for row in reversed(rows)]

    def save_round(self, basin: str, fingerprint: str, number: int, finished: Json) -> None:
        table = schema.saved_rounds
        key = {"study": self._study, "basin": basin, "fingerprint": fingerprint, "number": number}
        with self._database.writing() as connection:
            # Two runs at once save the same rounds.
            connection.execute(table.delete().filter_by(**key))
            connection.execute(table.insert(), {**key, "round": finished})

    def saved_rounds(self, basin: str, fingerprint: str) -> list[Json]:
        """The unbroken start of an unfinished search on the same inputs."""
        table = schema.saved_rounds
        query = self._select(table).filter_by(basin=basin, fingerprint=fingerprint)
        rows = self._fetch(query.order_by(table.c.number))
        return [row.round for position, row in enumerate(rows) if row.number == position]

    def logbook(self) -> Json | None:
        rows = self._fetch(self._select(schema.studies))
        return rows[0].logbook if rows else None

    def save_logbook(self, logbook: Json) -> None:
        table, values = schema.studies, {"study": self._study, "logbook": logbook}
        with self._database.writing() as connection:
            if not connection.execute(table.update().filter_by(study=self._study), values).rowcount:
                connection.execute(table.insert(), values)

    def extent(self) -> Extent:
        runs, results = schema.runs, schema.results
        first = self._fetch(self._select(runs).order_by(runs.c.id).limit(1))
        count = self._listed(sa.select(sa.func.count()).where(self._of(results, None)))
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
        return self.by_id(self._listed(self._ids(basin).limit(limit)), rounds, predictions)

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
            with self._database.reading() as connection:
                rows = _rows(connection, ids[start : start + _READ_AT_ONCE], rounds, predictions)
            yield from rows

    def _ids(self, basin: str | None) -> sa.Select[Any]:
        table = schema.results
        return sa.select(table.c.id).where(self._of(table, basin)).order_by(table.c.id.desc())

    def _newest_ids(self) -> list[int]:
        table = schema.results
        ids = sa.select(sa.func.max(table.c.id)).where(self._of(table, None))
        return sorted(self._listed(ids.group_by(table.c.basin)), reverse=True)

    def _listed(self, ids: sa.Select[Any]) -> list[int]:
        return [row[0] for row in self._fetch(ids)]

    def _fetch(self, query: sa.Select[Any]) -> Sequence[Any]:
        if not self._exists:
            return []
        with self._database.reading() as connection:
            return connection.execute(query).all()

    def snapshot(self, forecasts: bool = False) -> Snapshot:
        if not self._exists:
            return Snapshot()
        runs = schema.runs
        finished = self._select(runs).where(runs.c.finished.is_not(None))
        with self._database.reading() as connection:
            errors = {
                row.basin: row.error for row in connection.execute(self._select(schema.basins))
            }
            last = connection.execute(
                finished.order_by(runs.c.finished.desc(), runs.c.id.desc()).limit(1)
            ).first()
        newest = {result.record.basin: result for result in self.briefs(forecasts)}
        reports = self.check_reports()
        basins = {
            name: BasinState(errors[name], newest.get(name), reports.get(name, CheckReport()))
            for name in sorted(errors)
        }
        if last is None:
            return Snapshot(basins, newest=newest)
        return Snapshot(basins, last.finished, last.error, last.id, newest)

    def run_starts(self) -> dict[int, str]:
        return {row.id: row.started for row in self._fetch(self._select(schema.runs))}

    def studies(self) -> list[str]:
        """The names of all the studies that have run in this store."""
        return sorted(row.study for row in self._fetch(sa.select(schema.runs.c.study).distinct()))

    def _select(self, table: sa.Table) -> sa.Select[Any]:
        return table.select().where(table.c.study == self._study)

    def _of(self, table: sa.Table, basin: str | None) -> sa.ColumnElement[bool]:
        return sa.and_(
            table.c.study == self._study, sa.true() if basin is None else table.c.basin == basin
        )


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
