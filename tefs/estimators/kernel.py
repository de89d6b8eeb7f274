"""`kernel`: the mirrored kernel density plug-in of Singh and Póczos (2014).

Ranks carry every column to the unit interval, which changes no information. There the
Epanechnikov kernel is mirrored at 0 and 1, so that the density does not sag at the edges.

With d columns, the kernel's half-width is h = n^(−1/(1 + d)). This is the rate in the paper's bound
for a Lipschitz density. A warning is given when h exceeds 0.3.

Smoothing makes a strong relation look weaker than it is. An unrelated candidate scores a little
above 0, because each time step contributes to its own density. The time grows with the square of
the record's length, and memory in proportion to the length.

The paper's theorem limits the error of this kind of estimator. The theorem assumes a smooth density
that is nowhere close to 0. It does not cover the use of ranks, or the use of the same time steps
both to build the densities and to average over them. tefs does both. So read
`tefs.finite_sample_bound` only as a guide to how fast the error shrinks as the record grows.
"""

import numpy as np
from numba import njit

from tefs.arrays import Floats
from tefs.estimators.base import Estimator, Scores, Target
from tefs.estimators.compiled import compiled
from tefs.numerics.threads import map_threads

WIDEST_BANDWIDTH = 0.3  # a wider kernel smooths most of a dependence away
# Rows and candidates whose sums are built together, and fit the first-level cache.
_TILE, _BATCH = 128, 16


def bandwidth(rows: int, dimension: int) -> float:
    """The kernel's half-width on the unit interval: n^(−1/(β + d)) for a Lipschitz density."""
    return rows ** (-1 / (1 + dimension))


class Kernel(Estimator):
    """I(X;Y|Z) = mean over the rows of ln [p(x,y,z) p(z) / p(x,z) p(y,z)]."""

    def __init__(self, target: Target, k: int | None = None) -> None:
        super().__init__(target, k)
        self._y = target.values if target.classes else _uniform(target.values)
        self._known = _uniform(target.known)

    def encode(self, features: Floats) -> Floats:
        return _uniform(features)

    def caveat(self, columns: int) -> str | None:
        rows, dimension = len(self._y), 1 + len(self._known) + columns
        if bandwidth(rows, dimension) <= WIDEST_BANDWIDTH:
            return None
        return (
            f"The 'kernel' estimator is biased here: {rows} rows are too few for a density in "
            f"{dimension} dimensions. Use fewer lags or features, or use 'ksg' or 'auto'."
        )

    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        rows, z = len(self._y), np.vstack([self._known, *chosen])
        h = bandwidth(rows, 1 + len(z) + candidates.shape[1])
        # Sorted by one condition, the rows within a bandwidth of a tile are a single run.
        key = z[0] if len(z) else np.zeros(rows)
        order = np.argsort(key, kind="stable")
        key, y, z = key[order], self._y[order], z.take(order, axis=1)

        def score(batch: Floats) -> Floats:
            x = batch.take(order, axis=2)

            def tile(start: int) -> Floats:
                stop = min(start + _TILE, rows)
                first, last = np.searchsorted(key, [key[start] - h, key[stop - 1] + h])
                p_z, p_yz, p_xz, p_xyz = _densities(
                    x, y, z, self.target.classes, h, start, stop, first, last
                )
                return np.log(p_xyz * p_z / (p_xz * p_yz))

            return np.hstack(map_threads(tile, range(0, rows, _TILE), threads)).mean(axis=1)

        starts = range(0, len(candidates), _BATCH)
        return Scores(np.concatenate([score(candidates[i : i + _BATCH]) for i in starts]))


def _uniform(values: Floats) -> Floats:
    """Mid-ranks along the last axis, as fractions of the rows."""
    ranks = np.empty(values.shape)
    for column in np.ndindex(values.shape[:-1]):
        _, levels, ties = np.unique(values[column], return_inverse=True, return_counts=True)
        ranks[column] = (np.cumsum(ties) - ties / 2)[levels]
    return ranks / values.shape[-1]


@compiled()
def _densities(
    x: Floats,
    y: Floats,
    z: Floats,
    classes: bool,
    h: float,
    start: int,
    stop: int,
    first: int,
    last: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The densities at rows start:stop from rows first:last, less the factors that cancel.

    Each row's sum runs in one fixed order, however the rows are divided or vectorised.
    """
    size = stop - start
    p_z, p_yz = np.zeros(size), np.zeros(size)
    p_xz, p_xyz = np.zeros((len(x), size)), np.zeros((len(x), size))
    in_y, in_z, in_xz = np.empty(size), np.empty(size), np.empty(size)
    for other in range(first, last):
        for i in range(size):
            in_z[i], in_y[i] = 1, y[np.uint64(start + i)] == y[other] or not classes
        if not classes:
            _weigh(in_y, y, start, other, h)
        for column in range(len(z)):
            _weigh(in_z, z[column], start, other, h)
        for i in range(size):
            p_z[i] += in_z[i]
            p_yz[i] += in_z[i] * in_y[i]
        for candidate in range(len(x)):
            for i in range(size):
                in_xz[i] = in_z[i]
            for lag in range(x.shape[1]):
                _weigh(in_xz, x[candidate, lag], start, other, h)
            for i in range(size):
                p_xz[candidate, i] += in_xz[i]
                p_xyz[candidate, i] += in_xz[i] * in_y[i]
    return p_z, p_yz, p_xz, p_xyz


@njit(forceinline=True, error_model="numpy")
def _weigh(weights: Floats, u: Floats, start: int, other: int, h: float) -> None:
    """Multiply by K(d) = max(0, 1 − (d/h)²), summed over a point and its mirror images."""
    point, scale = u[other], 1 / h**2
    for i in range(len(weights)):
        here = u[np.uint64(start + i)]
        weights[i] *= (
            max(0.0, 1 - scale * (here - point) ** 2)
            + max(0.0, 1 - scale * (here + point) ** 2)
            + max(0.0, 1 - scale * (here + point - 2) ** 2)
        )
