"""One study's part of the store."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import sqlalchemy as sa

from tefs.checking.findings import Verdict
from tefs.json_form import Json, from_json, to_json
from tefs.results.clock import now, stamp
from tefs.results.record import Changes, Entry, Night, Result, StoredRecord, StoredResult
from tefs.results.store import schema
from tefs.results.store.database import Database, store_url
from tefs.results.store.feeds import Feeds
from tefs.selection.steps import in_order
from tefs.study.model import Study


@dataclass(frozen=True)
class BasinState:
    error: str | None
    """Of the last attempt. An earlier result may still stand."""
    result: StoredResult | None
    verdict: Verdict


@dataclass(frozen=True)
class Snapshot:
    basins: dict[str, BasinState] = field(default_factory=dict)
    last_finished: str | None = None
    run_error: str | None = None
    """Why the last run could not get to its basins."""
    last_run: int = 0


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
        self.feeds = Feeds(self._database, study, self._exists)

    @classmethod
    def of(cls, study: Study, create: bool = True) -> Self:
        return cls(store_url(study.store_url, study.path.parent), study.name, create)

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

    def save_failure(self, basin: str, error: str | None) -> None:
        """None clears it."""
        with self._database.writing() as connection:
            self._set_error(connection, basin, error)

    def save_result(self, run: int, result: Result, night: Night, previous: int | None) -> bool:
        """False, with nothing stored, if another run stored the same after result `previous`."""
        record, basin, table = result.record, result.record.basin, schema.results
        with self._database.writing() as connection:
            self._set_error(connection, basin, None)
            self.feeds.selected(connection, basin)
            connection.execute(
                schema.saved_rounds.delete().where(self._of(schema.saved_rounds, basin))
            )
            newest = sa.select(table.c.id, table.c.fingerprint).where(self._of(table, basin))
            last = connection.execute(newest.order_by(table.c.id.desc()).limit(1)).first()
            if last and last.id != previous and last.fingerprint == result.fingerprint:
                return False
            insert = table.insert().values(
                run_id=run,
                study=self._study,
                basin=basin,
                stored=stamp(now()),
                fingerprint=result.fingerprint,
                summary=to_json(replace(record, steps=[], declined=[], scores={}, forecast=None)),
                model={},
                watch=to_json(night.changes),
            )
            owner = {"result_id": connection.execute(insert.returning(table.c.id)).scalar_one()}
            played = in_order(record.steps, record.declined)
            rounds: list[Json] = [{"step": vars(step), "taken": taken} for step, taken in played]
            scores = [
                {"model": model, "metric": metric, "value": value}
                for model, by_metric in record.scores.items()
                for metric, value in by_metric.items()
            ]
            for part, rows in ((schema.rounds, rounds), (schema.scores, scores)):
                if rows:
                    numbered = [{**owner, "number": n, **row} for n, row in enumerate(rows)]
                    connection.execute(part.insert(), numbered)
            if last:
                connection.execute(schema.models.delete().filter_by(result_id=last.id))
            current = {"model": result.model, "predictions": result.predictions}
            connection.execute(schema.models.insert(), owner | current)
            _save_entries(connection, night.entries, run_id=run, **owner)
        return True

    def save_night(self, run: int, result: StoredResult, night: Night) -> None:
        """Bring a result up to date with new rows, unless another run has done so since."""
        table = schema.results
        with self._database.writing() as connection:
            self._set_error(connection, result.record.basin, None)
            stored = connection.scalar(sa.select(table.c.watch).filter_by(id=result.id))
            if from_json(Changes, stored) == result.changes:
                update = table.update().filter_by(id=result.id)
                connection.execute(update.values(watch=to_json(night.changes)))
                _save_entries(connection, night.entries, run_id=run, result_id=result.id)

    def entries(
        self, basin: str | None = None, subject: str | None = None, limit: int | None = None
    ) -> list[Entry]:
        """The newest forecasts that runs issued, oldest first."""
        table = schema.forecasts
        query = table.select().join(schema.results).where(self._of(schema.results, basin))
        if subject:
            query = query.where(table.c.subject == subject)
        if not self._exists:
            return []
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(table.c.id.desc()).limit(limit)).mappings()
            return [Entry(**row) for row in rows][::-1]

    def save_round(self, basin: str, fingerprint: str, number: int, played: Json) -> None:
        table = schema.saved_rounds
        key = {"study": self._study, "basin": basin, "fingerprint": fingerprint, "number": number}
        with self._database.writing() as connection:
            # Two runs at once play the same rounds.
            connection.execute(table.delete().filter_by(**key))
            connection.execute(table.insert(), {**key, "round": played})

    def saved_rounds(self, basin: str, fingerprint: str) -> list[Json]:
        """The unbroken start of an unfinished search on the same inputs."""
        table = schema.saved_rounds
        query = self._select(table).filter_by(basin=basin, fingerprint=fingerprint)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(table.c.number)).all()
        return [row.round for position, row in enumerate(rows) if row.number == position]

    def claim_alerts(self, raised: Sequence[str]) -> list[str]:
        """Mark these alerts as sent, forget all others, and return those that were not sent yet."""
        table = schema.sent_alerts
        with self._database.writing() as connection:
            sent = {row.alert for row in connection.execute(self._select(table))}
            connection.execute(table.delete().where(table.c.study == self._study))
            if raised:
                connection.execute(
                    table.insert(), [{"study": self._study, "alert": key} for key in raised]
                )
        return [key for key in raised if key not in sent]

    def release_alerts(self, unsent: Sequence[str]) -> None:
        table = schema.sent_alerts
        with self._database.writing() as connection:
            connection.execute(
                table.delete().where(table.c.study == self._study, table.c.alert.in_(unsent))
            )

    def results(
        self,
        basin: str | None = None,
        *,
        limit: int | None = None,
        rounds: bool = True,
        predictions: bool = False,
    ) -> list[StoredResult]:
        """Newest first. Rounds, and predictions with their model, are bulky and can be left out."""
        table = schema.results
        ids = sa.select(table.c.id).where(self._of(table, basin))
        return self._read(ids.order_by(table.c.id.desc()).limit(limit), rounds, predictions)

    def current(self, basin: str) -> StoredResult | None:
        """The newest result, with its model."""
        return next(iter(self.results(basin, limit=1, predictions=True)), None)

    def newest(self, *, rounds: bool = False, predictions: bool = False) -> dict[str, StoredResult]:
        """Of each basin."""
        table = schema.results
        ids = sa.select(sa.func.max(table.c.id)).where(self._of(table, None))
        results = self._read(ids.group_by(table.c.basin), rounds, predictions)
        return {result.record.basin: result for result in results}

    def _read(self, ids: sa.Select[Any], rounds: bool, predictions: bool) -> list[StoredResult]:
        if not self._exists:
            return []
        table = schema.results
        with self._database.reading() as connection:

            def parts(part: sa.Table, wanted: bool = True) -> dict[int, list[Any]]:
                by_result = defaultdict(list)
                query = part.select().where(part.c.result_id.in_(ids)).order_by(*part.primary_key)
                for row in connection.execute(query) if wanted else ():
                    by_result[row.result_id].append(row)
                return by_result

            rows = connection.execute(
                table.select().where(table.c.id.in_(ids)).order_by(table.c.id.desc())
            ).all()
            found = (
                parts(schema.rounds, rounds),
                parts(schema.scores),
                parts(schema.models, predictions),
                parts(schema.predictions, predictions),
            )
        return [_result(row, *(by_result[row.id] for by_result in found)) for row in rows]

    def snapshot(self) -> Snapshot:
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
        newest, verdicts = self.newest(), self.feeds.verdicts()
        basins = {
            name: BasinState(errors[name], newest.get(name), verdicts.get(name, Verdict()))
            for name in sorted(errors)
        }
        return Snapshot(basins, last.finished, last.error, last.id) if last else Snapshot(basins)

    def run_starts(self) -> dict[int, str]:
        with self._database.reading() as connection:
            return {row.id: row.started for row in connection.execute(self._select(schema.runs))}

    def studies(self) -> list[str]:
        """The names of all the studies that have run in this store."""
        if not self._exists:
            return []
        with self._database.reading() as connection:
            return sorted(connection.scalars(sa.select(schema.runs.c.study).distinct()))

    def _select(self, table: sa.Table) -> sa.Select[Any]:
        return table.select().where(table.c.study == self._study)

    def _of(self, table: sa.Table, basin: str | None) -> sa.ColumnElement[bool]:
        return sa.and_(
            table.c.study == self._study, sa.true() if basin is None else table.c.basin == basin
        )

    def _set_error(self, connection: sa.Connection, basin: str, error: str | None) -> None:
        connection.execute(
            schema.basins.update().where(self._of(schema.basins, basin)).values(error=error)
        )


def _save_entries(connection: sa.Connection, entries: list[Entry], **owners: int) -> None:
    table = schema.forecasts
    new = [vars(entry) | owners for entry in entries if entry.id is None]
    if new:
        connection.execute(table.insert(), [{k: v for k, v in e.items() if k != "id"} for e in new])
    if arrived := [
        {"entry": entry.id, "observed": entry.observed} for entry in entries if entry.id
    ]:
        connection.execute(table.update().where(table.c.id == sa.bindparam("entry")), arrived)


def _result(
    row: Any, rounds: list[Any], scores: list[Any], models: list[Any], predictions: list[Any]
) -> StoredResult:
    record = {**row.summary, "run": row.run_id, "time_stored": row.stored}
    record["forecast"] = row.watch.get("forecast")
    for played in rounds:
        record["steps" if played.taken else "declined"].append(played.step)
    for score in scores:
        record["scores"].setdefault(score.model, {})[score.metric] = score.value
    model, columns = row.model, predictions[0].columns if predictions else {}
    if models:
        model, columns = models[0].model, models[0].predictions
    whole, changes = from_json(StoredRecord, record), from_json(Changes, row.watch)
    return StoredResult(whole, row.fingerprint, model, columns, changes, row.id)
