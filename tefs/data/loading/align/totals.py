"""Which variables are amounts that add up, and which are running totals of them."""

import re

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.data.loading.align.records import Record
from tefs.data.loading.align.resample import Method
from tefs.data.loading.read.model import Field
from tefs.data.loading.read.names import plain
from tefs.data.timeline.calendars import DAY
from tefs.data.timeline.inference import Periods
from tefs.settings import matches

_AMOUNT = re.compile(
    r"prec|prcp|rain|snowfall|evap|runoff|melt|niederschlag|pluie|lluvia|sunshine"
    r"|(^|_)(p|pr|pp|ppt|pcp|tp|cp|sf|rr|rsk|et|eto|et0|pet|aet|pev|ro|sro|ssro|sum|total)(_|$)"
)
_NOT_AMOUNT = re.compile(r"rate|intensity|anom|index|mean|max|min|depth|column|precipitable|frac")
_AMOUNT_UNITS = re.compile(
    r"(0\.1 ?)?([cm]?m|in|inch(es)?|h|hours|(kg|m?j) ?(m[*^]*-2|/m[*^]*2))( of .*)?"
)


def method_of(record: Record) -> Method:
    """How the record's values make up a longer period."""
    options = record.field.source.options
    if _is_listed(record, options.means):
        return "mean"
    is_listed = _is_listed(record, options.sums) or is_declared_total(record)
    return "sum" if is_listed or _is_amount(record.field) else "mean"


def is_declared_total(record: Record) -> bool:
    return _is_listed(record, record.field.source.options.running_totals)


def _is_listed(record: Record, patterns: tuple[str, ...]) -> bool:
    return matches(record.name, patterns) or matches(record.field.name, patterns)


def _is_amount(field: Field) -> bool:
    if field.units and not _AMOUNT_UNITS.fullmatch(field.units.lower()):
        return field.is_sum  # A rate, such as mm/day, keeps its units only as a mean.
    words = plain(field.name)
    return field.is_sum or bool(_AMOUNT.search(words) and not _NOT_AMOUNT.search(words))


def looks_like_running_total(values: Floats) -> bool:
    """It grows, and hardly ever shrinks except by falling back towards zero."""
    size = np.abs(values[~np.isnan(values)])
    change = np.diff(size)
    rises = change > 0
    resets = size[1:] < size[:-1] / 2
    if rises.sum() < max(8, 3 * resets.sum()) or size.min() > size.max() / 2:
        return False
    return bool(-change[(change < 0) & ~resets].sum() < 0.02 * change[rises].sum())


def difference(totals: Floats, periods: Periods) -> Floats:
    """The amount of each step, along the last axis. It is unknown after a gap."""
    previous = np.roll(totals, 1, axis=-1)
    previous[..., np.diff(periods.numbers, prepend=periods.numbers[0] - 2) > 1] = np.nan
    restarts = _daily_restarts(totals, previous, periods)
    if restarts is None:
        restarts = np.abs(totals) < np.abs(previous) / 2
    return np.where(restarts, totals, totals - previous)


def _daily_restarts(totals: Floats, previous: Floats, periods: Periods) -> Bools | None:
    """The steps at the time of day when the count starts again, if it does so every day.

    The hour must be known, since the first amount of a day can exceed the whole day before.
    """
    if periods.step.seconds >= DAY:
        return None
    clock = periods.step.start(periods.numbers) % DAY
    times, position = np.unique(clock, return_inverse=True)
    size, before = np.atleast_2d(np.abs(totals), np.abs(previous))
    lost = np.bincount(position, np.nansum(np.maximum(before - size, 0), axis=0))
    restarts = clock == times[lost.argmax()]
    # Most of what had built up by that hour is gone a step later.
    return restarts if lost.max() > np.nansum(before[:, restarts]) / 2 else None
