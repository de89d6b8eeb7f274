"""The errors that users are meant to read, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches

_NAMES_SHOWN = 12


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the place, cause and remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(storable(message))


class ClusterError(RuntimeError):
    """The Dask cluster cannot do the work."""


class StoreError(RuntimeError):
    """The store cannot be opened or written."""


def storable(text: str) -> str:
    """NUL and a file name's undecodable bytes spelled out: JSON or a database would refuse them."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def listing(names: Iterable[object]) -> str:
    """Names joined by commas, cut short where there are many."""
    shown = [str(name) for name in names]
    hidden = len(shown) - _NAMES_SHOWN
    return ", ".join(shown[:_NAMES_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = {str(name).lower(): str(name) for name in known}
    parts = str(wrong).lower().split(",")
    if len(parts) > 1 and all(part.strip() in names for part in parts):
        return "Give the names one by one: repeat the flag, or write a list."
    nearest = get_close_matches(str(wrong).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {listing(names.values())}."
