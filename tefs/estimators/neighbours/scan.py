"""The compiled search for every row's k-th neighbour, and the counts within its distance.

Distances are first taken in *steps* of a 16-bit grid, dozens to an instruction. Such a distance
is within one step of the truth, so it settles every point but the few that lie about as far as
the k-th neighbour. Those are measured in float64, and the result is exact. For each row:

    _rank_leaves   orders the leaves of the tree, so that a radius needs only the first few
    _bracket       counts the points within trial radii, scanning leaves as they come into reach
    _snap          finds the k-th neighbour's distance in steps
    _settle        measures the doubtful points, for the exact radius and counts

An unsigned index spares the test for a negative one.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy import int16, int64, uint16, uint64

from tefs.arrays import Floats, Ints
from tefs.estimators.compiled import compiled
from tefs.estimators.neighbours import vectors as v
from tefs.estimators.neighbours.layout import Found, Points, Scratch, Steps
from tefs.estimators.neighbours.vectors import LEAF

SPAN = 32_000  # steps across the widest column
FAR = 32_700  # steps to padding, and to a row of another class
SLACK = 2  # a distance and the radius that it is compared with may each be a step out
RINGS = 128  # leaves are ranked by distance into rings, eight to a doubling
RING = (8 * np.log2(1 + np.arange(FAR + 1))).astype(np.uint8)
GUESSES = 6  # after these the search bisects, since ties defeat a guess from the density

# Nothing here allocates, so reference counting is left out.
_OPTIONS: dict[str, Any] = {"_nrt": False}
_inline = njit(forceinline=True, nogil=True, **_OPTIONS)


@compiled(**_OPTIONS)
def scan_rows(p: Points, s: Scratch, k: int, found: Found) -> None:
    """Fill in `found` for the scratch's run of rows."""
    for row in range(s.start, s.stop):
        _rank_leaves(p, s, row)
        s.shared[0] = lanes = 0
        for candidate in range(len(p.x_grid)):
            s.searches[lanes].candidate = candidate
            if found.originals[row, candidate] < 0:
                lanes += 1
            else:
                _copy_original(found, row, candidate, p.order[row])
            if lanes == len(s.searches) or candidate == len(p.x_grid) - 1:
                _bracket(p, s, k, row, lanes)
                for lane in range(lanes):
                    _snap(p, s, row, lane)
                for lane in range(lanes):
                    _settle(p, s, k, row, lane, found)
                lanes = 0


@_inline
def _copy_original(found: Found, row: int, candidate: int, now: int) -> None:
    counts, original = found.counts, found.originals[row, candidate]
    found.radii[candidate, now] = 0
    for space in range(len(counts)):
        for joint in range(2):
            counts[space, joint, candidate, now] = counts[space, joint, candidate, original]


@_inline
def _rank_leaves(p: Points, s: Scratch, row: int) -> None:
    """A counting sort of the leaves by their distance in Z, which bounds every other distance."""
    s.gaps[:] = 0
    for column in range(len(p.z_grid)):
        here = p.z_grid[column, row]
        for leaf in range(len(s.gaps)):
            least, greatest = p.z_boxes[0, column, leaf], p.z_boxes[1, column, leaf]
            s.gaps[leaf] = max(s.gaps[leaf], int16(least - here), int16(here - greatest))
    s.ring_ends[:] = 0
    for gap in s.gaps:
        s.ring_ends[RING[uint16(gap)]] += 1
    start = 0
    for ring in range(RINGS):
        s.ring_ends[ring], start = start, start + s.ring_ends[ring]
    for leaf, gap in enumerate(s.gaps):
        ring = RING[uint16(gap)]
        s.leaves[uint64(s.ring_ends[ring])] = leaf
        s.ring_ends[ring] += 1


@_inline
def _bracket(p: Points, s: Scratch, k: int, row: int, lanes: int) -> None:
    """Try radii, from each search's last answer, until one falls next to the k-th neighbour."""
    for lane in range(lanes):
        search = s.searches[lane]
        search.low, search.high, search.scanned = -1, SPAN, 0
        s.active[lane] = lane
    tries = 0
    while lanes:
        tries += 1
        unfinished = 0
        for place in range(lanes):
            lane = s.active[place]
            search = s.searches[uint64(lane)]
            steps = search.steps
            _scan_to(p, s, row, lane, steps)
            count = _count_within(s, lane, steps)  # the row counts too
            low = search.low = v.either(count > k, search.low, steps)
            high = search.high = v.either(count > k, steps, search.high)
            guess = (steps + 1) * p.growth[uint64(count)] >> 16
            trusted = (low < guess) & (guess < high) & (tries < GUESSES)
            guess = v.either(trusted, guess, min((low + high) >> 1, 2 * steps + 1))
            found = (count == k) | (count == k + 1) | (high - low <= 1)
            search.steps = v.either(found, steps, guess)
            s.active[uint64(unfinished)] = lane
            unfinished += not found
        lanes = unfinished


@_inline
def _snap(p: Points, s: Scratch, row: int, lane: int) -> None:
    """Move a bracketed search onto the k-th neighbour: the first point outside, or last inside."""
    search = s.searches[uint64(lane)]
    tried, outside = search.steps, search.steps == search.low
    # Flipping the bits of tried − d gives d − tried − 1; the wrong side wraps round to be large.
    flip, radius = v.repeated(-int64(outside)), v.repeated(tried)
    while True:
        gaps = v.repeated(FAR)
        for slot in range(search.scanned):
            gaps = v.smaller(gaps, v.flipped(v.minus(radius, _joint(s, lane, slot)), flip))
        gap = v.least(gaps)
        search.steps = v.either(outside, min(tried + 1 + gap, SPAN), tried - gap)
        if not _scan_to(p, s, row, lane, search.steps):
            return


@_inline
def _joint(s: Scratch, lane: int, slot: int) -> v.Vector:
    return v.larger(v.load(s.xz, lane * len(s.leaves) + slot), v.load(s.y, slot))


@_inline
def _reach(s: Scratch, steps: int) -> int:
    """How many leaves can matter to a radius."""
    return s.ring_ends[RING[uint64(steps + SLACK)]]


@_inline
def _scan_to(p: Points, s: Scratch, row: int, lane: int, steps: int) -> bool:
    """Take the distances that a radius needs, if any are missing. Y and Z serve all candidates."""
    search, reach = s.searches[uint64(lane)], _reach(s, steps)
    if reach <= search.scanned:
        return False
    if reach > s.shared[0]:
        for slot in range(s.shared[0], reach):
            leaf = s.leaves[uint64(slot)]
            padding = v.load(p.padding, int64(leaf == len(s.leaves) - 1))
            along_y = v.apart(v.load(p.y_grid, leaf), _here(p.y_grid, 0, row))
            if p.classes:  # Any difference wraps round.
                along_y = v.smaller(v.minus(v.repeated(0), along_y), v.repeated(FAR))
            v.store(s.y, slot, along_y)
            v.store(s.z, slot, padding)
        _widen(s.z, s.z, p.z_grid, row, s.leaves, s.shared[0], reach)
        s.shared[0] = reach
    x_grid = p.x_grid[uint64(search.candidate)]
    _widen(s.xz[uint64(lane)], s.z, x_grid, row, s.leaves, search.scanned, reach)
    search.scanned = reach
    return True


@_inline
def _here(grid: Steps, column: int, row: int) -> v.Vector:
    return v.repeated(grid[uint64(column), uint64(row)])


@_inline
def _widen(
    out: Steps, base: Steps, grid: Steps, row: int, leaves: Ints, start: int, stop: int
) -> None:
    """out = max(base, the distance in the grid's columns), three columns to a pass."""
    last, size = len(grid) - 1, len(leaves)
    for a in range(0, len(grid), 3):
        b, c = min(a + 1, last), min(a + 2, last)
        here = _here(grid, a, row), _here(grid, b, row), _here(grid, c, row)
        for slot in range(start, stop):
            leaf = leaves[uint64(slot)]
            far = v.larger(v.load(base, slot), v.apart(v.load(grid, a * size + leaf), here[0]))
            far = v.larger(far, v.apart(v.load(grid, b * size + leaf), here[1]))
            v.store(out, slot, v.larger(far, v.apart(v.load(grid, c * size + leaf), here[2])))
        base = out


@_inline
def _count_within(s: Scratch, lane: int, steps: int) -> int:
    count, beyond = 0, v.repeated(steps + 1)
    for slot in range(_reach(s, steps)):
        count += v.count_bits(v.below(_joint(s, lane, slot), beyond))
    return count


@_inline
def _settle(p: Points, s: Scratch, k: int, row: int, lane: int, found: Found) -> None:
    """Turn a search's steps into the exact radius and counts."""
    candidate, radius = uint64(s.searches[lane].candidate), 0.0
    here, now = uint64(row), uint64(p.order[row])
    for space in range(len(found.counts)):
        a, lags = (s.z, 0) if space else (s.xz[lane], p.x.shape[1])
        in_a, in_ay, doubts = _sift(s, a, s.searches[lane].steps)
        for i in range(doubts):
            other, distance = uint64(s.doubtful[i]), 0.0
            for column in range(p.z.shape[1]):
                distance = max(distance, abs(p.z[other, column] - p.z[here, column]))
            for lag in range(lags):
                apart = abs(p.x[candidate, lag, uint64(p.order[other])] - p.x[candidate, lag, now])
                distance = max(distance, apart)
            s.exact[0, i], s.exact[1, i] = distance, max(distance, abs(p.y[other] - p.y[here]))
        if space == 0:
            radius = _smallest(s.exact[1], doubts, k - in_ay, s.nearest)
            found.radii[candidate, now] = radius
        for i in range(doubts):
            in_a += (s.exact[0, i] < radius) | (s.exact[0, i] == 0)
            in_ay += (s.exact[1, i] < radius) | (s.exact[1, i] == 0)
        found.counts[space, 0, candidate, now] = in_a
        found.counts[space, 1, candidate, now] = in_ay
        if radius == 0 and space == 0:  # Each copy of this row would measure all the others.
            for i in range(doubts):
                if s.exact[1, i] == 0 and row < s.doubtful[i] < s.stop:
                    found.originals[s.doubtful[i], candidate] = now


@_inline
def _sift(s: Scratch, a: Steps, steps: int) -> tuple[int, int, int]:
    """List the points too close to the radius to call, and count the others inside A and AY."""
    low, high = v.repeated(steps - SLACK), v.repeated(steps + SLACK + 1)
    in_a = in_ay = marked = doubts = 0
    for slot in range(_reach(s, steps)):
        in_space = v.load(a, slot)
        joint = v.larger(in_space, v.load(s.y, slot))
        sure_a, sure_ay = v.below(in_space, low), v.below(joint, low)
        marks = (v.below(in_space, high) ^ sure_a) | (v.below(joint, high) ^ sure_ay)
        in_a, in_ay = in_a + v.count_bits(sure_a & ~marks), in_ay + v.count_bits(sure_ay)
        s.marks[uint64(marked)], s.marked[uint64(marked)] = marks, slot
        marked += marks != 0
    for i in range(marked):
        marks, first = s.marks[i], s.leaves[uint64(s.marked[i])] * LEAF
        while marks:
            s.doubtful[uint64(doubts)] = first + v.first_bit(marks)
            doubts += 1
            marks &= marks - uint64(1)
    return in_a, in_ay, doubts


@_inline
def _smallest(values: Floats, size: int, rank: int, held: Floats) -> float:
    """What sorting the first `size` values would put at `rank`."""
    if size == 1:
        return values[0]
    held[: rank + 1] = np.inf
    for value in values[:size]:
        if value < held[rank]:
            for place in range(rank + 1):
                held[place], value = min(held[place], value), max(held[place], value)
    return held[rank]
