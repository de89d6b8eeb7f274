"""Exists only because the pickles of version 0.1.0 name it."""

from typing import Any


def Deferred(compute: None, value: Any) -> Any:
    """That version wrapped a selection's drivers and its bound in a class of this name."""
    return value
