"""What the store keeps of each basin's files: what was seen, found, and accepted as real."""

from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from tefs.checking.findings import Finding, Verdict
from tefs.json_form import Json, from_json, to_json
from tefs.results.clock import now, stamp
from tefs.results.store import schema
from tefs.results.store.database import Database

_feeds = schema.feeds


@dataclass(frozen=True)
class Feeds:
    database: Database
    study: str
    exists: bool

    def memory(self, basin: str) -> tuple[Json, bytes] | None:
        query = sa.select(_feeds.c.seen, _feeds.c.seen_values).filter_by(**self._key(basin))
        rows = self._rows(query.where(_feeds.c.seen_values.is_not(None)))
        return (rows[0].seen, rows[0].seen_values) if rows else None

    def verdicts(self, basin: str | None = None) -> dict[str, Verdict]:
        key = self._key(basin) if basin else {"study": self.study}
        rows = self._rows(sa.select(_feeds.c.basin, _feeds.c.verdict).filter_by(**key))
        return {row.basin: from_json(Verdict, row.verdict) for row in rows}

    def acceptances(self) -> list[Any]:
        """Newest first, each with its `basin`, `time`, `accepted_by` and `findings`."""
        table = schema.acceptances
        return self._rows(table.select().filter_by(study=self.study).order_by(table.c.id.desc()))

    def save(self, basin: str, verdict: Verdict, memory: tuple[Json, bytes] | None) -> None:
        """Without a `memory`, the stored one stays."""
        with self.database.writing() as connection:
            self._save(connection, basin, verdict, memory)

    def accept(
        self, basin: str, user: str, findings: list[Finding], memory: tuple[Json, bytes]
    ) -> None:
        what = {"time": stamp(now()), "accepted_by": user, "findings": to_json(findings)}
        with self.database.writing() as connection:
            connection.execute(schema.acceptances.insert(), self._key(basin) | what)
            self._save(connection, basin, Verdict(reselect=True), memory)

    def selected(self, connection: sa.Connection, basin: str) -> None:
        """In the transaction that stores a result. One made beside an alert is due again."""
        stored = connection.scalar(sa.select(_feeds.c.verdict).filter_by(**self._key(basin)))
        if stored and stored["reselect"] and not stored["alerts"]:
            self._save(connection, basin, replace(from_json(Verdict, stored), reselect=False), None)

    def _save(
        self,
        connection: sa.Connection,
        basin: str,
        verdict: Verdict,
        memory: tuple[Json, bytes] | None,
    ) -> None:
        values = {"verdict": to_json(verdict)}
        if memory:
            values |= {"seen": memory[0], "seen_values": memory[1]}
        update = _feeds.update().filter_by(**self._key(basin)).values(**values)
        if not connection.execute(update).rowcount:
            connection.execute(_feeds.insert(), self._key(basin) | values)

    def _key(self, basin: str) -> dict[str, Any]:
        return {"study": self.study, "basin": basin}

    def _rows(self, query: sa.Select[Any]) -> list[Any]:
        if not self.exists:
            return []
        with self.database.reading() as connection:
            return list(connection.execute(query))
