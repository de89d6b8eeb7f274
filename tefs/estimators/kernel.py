"""`kernel`: the mirrored kernel density plug-in (Singh and Póczos 2014)."""

import numpy as np
from numba import njit
from scipy.stats import rankdata

from tefs.arrays import Floats
from tefs.estimators.base import Estimator, Scores


@njit(cache=True, nogil=True)
def _weigh(weights: Floats, columns: Floats, row: int, h: float) -> None:
    for u in columns:
        for j in range(len(u)):
            near = max(0.0, 1 - ((u[j] - u[row]) / h) ** 2)
            edge = max(0.0, 1 - (min(u[j] + u[row], 2 - u[j] - u[row]) / h) ** 2)
            weights[j] *= near + edge


@njit(cache=True, nogil=True)
def _information(x: Floats, y: Floats, z: Floats, h: float) -> float:
    rows = x.shape[1]
    total = 0.0
    for row in range(rows):
        wz = np.ones(rows)
        _weigh(wz, z, row, h)
        wxz, wy = wz.copy(), np.ones(rows)
        _weigh(wxz, x, row, h)
        _weigh(wy, y, row, h)
        total += np.log((wxz * wy).sum() * wz.sum() / (wxz.sum() * (wz * wy).sum()))
    return total / rows


def _uniform(values: Floats) -> Floats:
    return np.ascontiguousarray((rankdata(values, axis=-1) - 0.5) / values.shape[-1])


class Kernel(Estimator):
    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        y, z = _uniform(self.target.values[None]), _uniform(np.vstack([self.target.known, *chosen]))
        h = y.size ** (-1 / (4 + 1 + len(z) + candidates.shape[1]))
        return Scores(np.array([_information(_uniform(x), y, z, h) for x in candidates]))
