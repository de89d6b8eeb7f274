"""Sort fields of one name into records: one split over files, or several that stay apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.loading.basin.file_series import FileSeries
from tefs.data.loading.read.model import Field
from tefs.data.loading.read.names import is_nameless
from tefs.data.loading.repeats import agree, choose_rows
from tefs.data.loading.warning_log import WarningLog
from tefs.data.timeline.calendars import DAY, Stamps, same_calendar
from tefs.data.timeline.inference import find_periods
from tefs.data.timeline.steps import Step, is_finer
from tefs.settings import matches


@dataclass(frozen=True, eq=False)
class Record:
    """One variable, on strictly increasing stamps."""

    name: str
    pieces: list[FileSeries]
    stamps: Stamps
    rows: Ints | slice  # Of the pieces laid end to end.

    @property
    def field(self) -> Field:
        return self.pieces[0].field

    def gather(self, of_piece: Callable[[FileSeries], np.ndarray]) -> np.ndarray:
        """An array with time last, put together from that of each piece."""
        return np.concatenate([of_piece(piece) for piece in self.pieces], axis=-1)[..., self.rows]

    def values(self) -> Floats:
        return self.gather(lambda piece: piece.reduced.values)


@dataclass(eq=False)
class _Stretch:
    """A piece, as it is compared with others of its name."""

    piece: FileSeries

    @cached_property
    def step(self) -> Step | None:
        stamps = replace(self.piece.stamps, seconds=np.unique(self.piece.stamps.seconds))
        periods = find_periods(stamps)
        return None if len(stamps.seconds) < 3 or periods.irregular else periods.step

    @cached_property
    def keys(self) -> Ints:
        """Equal for the same day or month, wherever in it a file puts its stamp."""
        seconds = self.piece.stamps.seconds
        if self.step is None or self.step.seconds < DAY:
            return seconds
        starts = self.step.start(self.step.number(seconds))
        return starts if len(np.unique(starts)) == len(np.unique(seconds)) else seconds

    @cached_property
    def span(self) -> tuple[int, int]:
        return int(self.keys.min()), int(self.keys.max())


def possible_names(field: Field) -> list[str]:
    """A field's own name, then the longer ones that keep it apart from its namesakes."""
    label = field.source.label
    path = PurePosixPath(label)
    return [field.name, *(f"{prefix}:{field.name}" for prefix in (path.stem, path.name, label))]


def group_pieces(pieces: list[FileSeries], prefer: str | None) -> dict[str, list[FileSeries]]:
    """The final name of each record among pieces of one name, and its pieces."""
    groups: list[list[_Stretch]] = []
    for stretch in map(_Stretch, pieces):
        for group in groups:
            if _is_alike(stretch, group[0]) and not any(_rivals(stretch, s, prefer) for s in group):
                group.append(stretch)
                break
        else:
            groups.append([stretch])
    choices = zip(*(possible_names(group[0].piece.field) for group in groups), strict=True)
    numbered = tuple(f"{number}:{pieces[0].field.name}" for number in range(1, len(groups) + 1))
    names = next((each for each in choices if len(set(each)) == len(groups)), numbered)
    return {name: [s.piece for s in group] for name, group in zip(names, groups, strict=True)}


def _is_alike(one: _Stretch, other: _Stretch) -> bool:
    a, b = one.piece.field, other.piece.field
    return (
        a.source is not b.source
        and same_calendar(a.stamps.calendar, b.stamps.calendar)
        and a.stamps.closing == b.stamps.closing
        and not (a.site and b.site and a.site != b.site)
        and not (a.units and b.units and _spelling(a.units) != _spelling(b.units))
        and not (one.step and other.step and _differ(one.step, other.step))
    )


def _differ(one: Step, other: Step) -> bool:
    return is_finer(one, other) or is_finer(other, one)


def _spelling(units: str) -> str:
    return "".join(mark for mark in units.lower() if mark not in " *^")


def _rivals(one: _Stretch, other: _Stretch, prefer: str | None) -> bool:
    """Whether two pieces cover much the same time with different values: two series."""
    if one.span[0] > other.span[1] or other.span[0] > one.span[1]:
        return False
    _, here, there = np.intersect1d(one.keys, other.keys, return_indices=True)
    is_anonymous = is_nameless(one.piece.field.name)
    if not is_anonymous and (prefer or len(here) <= min(len(one.keys), len(other.keys)) / 2):
        return False
    a, b = one.piece.reduced.values[here], other.piece.reduced.values[there]
    # Two rain gauges agree on most dry days.
    telling = ~np.isnan(a) & ~np.isnan(b) & ((a != 0) | (b != 0))
    return bool(telling.sum() > 2 and agree(a, b)[telling].mean() < 0.5)


def join_pieces(
    name: str, pieces: list[FileSeries], prefer: str | None, notes: WarningLog
) -> Record:
    first = pieces[0].stamps
    if len(pieces) == 1 and (np.diff(first.seconds) > 0).all():
        return Record(name, pieces, first, slice(None))
    stamps = replace(first, seconds=np.concatenate([piece.stamps.seconds for piece in pieces]))
    keys = stamps.seconds
    if len(pieces) > 1:
        keys = np.concatenate([_Stretch(piece).keys for piece in pieces])
    if len(np.unique(keys)) == len(keys):
        rows = np.argsort(keys)
    else:
        rows = _without_repeats(name, pieces, stamps, keys, prefer, notes)
    rows = rows[np.unique(stamps.seconds[rows], return_index=True)[1]]
    return Record(name, pieces, stamps.take(rows), rows)


def _without_repeats(
    name: str,
    pieces: list[FileSeries],
    stamps: Stamps,
    keys: Ints,
    prefer: str | None,
    notes: WarningLog,
) -> Ints:
    sizes = [len(piece.stamps.seconds) for piece in pieces]
    starts = np.cumsum([0, *sizes])

    def locate(row: int) -> tuple[str, str]:
        at = int(np.searchsorted(starts, row, "right")) - 1
        return pieces[at].field.source.place(pieces[at].lines, row - starts[at]), stamps.text(row)

    labels = [piece.field.source.label for piece in pieces]
    pattern = [PurePosixPath(prefer).name] if prefer else []
    wins = [any(matches(part, pattern) for part in label.split("/")) for label in labels]
    values = np.concatenate([piece.reduced.values for piece in pieces])
    return choose_rows(keys, values, prefer, locate, name, notes, np.repeat(wins, sizes))
