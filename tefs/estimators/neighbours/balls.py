"""What every search returns: each row's ball, and how many points it holds."""

from typing import NamedTuple

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.compiled import compiled

CLASS_DISTANCE = 1e300
"""Class codes are multiplied by this, so that no ball reaches from one class into another."""
_PARTIAL_SUMS = 16  # so that no addition waits for the last, and rounding errors stay small


class Balls(NamedTuple):
    """For several spaces A, the points inside a max-norm ball around each row, itself included.

    A point is inside if it is strictly nearer than the radius, or at distance 0. Every field has
    the shape (spaces, rows).
    """

    radius: Floats
    in_a: Ints
    in_ay: Ints

    def spaces(self, which: slice) -> "Balls":
        return Balls(self.radius[which], self.in_a[which], self.in_ay[which])


@compiled()
def count_on_line(ordered: Floats, centres: Floats, radii: Floats) -> Ints:
    """How many of the `ordered` values lie inside each ball, by two binary searches.

    They compare differences, since centre ± radius would round differently. All rows take each
    step together, so no step waits for the one before.
    """
    counts = np.empty(radii.shape, np.int64)
    for space, radius in enumerate(radii):
        first, last = np.zeros(len(centres), np.uint64), np.zeros(len(centres), np.uint64)
        # The float just below the radius, or 0: then "inside" is a single comparison.
        inside = np.maximum(radius.view(np.int64) - 1, 0).view(np.float64)
        size = np.uint64(len(ordered))
        while size > 1:
            half = size // np.uint64(2)
            for row, centre in enumerate(centres):
                below = centre - ordered[first[row] + half - np.uint64(1)]
                above = ordered[last[row] + half] - centre
                first[row] += half * np.uint64(below > inside[row])
                last[row] += half * np.uint64(above <= inside[row])
            size -= half
        for row in range(len(centres)):
            counts[space, row] = np.int64(last[row] - first[row]) + 1
    return counts


@compiled()
def mean_by_count(table: Floats, counts: Ints, least: int) -> Floats:
    """For each space, the mean over the rows of `table[max(count, least)]`."""
    spaces, rows = counts.shape
    sums = np.zeros((spaces, _PARTIAL_SUMS))
    for space in range(spaces):
        for row in range(rows):
            count = np.uint64(max(counts[space, row], least))
            sums[space, np.uint64(row) % np.uint64(_PARTIAL_SUMS)] += table[count]
    return sums.sum(axis=1) / rows
