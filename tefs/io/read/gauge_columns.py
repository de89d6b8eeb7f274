"""Tables that are named after their variable, such as flow.csv, with a column for each gauge."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import numpy as np

from tefs.arrays import Floats
from tefs.io.read.field import Field, Members, Source, possible_names


def take_columns_as_gauges(sources: Sequence[Source], target: str) -> None:
    """Only where no series has the target's name, and a table has."""
    if any(target in possible_names(field) for source in sources for field in source.fields):
        return
    tables = list(filter(_has_like_columns, sources))
    gauges = {field.name for own in tables if _variable(own) == target for field in own.fields}
    for table in tables:
        fields, names = table.fields, [field.name for field in table.fields]
        if gauges.intersection(names):
            read, members = partial(_read, fields), Members("column", names)
            table.fields = [replace(fields[0], name=_variable(table), space=members, read=read)]


def _variable(source: Source) -> str:
    stem = PurePosixPath(source.prefix.removesuffix(".gz")).stem
    return source.options.rename.get(stem, stem)


def _has_like_columns(source: Source) -> bool:
    return len(source.fields) > 1 and all(
        own.space is None
        and own.labels is None
        and own.units == source.fields[0].units
        and np.array_equal(own.stamps.seconds, source.fields[0].stamps.seconds)
        for own in source.fields
    )


def _read(fields: list[Field], window: tuple[slice, ...]) -> Floats:
    return np.column_stack([field.read(window[:1]) for field in fields[window[1]]])
