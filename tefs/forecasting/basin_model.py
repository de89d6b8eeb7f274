"""A basin's model as the store keeps it, and its use on the basin's current series.

It comes with the climatology that its skill is measured against.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tefs.arrays import Floats, Ints, StoredFloats
from tefs.errors import InputError
from tefs.forecasting.model import Model
from tefs.forecasting.terms import Terms
from tefs.forecasting.verify import Cases
from tefs.numerics.lags import HALF_LIVES
from tefs.series.dates import Dates
from tefs.series.prepare import less_normals
from tefs.series.series import Series, Window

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


@dataclass(frozen=True)
class Recent:
    """The last steps of the target and the sources, as they were when the model was fitted.

    The fading means need them where a file keeps only its latest rows.
    """

    first_second: int
    values: StoredFloats
    labels: tuple[str, ...] | None

    @classmethod
    def of(cls, sources: Series, reach: int) -> "Recent":
        start = max(sources.newest - reach - _REMEMBERED_STEPS, 0)
        assert sources.dates is not None
        values = np.vstack([sources.target, sources.parts[0]])[:, start:]
        return cls(int(sources.dates.seconds[start]), values, sources.labels)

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
class BasinModel:
    model: Model
    inputs: Inputs
    climatology: StoredFloats
    recent: Recent
    tested: Cases
    """The shortest lead on the test rows."""
    set_aside: list[str]
    """The files' series that were no candidates, whose gaps therefore raise no alert."""

    def on(self, raw: Series) -> "AppliedModel":
        """Applied to the files as they are now."""
        if (raw.labels is None) != (self.recent.labels is None):
            raise InputError("The stored model is of another kind of target. `tefs run` refits it.")
        stop = raw.newest + 1 + max(self.model.leads)
        sources = self.recent.joined(self.inputs.sources(raw), stop)
        return AppliedModel.of(self.model, self.climatology, self.inputs.prepared(sources))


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
        steps = steps[steps >= lead]
        return Cases(
            time=[self.series.place(step) for step in steps],
            forecast=self.model.predict(self.terms.at(steps - lead + 1), lead),
            climatology=self.climatology[:, pentads(self.series.dates)[steps]],
            last=self.outcome[steps - lead],
            observed=self.outcome[steps],
            classes=bool(self.model.layout.classes),
        )

    @cached_property
    def upcoming(self) -> dict[int, Cases]:
        """By lead, the forecast from the target's last value."""
        return {lead: self.cases([self.series.newest + lead], lead) for lead in self.model.leads}

    def late_drivers(self) -> list[str]:
        """The drivers that lack a value which the next forecasts would use."""
        late = self.terms.late[:, self.series.newest + 1]
        return [str(name) for name, lacks in zip(self.series.names, late, strict=True) if lacks]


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
