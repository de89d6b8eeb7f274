"""Linear Granger causality, which is transfer entropy for Gaussian series.

TE = ½ ln(RSS without the candidate / RSS with it), tested by the F test of nested regressions.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from tefs.arrays import Floats
from tefs.errors import InputError
from tefs.estimators.base import Scores, Target
from tefs.estimators.regression import algebra
from tefs.estimators.regression.base import (
    EXACT_FIT,
    Features,
    RegressionEstimator,
    nothing_to_explain,
)
from tefs.estimators.threads import serial_blas


class Gaussian(RegressionEstimator):
    def __init__(self, target: Target, k: int | None = None) -> None:
        if target.classes and target.values.max() > 1:
            raise InputError(
                "The gaussian estimator would read the target's classes as amounts. "
                "Use estimator 'auto' or 'discrete'."
            )
        super().__init__(target, k)
        self._values = algebra.standardized(target.values)
        terms = np.vstack([target.calendar, algebra.standardized(target.known)])
        with serial_blas:
            self._known = algebra.extended(algebra.intercept(len(target.values)), terms)

    def encode(self, features: Floats) -> Floats:
        return algebra.standardized(features)

    def scorer(self, chosen: Features) -> Callable[[Floats], Scores]:
        basis = algebra.extended(self._known, np.vstack([self._known[:0], *chosen]))
        errors = algebra.residual(self._values, basis)
        if errors.var() < EXACT_FIT:
            return nothing_to_explain
        return partial(_granger, basis, errors)


def _granger(basis: Floats, errors: Floats, candidates: Floats) -> Scores:
    rows = len(errors)
    terms = algebra.residual(candidates, basis)
    coefficients, added = algebra.solve(algebra.gram(terms), terms @ errors, rows)
    rss_without = np.square(errors).sum()
    rss_with = np.square(errors - algebra.combination(coefficients, terms)).sum(axis=-1)
    ratio = np.clip(rss_without / np.maximum(rss_with, EXACT_FIT**2), 1.0, None)
    left = rows - len(basis) - added
    testable = (left > 0) & (added > 0)
    p = special.fdtrc(added, left, (ratio - 1) * left / np.maximum(added, 1))
    log_p = algebra.log_tail(p, left * np.log(ratio), np.where(testable, added, 0))
    return Scores(np.where(testable, np.log(ratio) / 2, 0.0), log_p)
