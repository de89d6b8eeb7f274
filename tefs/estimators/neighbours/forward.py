"""A forward round made ready for the compiled scan: a k-d tree on Z, a grid, and batches."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tefs.arrays import Floats, Ints
from tefs.estimators.neighbours.balls import CLASS_DISTANCE, Balls
from tefs.estimators.neighbours.scan import (
    LEAF,
    RINGS,
    SEARCH,
    SPAN,
    Found,
    Points,
    Scratch,
    Steps,
    scan_rows,
)
from tefs.estimators.threads import map_threads

_BATCH_VALUES = 2**17  # rows × candidates: the batch's grid stays in the second-level cache
_LEAST_BATCH = 8
_LANE_LEAVES = 80  # leaves × searches side by side: their distances stay in the first level
_MOST_LANES = 16
_STEEPEST = 12  # a ball's count hardly ever grows faster than this power of its radius
_TINY = 1e-300


class Round:
    """What the candidates of one round share: the target Y and the condition Z, as a tree."""

    def __init__(self, y: Floats, z: Floats, k: int, classes: bool) -> None:
        self._k, self._classes = k, classes
        self._order = _leaf_order(z)
        self._places = np.argsort(self._order)
        self._y = y[self._order]
        # A constant column changes no distance, and stands in for an empty condition.
        self._z = z.take(self._order, axis=1) if len(z) else np.zeros((1, len(y)))
        self._width = max(np.ptp(self._z, axis=1).max(), 0 if classes else np.ptp(y), _TINY)

    def batches(self, candidates: Floats) -> Iterator[Ints]:
        """Positions of candidates that suit one grid: a much wider one would blur the others."""
        widths = np.maximum(np.ptp(candidates, axis=2).max(axis=1), self._width)
        scales = (np.log2(widths) - np.log2(self._width)) // 2
        size = max(_LEAST_BATCH, _BATCH_VALUES // len(self._y))
        for scale in np.unique(scales):
            alike = np.flatnonzero(scales == scale)
            yield from np.array_split(alike, -(-len(alike) // size))

    def balls(self, batch: Floats, also_z: bool, threads: int) -> list[Balls]:
        """The balls that reach the k-th neighbour in XYZ, counted in XZ and, if asked, in Z."""
        points = self._points(batch)
        shape = candidates, rows = len(batch), len(self._y)
        found = Found(
            radii=np.empty(shape),
            counts=np.empty((1 + also_z, 2, *shape), np.int64),
            originals=np.tile(np.arange(rows), (candidates, 1)),
        )
        runs = 1 if threads == 1 else 4 * threads  # several each, since their costs differ
        map_threads(
            lambda run: scan_rows(points, _scratch(points, self._k, *run), self._k, found),
            list(pairwise(rows * run // runs for run in range(runs + 1))),
            threads,
        )
        # Back in the order of time, so that sums over rows do not depend on the tree.
        places = found.originals.take(self._places, axis=1) + rows * np.arange(candidates)[:, None]
        radius = found.radii.take(places)
        return [
            Balls(radius, in_a.take(places), in_ay.take(places)) for in_a, in_ay in found.counts
        ]

    def _points(self, batch: Floats) -> Points:
        x = batch.take(self._order, axis=2)
        width = max(np.ptp(x, axis=2).max(), self._width)
        z_grid = _on_grid(self._z, SPAN / width)
        dimension = min(x.shape[1] + 1 + len(self._z), _STEEPEST)
        growth = ((self._k + 0.5) / np.arange(len(self._y) + 1).clip(1)) ** (1 / dimension)
        return Points(
            x=x.transpose(2, 0, 1).copy(),
            y=self._y * CLASS_DISTANCE if self._classes else self._y,
            z=self._z.T.copy(),
            x_grid=_on_grid(x, SPAN / width),
            y_grid=_on_grid(self._y[None], 1 if self._classes else SPAN / width),
            z_grid=z_grid,
            z_boxes=np.array([z_grid.min(axis=2), z_grid.max(axis=2)]),
            classes=self._classes,
            growth=(2**16 * growth).astype(np.int64),
        )


def _leaf_order(columns: Floats) -> Ints:
    """The rows as the leaves of a k-d tree: each run of LEAF is compact in these columns."""
    order = np.arange(columns.shape[1])
    nodes = [order] if len(columns) else []
    while nodes:
        node = nodes.pop()
        if len(node) > LEAF:
            values = columns.take(node, axis=1)
            middle = LEAF * -(-len(node) // (2 * LEAF))
            node[:] = node[values[np.ptp(values, axis=1).argmax()].argpartition(middle)]
            nodes += [node[:middle], node[middle:]]
    return order


def _on_grid(values: Floats, steps_per_unit: float) -> Steps:
    """(..., rows) as (..., leaves, LEAF) whole steps. Copies of the last row fill the last leaf."""
    *outer, rows = values.shape
    leaves = -(-rows // LEAF)
    grid = _aligned((*outer, leaves * LEAF), np.int16)
    grid[..., :rows] = (values - values.min(axis=-1, keepdims=True)) * steps_per_unit
    grid[..., rows:] = grid[..., rows - 1 : rows]
    return grid.reshape(*outer, leaves, LEAF)


def _scratch(points: Points, k: int, start: int, stop: int) -> Scratch:
    leaves = points.y_grid.shape[1]
    size, lanes = leaves * LEAF, min(_MOST_LANES, max(1, _LANE_LEAVES // leaves))
    distances = _aligned((3 + lanes, size), np.int16)
    marks = _aligned((size,), np.uint8)
    return Scratch(
        start=start,
        stop=stop,
        gaps=np.empty(leaves, np.int16),
        leaves=np.empty(leaves, np.int64),
        ring_ends=np.empty(RINGS, np.int64),
        shared=np.empty(1, np.int64),
        padding=distances[0],
        y=distances[1],
        z=distances[2],
        xz=distances[3:],
        searches=np.zeros(lanes, SEARCH),
        active=np.empty(lanes, np.int64),
        marks=marks,
        mark_words=marks.view(np.uint64),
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
