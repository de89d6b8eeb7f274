"""The one way between frozen dataclasses and JSON, for whatever is printed or stored."""

import json
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

Json = dict[str, Any]
Model = TypeVar("Model")
_reader: Any = cache(TypeAdapter)


def to_text(model: object, allow_nan: bool = False) -> str:
    return json.dumps(model, default=_plain, allow_nan=allow_nan)


def _plain(value: Any) -> Any:
    """An array becomes lists, with null in its gaps."""
    if not hasattr(value, "ndim"):
        return vars(value)
    listed = value.astype(object)
    listed[value != value] = None
    return listed.tolist()


def to_json(model: object) -> Any:
    """As it would be read back from text: tuples become lists, and keys become strings."""
    return json.loads(to_text(model, allow_nan=True))


def from_json(kind: type[Model], stored: Json) -> Model:
    """A field that an earlier release did not store takes its default."""
    return _reader(kind).validate_python(stored)
