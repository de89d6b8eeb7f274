"""A basin's model as the store keeps it, and its use on the basin's current series.

It comes with the climatology that its skill is measured against.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tefs.arrays import Floats, Ints, StoredFloats
from tefs.errors import InputError
from tefs.forecasting.model import Model
from tefs.forecasting.terms import Terms
from tefs.forecasting.verify import Cases
from tefs.forecasting.weather_model import WeatherModel
from tefs.numerics.lags import HALF_LIVES
from tefs.series.dates import Dates
from tefs.series.prepare import less_normals
from tefs.series.series import Series, Window
from tefs.settings import Settings

_REMEMBERED_STEPS = 10 * HALF_LIVES[-1]
_PENTADS = 73
_PENTADS_AROUND = 3


@dataclass(frozen=True)
class Inputs:
    """How the model's series are made from those of the files."""

    drivers: dict[str, Window]
    normals: StoredFloats | None
    """The target's seasonal means, where its classes are defined on its anomaly."""

    def sources(self, raw: Series) -> Series:
        """The target and what the drivers are made from. A series that has gone is all gaps."""
        names = list(dict.fromkeys(window.source for window in self.drivers.values()))
        values = np.full((len(names), raw.steps), np.nan)
        there = [at for at, name in enumerate(names) if name in raw.names]
        values[there] = raw.read(raw.names.index(names[at]) for at in there)
        return replace(raw, names=names, parts=[values], places={})

    def prepared(self, sources: Series) -> Series:
        by_name = dict(zip(sources.names, sources.parts[0], strict=True))
        drivers = [window.over(by_name[window.source]) for window in self.drivers.values()]
        target = sources.target
        if self.normals is not None and sources.dates:
            target = less_normals(target[None], sources.dates, self.normals)[0]
        values = np.reshape(drivers, (len(drivers), sources.steps))
        return replace(sources, names=list(self.drivers), parts=[values], target=target)

    def delays_in_order(self, series: Series, delays: Mapping[str, int]) -> tuple[int, ...]:
        """As `Layout` has them."""
        names = series.target_name, *(window.source for window in self.drivers.values())
        return tuple(delays.get(name, 0) for name in names) if delays.keys() & names else ()


@dataclass(frozen=True)
class Recent:
    """The last steps of the target and the sources, as they were when the model was fitted.

    The fading means need them where a file keeps only its latest rows.
    """

    first_second: int
    values: StoredFloats
    labels: tuple[str, ...] | None

    @classmethod
    def of(cls, sources: Series, inputs: Inputs, settings: Settings, lead: int) -> "Recent":
        window = max((own.steps for own in inputs.drivers.values()), default=0)
        reach = max(map(int, (*settings.lags, *settings.target_lags))) + window + lead
        start = max(sources.newest - reach - _REMEMBERED_STEPS, 0)
        assert sources.dates is not None
        values = np.vstack([sources.target, sources.parts[0]])[:, start:]
        return cls(int(sources.dates.seconds[start]), values, sources.labels)

    def stop_in(self, series: Series) -> int:
        """The step after the last that the model learnt from."""
        assert series.dates is not None
        return max(series.dates.step_of(self.first_second) + self.values.shape[1], 0)

    def joined(self, sources: Series, stop: int) -> Series:
        """The series from the first stored step to `stop`, with stored values where files start
        later.

        So the forecast is the same however many old rows the files have lost.
        """
        assert sources.dates is not None
        start = sources.dates.step_of(self.first_second)
        if start > sources.newest or -start > self.values.shape[1] + _REMEMBERED_STEPS:
            return sources.between(0, stop)
        series, stored = sources.between(start, stop), self.values.copy()
        labels = series.labels
        if labels and self.labels:
            labels = tuple(dict.fromkeys([*labels, *self.labels]))
            for code, label in enumerate(self.labels):
                stored[0, self.values[0] == code] = labels.index(label)
        values = np.vstack([series.target, series.parts[0]])
        # Each series may come from a file of its own, and so has its own first value.
        for own, old in zip(values, stored, strict=True):
            lost = min(int(np.argmax(~np.isnan(own))), len(old))
            own[:lost] = old[:lost]
        return replace(series, target=values[0], parts=[values[1:]], labels=labels)


@dataclass(frozen=True)
class Fitted:
    inputs: Inputs
    recent: Recent

    def series_in(self, raw: Series, stop: int) -> Series:
        """The model's series up to this step of the files, from as far back as it remembers."""
        return self.inputs.prepared(self.recent.joined(self.inputs.sources(raw), stop))


@dataclass(frozen=True)
class Adapted(Fitted):
    """A model for other delays than the usual ones, or for being given coming values."""

    model: Model | WeatherModel
    delays: dict[str, int]
    ahead: tuple[str, ...]


@dataclass(frozen=True)
class BasinModel(Fitted):
    model: Model
    climatology: StoredFloats
    tested: Cases
    """The shortest lead on the test rows, by a model that did not learn from them."""
    set_aside: list[str]
    """The files' series that were no candidates, whose gaps therefore raise no alert."""
    delays: dict[str, int] | None = None
    """The series that it expects to be late. None in a model of an earlier release."""
    adapted: list[Adapted] = field(default_factory=list)

    def fitted_for(
        self, delays: dict[str, int], ahead: tuple[str, ...]
    ) -> "BasinModel | Adapted | None":
        if not ahead and delays == (self.delays or {}):
            return self
        return next(
            (own for own in self.adapted if (own.delays, own.ahead) == (delays, ahead)), None
        )

    def require_same_kind(self, raw: Series) -> None:
        if (raw.labels is None) != (self.recent.labels is None):
            raise InputError("The stored model is of another kind of target. `tefs run` refits it.")

    def on(self, raw: Series) -> "AppliedModel":
        """Applied to the files as they are now."""
        self.require_same_kind(raw)
        return AppliedModel.of(self.model, self.climatology, self.series_in(raw, raw.newest + 1))


@dataclass(frozen=True)
class AppliedModel:
    """A model on a stretch of a basin's series."""

    model: Model
    climatology: Floats
    series: Series
    terms: Terms
    outcome: Floats

    @classmethod
    def of(cls, model: Model, climatology: Floats, series: Series) -> "AppliedModel":
        layout = model.layout
        return cls(model, climatology, series, layout.terms(series), layout.outcome(series))

    def cases(self, due: Sequence[int] | Ints, lead: int) -> Cases:
        assert self.series.dates is not None
        steps = np.array(due, dtype=np.int64)
        since_last = lead + self.model.layout.target_delay
        steps = steps[steps >= since_last]
        return Cases(
            time=[self.series.place(step) for step in steps],
            forecast=self.model.predict(self.terms.at(steps - lead + 1), lead),
            climatology=self.climatology[:, pentads(self.series.dates)[steps]],
            last=self.outcome[steps - since_last],
            observed=self.outcome[steps],
            classes=bool(self.model.layout.classes),
        )


def pentads(dates: Dates) -> Ints:
    return (dates.years % 1 * _PENTADS).astype(int)


def climatology(outcome: Floats, dates: Dates, classes: int) -> Floats:
    """(1 or classes, pentads): the median, or each class's share, in the 35 days around each."""
    present = ~np.isnan(outcome)
    values, pentad = outcome[present], pentads(dates)[present]

    def usual(centre: int) -> Floats:
        near = (pentad - centre + _PENTADS_AROUND) % _PENTADS <= 2 * _PENTADS_AROUND
        sample = values[near] if near.any() else values
        if classes:
            return np.bincount(sample.astype(int), minlength=classes) / len(sample)
        return np.median(sample, keepdims=True)

    return np.column_stack([usual(centre) for centre in range(_PENTADS)])
