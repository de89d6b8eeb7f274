"""What a run writes of a basin. Any process can make these; `Store.save` carries them out."""

from dataclasses import dataclass, replace
from typing import Protocol

import sqlalchemy as sa

from tefs.json_form import Json, to_json
from tefs.qc.findings import CheckReport
from tefs.store import schema
from tefs.store.record import StoredForecast
from tefs.store.rows import History, ResultRows

PAST_RUNS = 30


class Write(Protocol):
    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        """False if another run got there first."""

    def after(self, past: History) -> History:
        """What the store will then say of the basin, as far as its page shows it."""


@dataclass(frozen=True)
class SaveError:
    """How the attempt at the basin ended. None clears an earlier error."""

    error: str | None

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        update = schema.basins.update().filter_by(study=study, basin=basin)
        connection.execute(update, {"error": self.error})
        return True

    def after(self, past: History) -> History:
        return past


@dataclass(frozen=True)
class SaveChecks:
    verdict: CheckReport
    memory: tuple[Json, bytes] | None = None
    """Without one, the stored one stays."""

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table, key = schema.feeds, {"study": study, "basin": basin}
        values = {"verdict": to_json(self.verdict)}
        if self.memory:
            values |= {"seen": self.memory[0], "seen_values": self.memory[1]}
        if not connection.execute(table.update().filter_by(**key), values).rowcount:
            connection.execute(table.insert(), key | values)
        return True

    def after(self, past: History) -> History:
        return replace(past, verdict=self.verdict)


@dataclass(frozen=True)
class SaveResult:
    rows: ResultRows
    entries: list[StoredForecast]
    previous: int | None
    """The id of the basin's newest result when the run began."""

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table, key, row = schema.results, {"study": study, "basin": basin}, self.rows.result
        verdict = connection.scalar(sa.select(schema.feeds.c.verdict).filter_by(**key))
        # A selection that was made beside an alert is due again.
        if verdict and verdict["reselect"] and not verdict["alerts"]:
            settled = {"verdict": verdict | {"reselect": False}}
            connection.execute(schema.feeds.update().filter_by(**key), settled)
        connection.execute(schema.saved_rounds.delete().filter_by(**key))
        newest = sa.select(table.c.id, table.c.fingerprint).filter_by(**key)
        last = connection.execute(newest.order_by(table.c.id.desc()).limit(1)).first()
        if last and last.id != self.previous and last.fingerprint == row["fingerprint"]:
            return False
        new = connection.execute(table.insert().returning(table.c.id), key | row).scalar_one()
        for part, rows in ((schema.rounds, self.rows.rounds), (schema.scores, self.rows.scores)):
            if rows:
                numbered = [{"result_id": new, "number": n, **own} for n, own in enumerate(rows)]
                connection.execute(part.insert(), numbered)
        if last:
            connection.execute(schema.models.delete().filter_by(result_id=last.id))
        connection.execute(schema.models.insert(), {"result_id": new, **self.rows.models[0]})
        _save_entries(connection, self.entries, run_id=row["run_id"], result_id=new)
        return True

    def after(self, past: History) -> History:
        return replace(past, results=[self.rows, *past.results][:PAST_RUNS])


@dataclass(frozen=True)
class SaveForecasts:
    """Brings a result up to date with new rows, unless another run has done so since."""

    run: int
    result: int
    watch_before: Json | str
    watch: str
    hydrograph: str
    entries: list[StoredForecast]

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table = schema.results
        stored = connection.scalar(sa.select(table.c.watch).filter_by(id=self.result))
        if stored != self.watch_before:
            return False
        connection.execute(table.update().filter_by(id=self.result), {"watch": self.watch})
        drawn = {"hydrograph": self.hydrograph}
        connection.execute(schema.models.update().filter_by(result_id=self.result), drawn)
        _save_entries(connection, self.entries, run_id=self.run, result_id=self.result)
        return True

    def after(self, past: History) -> History:
        newest, *older = past.results
        models = [row | {"hydrograph": self.hydrograph} for row in newest.models]
        newest = replace(newest, result=newest.result | {"watch": self.watch}, models=models)
        return replace(past, results=[newest, *older])


def _save_entries(connection: sa.Connection, entries: list[StoredForecast], **owners: int) -> None:
    table = schema.forecasts
    new = [vars(entry) | owners for entry in entries if entry.id is None]
    if new:
        connection.execute(table.insert(), [{k: v for k, v in e.items() if k != "id"} for e in new])
    if arrived := [
        {"entry": entry.id, "observed": entry.observed} for entry in entries if entry.id
    ]:
        connection.execute(table.update().where(table.c.id == sa.bindparam("entry")), arrived)
