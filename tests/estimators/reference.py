"""Slow, obvious versions of the estimators. Spaces are arrays of shape (columns, rows)."""

from collections import Counter

import numpy as np
from scipy.special import digamma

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
