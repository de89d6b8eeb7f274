"""The connection: transactions, the format check, and errors that never show a password."""

import json
import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import sqlalchemy as sa

from tefs.errors import InputError, StoreError
from tefs.store import sqlite_file
from tefs.store.schema import FORMAT, VERSION_TABLE

_LOCK_WAIT_SECONDS = 120
_CONNECT_SECONDS = 10
_NOT_A_STORE = (
    "The store must be a URL such as sqlite:///results/tefs.db or "
    "postgresql://user:password@host/database. Check `store` and TEFS_STORE."
)
_WRITERS_LOCK = int.from_bytes(b"tefs")
# Up to this size, reading every page is nearly free, and each command does it.
_SMALL_BYTES = 32 * 2**20
# By SQLite's result code or PostgreSQL's SQLSTATE.
_DAMAGE_CODES = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, "XX001", "XX002"
_REMEDIES = {
    (sqlite3.SQLITE_FULL, "53100"): "Its disk is full: make room on it.",
    (sqlite3.SQLITE_READONLY, "25006", "42501"): "It is read-only: give this user write access.",
    (sqlite3.SQLITE_BUSY, "55P03"): "Another process holds its lock: end that one, or wait.",
}
_sound: dict[Path, tuple[int, ...] | None] = {}
"""Each file as this process last knew it to be sound, since one run opens it several times."""

log = logging.getLogger("tefs.store")


class DamagedStoreError(StoreError):
    """The database itself is damaged, and not just a row of it."""


class NoAccessError(StoreError):
    """This account lacks a right, which says nothing of the store's health."""


def store_url(given: str | None, folder: Path) -> sa.URL:
    """By default SQLite in results/. A relative SQLite path starts at `folder`."""
    try:
        url = sa.make_url(given or "sqlite:///results/tefs.db")
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(database=str(folder / Path(str(url.database)).expanduser()))
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise StoreError(_NOT_A_STORE)
    # The first @ is taken to end the password, and what follows it would be shown as the host.
    if re.search(r"@.*@|\?.*=.*@", given or ""):
        raise StoreError(
            "The store's URL has an @ out of place. In a name or password, write it as %40."
        )
    defaults = {"connect_timeout": str(_CONNECT_SECONDS), "client_encoding": "utf8"}
    return url.set(drivername="postgresql+psycopg", query={**defaults, **url.query})


class Database:
    def __init__(self, url: sa.URL) -> None:
        self._url = url
        self._sqlite = url.get_backend_name() == "sqlite"
        self.file = Path(str(url.database)) if self._sqlite else None
        self._is_checked = False
        self._damage: str | None = None
        # Threads queue here, and not in SQLite's busy loop, which sleeps.
        self._writer = Lock()
        options: dict[str, Any] = (
            {"connect_args": {"timeout": _LOCK_WAIT_SECONDS}}
            if self._sqlite
            # A stricter level would take a writer's view before it is given the lock.
            else {"isolation_level": "READ COMMITTED"}
        )
        try:
            self._engine = sa.create_engine(
                url,
                **options,
                pool_pre_ping=True,
                max_overflow=-1,
                hide_parameters=True,
                json_serializer=partial(json.dumps, allow_nan=False, separators=(",", ":")),
                json_deserializer=_lenient_json,
            )
        except (sa.exc.ArgumentError, ValueError):
            raise StoreError(_NOT_A_STORE) from None
        except ImportError:
            raise StoreError("PostgreSQL needs the `postgres` extra of tefs-pipeline.") from None
        if self._sqlite:
            sa.event.listen(self._engine, "connect", _set_up_sqlite)

    @property
    def label(self) -> str:
        url = self._url
        return (
            str(url.database) if self._sqlite else f"{url.database} on {url.host or 'this machine'}"
        )

    def open(self, create: bool) -> bool:
        """Bring the store up to this format. Returns False if there is none and none is wanted."""
        if self.file:
            with self._plain_errors():
                if not self.file.exists():
                    if not create:
                        return False
                    self.file.parent.mkdir(parents=True, exist_ok=True)
        with self.reading() as connection:
            if self.file:
                self._refuse(sqlite_file.size_fault(connection, self.file))
                if self.file.stat().st_size <= _SMALL_BYTES:
                    self._refuse(sqlite_file.page_fault(connection))
                    self._is_checked = True
            found = _format_of(connection)
        if found is None and not create:
            return False
        if found is not None and not (found.isdecimal() and int(found) <= int(FORMAT)):
            raise StoreError(
                f"The store {self.label} has format {found}, from a newer tefs-pipeline; this one "
                f"reads up to {FORMAT}. It was left untouched. Upgrade tefs-pipeline."
            )
        if found != FORMAT:
            with self.writing(foreign_keys=False) as connection:
                # Another process may have converted it meanwhile.
                saved = self._save_old_format(_format_of(connection))
                _migrate(connection)
            if saved:
                log.warning(
                    "The store now has format %s. The old one is kept as %s.", FORMAT, saved
                )
        return True

    def _save_old_format(self, found: str | None) -> Path | None:
        if not self.file or found in (None, FORMAT):
            return None
        out = self.file.with_name(f"{self.file.name}.format-{found}.backup")
        try:
            # SQLite does not copy through a connection that is writing.
            with self.reading() as reader, sqlite_file.draft_of(out, self.file) as draft:
                sqlite_file.copy(reader, draft)
        except InputError as error:
            reason = str(error).removesuffix(" Choose another place.")
            raise StoreError(
                f"The store {self.label} has the older format {found}, and is converted only after "
                f"a backup. {reason} Nothing was changed. Make room there, or give write access."
            ) from None
        return out

    def require_sound(self) -> None:
        """Reads every page of a SQLite store. PostgreSQL tells of damage when it meets it."""
        if self.file and (version := sqlite_file.version_of(self.file)):
            with self.reading() as connection:
                self._refuse(sqlite_file.size_fault(connection, self.file))
                self._refuse(sqlite_file.page_fault(connection))
            _sound[self.file] = version
        self._is_checked = True

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view, whatever is written meanwhile."""
        with self._plain_errors(), self._engine.begin() as connection:
            snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            connection.exec_driver_sql("BEGIN" if self._sqlite else snapshot)
            yield connection

    @contextmanager
    def writing(self, foreign_keys: bool = True) -> Iterator[sa.Connection]:
        """One transaction, and the only writer: what it reads holds until it commits.

        SQLite alters a table by making it anew, which it cannot while it enforces foreign keys.
        """
        if self._damage:
            raise DamagedStoreError(self._damage)
        if self.file and not self._is_checked:
            if _sound.get(self.file) != sqlite_file.version_of(self.file):
                self.require_sound()
            self._is_checked = True
        with self._writer, self._plain_errors(), self._engine.begin() as connection:
            if self._sqlite:
                connection.exec_driver_sql(f"PRAGMA foreign_keys = {foreign_keys:d}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_WAIT_SECONDS}s'")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
            yield connection
        if self.file:
            _sound[self.file] = sqlite_file.version_of(self.file)

    def _refuse(self, fault: str | None) -> None:
        if fault is None:
            return
        remedy = (
            "Move the file away, with any -journal file beside it, and put a copy of your latest "
            "backup in its place. With no backup, move it away and do as the next alert says."
            if self.file
            else "Restore your latest backup into a new database."
        )
        self._damage = f"The store {self.label} is damaged: {fault}. {remedy}"
        raise DamagedStoreError(self._damage) from None

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:
            # Python cannot decode SQLite's own message, if that quotes a garbled table definition.
            self._refuse("its list of tables is garbled")
        except (sa.exc.DBAPIError, OSError) as error:
            cause = getattr(error, "orig", error)
            reason = str(cause).partition("\n")[0].rstrip(".")
            for secret in filter(None, [self._url.password, self._url.query.get("password")]):
                reason = reason.replace(str(secret), "***")
            code = getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorcode", 0) & 0xFF
            self._refuse(reason if code in _DAMAGE_CODES else None)
            remedy = next(
                (text for codes, text in _REMEDIES.items() if code in codes),
                "Check that it is reachable, writable and has room.",
            )
            raise (NoAccessError if self._lacks_right(code) else StoreError)(
                f"The store {self.label} cannot be used: {reason}. Nothing stored was changed. "
                f"{remedy}"
            ) from None

    def _lacks_right(self, code: object) -> bool:
        # AttributeError: Windows has no user ids.
        with suppress(OSError, AttributeError):
            if self.file and code == sqlite3.SQLITE_READONLY:
                return self.file.stat().st_uid != os.geteuid()
        return code == "42501"


def _set_up_sqlite(connection: Any, _record: Any) -> None:
    # Python's sqlite3 would start them late, and never around a migration.
    connection.isolation_level = None
    # A garbled byte must cost its own row, and not the whole query.
    connection.text_factory = partial(str, encoding="utf-8", errors="replace")


def _lenient_json(text: str | bytes) -> Any:
    """Text that is not JSON becomes a value of no stored shape, which the row's reader refuses."""
    try:
        return json.loads(text)
    except (ValueError, TypeError):
        return "unreadable"


def _format_of(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.scalar(
        sa.select(sa.column("version_num")).select_from(sa.table(VERSION_TABLE))
    )


def _migrate(connection: sa.Connection) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    folder = Path(__file__).with_name("migrations")
    settings.set_main_option("script_location", str(folder).replace("%", "%%"))
    command.upgrade(settings, FORMAT)
