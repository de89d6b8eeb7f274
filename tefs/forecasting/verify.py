"""Forecasts beside what then came, and their scores. A score that is undefined is None."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats, StoredFloats
from tefs.forecasting.summary import MEDIAN, QUANTILES
from tefs.scoring.metrics import Metrics, brier_losses, regression_metrics

_SKILLS = ("skill_over_last_value", "skill_over_climatology")
_AMOUNT_SCORES = ("mae", *_SKILLS, "pinball", "coverage", "nse", "kge")
_CLASS_SCORES = ("brier", *_SKILLS, "accuracy")


@dataclass(frozen=True)
class Cases:
    """One lead's forecasts and observations. The last axis of each array is the valid time."""

    time: list[str]
    forecast: StoredFloats
    """The quantiles, or each class's probability."""
    climatology: StoredFloats
    """The season's median, or each class's share in it."""
    last: StoredFloats
    """The target's last value, or class, when the forecast was made."""
    observed: StoredFloats
    classes: bool

    @staticmethod
    def joined(parts: list["Cases"]) -> "Cases":
        names = "forecast", "climatology", "last", "observed"
        forecast, climatology, last, observed = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names
        )
        time = [stamp for part in parts for stamp in part.time]
        return Cases(time, forecast, climatology, last, observed, parts[0].classes)

    @property
    def verifiable(self) -> "Cases":
        known = ~np.isnan(self.observed + self.last + self.forecast[0])
        arrays = self.forecast, self.climatology, self.last, self.observed
        forecast, climatology, last, observed = (values[..., known] for values in arrays)
        time = [stamp for stamp, kept in zip(self.time, known, strict=True) if kept]
        return Cases(time, forecast, climatology, last, observed, self.classes)

    def errors(self) -> Floats:
        """Of the forecast, the last value and climatology: absolute errors, or Brier losses."""
        if not self.classes:
            return np.abs([self.forecast[MEDIAN], self.last, self.climatology[0]] - self.observed)
        last = 1.0 * (self.last == np.arange(len(self.forecast))[:, None])
        rivals = self.forecast, last, self.climatology
        return np.array([brier_losses(self.observed, chances) for chances in rivals])


def scores(cases: Cases) -> Metrics:
    """Skill is 1 − our mean error / the rival's: 1 is perfect, and 0 is no better than it."""
    cases, names = cases.verifiable, _CLASS_SCORES if cases.classes else _AMOUNT_SCORES
    observed, forecast = cases.observed, cases.forecast
    if not len(observed):
        return dict.fromkeys(names)
    own, *rivals = cases.errors().mean(axis=1).tolist()
    skills = [1 - own / rival if rival > 0 else None for rival in rivals]
    if cases.classes:
        further = [float(np.mean(forecast.argmax(axis=0) == observed))]
        return dict(zip(names, [own, *skills, *further], strict=True))
    levels, excess = np.array(QUANTILES)[:, None], observed - forecast
    pinball = float(np.maximum(levels * excess, (levels - 1) * excess).mean())
    coverage = float(np.mean((forecast[0] <= observed) & (observed <= forecast[-1])))
    fit = regression_metrics(observed, forecast[MEDIAN])
    return dict(zip(names, [own, *skills, pinball, coverage, fit["r2"], fit["kge"]], strict=True))
