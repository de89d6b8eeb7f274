"""A JSON column that holds its value compressed, as a JSON string."""

import json
import zlib
from base64 import b64decode, b64encode
from typing import Any

import sqlalchemy as sa


class Packed(sa.TypeDecorator[Any]):
    """For objects. One that the first format stored as plain JSON is read as it is."""

    impl = sa.JSON
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
        return b64encode(zlib.compress(text.encode())).decode()

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> Any:
        return json.loads(zlib.decompress(b64decode(value))) if isinstance(value, str) else value
