"""The record of a study: SQLite by default, or PostgreSQL.

These names are imported on first use, so that `record` can be read without loading SQLAlchemy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tefs.store.store import BasinState, Extent, Snapshot, Store

__all__ = ["BasinState", "Extent", "Snapshot", "Store"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'tefs.store' has no attribute '{name}'")
    return getattr(import_module("tefs.store.store"), name)
