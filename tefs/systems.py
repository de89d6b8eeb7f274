"""The simulated linear systems of the paper, whose true drivers are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tefs.arrays import Floats
from tefs.errors import InputError

Edge = tuple[str, str, int, float]
"""Source, sink, lag and weight."""

# For each size: the lag window, each root's column among the root series, and the edges.
_GRAPHS: dict[int, tuple[int, dict[str, int], list[Edge]]] = {
    3: (2, {"x0": 0}, [("y", "y", 2, 0.75), ("x0", "y", 2, -0.65), ("y", "x1", 1, 0.7)]),
    5: (
        2,
        {"x1": 0, "x3": 1},
        [
            ("x3", "x0", 1, 0.62),
            ("y", "y", 2, -0.97),
            ("x0", "y", 1, 0.63),
            ("x1", "y", 2, 0.83),
            ("y", "x2", 1, -0.85),
        ],
    ),
    10: (
        3,
        {"x0": 0, "x5": 2, "x7": 3},
        [
            ("x0", "x4", 1, -0.832),
            ("x7", "x8", 1, 0.6653),
            ("x0", "x3", 2, 0.5742),
            ("x3", "x3", 1, -0.5213),
            ("x8", "y", 1, 0.753),
            ("x5", "y", 3, -0.8829),
            ("y", "y", 2, -0.6994),
            ("y", "x6", 1, 0.5926),
            ("y", "x1", 2, -0.5387),
            ("y", "x2", 1, -0.896),
        ],
    ),
}
_ROOT_SERIES = 4
_ROOT_MEMORY = 0.5


@dataclass(frozen=True, repr=False)
class System:
    """A simulated system and its true links, as `simulate` returns it.

    Attributes
    ----------
    X
        The candidates, one in each column.
    y
        The target.
    drivers
        The columns of `X` that drive `y` directly.
    effects
        The columns that `y` drives.
    lags
        The longest lag of any link.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> system.drivers, system.effects, system.lags
    (['x0'], ['x1'], 2)
    """

    X: pd.DataFrame
    y: pd.Series
    drivers: list[str]
    effects: list[str]
    lags: int

    def __repr__(self) -> str:
        rows, columns = self.X.shape
        return f"System({rows} rows, {columns} candidates, drivers={self.drivers})"


def simulate(
    variables: int = 10,
    rows: int = 300,
    *,
    noise: float = 0.1,
    seed: int = 0,
    weight_seed: int | None = None,
    roots: Any = None,
) -> System:
    """One of the paper's systems. Each variable is the sum of its lagged parents and noise.

    Parameters
    ----------
    variables
        3, 5, or 10 or more, the target among them. Variables past the tenth come in triples that
        are unrelated to the target.
    rows
        The number of time steps.
    noise
        The standard deviation of the Gaussian noise.
    seed
        Seeds the noise.
    weight_seed
        If given, the weights are drawn from ±[0.5, 1] in place of the paper's.
    roots
        A (rows, 4) table for the variables without parents. By default they are AR(1) series.

    Returns
    -------
    System

    Examples
    --------
    >>> import tefs
    >>> tefs.simulate(10, rows=500)
    System(500 rows, 9 candidates, drivers=['x5', 'x8'])
    """
    if variables not in _GRAPHS and variables < 10:
        raise InputError(f"variables is {variables}: the systems have 3, 5, or 10 and more.")
    if rows < 1 or noise < 0:
        raise InputError("rows must be positive, and noise at least 0.")
    random = np.random.default_rng(seed)
    window, root_columns, edges = _GRAPHS[min(variables, 10)]
    if weight_seed is not None:
        weights = np.random.default_rng(weight_seed).uniform(-0.5, 0.5, len(edges))
        edges = [(*edge[:3], w + 0.5 * np.sign(w)) for edge, w in zip(edges, weights, strict=True)]
    root_values = _root_values(roots, rows, random)

    names = ["y", *(f"x{number}" for number in range(variables - 1))]
    values = {name: noise * random.standard_normal(rows) for name in names}
    for name, column in root_columns.items():
        values[name] += root_values[:, column]
    for first, *rest in (names[start : start + 3] for start in range(10, variables, 3)):
        values[first] = random.standard_normal(rows)
        links = [(first, rest[0], 1)] if rest else []
        links += [(rest[0], rest[1], 2), (rest[1], rest[1], 3)] if len(rest) == 2 else []
        edges = [*edges, *((*link, random.uniform(-1, 1)) for link in links)]
    for t in range(rows):
        for source, sink, lag, weight in edges:
            if t >= lag:
                values[sink][t] += weight * values[source][t - lag]

    y = pd.Series(values.pop("y"), name="y")
    drivers = sorted(source for source, sink, *_ in edges if sink == "y" != source)
    effects = sorted(sink for source, sink, *_ in edges if source == "y" != sink)
    return System(pd.DataFrame(values), y, drivers, effects, window)


def autoregressive(shocks: Floats, memory: Any) -> Floats:
    """AR(1) series along the first axis, with the variance of their shocks."""
    series = shocks.copy()
    for t in range(1, len(series)):
        series[t] = memory * series[t - 1] + np.sqrt(1 - memory**2) * shocks[t]
    return series


def _root_values(roots: Any, rows: int, random: np.random.Generator) -> Floats:
    if roots is None:
        return autoregressive(random.standard_normal((rows, _ROOT_SERIES)), _ROOT_MEMORY)
    values = np.asarray(roots, dtype=float)
    if values.ndim != 2 or len(values) < rows or values.shape[1] < _ROOT_SERIES:
        raise InputError(f"roots needs at least {rows} rows and {_ROOT_SERIES} columns.")
    return values[:rows]
