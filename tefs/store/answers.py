"""What the store knows of a study's addresses: which failed, and the answers that it keeps."""

import zlib
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress

import sqlalchemy as sa

from tefs.json_form import from_json
from tefs.store import schema
from tefs.store.rows import Damage
from tefs.store.section import Section


class Answers(Section):
    def answer_numbers(self) -> dict[str, set[int]]:
        """By the name of the copy's folder."""
        table, found = schema.answers, defaultdict(set)
        for row in self.fetch(sa.select(table.c.folder, table.c.number).where(self.own(table))):
            found[row.folder].add(row.number)
        return found

    def answer(self, folder: str, number: int) -> bytes | None:
        for row in self.fetch(self.select(schema.answers).filter_by(folder=folder, number=number)):
            try:
                return zlib.decompress(row.content)
            except (zlib.error, TypeError):
                self.unreadable.append(Damage(f"downloads/{folder}", "answers", str(number)))
        return None

    def save_answer(self, folder: str, number: int, content: bytes) -> None:
        table, key = schema.answers, {"study": self.study.name, "folder": folder, "number": number}
        packed = zlib.compress(content)
        with self.database.writing() as connection:
            # Two runs at once save the same answer.
            connection.execute(table.delete().filter_by(**key))
            connection.execute(table.insert(), key | {"content": packed})

    def delete_answers(self, folder: str, numbers: Collection[int]) -> None:
        table = schema.answers
        own = table.delete().where(self.own(table), table.c.number.in_(numbers))
        with self.database.writing() as connection:
            connection.execute(own.filter_by(folder=folder))

    def failed_downloads(self) -> dict[str, str]:
        """The last run's messages, by basin. That of the whole study has an empty name."""
        table = schema.studies
        with suppress(ValueError):
            for stored in self.listed(sa.select(table.c.failed_downloads).where(self.own(table))):
                return from_json(dict[str, str], stored or {})
        return {}

    def save_failed_downloads(self, messages: dict[str, str]) -> None:
        if messages != self.failed_downloads():
            with self.database.writing() as connection:
                self.upsert(connection, schema.studies, failed_downloads=messages)
