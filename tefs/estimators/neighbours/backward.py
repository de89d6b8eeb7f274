"""A backward round from one pass over the distances.

Under the max-norm, leaving a member out changes a distance only if that member is the farthest,
and then to that of the runner-up. So the two largest distances serve every member.
"""

import numpy as np
from numba import njit

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Target
from tefs.estimators.compiled import compiled
from tefs.estimators.neighbours.balls import CLASS_DISTANCE, Balls
from tefs.numerics.threads import map_threads

NOBODY = -1


def balls_without(
    target: Target, members: Floats, left_out: Ints, k: int, own_radius: bool, threads: int
) -> Balls:
    """The balls in A = known + members less one, for each of `left_out`, which may be NOBODY.

    They reach the k-th neighbour in AY if `own_radius`, else that with every member in.
    """
    # Copies, because numba would compile again for read-only or strided arrays.
    y, known, members = (np.array(a, order="C") for a in (target.values, target.known, members))
    if target.classes:
        y *= CLASS_DISTANCE
    shape = len(left_out), len(y)
    balls = Balls(np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64))
    map_threads(
        lambda rows: _scan_rows(y, known, members, left_out, k, own_radius, rows, balls),
        np.array_split(np.arange(len(y)), threads),
        threads,
    )
    return balls


@compiled()
def _scan_rows(
    y: Floats,
    known: Floats,
    members: Floats,
    left_out: Ints,
    k: int,
    own_radius: bool,
    rows: Ints,
    balls: Balls,
) -> None:
    size = len(y)
    first, second, farthest = np.empty(size), np.empty(size), np.empty(size, np.int64)
    along_y, joint, held = np.empty(size), np.empty(size), np.empty(k + 1)
    for row in rows:
        _two_largest(known, members, row, first, second, farthest, joint)
        for j in range(size):
            along_y[j] = abs(y[j] - y[row])
            joint[j] = max(first[j], along_y[j])
        full_radius = _kth_distance(joint, size, held)
        near = 0  # No ball grows when a member leaves, so most points are out of every one.
        for j in range(size):
            first[near], second[near] = first[j], second[j]
            farthest[near], along_y[near] = farthest[j], along_y[j]
            near += second[j] <= full_radius
        for place, member in enumerate(left_out):
            moved = 0
            for j in range(near):
                joint[j] = max(second[j] if farthest[j] == member else first[j], along_y[j])
                moved += (farthest[j] == member) & (joint[j] < full_radius)
            radius = _kth_distance(joint, near, held) if own_radius and moved else full_radius
            in_a = in_ay = 0
            for j in range(near):
                distance = second[j] if farthest[j] == member else first[j]
                in_a += (distance < radius) | (distance == 0)
                in_ay += (joint[j] < radius) | (joint[j] == 0)
            balls.radius[place, row] = radius
            balls.in_a[place, row], balls.in_ay[place, row] = in_a, in_ay


@njit
def _two_largest(
    known: Floats,
    members: Floats,
    row: int,
    first: Floats,
    second: Floats,
    farthest: Ints,
    own: Floats,
) -> None:
    """Each point's distance from the row, the member that sets it, and the distance without it."""
    _distances(known, row, first)
    for j in range(len(first)):
        second[j], farthest[j] = first[j], len(members)
    for member in range(len(members)):
        _distances(members[member], row, own)
        for j in range(len(first)):
            farthest[j] = member if own[j] > first[j] else farthest[j]
            second[j], first[j] = max(second[j], min(first[j], own[j])), max(first[j], own[j])


@njit
def _distances(columns: Floats, row: int, out: Floats) -> None:
    out[:] = 0
    for column in range(len(columns)):
        here = columns[column, row]
        for j in range(len(out)):
            out[j] = max(out[j], abs(columns[column, j] - here))


@njit
def _kth_distance(values: Floats, size: int, held: Floats) -> float:
    """Of the first `size` values, the smallest k + 1 are sorted into `held`: the last of those."""
    held[:] = np.inf
    for value in values[:size]:
        place = len(held) - 1
        if value < held[place]:
            while place and held[place - 1] > value:
                held[place] = held[place - 1]
                place -= 1
            held[place] = value
    return held[-1]
