"""A copy of the whole store at one moment, as a SQLite file that is itself a store."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from tefs.errors import InputError, StoreError
from tefs.json_form import Json
from tefs.store import schema, sqlite_file
from tefs.store.damage import described
from tefs.store.database import Database
from tefs.store.rows import Damage
from tefs.store.store import Store

_ROWS_AT_ONCE = 100


def back_up(store: Store, out: Path) -> str | None:
    """Returns a warning if the copy has unreadable rows. Such a copy never replaces a file."""
    file = store.database.file
    if file and _is_part_of(out, file):
        raise InputError(f"{out} is the store itself. Write the backup elsewhere.")
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is not a file. Give --out a file's name, such as backup.db.")
    if not store.studies():
        raise StoreError(f"The store {store.label} is absent or has no run, so nothing was saved.")
    store.database.require_sound()
    with sqlite_file.draft_of(out, file) as draft:
        url = sa.URL.create("sqlite", database=str(draft))
        if file:
            with store.database.reading() as connection:
                sqlite_file.copy(connection, draft)
        else:
            with closing(Database(url)) as target:
                target.open(create=True)
                with target.writing() as connection:
                    for insert, rows in _rows_of(store):
                        connection.execute(insert, rows)
        try:
            damage = _unreadable_in(url, store)
        except StoreError:
            raise InputError(
                f"The copy could not be read back, so {out} was not written."
            ) from None
        fault = f"In the store {store.label}, {described(damage)} could not be read."
        if damage and out.exists():
            raise StoreError(
                f"{fault} So {out} was not replaced. Mend the store with `tefs run --force`, or "
                "give --out a new name."
            )
    return f"{fault} The backup has the same damage." if damage else None


def _is_part_of(out: Path, file: Path) -> bool:
    own = {f"{file.resolve()}{ending}" for ending in ("", "-journal", "-wal", "-shm")}
    return str(out.resolve()) in own or (out.exists() and file.exists() and out.samefile(file))


def _rows_of(store: Store) -> Iterator[tuple[sa.Insert, list[Json]]]:
    """JSON goes over as text, so each value is kept exactly, even one that cannot be read."""
    with store.database.reading() as source:
        for table in schema.metadata.sorted_tables:
            columns = (sa.cast(c, sa.Text) if isinstance(c.type, sa.JSON) else c for c in table.c)
            query = sa.select(*columns).execution_options(yield_per=_ROWS_AT_ONCE)
            insert = sa.table(table.name, *map(sa.column, names := table.c.keys())).insert()
            for rows in source.execute(query).partitions():
                yield insert, [dict(zip(names, row, strict=True)) for row in rows]


def _unreadable_in(url: sa.URL, store: Store) -> set[Damage]:
    """Of every study in the copy, without the rows that were written off."""
    damage: set[Damage] = set()
    with Store(store.study, create=False, url=url) as copy:
        copy.database.require_sound()
        if not (names := copy.studies()):
            raise StoreError("The copy is empty.")
        for name in names:
            copy.study = store.study.model_copy(update={"name": name})
            damage |= copy.read_all() - copy.written_off()
            copy.unreadable.clear()
    return damage
