"""An open store, and the queries that keep to one study's rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from tefs.config.study import Study
from tefs.store.database import Database, store_url
from tefs.store.rows import Damage


class Section:
    """Each write is one transaction. Without `create`, an absent store reads as empty."""

    def __init__(self, study: Study, create: bool = True, url: sa.URL | None = None) -> None:
        self.study = study
        self.unreadable: list[Damage] = []
        """The rows that reads have left out so far."""
        self.database = Database(url or store_url(study.store_url, study.path.parent))
        try:
            self.exists = self.database.open(create)
        except BaseException:
            self.database.close()
            raise

    @classmethod
    def of(cls, study: Study, create: bool = True) -> Self:
        return cls(study, create)

    @property
    def label(self) -> str:
        """Its file, or its database and host."""
        return self.database.label

    @property
    def is_empty_file(self) -> bool:
        file = Path(self.label)
        return file.is_file() and file.stat().st_size == 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def select(self, table: sa.Table) -> sa.Select[Any]:
        return table.select().where(self.own(table))

    def own(self, table: sa.Table, basin: str | None = None) -> sa.ColumnElement[bool]:
        of_basin = sa.true() if basin is None else table.c.basin == basin
        return sa.and_(table.c.study == self.study.name, of_basin)

    def fetch(self, query: sa.Select[Any]) -> Sequence[Any]:
        if not self.exists:
            return []
        with self.database.reading() as connection:
            return connection.execute(query).all()

    def listed(self, query: sa.Select[Any]) -> list[Any]:
        return [row[0] for row in self.fetch(query)]

    def upsert(self, connection: sa.Connection, table: sa.Table, **values: object) -> None:
        """For a table with one row for each study."""
        if not connection.execute(table.update().where(self.own(table)), values).rowcount:
            connection.execute(table.insert(), {"study": self.study.name, **values})
