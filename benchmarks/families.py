"""Simulated basins whose drivers are hard to find, each for its own reason."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from tefs.systems import System, autoregressive, simulate

ROWS, CANDIDATES, LAGS = 600, 20, 2
_WARM_UP = 50
Signal = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def _past(series: np.ndarray, lag: int) -> np.ndarray:
    return np.roll(series, lag)


def _system(drivers: int, shocks: Signal, seed: int, rows: int = ROWS) -> System:
    """y = 0.5 y[t-1] + shocks(x, noise). The first columns drive it; the last is its effect."""
    random = np.random.default_rng(seed)
    length = rows + _WARM_UP
    memories = random.uniform(0.3, 0.9, CANDIDATES)
    x = autoregressive(random.standard_normal((length, CANDIDATES)), memories).T.copy()
    y = autoregressive(shocks(x, random.standard_normal(length), random), 0.5)
    x[-1] = 0.7 * _past(y, 1) / y.std() + 0.5 * x[-1]
    # Shuffled, so that a tie cannot favour a driver for standing first.
    order = random.permutation(CANDIDATES)
    frame = pd.DataFrame(x[order, _WARM_UP:].T, columns=[f"x{i}" for i in order])
    names = [f"x{i}" for i in range(CANDIDATES)]
    return System(frame, pd.Series(y[_WARM_UP:], name="y"), names[:drivers], names[-1:], LAGS)


def _clustered(x: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """GARCH(1, 1) with Student-t shocks."""
    shocks, variance = random.standard_t(4, len(noise)) / 2**0.5, 1.0
    for t in range(len(shocks)):
        shocks[t] *= variance**0.5
        variance = 0.05 + 0.15 * shocks[t] ** 2 + 0.8 * variance
    return shocks


def _linear(weight: float, x: np.ndarray, noise: np.ndarray, _: object) -> np.ndarray:
    return weight * (_past(x[0], 1) - _past(x[1], 2)) + noise


def _rain(x: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
    x[:5] = (x[:5] > 0.5) * random.gamma(0.7, 2.0, x[:5].shape)
    return 0.4 * _past(x[0], 1) + 0.2 * _past(x[0], 2) + noise


def _scales(x: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
    shocks = _linear(0.5, x, noise, random)
    x *= np.r_[1e-5, 1e5, 10 ** random.uniform(-5, 5, len(x) - 3), 1][:, None]
    return shocks


def _decoys(x: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
    x[2:6] = 0.85 * x[[0, 1, 0, 1]] + (1 - 0.85**2) ** 0.5 * x[2:6]
    return _linear(0.5, x, noise, random)


FAMILIES: dict[str, Callable[..., System]] = {
    "no driver": partial(_system, 0, lambda x, noise, _: noise),
    "no driver, clustered heavy tails": partial(_system, 0, _clustered),
    "two weak linear": partial(_system, 2, partial(_linear, 0.22)),
    "squared": partial(_system, 1, lambda x, noise, _: 0.5 * _past(x[0], 1) ** 2 + noise),
    "pure product": partial(
        _system, 2, lambda x, noise, _: _past(x[0], 1) * _past(x[1], 2) + noise
    ),
    "variance only": partial(_system, 1, lambda x, noise, _: np.exp(_past(x[0], 1) / 2) * noise),
    "zero-heavy rain": partial(_system, 1, _rain),
    "scales 1e-5 to 1e5": partial(_system, 2, _scales),
    "decoys at 0.85": partial(_system, 2, _decoys),
}


def hidden_factor(seed: int, loading: float = 0.6) -> tuple[pd.DataFrame, dict[str, set[str]]]:
    """25 series of 4,000 rows that all follow one unseen, persistent factor; and their parents.

    Each has 0 to 6 parents among the series before it, at one lag of 1 to 3.
    """
    random, count, rows = np.random.default_rng(seed), 25, 4000 + _WARM_UP
    factor = autoregressive(random.standard_normal(rows), 0.9)
    series, parents = [], {}
    for own in range(count):
        values = loading * random.uniform(0.5, 1.5) * factor / factor.std()
        values += random.standard_normal(rows)
        drawn = random.permutation(own)[: random.integers(7)]
        for parent in drawn:
            weight = random.choice([-1, 1]) * random.uniform(0.3, 0.7)
            values += weight * _past(series[parent], random.integers(1, 4))
        series.append(values / values.std())
        parents[f"x{own}"] = {f"x{parent}" for parent in drawn}
    frame = pd.DataFrame(np.array(series).T[_WARM_UP:], columns=list(parents))
    return frame.iloc[:, random.permutation(count)], parents


def paper_systems(roots: pd.DataFrame | None) -> dict[str, Callable[..., System]]:
    def make(variables: int, rows: int, seed: int) -> System:
        return simulate(variables, rows, seed=seed, roots=roots)

    sizes = [(3, 300), (5, 300), (10, 300), (100, 300), (10, 100)]
    return {f"paper, {d} variables, {n} rows": partial(make, d, n) for d, n in sizes}
