"""One lead of an amount: the best of a few models for its median, and a band around that."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from tefs.arrays import Bools, Floats, StoredFloats
from tefs.forecasting.band import LEVELS, Band
from tefs.forecasting.design import Design
from tefs.forecasting.regression import clearly_positive, fitted, held_out, median_ridge, ridge
from tefs.forecasting.terms import Scale
from tefs.forecasting.trees import Trees

Kind = Literal["last value", "least squares", "linear", "curved", "curved with trees"]
# From plain to complex, with the standard errors by which each must beat the best before it;
# half as many, where that is still the last value.
_MARGINS: dict[Kind, float] = {"least squares": 0, "linear": 2, "curved": 2, "curved with trees": 0}
_LEAST_ROWS_FOR_TREES = 700
_PENALTY, _CURVED_PENALTY = 30.0, 7.5
_BEYOND_TRAINING = 0.5
_TIMES_HIGHEST = 2.0
_ALL = slice(None)


@dataclass(frozen=True)
class Median:
    """Least squares gives the amount itself. The others give its change, on the target's scale."""

    kind: Kind
    coefficients: StoredFloats
    limits: tuple[float, float]
    """The least and greatest change allowed on a log scale. The flow itself is not capped."""
    trees: Trees | None = None

    def predict(self, design: Design, scale: Scale, rows: Bools | slice = _ALL) -> Floats:
        change = fitted(self.coefficients, _columns(self.kind, design)[:, rows])
        if self.kind == "least squares":
            return scale.apply(change)
        if self.trees:
            change = (change + self.trees.predict(design.linear[:, rows])) / 2
        return design.last[rows] + (np.clip(change, *self.limits) if scale.log else change)


def _columns(kind: Kind, design: Design) -> Floats:
    match kind:
        case "last value":
            return design.linear[:0]
        case "least squares":
            return design.lags
        case "linear":
            return design.linear
    return design.curved


class _Fitter:
    def __init__(self, design: Design, amounts: Floats, scale: Scale, seed: int) -> None:
        self._design, self._amounts, self._scale, self._seed = design, amounts, scale, seed
        self._change = scale.apply(amounts) - design.last
        # An error in the log is a larger error in the flow when the river is high.
        self._heights = np.exp(design.last - design.last.max()) if scale.log else 1 + 0 * amounts
        margin = _BEYOND_TRAINING * np.ptp(self._change)
        self._limits = float(self._change.min() - margin), float(self._change.max() + margin)
        self._curved: dict[bytes, Median] = {}

    def fit(self, kind: Kind, rows: Bools) -> Median:
        terms, change = _columns(kind, self._design)[:, rows], self._change[rows]
        heights = self._heights[rows] / self._heights[rows].mean()
        match kind:
            case "last value":
                coefficients = np.array(
                    [0.0 if len(self._design.volatility) else np.median(change)]
                )
            case "least squares":
                coefficients = ridge(terms, self._amounts[rows], 1e-6)
            case "linear":
                coefficients = ridge(terms, change, _PENALTY)
            case "curved":
                coefficients = median_ridge(terms, change, _CURVED_PENALTY, heights**0.75)
                self._curved[rows.tobytes()] = Median(kind, coefficients, self._limits)
            case "curved with trees":
                trees = Trees.fit(self._design.linear[:, rows], change, heights**0.25, self._seed)
                curved = self._curved.get(rows.tobytes()) or self.fit("curved", rows)
                return replace(curved, kind=kind, trees=trees)
        return Median(kind, coefficients, self._limits)

    def held_out(self, kind: Kind) -> Floats:
        return held_out(
            lambda rows, rest: self.fit(kind, rows).predict(self._design, self._scale, rest),
            len(self._amounts),
        )

    def best(self, with_trees: bool) -> tuple[Kind, Floats]:
        """The kind of model that does best on held-out rows, and its forecasts of them."""
        best: Kind = "last value"
        forecasts, observed = self.held_out(best), self._design.last + self._change
        for kind, margin in _MARGINS.items() if len(self._design.linear) else ():
            own = self.held_out(kind)
            # High flows count for more, but only by the root, or a few floods would decide.
            savings = (np.abs(forecasts - observed) - np.abs(own - observed)) * self._heights**0.5
            if clearly_positive(savings, margin / 2 if best == "last value" else margin):
                best, forecasts = kind, own
            # Trees take most of the time, so they are tried only if the curved model helped.
            if kind == "curved" and not (with_trees and savings.sum() > 0):
                break
        return best, forecasts


@dataclass(frozen=True)
class AmountModel:
    median: Median
    band: Band | None
    usual_change: float
    record: float
    changes: StoredFloats
    """The quantiles of the change in the target's own units."""

    @classmethod
    def fit(
        cls, design: Design, amounts: Floats, scale: Scale, seed: int, rival_of: str | None
    ) -> Self:
        """`rival_of` is the kind of the model that this one is a baseline for, if it is one.

        A baseline for a model with trees gets trees without a cross-validation, and so has no band.
        That saves three quarters of the time.
        """
        fitter, scaled = _Fitter(design, amounts, scale, seed), scale.apply(amounts)
        change, every_row = scaled - design.last, np.ones(len(amounts), dtype=bool)
        usual = float(np.abs(change - np.median(change)).mean()) or 1.0
        known = usual, float(amounts.max()), np.quantile(amounts - design.last_amount, LEVELS)
        if rival_of == "curved with trees" and len(design.linear):
            return cls(fitter.fit("curved with trees", every_row), None, *known)
        kind, medians = fitter.best(not rival_of and len(amounts) >= _LEAST_ROWS_FOR_TREES)
        band = Band.fit(_band_terms(design, medians, usual), scaled - medians)
        return cls(fitter.fit(kind, every_row), band, *known)

    @property
    def kind(self) -> str:
        return self.median.kind

    def predict(self, design: Design, scale: Scale) -> Floats:
        """(levels, rows): the quantiles at `LEVELS`, in the target's units."""
        medians, offsets = self.median.predict(design, scale), np.zeros((len(LEVELS), 1))
        if self.band:
            offsets = self.band.offsets(_band_terms(design, medians, self.usual_change))
        quantiles = scale.undo(medians + offsets)
        if scale.log:
            # A small error in a log is a huge flow, so cap it at a multiple of the highest seen.
            highest = np.maximum(self.record, design.last_amount)
            median = np.minimum(scale.undo(medians), _TIMES_HIGHEST * highest)
            reach = np.where(
                LEVELS[:, None] > 0.5, _TIMES_HIGHEST * np.maximum(highest, median), median
            )
            quantiles = np.minimum(quantiles, reach)
        # A stage may fall below its datum for the first time. The model knows nothing of that.
        unknown = scale.never_negative & (design.last_amount < 0)
        carried_on = design.last_amount + (self.changes - np.median(self.changes))[:, None]
        return np.where(unknown, carried_on, quantiles)


def _band_terms(design: Design, medians: Floats, usual_change: float) -> Floats:
    change = np.arcsinh((medians - design.last) / usual_change)
    volatility = np.log(design.volatility / usual_change + 0.05)
    return np.vstack([design.compressed, change, np.abs(change), volatility])
