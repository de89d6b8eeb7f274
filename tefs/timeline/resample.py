"""Resample a series to the periods of the time axis, without using later values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError
from tefs.timeline.calendars import DAY, convert, same_calendar
from tefs.timeline.steps import Step, is_finer

Method = Literal["mean", "sum"]
# The share of a period that must have values. A sum suffers more from a gap than a mean.
LEAST_SHARE = {"mean": 0.6, "sum": 0.8}
# Of a season: a few days may be missing, but no week and no month.
WHOLE_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Axis:
    step: Step
    calendar: str
    starts: Ints
    ends: Ints
    whole: bool = False  # A period counts only if a series covers it from end to end.


@dataclass(frozen=True, eq=False)
class Resampling:
    """Which of a record's own periods make up each period of the axis."""

    numbers: Ints  # The record's periods that have a row.
    shared: Ints | None  # The first row of each, if some have several.
    first: Ints
    stop: Ints
    rows: Ints  # Where `first` and `stop` fall among `numbers`.
    stretch: Floats  # Length of the axis period over that of the record's periods in it.
    is_exact: bool  # The record has the very periods of the axis.
    whole: bool

    def apply(self, values: Floats, method: Method) -> tuple[Floats, Bools]:
        """The values on the axis (time is last), and where some of a period was missing."""
        if self.shared is not None:
            total, count = _add_up(
                values, self.shared, np.append(self.shared[1:], values.shape[-1])
            )
            values = _ratio(total, count if method == "mean" else np.sign(count))
        low, high = self.rows
        expected = self.stop - self.first
        if expected.max() <= 1:
            picked = np.where(
                high > low, values[..., np.minimum(low, len(self.numbers) - 1)], np.nan
            )
            return picked, np.zeros(picked.shape, bool)
        total, count = _add_up(values, low, high)
        if method == "sum":
            result = total * _ratio(expected * self.stretch, count)
        else:
            result = _ratio(total, count)
        result[count < (WHOLE_SHARE if self.whole else LEAST_SHARE[method]) * expected] = np.nan
        if self.whole:
            present = ~np.isnan(values)
            begins = self.numbers[present.argmax(axis=-1, keepdims=True)]
            ends = self.numbers[::-1][present[..., ::-1].argmax(axis=-1, keepdims=True)]
            result[(self.first < begins) | (self.stop > ends + 1)] = np.nan
        return result, (count > 0) & (count < expected)

    def refuse_classes(self, name: str) -> None:
        if (self.stop - self.first).max() > 1:
            raise InputError(
                f"The classes of '{name}' cannot be averaged over a season. Give one for each "
                "year, or give the amount and a `threshold`."
            )


def make_plan(step: Step, numbers: Ints, calendar: str, axis: Axis) -> Resampling:
    """A period of the record belongs to the period of the axis in which it ends.

    A longer period is therefore used only once it is over, and until the next one is.
    """
    starts, ends = axis.starts, axis.ends
    exists = np.ones(len(starts), bool)
    if not same_calendar(calendar, axis.calendar):
        lengths = ends - starts
        starts, has_start = convert(starts, axis.calendar, calendar)
        if max(step.seconds, axis.step.seconds) <= DAY:
            ends, exists = starts + lengths, has_start
        else:
            ends = convert(ends, axis.calendar, calendar)[0]
    stop = step.number(ends)
    first = step.number(starts) if is_finer(step, axis.step) else stop - 1
    first = np.where(exists, first, stop)
    own_starts, own_ends = step.start(first), step.start(stop)
    is_exact = bool(((own_starts == starts) & (own_ends == ends))[exists].all())
    is_new = np.diff(numbers, prepend=numbers[0] - 1) > 0
    shared = None if is_new.all() else np.flatnonzero(is_new)
    stretch = _ratio(ends - starts, own_ends - own_starts)
    rows = np.searchsorted(numbers[is_new], [first, stop])
    return Resampling(numbers[is_new], shared, first, stop, rows, stretch, is_exact, axis.whole)


def _add_up(values: Floats, low: Ints, high: Ints) -> tuple[Floats, Ints]:
    """The sum and the count of the values in each range of the last axis."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    present = ~np.isnan(padded)
    padded[~present] = 0
    cuts = np.column_stack([low, high]).ravel()
    total = np.add.reduceat(padded, cuts, axis=-1)[..., ::2]
    count = np.add.reduceat(present, cuts, axis=-1, dtype=np.int64)[..., ::2]
    return total, count * (high > low)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.divide(top, bottom, out=np.full(bottom.shape, np.nan), where=bottom > 0)
