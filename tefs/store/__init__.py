"""The record of a study: SQLite by default, or PostgreSQL."""

from tefs.store.store import BasinState, Extent, Snapshot, Store

__all__ = ["BasinState", "Extent", "Snapshot", "Store"]
