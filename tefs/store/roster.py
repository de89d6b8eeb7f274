"""Which basins a study has, and which have vanished from its files."""

from collections.abc import Sequence

import sqlalchemy as sa

from tefs.clock import now, stamp
from tefs.qc.findings import Finding
from tefs.store import schema
from tefs.store.owner import note_basins_key
from tefs.store.section import Section
from tefs.store.writes import SaveAcceptance


class Roster(Section):
    def set_basins(self, names: Sequence[str], unchanged: Sequence[str]) -> None:
        """A basin that is no longer named keeps its results.

        If it has any, it is marked as gone, unless an edit of the `basins` key took it out.
        """
        table, results = schema.basins, schema.results
        with self.database.writing() as connection:
            before = {row.basin: row for row in connection.execute(self.select(table))}
            is_edited = note_basins_key(connection, self)
            errors = {name: row.error for name, row in before.items()} | dict.fromkeys(unchanged)
            rows = [
                {"basin": name, "error": errors.get(name), "gone_since": None} for name in names
            ]
            for name in before.keys() - set(names):
                since, has_result = (
                    before[name].gone_since,
                    sa.exists().where(self.own(results, name)),
                )
                if since or (not is_edited and connection.scalar(has_result.select())):
                    rows.append({"basin": name, "error": None, "gone_since": since or stamp(now())})
            connection.execute(table.delete().where(self.own(table)))
            connection.execute(table.insert().values(study=self.study.name), rows)

    def watched(self) -> set[str]:
        """The basins of the last run."""
        return {row.basin for row in self.fetch(self.select(schema.basins)) if not row.gone_since}

    def accept_gone(self, user: str, basin: str | None = None) -> list[str]:
        """Take the basins that are gone out of the study, or only this one. Returns their names."""
        table = schema.basins
        is_gone = self.own(table, basin) & table.c.gone_since.is_not(None)
        if not self.fetch(table.select().where(is_gone)):
            return []
        evidence, today = "the basin is missing from the study's files", stamp(now())[:10]
        with self.database.writing() as connection:
            rows = connection.execute(table.select().where(is_gone)).all()
            for row in rows:
                finding = Finding("gone", row.basin, row.gone_since[:10], today, evidence)
                SaveAcceptance(user, [finding]).execute(connection, row.study, row.basin)
            connection.execute(table.delete().where(is_gone))
        return sorted(row.basin for row in rows)
