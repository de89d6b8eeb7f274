"""A target and its candidates on one regular time axis, with NaN in the gaps."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError, suggestion
from tefs.io.place import Place
from tefs.series.dates import Dates
from tefs.timeline.steps import AxisClock

Places = dict[Hashable, tuple[str, float, float]]


@dataclass(frozen=True, eq=False)
class Variable:
    """What a column, or all the cells of a grid, are said to measure."""

    name: str
    attrs: Mapping[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Survey:
    """All that lagging needs to know of the candidates, gathered in one pass over them."""

    present: NDArray[np.uint8]
    """(series, steps / 8): a bit for each value that is there."""
    first_change: Ints
    """The first step at which each series differs from its first value."""
    first_unlike_target: Ints

    def coverage(self, steps: Bools) -> Ints:
        return np.bitwise_count(self.present & np.packbits(steps)).sum(axis=1, dtype=np.int64)

    def all_present(self, which: Any, steps: int) -> Bools:
        together = np.bitwise_and.reduce(self.present[which], axis=0, initial=255)
        return np.unpackbits(together, count=steps).astype(bool)

    def half_present(self, which: Ints, steps: int) -> Bools:
        """The steps at which half of these series, or more, have a value."""
        present = self.present[which]
        counts = [(present >> bit & 1).sum(axis=0) for bit in range(7, -1, -1)]
        return 2 * np.column_stack(counts).ravel()[:steps] >= len(which)


@dataclass(frozen=True)
class Window:
    """The sum or mean of `source` over a step and those before it. A gap makes it a gap."""

    source: str
    steps: int = 1
    mean: bool = False

    def over(self, values: Floats) -> Floats:
        totals = np.full(values.shape, np.nan)
        if self.steps <= values.shape[-1]:
            windows = np.lib.stride_tricks.sliding_window_view(values, self.steps, axis=-1)
            totals[..., self.steps - 1 :] = windows.sum(axis=-1)
        return totals / self.steps if self.mean else totals


@dataclass(frozen=True)
class Series:
    names: Sequence[Hashable]
    parts: Sequence[Any]
    """The candidates in order, as (series, steps) arrays. A Dask array is read when needed."""
    target: Floats
    target_name: str = "y"
    labels: tuple[str, ...] | None = None
    """Where the target came as labels, `target` holds positions in this."""
    dates: Dates | None = None
    warnings: tuple[str, ...] = ()
    places: Places = field(default_factory=dict)
    """Variable, latitude and longitude of each candidate that is a grid cell."""
    units_of: dict[str, str] = field(default_factory=dict)
    """The units of the target and of the files' other variables, where they are known."""
    windows: dict[Hashable, Window] = field(default_factory=dict)
    """How each trailing mean or sum among the candidates was made."""
    by_file: dict[str, list[str]] = field(default_factory=dict)
    """The names of the series in each file, by the file's label."""
    rains: tuple[str, ...] = ()
    """The candidates that are named like precipitation."""
    coarser: tuple[str, ...] = ()
    """Those with a longer step of their own, whose last value stands until the next is due."""
    upstream: dict[str, str] = field(default_factory=dict)
    """Those that are the flow of a basin above, each with that basin."""
    beyond: int = 0
    """How many of the last steps come after the target's own rows."""
    basin_place: Place | None = None
    clock: AxisClock | None = None
    """What the dates stand for, if they were read from files."""
    _last_read: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def steps(self) -> int:
        return len(self.target)

    @property
    def units(self) -> str | None:
        return self.units_of.get(self.target_name)

    @property
    def in_memory(self) -> bool:
        return all(isinstance(part, np.ndarray) for part in self.parts)

    def position(self, name: Hashable, purpose: str) -> int:
        if name not in self.names:
            hint = suggestion(name, self.names)
            raise InputError(f"{purpose}: there is no series '{name}'. {hint}")
        return self.names.index(name)

    @property
    def newest(self) -> int:
        """The step of the target's last value."""
        present = np.flatnonzero(~np.isnan(self.target))
        if not len(present):
            raise InputError(f"The target '{self.target_name}' has no value. Check its file.")
        return int(present[-1])

    def place(self, step: int) -> str:
        return self.dates.stamps[step] if self.dates else f"row {step}"

    def read(self, which: Iterable[int]) -> Floats:
        """(series, steps): the candidates at these positions."""
        positions = np.fromiter(which, dtype=np.int64)
        values, start = np.empty((len(positions), self.steps)), 0
        for index, part in enumerate(self.parts):
            wanted = np.flatnonzero((start <= positions) & (positions < start + len(part)))
            if len(wanted):
                values[wanted] = self.part(index)[positions[wanted] - start]
            start += len(part)
        return values

    def only(self, which: Sequence[int]) -> "Series":
        """The target and these candidates, in memory."""
        names = [self.names[at] for at in which]
        return replace(self, names=names, parts=[self.read(which)], places={})

    def without_target_at(self, steps: range) -> "Series":
        return replace(
            self, target=np.where(np.isin(range(self.steps), steps), np.nan, self.target)
        )

    def between(self, start: int, stop: int) -> "Series":
        """From step `start` to before `stop`. Steps outside the record are empty."""
        before, beyond = max(-start, 0), max(stop - self.steps, 0)
        steps, dates = slice(start + before, stop + before), self.dates
        parts = [self.target[None], *self.parts]
        if before or beyond:
            parts = [np.pad(p, ((0, 0), (before, beyond)), constant_values=np.nan) for p in parts]
            dates = dates and dates.extended(before, beyond)
        target, *parts = (part[:, steps] for part in parts)
        dates = dates and Dates(dates.times[steps], dates.as_given[steps])
        after_own = max(self.beyond + stop - self.steps, 0)
        return replace(self, parts=parts, target=target[0], dates=dates, beyond=after_own)

    @cached_property
    def survey(self) -> Survey:
        self._refuse_infinite(self.target[None], [self.target_name])
        present, first_change, first_unlike, start = [], [], [], 0
        for values in map(self.part, range(len(self.parts))):
            self._refuse_infinite(values, self.names[start : start + len(values)])
            there = ~np.isnan(values)
            first = np.take_along_axis(values, there.argmax(axis=1)[:, None], axis=1)
            differs = there & (values != first)
            present.append(np.packbits(there, axis=1))
            first_change.append(self._first(differs))
            first_unlike.append(self._first(there & (values != self.target)))
            start += len(values)
        return Survey(np.vstack(present), np.hstack(first_change), np.hstack(first_unlike))

    def _first(self, happens: Bools) -> Ints:
        return np.where(happens.any(axis=1), happens.argmax(axis=1), self.steps)

    def part(self, index: int) -> Floats:
        part = self.parts[index]
        if isinstance(part, np.ndarray):
            return part
        if index not in self._last_read:
            self._last_read.clear()
            # Not on the default scheduler: that may be a cluster, which cannot see the files.
            self._last_read[index] = part.compute(scheduler="synchronous")
        return self._last_read[index]

    def refuse_infinite(self) -> None:
        values = np.vstack([self.target, self.read(range(len(self.names)))])
        self._refuse_infinite(values, [self.target_name, *self.names])

    def _refuse_infinite(self, values: Floats, names: Sequence[Hashable]) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            series, step = np.argwhere(infinite)[0]
            raise InputError(
                f"'{names[series]}' is infinite at {self.place(step)}. "
                "Correct the value, or make it NaN to leave a gap."
            )
