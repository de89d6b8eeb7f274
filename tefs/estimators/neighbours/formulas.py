"""`mixed-knn` and `ksg`."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma

from tefs.arrays import Floats
from tefs.errors import InputError
from tefs.estimators.base import Estimator, Scores, Target


def _counts(space: Floats, radius: Floats) -> Floats:
    if not len(space):
        return np.full(len(radius), float(len(radius)))
    return KDTree(space.T).query_ball_point(
        space.T, np.nextafter(radius, 0), p=np.inf, return_length=True
    )


class _Neighbours(Estimator):
    k: int

    def __init__(self, target: Target, k: int | None = None) -> None:
        rows = len(target.values)
        super().__init__(target, min(10, rows - 1) if k is None else k)
        if self.k >= rows:
            raise InputError(f"k = {k} must be below the {rows} rows. Lower k, or use 'gaussian'.")
        self.y = target.values[None] * (1e100 if target.classes else 1)

    def _radius(self, joint: Floats) -> tuple[Floats, Floats]:
        radius = KDTree(joint.T).query(joint.T, [self.k + 1], p=np.inf)[0][:, 0]
        return radius, np.where(radius > 0, self.k, _counts(joint, radius))


class MixedKnn(_Neighbours):
    def _information(self, a: Floats) -> float:
        if not len(a):
            return 0.0
        r, k = self._radius(np.vstack([a, self.y]))
        terms = digamma(k) - digamma(_counts(a, r)) - digamma(_counts(self.y, r))
        return float(np.log(len(r)) + terms.mean())

    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        z = np.vstack([self.target.known, *chosen])
        joint = np.array([self._information(np.vstack([x, z])) for x in candidates])
        return Scores(joint - self._information(z))


class Ksg(_Neighbours):
    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        z = np.vstack([self.target.known, *chosen])
        te = []
        for x in candidates:
            r, k = self._radius(np.vstack([x, self.y, z]))
            xz, yz = _counts(np.vstack([x, z]), r), _counts(np.vstack([self.y, z]), r)
            te.append(np.mean(digamma(k) + digamma(_counts(z, r)) - digamma(xz) - digamma(yz)))
        return Scores(np.array(te))
