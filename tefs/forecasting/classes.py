"""One lead of a class target: the best of a few models, with calibrated probabilities."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats, StoredFloats
from tefs.forecasting.design import Design
from tefs.forecasting.regression import held_out
from tefs.scoring.models import logistic

Kind = Literal["class shares", "logistic", "curved logistic"]
_PENALTIES: dict[Kind, float] = {"class shares": 1.0, "logistic": 3.0, "curved logistic": 30.0}
_LEAST_GAIN = 0.005
_SHARPNESS = 0.2, 2.0


@dataclass(frozen=True)
class ClassModel:
    kind: Kind
    coefficients: StoredFloats
    """(classes, 1 + terms), with the temperature that held-out rows asked for."""
    doubt: float
    """This share is spread over all classes, since n rows cannot show that one is impossible."""

    @classmethod
    def fit(cls, design: Design, codes: Floats, classes: int) -> Self:
        rows, doubt = len(codes), 1 / (len(codes) + 1)

        def coefficients(kind: Kind, fit: Bools | slice) -> Floats:
            terms = _columns(kind, design)[1:, fit].T
            return np.column_stack(logistic(terms, codes[fit], classes, _PENALTIES[kind]))

        def calibrated(kind: Kind) -> tuple[float, float]:
            """The held-out log loss, and the factor on the log odds that minimises it."""
            terms = _columns(kind, design)
            odds = held_out(lambda fit, rest: coefficients(kind, fit) @ terms[:, rest], rows)

            def loss(sharpness: float) -> float:
                chances = _probabilities(sharpness * odds, doubt)
                return -np.log(chances[codes.astype(int), np.arange(rows)]).mean()

            if kind == "class shares":
                return loss(1.0), 1.0
            from scipy.optimize import minimize_scalar  # Slow to import, and seldom needed.

            found = minimize_scalar(loss, bounds=_SHARPNESS, method="bounded")
            return found.fun, found.x

        tried = {kind: calibrated(kind) for kind in _PENALTIES}
        good_enough = (1 + _LEAST_GAIN) * min(loss for loss, _ in tried.values())
        kind = next(kind for kind, (loss, _) in tried.items() if loss <= good_enough)
        return cls(kind, tried[kind][1] * coefficients(kind, slice(None)), doubt)

    def predict(self, design: Design) -> Floats:
        """(classes, rows)"""
        return _probabilities(self.coefficients @ _columns(self.kind, design), self.doubt)


def _columns(kind: Kind, design: Design) -> Floats:
    terms = design.curved if kind == "curved logistic" else design.compressed
    return np.vstack([np.ones(terms.shape[1]), terms[:0] if kind == "class shares" else terms])


def _probabilities(odds: Floats, doubt: float) -> Floats:
    return (1 - doubt) * special.softmax(odds, axis=0) + doubt / len(odds)
