"""The compiled search for every row's k-th neighbour, and the counts within its distance.

Distances are first taken in *steps* of a 16-bit grid, dozens to an instruction. Such a distance
is within one step of the truth, so it settles every point but the few that lie about as far as
the k-th neighbour. Those are measured in float64, and the result is exact. For each row:

    _rank_leaves   orders the leaves of the tree, so that a radius needs only the first few
    _bracket       counts the points within trial radii, scanning leaves as they come into reach
    _snap          finds the k-th neighbour's distance in steps
    _settle        measures the doubtful points, for the exact radius and counts

The loops are shaped for LLVM's vectoriser: the casts keep the arithmetic in 16 bits, and an
unsigned index spares the test for a negative one. All of it stays in one file because numba's
cache does not notice a change in another.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int16, int64, uint16, uint64

from tefs.arrays import Floats, Ints
from tefs.estimators.neighbours.layout import Found, Points, Scratch, Steps

LEAF = 128  # rows in a leaf of the tree: one turn of the widest unrolled vector loop
SPAN = 32_000  # steps across the widest column
FAR = 32_700  # steps to padding, and to a row of another class
SLACK = 2  # a distance and the radius that it is compared with may each be a step out
RUN = 256 * LEAF  # rows that a 16-bit counter can take
RINGS = 128  # leaves are ranked by distance into rings, eight to a doubling
RING = (8 * np.log2(1 + np.arange(FAR + 1))).astype(np.uint8)
GUESSES = 6  # after these the search bisects, since ties defeat a guess from the density

# Nothing here allocates, so reference counting is left out.
_OPTIONS: dict[str, Any] = {"_nrt": False, "nogil": True}
_inline = njit(forceinline=True, **_OPTIONS)


@njit(cache=True, **_OPTIONS)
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
        here = p.z_grid[column, row // LEAF, row % LEAF]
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
            search, xz = s.searches[uint64(lane)], s.xz[uint64(lane)]
            steps = search.steps
            _scan_to(p, s, row, uint64(lane), steps)
            count = _count_within(xz, s.y, _reach(s, steps), steps)  # the row counts too
            low = search.low = search.low if count > k else steps
            high = search.high = steps if count > k else search.high
            guess = (steps + 1) * p.growth[uint64(count)] >> 16
            trusted = (low < guess) & (guess < high) & (tries < GUESSES)
            guess = guess if trusted else min((low + high) >> 1, 2 * steps + 1)
            found = (count == k) | (count == k + 1) | (high - low <= 1)
            search.steps = steps if found else guess
            s.active[uint64(unfinished)] = lane
            unfinished += not found
        lanes = unfinished


@_inline
def _snap(p: Points, s: Scratch, row: int, lane: int) -> None:
    """Move a bracketed search onto the k-th neighbour: the first point outside, or last inside."""
    search, xz = s.searches[lane], s.xz[lane]
    tried, outside = search.steps, search.steps == search.low
    # Flipping the bits of tried − d gives d − tried − 1; the wrong side wraps round to be large.
    flip = uint16(-int64(outside))
    while True:
        least = uint16(FAR)
        for j in range(search.scanned * LEAF):
            least = min(least, uint16(uint16(tried - max(xz[j], s.y[j])) ^ flip))
        search.steps = min(tried + 1 + least, SPAN) if outside else tried - least
        if not _scan_to(p, s, row, uint64(lane), search.steps):
            return


@_inline
def _reach(s: Scratch, steps: int) -> int:
    """How many leaves can matter to a radius."""
    return s.ring_ends[RING[uint64(steps + SLACK)]]


@_inline
def _scan_to(p: Points, s: Scratch, row: int, lane: np.uint64, steps: int) -> bool:
    """Take the distances that a radius needs, if any are missing. Y and Z serve all candidates."""
    search, reach = s.searches[lane], _reach(s, steps)
    if reach <= search.scanned:
        return False
    if reach > s.shared[0]:
        for slot in range(s.shared[0], reach):
            filled = int16(min(len(p.y) - s.leaves[slot] * LEAF, LEAF))
            for j in range(LEAF):
                s.padding[uint64(slot * LEAF + j)] = 0 if int16(j) < filled else FAR
        _widen(s.z, s.padding, p.z_grid, row, s.leaves, s.shared[0], reach)
        _widen(s.y, s.padding, p.y_grid, row, s.leaves, s.shared[0], reach)
        if p.classes:
            for at in range(uint64(s.shared[0] * LEAF), uint64(reach * LEAF)):
                s.y[at] = FAR if s.y[at] else 0
        s.shared[0] = reach
    _widen(
        s.xz[lane], s.z, p.x_grid[uint64(search.candidate)], row, s.leaves, search.scanned, reach
    )
    search.scanned = reach
    return True


@_inline
def _widen(
    out: Steps, base: Steps, grid: Steps, row: int, leaves: Ints, start: int, stop: int
) -> None:
    """out = max(base, the distance in the grid's columns), three columns to a pass."""
    home, seat, last = uint64(row) // uint64(LEAF), uint64(row) % uint64(LEAF), len(grid) - 1
    for first in range(0, len(grid), 3):
        a, b, c = uint64(first), uint64(min(first + 1, last)), uint64(min(first + 2, last))
        here = grid[a, home, seat], grid[b, home, seat], grid[c, home, seat]
        for slot in range(start, stop):
            leaf, at = uint64(leaves[uint64(slot)]), slot * LEAF
            there = grid[a, leaf], grid[b, leaf], grid[c, leaf]
            if first == 0:  # Two loops, because one that may read `out` is not vectorised.
                for j in range(LEAF):
                    out[uint64(at + j)] = max(base[uint64(at + j)], _apart(here, there, j))
            else:
                for j in range(LEAF):
                    out[uint64(at + j)] = max(out[uint64(at + j)], _apart(here, there, j))


@_inline
def _apart(here: tuple[int, ...], there: tuple[Steps, ...], j: int) -> np.int16:
    a, b, c = there[0][j] - here[0], there[1][j] - here[1], there[2][j] - here[2]
    return max(int16(abs(int16(a))), int16(abs(int16(b))), int16(abs(int16(c))))


@_inline
def _count_within(a: Steps, y: Steps, leaves: int, steps: int) -> int:
    total = 0
    for start in range(0, leaves * LEAF, RUN):
        count = uint16(0)
        for j in range(uint64(start), uint64(min(start + RUN, leaves * LEAF))):
            count = uint16(count + (max(a[j], y[j]) <= int16(steps)))
        total += int(count)
    return total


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
    size, low = _reach(s, steps) * LEAF, int16(steps - SLACK)
    in_a = in_ay = doubts = 0
    for start in range(0, size, RUN):
        stop = min(start + RUN, size)
        run_a = run_ay = marked = places = uint16(0)
        for j in range(uint64(start), uint64(stop)):
            # Below `low` the difference wraps round, and its top bit is the count.
            over_a, over_ay = uint16(a[j] - low), uint16(max(a[j], s.y[j]) - low)
            run_a, run_ay = uint16(run_a + (over_a >> 15)), uint16(run_ay + (over_ay >> 15))
            mark = s.marks[j] = min(over_a, over_ay) <= uint16(2 * SLACK)
            marked = uint16(marked + mark)
            places = uint16(places + (uint16(j) if mark else uint16(0)))
        in_a, in_ay = in_a + int(run_a), in_ay + int(run_ay)
        if marked == 1:  # The usual case: the k-th neighbour alone, whose place is the sum.
            s.doubtful[uint64(doubts)] = start + places % RUN
            doubts += 1
        else:
            doubts = _list_marks(s, start, stop, doubts)
    for i in range(doubts):
        at = s.doubtful[i]
        in_a -= a[uint64(at)] < low
        s.doubtful[i] = s.leaves[uint64(at // LEAF)] * LEAF + at % LEAF
    return in_a, in_ay, doubts


@_inline
def _list_marks(s: Scratch, start: int, stop: int, listed: int) -> int:
    for block in range(start // 64, stop // 64):
        bits = uint64(0)  # 64 marks folded into one word: mark 8w + b becomes bit 8b + w
        for word in range(8):
            bits |= s.mark_words[uint64(8 * block + word)] << uint64(word)
        while bits:
            bit = int64(trailing_zeros(bits))  # type: ignore[call-arg]
            s.doubtful[uint64(listed)] = 64 * block + 8 * (bit % 8) + bit // 8
            listed += 1
            bits &= bits - uint64(1)
    return listed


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
