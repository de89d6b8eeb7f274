"""The record of a study: SQLite by default, or PostgreSQL."""

from tefs.store.store import BasinState, Snapshot, Store

__all__ = ["BasinState", "Snapshot", "Store"]
