"""The rows that a run saves of a basin. Any process can make them; `Store.save` writes them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.json_form import Json, to_json
from tefs.qc.findings import CheckReport, Finding
from tefs.store import schema
from tefs.store.record import StoredForecast
from tefs.store.rows import Damage, History, ResultRows

PAST_RUNS = 30


class Write(ABC):
    @abstractmethod
    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        """False if another run got there first."""

    def after(self, history: History) -> History:
        """The basin's history once this is saved, as far as its page shows it."""
        return history


@dataclass(frozen=True)
class SaveError(Write):
    """How the attempt at the basin ended. None clears an earlier error."""

    error: str | None

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        update = schema.basins.update().filter_by(study=study, basin=basin)
        connection.execute(update, {"error": self.error})
        return True


@dataclass(frozen=True)
class SaveChecks(Write):
    report: CheckReport
    baseline: tuple[Json, bytes] | None = None
    """Without one, the stored one stays."""
    replacing: CheckReport | None = None
    """If given, nothing is written unless this is still the stored report."""

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table, key = schema.feeds, {"study": study, "basin": basin}
        values = {"verdict": to_json(self.report)}
        if self.baseline:
            values |= {"seen": self.baseline[0], "seen_values": self.baseline[1]}
        stored = connection.execute(sa.select(table.c.verdict).filter_by(**key)).first()
        if stored is None:
            connection.execute(table.insert(), key | values)
        elif self.replacing is None or stored.verdict == to_json(self.replacing):
            connection.execute(table.update().filter_by(**key), values)
        return True

    def after(self, history: History) -> History:
        return replace(history, report=self.report, baseline=self.baseline or history.baseline)


@dataclass(frozen=True)
class SaveAcceptance(Write):
    """Who declared which suspect data to be real."""

    user: str
    findings: list[Finding]

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        row = {"time": stamp(now()), "accepted_by": self.user, "findings": to_json(self.findings)}
        connection.execute(schema.acceptances.insert(), {"study": study, "basin": basin, **row})
        return True


@dataclass(frozen=True)
class SaveDamage(Write):
    """Rows that could not be read. Each names its own basin."""

    found: list[Damage]
    written_off: bool = False

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table = schema.damage
        for one in set(self.found):
            key = {"study": study, **one._asdict()}
            if not connection.execute(table.select().filter_by(**key)).first():
                connection.execute(table.insert(), key | {"written_off": self.written_off})
        return True


@dataclass(frozen=True)
class SaveResult(Write):
    rows: ResultRows
    forecasts: list[StoredForecast]
    previous: int | None
    """The id of the basin's newest result when the run began."""

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table, key, row = schema.results, {"study": study, "basin": basin}, self.rows.result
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
        _save_forecasts(connection, self.forecasts, run_id=row["run_id"], result_id=new)
        return True

    def after(self, history: History) -> History:
        return replace(history, results=[self.rows, *history.results][:PAST_RUNS])


@dataclass(frozen=True)
class SaveForecasts(Write):
    """Brings a result up to date with new rows, unless another run has done so since."""

    run: int
    result: int
    watch_before: Json | str
    watch: str
    replaced: dict[str, str]
    """Columns of `models`: the hydrograph, and the model if it has gained one for other data."""
    forecasts: list[StoredForecast]

    def execute(self, connection: sa.Connection, study: str, basin: str) -> bool:
        table = schema.results
        stored = connection.scalar(sa.select(table.c.watch).filter_by(id=self.result))
        if stored != self.watch_before:
            return False
        connection.execute(table.update().filter_by(id=self.result), {"watch": self.watch})
        connection.execute(schema.models.update().filter_by(result_id=self.result), self.replaced)
        _save_forecasts(connection, self.forecasts, run_id=self.run, result_id=self.result)
        return True

    def after(self, history: History) -> History:
        newest, *older = history.results
        models = [row | self.replaced for row in newest.models]
        newest = replace(newest, result=newest.result | {"watch": self.watch}, models=models)
        return replace(history, results=[newest, *older])


def _save_forecasts(
    connection: sa.Connection, forecasts: list[StoredForecast], **owners: int
) -> None:
    table = schema.forecasts
    new = [vars(one) | owners for one in forecasts if one.id is None]
    if new:
        connection.execute(table.insert(), [{k: v for k, v in e.items() if k != "id"} for e in new])
    if arrived := [{"entry": one.id, "observed": one.observed} for one in forecasts if one.id]:
        connection.execute(table.update().where(table.c.id == sa.bindparam("entry")), arrived)
