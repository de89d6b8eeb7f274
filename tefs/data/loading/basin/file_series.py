"""One file's piece of a record: a field reduced to one value per stamp."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from tefs.arrays import Floats, Ints
from tefs.data.loading.read.model import Field
from tefs.data.timeline.calendars import Stamps


@dataclass(frozen=True, eq=False)
class Reduced:
    values: Floats
    # How many cells or members had a value at each stamp, and how many had none.
    counts: tuple[Ints, Ints] | None = None
    codes: Counter[str] = field(default_factory=Counter)


@dataclass(eq=False)
class FileSeries:
    """A stretch of a record, from one file. Its values are read on first use."""

    field: Field
    stamps: Stamps
    reduce: Callable[[], Reduced]
    lines: Ints | None = None
    cells: Ints | None = None  # Those of a grid that the basin touches.

    @cached_property
    def reduced(self) -> Reduced:
        return self.reduce()
