"""The connection: transactions, the format check, and errors that never show a password."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import sqlalchemy as sa

from tefs.errors import StoreError
from tefs.store.schema import FORMAT, VERSION_TABLE

_LOCK_WAIT_SECONDS = 120
_CONNECT_SECONDS = 10
_NOT_A_STORE = (
    "The store must be a URL such as sqlite:///results/tefs.db or "
    "postgresql://user:password@host/database. Check `store` and TEFS_STORE."
)
_WRITERS_LOCK = int.from_bytes(b"tefs")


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
            )
        except (sa.exc.ArgumentError, ValueError):
            raise StoreError(_NOT_A_STORE) from None
        except ImportError:
            raise StoreError("PostgreSQL needs the `postgres` extra of tefs-pipeline.") from None
        if self._sqlite:
            sa.event.listen(self._engine, "connect", _take_over_transactions)

    @property
    def label(self) -> str:
        url = self._url
        return (
            str(url.database) if self._sqlite else f"{url.database} on {url.host or 'this machine'}"
        )

    def open(self, create: bool) -> bool:
        """Bring the store up to this format. Returns False if there is none and none is wanted."""
        if self._sqlite and not Path(self.label).exists():
            if not create:
                return False
            with self._plain_errors():
                Path(self.label).parent.mkdir(parents=True, exist_ok=True)
        with self.reading() as connection:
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
                _migrate(connection)
        return True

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
        with self._writer, self._plain_errors(), self._engine.begin() as connection:
            if self._sqlite:
                connection.exec_driver_sql(f"PRAGMA foreign_keys = {foreign_keys:d}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_WAIT_SECONDS}s'")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
            yield connection

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, OSError) as error:
            reason = str(getattr(error, "orig", error)).partition("\n")[0].rstrip(".")
            for secret in filter(None, [self._url.password, self._url.query.get("password")]):
                reason = reason.replace(str(secret), "***")
            raise StoreError(
                f"The store {self.label} cannot be used: {reason}. Nothing stored was changed. "
                "Check that it is reachable, writable and has room."
            ) from None


def _take_over_transactions(connection: Any, _record: Any) -> None:
    # Python's sqlite3 would start them late, and never around a migration.
    connection.isolation_level = None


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
