"""`discrete`: transfer entropy from counts, for classes and events.

`discrete` is H(Y|Z) − H(Y|XZ), where H is the entropy of the observed frequencies. Each entropy
gets Miller and Madow's correction, (m − 1) / 2n, where m is the number of combinations that occur.
The correction removes most of the estimate's upward bias.

The classes may be coded as any numbers. A column is refused as continuous if it has more than 32
different values, or more than half as many different values as there are time steps.

You get a warning if there are fewer than five time steps for each possible combination. That count
assumes that each candidate has as many classes as the target.
"""

import numpy as np
from scipy.special import xlogy

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.estimators.base import Estimator, Scores, Target
from tefs.numerics.threads import map_threads

MOST_LEVELS = 32
ROWS_PER_CELL = 5


class Discrete(Estimator):
    """H(Y|Z) − H(Y|XZ) from the frequencies of the cells, with Miller and Madow's correction."""

    def __init__(self, target: Target, k: int | None = None) -> None:
        super().__init__(target, k)
        self._y = _levels(target.values, "the target")
        self._known = np.zeros_like(self._y)
        self._known_cells = int(self._y.max()) + 1
        for column in target.known:
            levels = _levels(column, "the target's past or a known feature")
            self._known = _split(self._known, levels)
            self._known_cells *= int(levels.max()) + 1

    def encode(self, features: Floats) -> Floats:
        codes = np.empty(features.shape)
        for feature, lag in np.ndindex(features.shape[:2]):
            codes[feature, lag] = _levels(features[feature, lag], "a feature")
        return codes

    def caveat(self, columns: int) -> str | None:
        # Features are encoded elsewhere, so they are taken to have as many levels as the target.
        rows, levels = len(self._y), max(2, int(self._y.max()) + 1)
        if self._known_cells * levels ** int(columns) * ROWS_PER_CELL <= rows:
            return None
        return (
            f"The 'discrete' estimator is biased here: {rows} rows cannot fill the cells of the "
            f"target, its conditions and {columns} feature columns. Use fewer lags, features or "
            "levels."
        )

    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        z = _cells(self._known, np.reshape(chosen, (-1, len(self._y))))
        remaining = map_threads(
            lambda x: self._entropy_given(_cells(z, x)), list(candidates), threads
        )
        return Scores(self._entropy_given(z) - np.array(remaining))

    def _entropy_given(self, cells: Ints) -> float:
        return _entropy(_split(cells, self._y)) - _entropy(cells)


def _levels(values: Floats, subject: str) -> Ints:
    """The values as codes 0, 1, ..., unless they look continuous."""
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) > min(MOST_LEVELS, max(2, len(values) // 2)):
        raise InputError(
            f"The 'discrete' estimator counts classes or events, but {subject} looks continuous: "
            f"{len(levels)} different values in {len(values)} rows. Use 'mixed-knn' or 'auto', "
            f"or bin it into a few classes ({MOST_LEVELS} at most)."
        )
    return codes


def _split(cells: Ints, levels: Ints) -> Ints:
    """Each cell divided by one more column. Only occupied cells get a number."""
    pairs = cells * (levels.max() + 1) + levels
    return (np.cumsum(np.bincount(pairs) > 0) - 1)[pairs]


def _cells(cells: Ints, columns: Floats) -> Ints:
    for column in columns:
        if cells.max() + 1 == len(cells):
            break  # Every row is alone already.
        cells = _split(cells, column.astype(np.int64))
    return cells


def _entropy(cells: Ints) -> float:
    """−Σ p ln p + (occupied cells − 1) / 2n."""
    # Sorted, so the sum does not depend on how the cells happen to be numbered.
    shares = np.sort(np.bincount(cells)) / len(cells)
    return float(-xlogy(shares, shares).sum() + (len(shares) - 1) / (2 * len(cells)))
