"""Join the pieces of a series that is split over files, and keep other namesakes apart.

When several files have a variable of the same name, tefs joins them into one series. A record that
is split into a file per year therefore needs no preparation.

The variables are kept apart in two cases:

- The files differ in station, grid, units, calendar or step, or in how stamps relate to periods.
- The files share most of their dates, and their values differ on most of those dates.

Each series then gets the file's name as a prefix. `flow` in `upper.csv` becomes `upper:flow`.

Within a joined series, a date may occur twice. If the two values are equal, one is dropped. If they
differ, reading stops, and the message gives the date and both places. Set `prefer` to say which
value to use.

With `prefer` set, variables are no longer kept apart just because their values differ. Columns
without a name of their own, such as `column_2` or `value`, are the exception, and still stay apart.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io.align.later_answers import are_of_one_address, standing_rows
from tefs.io.basin.file_series import FileSeries, agree, choose_rows
from tefs.io.read import ecmwf
from tefs.io.read.field import Field, possible_names
from tefs.io.read.names import is_nameless
from tefs.io.warning_log import WarningLog
from tefs.settings import matches
from tefs.timeline.calendars import DAY, Stamps, same_calendar
from tefs.timeline.steps import Periods, Step, find_periods, same_length


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """One variable, whose periods are in order."""

    name: str
    pieces: list[FileSeries]
    stamps: Stamps
    rows: Ints | slice  # Of the pieces laid end to end.

    @property
    def field(self) -> Field:
        return self.pieces[0].field

    def is_listed(self, patterns: tuple[str, ...]) -> bool:
        return matches(self.name, patterns) or matches(self.field.name, patterns)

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
    def stamps(self) -> Stamps:
        """In order, and each once."""
        stamps = self.piece.stamps
        rows = _rows_with_a_period(stamps)
        return stamps.take(rows[np.unique(_moments(stamps)[rows], return_index=True)[1]])

    @cached_property
    def periods(self) -> Periods:
        return find_periods(_without_empty_bounds(self.stamps))

    @cached_property
    def step(self) -> Step | None:
        is_known = len(self.stamps.seconds) >= 3 and not self.periods.irregular
        return self.periods.step if is_known else None

    @cached_property
    def needs_bounds(self) -> bool:
        """Whether its stamps, without the bounds, would put its values in other periods."""
        if self.step is None or self.stamps.bounds is None:
            return False
        bare = find_periods(replace(self.stamps, bounds=None))
        return not np.array_equal(
            bare.step.start(bare.numbers + 1), self.step.start(self.periods.numbers + 1)
        )

    @cached_property
    def keys(self) -> Ints:
        """Equal for the same day or month, wherever in it a file puts its stamp."""
        seconds = self.piece.stamps.seconds
        if self.step is None or self.step.seconds < DAY:
            return seconds
        starts = self.step.start(self.step.number(seconds))
        return starts if len(np.unique(starts)) == len(np.unique(seconds)) else seconds


def _moments(stamps: Stamps) -> Ints:
    return stamps.seconds if stamps.bounds is None else stamps.bounds[:, 1]


def _are_periods(stamps: Stamps) -> bool:
    """Where most bounds have no length, the values are instants."""
    return stamps.bounds is not None and bool(np.mean(np.diff(stamps.bounds) > 0) >= 0.5)


def _rows_with_a_period(stamps: Stamps) -> Ints:
    """Some models begin their record with a period of no length."""
    if stamps.bounds is None or not _are_periods(stamps):
        return np.arange(len(stamps.seconds))
    return np.flatnonzero(np.diff(stamps.bounds))


def _without_empty_bounds(stamps: Stamps) -> Stamps:
    is_kept = stamps.bounds is None or _are_periods(stamps)
    return stamps if is_kept else replace(stamps, bounds=None, basis=None)


def _have_bounds(*stretches: _Stretch) -> bool:
    return all(stretch.piece.stamps.bounds is not None for stretch in stretches)


def _keys(*stretches: _Stretch) -> list[Ints]:
    """For each, numbers that are equal where two of them hold the same period."""
    by_bounds = _have_bounds(*stretches)
    return [_moments(each.piece.stamps) if by_bounds else each.keys for each in stretches]


def group_pieces(pieces: list[FileSeries], prefer: str | None) -> dict[str, list[FileSeries]]:
    """The final name of each record among pieces of one name, and its pieces."""
    groups: list[list[_Stretch]] = []
    for stretch in map(_Stretch, pieces):
        for group in groups:
            if _is_alike(stretch, group[0]) and not any(
                _conflict(stretch, s, prefer) for s in group
            ):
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
    is_placed_alike = _have_bounds(one, other) or (
        (a.stamps.closing == b.stamps.closing or _is_guess(a.stamps) or _is_guess(b.stamps))
        and not one.needs_bounds
        and not other.needs_bounds
    )
    return (
        a.source is not b.source
        and same_calendar(a.stamps.calendar, b.stamps.calendar)
        and is_placed_alike
        and not (a.site and b.site and a.site != b.site)
        and not (a.units and b.units and _spelling(a.units) != _spelling(b.units))
        # A short answer with gaps may seem to have another step.
        and (
            are_of_one_address(a, b)
            or not (one.step and other.step and not same_length(one.step, other.step))
        )
    )


def _is_guess(stamps: Stamps) -> bool:
    """One ECMWF stamp alone is ambiguous: it closes an hour or a day, but opens a month."""
    return stamps.basis == ecmwf.BASIS and len(stamps.seconds) == 1


def _spelling(units: str) -> str:
    return "".join(mark for mark in units.lower() if mark not in " *^")


def _conflict(one: _Stretch, other: _Stretch, prefer: str | None) -> bool:
    """Whether two pieces cover much the same time with different values: two series."""
    if are_of_one_address(one.piece.field, other.piece.field):
        return False
    keys, other_keys = _keys(one, other)
    if keys.min() > other_keys.max() or other_keys.min() > keys.max():
        return False
    _, here, there = np.intersect1d(keys, other_keys, return_indices=True)
    is_anonymous = is_nameless(one.piece.field.name)
    if not is_anonymous and (prefer or len(here) <= min(len(keys), len(other_keys)) / 2):
        return False
    a, b = one.piece.reduced.values[here], other.piece.reduced.values[there]
    # Two rain gauges agree on most dry days.
    informative = ~np.isnan(a) & ~np.isnan(b) & ((a != 0) | (b != 0))
    return bool(informative.sum() > 2 and agree(a, b)[informative].mean() < 0.5)


def join_pieces(
    name: str, pieces: list[FileSeries], prefer: str | None, notes: WarningLog
) -> TimeSeries:
    stamps = _end_to_end([piece.stamps for piece in pieces])
    rows = _rows_with_a_period(stamps)
    if len(rows) < len(stamps.seconds):
        notes.add("Periods of no length were dropped from", name)
    elif len(pieces) == 1 and (np.diff([stamps.seconds, _moments(stamps)]) > 0).all():
        return TimeSeries(name, pieces, _without_empty_bounds(stamps), slice(None))
    keys = np.concatenate(_keys(*map(_Stretch, pieces))) if len(pieces) > 1 else _moments(stamps)
    rows = standing_rows(pieces, _moments(stamps), rows)
    if len(np.unique(keys[rows])) == len(rows):
        rows = rows[np.argsort(keys[rows])]
    else:
        rows = rows[_without_repeats(name, pieces, stamps, rows, keys, prefer, notes)]
    rows = rows[np.unique(_moments(stamps)[rows], return_index=True)[1]]
    return TimeSeries(name, pieces, _without_empty_bounds(stamps.take(rows)), rows)


def _end_to_end(parts: list[Stamps]) -> Stamps:
    if len(parts) == 1:
        return parts[0]
    bounds = [part.bounds for part in parts if part.bounds is not None]
    seconds = np.concatenate([part.seconds for part in parts])
    if len(bounds) == len(parts):
        both = np.concatenate(bounds)
        closing = any(part.closing for part in parts) and bool((both[:, 1] == seconds).all())
        return replace(parts[0], seconds=seconds, closing=closing, bounds=both)
    surest = min((part for part in parts if part.bounds is None), key=_is_guess)
    if _is_guess(surest) and (np.diff(np.unique(seconds)) > DAY).all():
        return Stamps(seconds, surest.calendar)
    return replace(surest, seconds=seconds)


def _without_repeats(
    name: str,
    pieces: list[FileSeries],
    stamps: Stamps,
    rows: Ints,
    keys: Ints,
    prefer: str | None,
    notes: WarningLog,
) -> Ints:
    sizes = [len(piece.stamps.seconds) for piece in pieces]
    starts = np.cumsum([0, *sizes])

    def locate(position: int) -> tuple[str, str]:
        row = rows[position]
        at = int(np.searchsorted(starts, row, "right")) - 1
        return pieces[at].field.source.place(pieces[at].lines, row - starts[at]), stamps.text(row)

    prefixes = [piece.field.source.prefix for piece in pieces]
    pattern = [PurePosixPath(prefer).name] if prefer else []
    wins = [any(matches(part, pattern) for part in prefix.split("/")) for prefix in prefixes]
    downloaded = [bool(piece.field.source.answer) for piece in pieces]
    if not prefer and any(downloaded):
        # A service has the revisions that a file saved earlier lacks.
        prefer, wins = "the address", downloaded
    values = np.concatenate([piece.reduced.values for piece in pieces])
    favoured = np.repeat(wins, sizes)[rows]
    return choose_rows(keys[rows], values[rows], prefer, locate, name, notes, favoured)
