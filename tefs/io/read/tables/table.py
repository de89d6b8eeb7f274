"""A table as cells of text, before any of them is given a meaning."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Bools, Ints
from tefs.errors import suggestion
from tefs.io.read.field import Source

Cells: TypeAlias = pa.Array  # Of strings, trimmed, and empty rather than null.


@dataclass(eq=False)
class Table:
    source: Source
    columns: dict[str, Cells]
    lines: Ints  # Of each row in the file.
    has_header: bool = True
    units: dict[str, str] = field(default_factory=dict)
    lengths: Ints | None = None  # Fields in each row, before short ones were padded.
    legend: dict[str, str] = field(default_factory=dict)  # Names that the preamble explains.
    quantity: str | None = None  # The column that names the variable, if the format has one.
    zone: str | None = None  # The time zone that the preamble names.
    service: str | None = None  # Whose file it is, if that tells the period of its hours.
    orders: dict[str, list[str]] = field(default_factory=dict)  # Of ordered categories.

    def find(self, name: str, option: str) -> str:
        """The column that an option names."""
        if name not in self.columns:
            raise self.source.error(
                f"there is no column '{name}' for {option}. {suggestion(name, self.columns)}"
            )
        return name

    def refuse_row(self, row: int, remedy: str = "") -> NoReturn:
        """Raise an error for a short row, since it is unknown which of its values are missing."""
        assert self.lengths is not None
        raise self.source.error(
            f"the row has {self.lengths[row]} fields, but the table has {len(self.columns)} "
            f"columns. Mark each missing value, with NA or an empty field. {remedy}".strip(),
            self.lines[row],
        )


@dataclass(frozen=True)
class Timing:
    """When each row of a table is, and the columns that say so."""

    seconds: Ints
    columns: list[str]
    date_format: str


def fits(cells: Cells, pattern: str) -> Bools:
    """Which cells match the whole pattern, in either case."""
    matched = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return matched.to_numpy(zero_copy_only=False)


def spread(cells: Cells, count: int) -> list[Any]:
    """A few cells from all along a column."""
    return cells.take(_spread_rows(len(cells), count)).to_pylist()


@lru_cache(maxsize=16)  # Every column of a table asks for the same rows.
def _spread_rows(length: int, count: int) -> pa.Array:
    return pa.array(np.linspace(0, length - 1, min(count, length)).astype(np.int64))


def encode(cells: Cells) -> tuple[Ints, list[str]]:
    """The position of each cell among the distinct cells, and those in order of appearance."""
    encoded = cells.dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def unique_names(names: list[str]) -> list[str]:
    """Nameless columns are named by position, and a repeated name gets its position too."""
    unique: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = given or f"column_{position}"
        while name in unique:
            name = f"{name}_{position}"
        unique[name] = None
    return list(unique)
