"""The part of a series that one file holds, and which row to keep when a date is repeated."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError
from tefs.io.read.field import Field
from tefs.io.warning_log import WarningLog
from tefs.settings import setting
from tefs.timeline.calendars import Stamps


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
    rows: Ints | None = None  # Those of the field, if not all.

    @cached_property
    def reduced(self) -> Reduced:
        return self.reduce()


def averages_repeats(field: Field) -> bool:
    prefer = field.source.options.prefer
    is_of_scenes = "repeated_dates" in field.source.decisions
    return prefer == "mean" or (is_of_scenes and prefer not in ("first", "last"))


def average_repeats(piece: FileSeries, notes: WarningLog) -> FileSeries:
    """The piece with one value for each stamp, if its rows of one date are to be averaged."""
    if not averages_repeats(piece.field) or piece.cells is not None:
        return piece
    _, rows, position = np.unique(piece.stamps.seconds, return_index=True, return_inverse=True)
    if len(rows) == len(position):
        return piece

    def reduce() -> Reduced:
        values = piece.reduced.values
        count = np.bincount(position, ~np.isnan(values))
        total = np.bincount(position, np.where(np.isnan(values), 0, values))
        text = f"{piece.field.source.label}: rows of the same date were averaged in"
        notes.add(text, f"{piece.field.name} ({np.sum(np.bincount(position) > 1)} dates)")
        return Reduced(total / np.where(count, count, np.nan), codes=piece.reduced.codes)

    lines = None if piece.lines is None else piece.lines[rows]
    return replace(piece, stamps=piece.stamps.take(rows), reduce=reduce, lines=lines)


def agree(one: Floats, other: Floats) -> Bools:
    """Equal, but for a copy having been stored in single precision."""
    return np.isclose(one, other, rtol=2e-7, atol=0)


def choose_rows(
    keys: Ints,
    values: Floats,
    prefer: str | None,
    locate: Callable[[int], tuple[str, str]],
    name: str,
    notes: WarningLog,
    favoured: Bools | None = None,
) -> Ints:
    """One row for each key, in order of the keys. A value always beats an empty cell.

    `locate` gives the place and date of a row; `favoured` marks rows of the files to prefer.
    """
    rank = -np.arange(len(keys)) if prefer == "last" else np.arange(len(keys))
    favoured = np.zeros(len(keys), bool) if favoured is None else favoured
    order = np.lexsort((rank, ~favoured, np.isnan(values), keys))
    is_first = np.diff(keys[order], prepend=keys.min() - 1) > 0
    kept = order[is_first]
    dropped, kept_instead = order[~is_first], kept[np.cumsum(is_first)[~is_first] - 1]
    differ = ~np.isnan(values[dropped]) & ~agree(values[dropped], values[kept_instead])
    settled = (favoured[kept_instead] & ~favoured[dropped]) | (prefer in ("first", "last"))
    for at in np.flatnonzero(differ & ~settled)[:1]:
        (one, date), (other, _) = locate(kept_instead[at]), locate(dropped[at])
        raise InputError(
            f"'{name}' has conflicting values for the repeated date {date}: "
            f"{values[kept_instead[at]]:.8g} in {one} and {values[dropped[at]]:.8g} in {other}. "
            f"Remove one, or set {setting('prefer')} to first, last or the file that wins, or to "
            "mean for rows of one file; if the rows are of different basins, "
            f"set {setting('basin_column')}."
        )
    if differ.any():
        notes.add(f"Conflicting values were settled by '{prefer}' in", f"{name} ({differ.sum()})")
    if not differ.all():
        notes.add("Repeated dates were dropped from", f"{name} ({np.sum(~differ)})")
    return kept
