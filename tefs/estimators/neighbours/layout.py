"""The memory that the compiled scan reads, works in and fills."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Floats, Ints

Steps = NDArray[np.int16]

# One candidate's search for a radius: it lies above `low` and at most at `high`.
SEARCH = np.dtype([(name, "i8") for name in ("candidate", "steps", "low", "high", "scanned")])


class Points(NamedTuple):
    """A batch of candidates X with the target Y and the condition Z, laid out as a tree."""

    order: Ints  # for each row of the tree, its place in time
    x: Floats  # (candidates, lags, rows), which alone stays in the order of time
    y: Floats  # (rows,); classes lie farther apart than any radius
    z: Floats  # (rows, columns)
    x_grid: Steps  # (candidates, lags, leaves × LEAF)
    y_grid: Steps  # (1, leaves × LEAF)
    z_grid: Steps  # (columns, leaves × LEAF)
    padding: Steps  # (2, LEAF): for a full leaf and the last, 0 for a row and FAR for what fills up
    z_boxes: Steps  # (2, columns, leaves): the least and the greatest in each leaf
    classes: bool
    growth: Ints  # by the count in a ball, what its radius should be multiplied by, in 2⁻¹⁶


class Scratch(NamedTuple):
    """One thread's view from the current row. Distances run over the leaves, nearest first."""

    start: int  # the thread's run of rows
    stop: int
    gaps: Steps  # to each leaf's box
    leaves: Ints  # nearest first
    ring_ends: Ints  # how many leaves lie in each ring or nearer
    shared: Ints  # one number: the leaves scanned so far in Y and Z
    y: Steps
    z: Steps
    xz: Steps  # one line for each search
    searches: NDArray[np.void]  # several run side by side, so that their waits overlap
    active: Ints  # the searches still running
    marked: Ints  # the leaves that have doubtful rows
    marks: NDArray[np.uint64]  # a bit for each of those rows
    doubtful: Ints  # the rows that the grid cannot settle
    exact: Floats  # (2, doubtful): their distances without and with Y
    nearest: Floats  # room to sort k + 1 of them


class Found(NamedTuple):
    """The results, by candidate and place in time, so that sums do not depend on the tree."""

    radii: Floats
    counts: Ints  # first by space A (XZ, then Z if there is room for it), then in A and in AY
    originals: Ints  # by row and candidate: the place of an identical row that is done, or -1
