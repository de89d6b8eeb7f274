"""Reads results, forecasts and the checks' findings. A row that cannot be read is left out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from tefs.json_form import Json
from tefs.qc.findings import CheckReport
from tefs.store import schema
from tefs.store.record import StoredForecast, StoredResult
from tefs.store.rows import (
    FORECAST_LISTS,
    History,
    ResultRows,
    baseline_of,
    findings_of,
    forecasts_of,
    report_of,
)
from tefs.store.section import Section
from tefs.store.writes import PAST_RUNS

_READ_AT_ONCE = 100


class Results(Section):
    def history(self, basin: str, forecasts: int = 0) -> History:
        """With that many of its newest issued forecasts."""
        if not self.exists:
            return History()
        with self.database.reading() as connection:
            feed = connection.execute(self.select(schema.feeds).filter_by(basin=basin)).first()
            ids = list(connection.scalars(self._ids(basin).limit(PAST_RUNS)))
            results = _rows(connection, ids[:1], rounds=True, predictions=True)
            results += _rows(connection, ids[1:], rounds=False, predictions=False)
            query = self._forecasts(basin).limit(forecasts)
            issued = _oldest_first(connection.execute(query).all()) if ids and forecasts else []
        report = report_of(feed, self.unreadable) if feed else CheckReport()
        baseline = baseline_of(feed, self.unreadable) if feed else None
        return History(report, baseline, results, issued, self.unreadable)

    def check_reports(self) -> dict[str, CheckReport]:
        """What the checks last found, by basin."""
        table = schema.feeds
        rows = self.fetch(self.select(table).with_only_columns(table.c.basin, table.c.verdict))
        return {row.basin: report_of(row, self.unreadable) for row in rows}

    def acceptances(self) -> Sequence[Any]:
        """Newest first, each with its `basin`, `time`, `accepted_by` and `findings`."""
        table = schema.acceptances
        rows = self.fetch(self.select(table).order_by(table.c.id.desc()))
        return [row for row in rows if findings_of(row, self.unreadable)]

    def forecasts(self, result: int | None = None) -> list[StoredForecast]:
        """The forecasts that runs issued, oldest first. With `result`, only those of its model."""
        query = self._forecasts(None)
        if result is not None:
            query = query.where(schema.forecasts.c.result_id == result)
        return forecasts_of(_oldest_first(self.fetch(query)), self.unreadable)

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
        results = self.by_id([*self.newest_ids().values()], rounds, predictions)
        return {result.record.basin: result for result in results}

    def briefs(self, forecasts: bool = False) -> Iterator[StoredResult]:
        """Each basin's newest result, with only what is needed to list it and judge its health."""
        rows = self.rows_of([*self.newest_ids().values()], rounds=False, predictions=False)
        results = (own.unpacked(self.unreadable, brief=True, forecast=forecasts) for own in rows)
        return filter(None, results)

    def by_id(
        self, ids: list[int], rounds: bool = True, predictions: bool = False
    ) -> Iterator[StoredResult]:
        rows = self.rows_of(ids, rounds, predictions)
        return filter(None, (own.unpacked(self.unreadable) for own in rows))

    def rows_of(self, ids: list[int], rounds: bool, predictions: bool) -> Iterator[ResultRows]:
        for start in range(0, len(ids), _READ_AT_ONCE):
            with self.database.reading() as connection:
                rows = _rows(connection, ids[start : start + _READ_AT_ONCE], rounds, predictions)
            yield from rows

    def basins_of_results(self) -> dict[int, str]:
        """By the id of each result, newest first."""
        query = self._ids(None).add_columns(schema.results.c.basin)
        return {row.id: row.basin for row in self.fetch(query)}

    def newest_ids(self) -> dict[str, int]:
        """By basin, newest first."""
        table = schema.results
        newest = sa.func.max(table.c.id)
        query = sa.select(table.c.basin, newest).where(self.own(table)).group_by(table.c.basin)
        return {row[0]: row[1] for row in self.fetch(query.order_by(newest.desc()))}

    def _ids(self, basin: str | None) -> sa.Select[Any]:
        table = schema.results
        return sa.select(table.c.id).where(self.own(table, basin)).order_by(table.c.id.desc())

    def _forecasts(self, basin: str | None) -> sa.Select[Any]:
        table, results = schema.forecasts, schema.results
        columns = (
            sa.cast(c, sa.Text).label(c.name) if c.name in FORECAST_LISTS else c for c in table.c
        )
        query: sa.Select[Any] = sa.select(*[*columns, results.c.basin]).select_from(
            table.join(results)
        )
        return query.where(self.own(results, basin)).order_by(table.c.id.desc())


def _oldest_first(rows: Sequence[Any]) -> list[Json]:
    names = rows[0]._fields if rows else ()
    return [dict(zip(names, row, strict=True)) for row in reversed(rows)]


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
