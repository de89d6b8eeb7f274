"""The one way between frozen dataclasses and JSON, for whatever is printed or stored."""

import json
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

Json = dict[str, Any]
Model = TypeVar("Model")
_reader: Any = cache(TypeAdapter)


def to_text(model: object, allow_nan: bool = False) -> str:
    return json.dumps(model, default=vars, allow_nan=allow_nan)


def to_json(model: object) -> Any:
    """As it would be read back from text: tuples become lists, and keys become strings."""
    return json.loads(to_text(model, allow_nan=True))


def from_json(kind: type[Model], stored: Json) -> Model:
    """A field that an earlier release did not store takes its default."""
    return _reader(kind).validate_python(stored)
