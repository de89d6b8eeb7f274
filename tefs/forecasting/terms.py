"""The inputs of the forecast model: what is known just before a step t.

Lead n forecasts step t + n − 1 from them.

To add an input, give `Terms` a field and fill it in `Layout.terms`. Then, in `design.py`, list it
in `_blocks` and unpack it in `Design.__init__`. Stored models have one coefficient for each column,
so switch the input on by a new field of `Layout` whose default leaves it off. A further series
needs no code: every column of the `Series` is a driver.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics.algebra import OFFSETS, likeliest_offset
from tefs.numerics.lags import HALF_LIVES, as_rows, at_lags, has_lags, memories
from tefs.series import calendar_terms
from tefs.series.known import as_known
from tefs.series.predictand import predictand_of
from tefs.series.series import Series
from tefs.settings import Settings

_ANNUAL_HARMONICS = 2


@dataclass(frozen=True)
class Scale:
    """The target as it is modelled: y / unit, or ln(1 + y / unit)."""

    unit: float
    log: bool
    never_negative: bool

    def apply(self, amounts: Floats) -> Floats:
        return np.log1p(np.maximum(amounts, 0) / self.unit) if self.log else amounts / self.unit

    def undo(self, scaled: Floats) -> Floats:
        amounts = self.unit * (np.expm1(scaled) if self.log else scaled)
        return np.maximum(amounts, 0) if self.never_negative else amounts


@dataclass(frozen=True)
class Terms:
    """The last axis of each array is the rows."""

    past: Floats
    """The target at its lags, in its own units."""
    state: Floats
    """The scaled target: last value, changes, departures from its fading means, and volatility."""
    drivers: Floats
    """(drivers, lags and then memories, rows), with NaN where a value is missing."""
    season: Floats
    coming: Floats
    """(drivers whose forecast is given, steps from t to the one that is due, rows)"""

    def at(self, rows: Ints | Bools) -> Self:
        return replace(self, **{name: part[..., rows] for name, part in vars(self).items()})

    @property
    def usable(self) -> Bools:
        """Whether the target's last value is there, which a forecast starts from."""
        return np.asarray(~np.isnan(self.past).any(axis=0))

    @property
    def late(self) -> Bools:
        """(drivers, rows)"""
        return np.asarray(np.isnan(self.drivers).any(axis=1))

    @property
    def any_late(self) -> Bools:
        return np.asarray(self.late.any(axis=0) | np.isnan(self.coming).any(axis=(0, 1)))


@dataclass(frozen=True)
class Layout:
    """How `Terms` are made from series, with the scale and classes learnt from the training
    rows."""

    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    scale: Scale
    classes: tuple[str, ...] | None
    threshold: float | None
    annual_harmonics: int
    daily_harmonics: int
    delays: tuple[int, ...] = ()
    """How many steps late the target arrives, and then each driver. Empty if none is late."""

    @property
    def target_delay(self) -> int:
        return self.delays[0] if self.delays else 0

    @classmethod
    def of(cls, series: Series, settings: Settings, log: bool, delays: tuple[int, ...]) -> Self:
        lags, target_lags = (tuple(map(int, own)) for own in (settings.lags, settings.target_lags))
        classes = predictand_of(series, settings, series.steps).classes
        annual = daily = 0
        if settings.seasonal and (dates := series.dates):
            daily = calendar_terms.daily_harmonics(dates)
            if calendar_terms.has_seasons(dates, np.flatnonzero(~np.isnan(series.target))):
                annual = min(_ANNUAL_HARMONICS, round(dates.steps_per_year) // 2)
        has_amounts = not classes or settings.threshold is not None
        scale = _scale(series.target, target_lags, log) if has_amounts else Scale(1.0, False, True)
        return cls(lags, target_lags, scale, classes, settings.threshold, annual, daily, delays)

    def outcome(self, series: Series) -> Floats:
        """The target's amount, or its place in `classes`. A new class comes after them."""
        target = series.target
        if not self.classes:
            return target
        present, codes = ~np.isnan(target), np.full(series.steps, np.nan)
        if self.threshold is not None:
            return np.where(present, target < self.threshold, codes)
        levels, which = np.unique(target[present], return_inverse=True)
        names = (series.labels[int(level)] if series.labels else f"{level:g}" for level in levels)
        codes[present] = np.array([[*self.classes, name].index(name) for name in names])[which]
        return codes

    def terms(self, series: Series) -> Terms:
        """The inputs at every step. All of the series' columns are drivers."""
        series = as_known(series, self.delays)
        history = series.target[None]
        if self.classes and self.threshold is None:
            codes = self.outcome(series)
            indicators = codes == np.arange(1, len(self.classes))[:, None]
            history = np.where(np.isnan(codes), np.nan, indicators)
        season = np.empty((0, series.steps))
        if series.dates:
            annual = calendar_terms.harmonics(series.dates.years, self.annual_harmonics)
            daily = calendar_terms.harmonics(series.dates.day_fractions, self.daily_harmonics)
            season = np.vstack([annual, daily])
        drivers = _lags_and_memories(series.read(range(len(series.names))), self.lags)
        return Terms(
            *self._past_and_state(history), drivers, season, np.empty((0, 0, series.steps))
        )

    def _past_and_state(self, history: Floats) -> tuple[Floats, Floats]:
        lags = self.target_lags
        if not lags:
            return history[:0], history[:0]
        past = _lagged(history, lags)
        for older in range(1, len(lags)):
            past[:, older] = np.where(np.isnan(past[:, older]), past[:, older - 1], past[:, older])
        scaled, levels = self.scale.apply(history), self.scale.apply(past)
        last = levels[:, :1]
        departures = last - _memories(scaled, lags)
        changes = np.abs(np.diff(scaled, prepend=np.nan))
        volatility = _memories(changes, (lags[0] - 1,))[:, ::2]
        state = np.hstack([last, -np.diff(levels, axis=1), departures, volatility])
        return as_rows(past), np.nan_to_num(as_rows(state))


def _scale(target: Floats, lags: tuple[int, ...], log: bool) -> Scale:
    """Chooses a log or a plain scale as the selection does, but so that any flow ≥ 0 has a log."""
    mean, never_negative = float(np.nanmean(target)), bool(np.nanmin(target) >= 0)
    rows = np.flatnonzero(has_lags(~np.isnan(target), (0, *lags)))
    offset = OFFSETS[0] if log else None
    if never_negative and mean > 0 and len(rows) and not log:
        offset = likeliest_offset(target[None] / mean, rows, lags)
    if offset is None:
        return Scale(float(np.nanstd(target)) or 1.0, False, never_negative)
    return Scale(offset * mean, True, True)


def _lags_and_memories(drivers: Floats, lags: tuple[int, ...]) -> Floats:
    if not len(drivers):
        return np.empty((0, len(lags) + len(HALF_LIVES), drivers.shape[1]))
    # A memory that lacks most of its weight is out of date.
    known = _memories(1.0 * ~np.isnan(drivers), lags) >= 0.5
    return np.hstack([_lagged(drivers, lags), np.where(known, _memories(drivers, lags), np.nan)])


def _lagged(series: Floats, lags: tuple[int, ...]) -> Floats:
    return at_lags(*_padded(series, lags), lags)


def _memories(series: Floats, lags: tuple[int, ...]) -> Floats:
    return memories(*_padded(series, lags), lags)


def _padded(series: Floats, lags: tuple[int, ...]) -> tuple[Floats, Ints]:
    """The series with NaN in front, for lags that reach before it, and its steps' new positions."""
    reach = max(lags) + 1
    padded = np.pad(series, ((0, 0), (reach, 0)), constant_values=np.nan)
    return padded, np.arange(reach, padded.shape[1])
