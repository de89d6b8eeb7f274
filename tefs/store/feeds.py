"""What the store keeps of each basin's files: what was seen, found, and accepted as real."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.json_form import Json, from_json, to_json
from tefs.qc.findings import CheckReport, Finding
from tefs.store import schema
from tefs.store.database import Database
from tefs.store.writes import SaveChecks

_feeds = schema.feeds


@dataclass(frozen=True)
class Feeds:
    database: Database
    study: str
    exists: bool

    def verdicts(self, basin: str | None = None) -> dict[str, CheckReport]:
        key = self._key(basin) if basin else {"study": self.study}
        rows = self._rows(sa.select(_feeds.c.basin, _feeds.c.verdict).filter_by(**key))
        return {row.basin: from_json(CheckReport, row.verdict) for row in rows}

    def acceptances(self) -> list[Any]:
        """Newest first, each with its `basin`, `time`, `accepted_by` and `findings`."""
        table = schema.acceptances
        return self._rows(table.select().filter_by(study=self.study).order_by(table.c.id.desc()))

    def accept(
        self, basin: str, user: str, findings: list[Finding], memory: tuple[Json, bytes]
    ) -> None:
        what = {"time": stamp(now()), "accepted_by": user, "findings": to_json(findings)}
        with self.database.writing() as connection:
            connection.execute(schema.acceptances.insert(), self._key(basin) | what)
            SaveChecks(CheckReport(reselect=True), memory).execute(connection, self.study, basin)

    def _key(self, basin: str) -> dict[str, Any]:
        return {"study": self.study, "basin": basin}

    def _rows(self, query: sa.Select[Any]) -> list[Any]:
        if not self.exists:
            return []
        with self.database.reading() as connection:
            return list(connection.execute(query))
