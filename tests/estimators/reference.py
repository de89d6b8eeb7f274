"""Slow, obvious estimators, and systems with known answers. A space is (columns, rows)."""

from collections import Counter

import numpy as np
from scipy.signal import lfilter
from scipy.special import digamma
from scipy.stats import rankdata

from tefs.estimators.base import Target


def make_target(values, known, classes=False):
    return Target(values, known, calendar=np.empty((0, len(values))), classes=classes)


def distances(space):
    return np.abs(space[:, :, None] - space[:, None, :]).max(axis=0, initial=0)


def target_distances(target):
    apart = distances(target.values[None])
    return np.where(apart > 0, np.inf, 0) if target.classes else apart


def ball(joint, k):
    """ψ(k), and a function that gives ψ of the count in any space."""
    radius = np.sort(joint, axis=1)[:, [k]]

    def psi_count(apart):
        return digamma(np.where(radius > 0, apart < radius, apart == 0).sum(axis=1))

    return np.where(radius[:, 0] > 0, digamma(k), psi_count(joint)), psi_count


def mixed_knn(x, target, z, k):
    def information(space):
        if not len(space):
            return 0.0
        a, y = distances(space), target_distances(target)
        psi_k, psi_count = ball(np.maximum(a, y), k)
        return np.mean(psi_k + np.log(len(y)) - psi_count(a) - psi_count(y))

    return information(np.vstack([x, z])) - information(z)


def ksg(x, target, z, k):
    x, y, z = distances(x), target_distances(target), distances(z)
    xz, yz = np.maximum(x, z), np.maximum(y, z)
    psi_k, psi_count = ball(np.maximum(xz, y), k)
    return np.mean(psi_k + psi_count(z) - psi_count(xz) - psi_count(yz))


def discrete(x, y, z):
    def entropy(*spaces):
        counts = np.array(list(Counter(map(tuple, np.vstack(spaces).T)).values()))
        return np.sum(counts / len(y) * np.log(len(y) / counts)) + (len(counts) - 1) / (2 * len(y))

    return entropy(x, z) + entropy(y, z) - entropy(x, y, z) - entropy(z)


def kernel(x, target, z):
    rows = len(target.values)
    h = rows ** (-1 / (len(x) + len(z) + 2))

    def weights(space):
        u = (rankdata(space, axis=1) - 0.5) / rows
        gaps = np.array([u[:, :, None] - image[:, None, :] for image in (u, -u, 2 - u)])
        return np.maximum(1 - (gaps / h) ** 2, 0).sum(axis=0).prod(axis=0)

    y = target_distances(target) == 0 if target.classes else weights(target.values[None])
    x, z = weights(x), weights(z)
    xyz, xz, yz, z = (joint.mean(axis=1) for joint in (x * y * z, x * z, y * z, z))
    return np.mean(np.log(xyz * z / (xz * yz)))


def past(series, lags):
    return np.array([series[lags - lag : -lag] for lag in range(1, lags + 1)])


def linear_system(coupling, seed, rows=4000):
    """y(t) = y(t − 1) / 2 + coupling · x(t − 1) + noise: the target, x and the true TE."""
    x, noise = np.random.default_rng(seed).normal(size=(2, rows + 1))
    y = lfilter([1], [1, -0.5], coupling * np.roll(x, 1) + noise)
    x, y = x / x.std(), y / y.std()
    return make_target(y[1:], past(y, 1)), past(x, 1)[None], np.log1p(coupling**2) / 2
