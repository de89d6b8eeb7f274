"""A forward round made ready for the compiled scan: a k-d tree on Z, a grid, and batches."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tefs.arrays import Floats, Ints
from tefs.estimators.compiled import compiled
from tefs.estimators.neighbours.balls import CLASS_DISTANCE, Balls
from tefs.estimators.neighbours.layout import SEARCH, Found, Points, Scratch, Steps
from tefs.estimators.neighbours.scan import FAR, RINGS, SPAN, scan_rows
from tefs.estimators.neighbours.vectors import LEAF
from tefs.numerics.threads import map_threads

_BATCH_VALUES = 2**17  # rows × candidates: the batch's grid stays in the second-level cache
_LEAST_BATCH = 8
_LANE_LEAVES = 160  # leaves × searches side by side: their distances stay in the first level
_MOST_LANES = 16
_STEEPEST = 12  # a ball's count hardly ever grows faster than this power of its radius
_TINY = 1e-300


class ForwardRound:
    """What the candidates of one round share: the target Y and the condition Z, as a tree."""

    def __init__(self, y: Floats, z: Floats, k: int, classes: bool) -> None:
        self._k, self._classes = k, classes
        self._order = _leaf_order(z)
        self._y = np.array([y])
        # A constant column changes no distance, and stands in for an empty condition.
        self._z = np.array(z, order="C") if len(z) else np.zeros_like(self._y)
        self._width = max(_widths(self._z).max(), 0 if classes else _widths(self._y)[0], _TINY)

    def batches(self, candidates: Floats) -> Iterator[tuple[Ints, float]]:
        """The positions of candidates that share a grid, and its width.

        A much wider candidate would blur the others, so it goes in another batch.
        """
        widths = _widths(candidates).max(axis=1, initial=self._width)
        scales = (np.log2(widths) - np.log2(self._width)) // 2
        size = max(_LEAST_BATCH, _BATCH_VALUES // len(self._order))
        for scale in set(scales):
            alike = np.flatnonzero(scales == scale)
            for batch in np.array_split(alike, -(-len(alike) // size)):
                yield batch, widths[batch].max()

    def balls(self, batch: Floats, width: float, also_z: bool, threads: int) -> list[Balls]:
        """The balls that reach the k-th neighbour in XYZ, counted in XZ and, if asked, in Z."""
        points = self._points(batch, SPAN / width)
        shape = candidates, rows = len(batch), len(self._order)
        found = Found(
            radii=np.empty(shape),
            counts=np.empty((1 + also_z, 2, *shape), np.int64),
            originals=np.full((rows, candidates), -1, np.int64),
        )
        runs = 1 if threads == 1 else 4 * threads  # several each, since their costs differ
        map_threads(
            lambda run: scan_rows(points, _scratch(points, self._k, *run), self._k, found),
            list(pairwise(rows * run // runs for run in range(runs + 1))),
            threads,
        )
        return [Balls(found.radii, in_a, in_ay) for in_a, in_ay in found.counts]

    def _points(self, x: Floats, steps_per_unit: float) -> Points:
        # numba would compile again for a read-only or strided array.
        x = np.require(x, requirements=["C", "W"])
        order, y = self._order, self._y[0, self._order]
        z_grid = _on_grid(self._z, order, steps_per_unit)
        z_leaves = z_grid.reshape(len(z_grid), -1, LEAF)
        padding = np.zeros((2, LEAF), np.int16)
        padding[1, (len(y) - 1) % LEAF + 1 :] = FAR
        # Dependence among the columns makes counts grow more slowly than the ball's volume.
        dimension = min(1 + 2 / 3 * (x.shape[1] + len(self._z)), _STEEPEST)
        growth = ((self._k + 0.5) / np.maximum(np.arange(len(y) + 1), 1)) ** (1 / dimension)
        return Points(
            order=order,
            x=x,
            y=y * CLASS_DISTANCE if self._classes else y,
            z=self._z.T.take(order, axis=0),
            x_grid=_on_grid(x, order, steps_per_unit),
            y_grid=_on_grid(self._y, order, 1.0 if self._classes else steps_per_unit),
            z_grid=z_grid,
            padding=padding,
            z_boxes=np.array([z_leaves.min(axis=2), z_leaves.max(axis=2)]),
            classes=self._classes,
            growth=(2**16 * growth).astype(np.int64),
        )


def _widths(columns: Floats) -> Floats:
    return columns.max(axis=-1) - columns.min(axis=-1)


def _leaf_order(columns: Floats) -> Ints:
    """The rows as the leaves of a k-d tree: each run of LEAF is compact in these columns."""
    order = np.arange(columns.shape[1])
    nodes = [order] if len(columns) else []
    while nodes:
        node = nodes.pop()
        if len(node) > LEAF:
            values = columns.take(node, axis=1)
            middle = LEAF * -(-len(node) // (2 * LEAF))
            node[:] = node[values[_widths(values).argmax()].argpartition(middle)]
            nodes += [node[:middle], node[middle:]]
    return order


def _on_grid(values: Floats, order: Ints, steps_per_unit: float) -> Steps:
    """(..., rows) as (..., leaves × LEAF) whole steps above each column's least value."""
    columns = values.reshape(-1, len(order))
    grid = _aligned((len(columns), -(-len(order) // LEAF) * LEAF), np.int16)
    _fill_grid(columns, columns.min(axis=1), order, steps_per_unit, grid)
    return grid.reshape(*values.shape[:-1], -1)


@compiled()
def _fill_grid(
    columns: Floats, least: Floats, order: Ints, steps_per_unit: float, grid: Steps
) -> None:
    for column, values in enumerate(columns):
        for row, place in enumerate(order):
            grid[column, row] = (values[np.uint64(place)] - least[column]) * steps_per_unit
        grid[column, len(order) :] = grid[column, len(order) - 1]  # keeps the last leaf's box tight


def _scratch(points: Points, k: int, start: int, stop: int) -> Scratch:
    leaves = points.y_grid.shape[1] // LEAF
    size, lanes = leaves * LEAF, min(_MOST_LANES, max(1, _LANE_LEAVES // leaves))
    distances = _aligned((2 + lanes, size), np.int16)
    return Scratch(
        start=start,
        stop=stop,
        gaps=np.empty(leaves, np.int16),
        leaves=np.empty(leaves, np.int64),
        ring_ends=np.empty(RINGS, np.int64),
        shared=np.empty(1, np.int64),
        y=distances[0],
        z=distances[1],
        xz=distances[2:],
        searches=np.zeros(lanes, SEARCH),
        active=np.empty(lanes, np.int64),
        marked=np.empty(leaves, np.int64),
        marks=np.empty(leaves, np.uint64),
        doubtful=np.empty(size, np.int64),
        exact=np.empty((2, size)),
        nearest=np.empty(k + 1),
    )


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """An empty array that starts on a cache line, so no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
