"""Ridge regressions on (terms, rows). Coefficients start with the intercept, which is free."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from tefs.arrays import Bools, Floats

_FOLDS = 3
_REWEIGHTINGS = 8
_LEAST_ERROR_SHARE = 0.05


def ridge(terms: Floats, values: Floats, penalty: float, weights: Floats | None = None) -> Floats:
    """Minimises Σ weight × error² + penalty × Σ coefficient²."""
    roots = np.ones(len(values)) if weights is None else np.sqrt(weights)
    columns = np.vstack([roots, terms * roots])
    gram = columns @ columns.T + np.diag(np.r_[0.0, np.full(len(terms), penalty)])
    factor = linalg.cho_factor(gram, check_finite=False)
    return linalg.cho_solve(factor, columns @ (values * roots), check_finite=False)


def median_ridge(terms: Floats, values: Floats, penalty: float, weights: Floats) -> Floats:
    """The same for Σ weight × |error|, by iteratively reweighted least squares."""
    errors = values - np.median(values)
    least = _LEAST_ERROR_SHARE * np.abs(errors).mean() or 1.0
    for _ in range(_REWEIGHTINGS):
        trust = weights / np.maximum(np.abs(errors), least)
        coefficients = ridge(terms, values, penalty, trust / trust.mean())
        errors = values - fitted(coefficients, terms)
    return coefficients


def fitted(coefficients: Floats, terms: Floats) -> Floats:
    return coefficients[0] + coefficients[1:] @ terms


def held_out(predict: Callable[[Bools, Bools], Floats], rows: int) -> Floats:
    """Each third of the rows, by `predict(the other rows, that third)`.

    The thirds are unbroken, since a row's neighbours in time would give it away.
    """
    folds = _FOLDS * np.arange(rows) // rows
    return np.concatenate([predict(folds != at, folds == at) for at in range(_FOLDS)], axis=-1)


def clearly_positive(savings: Floats, standard_errors: float) -> bool:
    """Whether the sum is so many standard errors above 0, allowing for autocorrelation."""
    runs = np.add.reduceat(savings, np.arange(0, len(savings), int(len(savings) ** (1 / 3))))
    return bool(runs.sum() > standard_errors * runs.std() * len(runs) ** 0.5)
