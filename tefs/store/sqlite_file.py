"""A SQLite store as a file: whether it is whole, and copies of it.

Only SQLite opens the file. Closing any other descriptor of it would drop this process's locks.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from tefs.errors import InputError
from tefs.writing import replacing


def size_fault(connection: sa.Connection, file: Path) -> str | None:
    """SQLite itself reads a last page that was cut short as if it ended in zeros."""
    # The first read rolls back what a killed writer left, and keeps other writers off the file.
    pages, page_size, journal = (
        connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
        for name in ("page_count", "page_size", "journal_mode")
    )
    size, expected = file.stat().st_size, max(pages, 1) * page_size
    # With a write-ahead log, which a user may have turned on, the newest pages are in that.
    is_cut = size % page_size if journal == "wal" else 0 < size < expected
    return f"its file is cut short, at {size:,} of {expected:,} bytes" if is_cut else None


def page_fault(connection: sa.Connection) -> str | None:
    """Reads every page. `quick_check` is no quicker on a store, and leaves out the indexes."""
    found = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar_one()
    return None if found == "ok" else f"SQLite reports '{found.splitlines()[-1]}'"


def version_of(file: Path) -> tuple[int, ...] | None:
    """It changes with every write."""
    with suppress(OSError):
        status = file.stat()
        return status.st_ino, status.st_size, status.st_ctime_ns
    return None


@contextmanager
def draft_of(out: Path, like: Path | None) -> Iterator[Path]:
    """An empty file that becomes `out` if all goes well. It is as private as the file `like`."""
    with replacing(out) as draft:
        draft.touch(like.stat().st_mode & 0o666 | 0o600 if like else 0o600)
        try:
            yield draft
        except sqlite3.Error as error:
            raise InputError(f"Cannot write {out}: {error}. Choose another place.") from None
        finally:
            Path(f"{draft}-journal").unlink(missing_ok=True)


def copy(connection: sa.Connection, draft: Path) -> None:
    """In one step, so that the copy is of one moment. Writers wait for it."""
    source = connection.connection.driver_connection
    assert source is not None
    # This takes the read lock, with a limit on the wait. `backup` would wait for ever.
    connection.exec_driver_sql("PRAGMA page_count").all()
    with closing(sqlite3.connect(draft)) as target:
        source.backup(target)
        target.execute("PRAGMA journal_mode = DELETE")
