"""The spike and rate-of-change tests: a step far larger than any that the series has taken."""

from collections.abc import Iterator

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.checking.conversions import conversion
from tefs.checking.track import LEAST_HISTORY, RECENT_STEPS, Fault, Track
from tefs.numerics.algebra import ranks

_LONG_GAP = 3
_MOST_OUTLIERS = 20
_SHARE_OF_STEP = 0.7
# A flow's step must be three times the largest ratio among the sixth of its steps most like it.
_BEYOND_LARGEST, _ALIKE_SHARE = np.log(3), 1 / 6
_WEIGHTS = np.array([[1.5], [3.0], [1.0]])
"""Of the level, the rain and the step before, in that likeness."""
# Ranks run from -1 to 1. In the wettest tenth of steps any rise may be real, up to this many
# times the record. In the wettest third, a reanalysis may have missed such a storm.
_STORM_RANK, _TIMES_RECORD, _WET_RANK = 0.8, 4, 1 / 3


def leaps(track: Track, of_target: bool) -> Iterator[Fault]:
    """On the series' own scale."""
    sizes, apart = np.abs(np.diff(track.values)), np.diff(track.steps) > _LONG_GAP
    usual = np.sort(sizes[track.usual[1:] & track.usual[:-1] & ~apart & (sizes > 0)])
    if len(usual) < LEAST_HISTORY:
        return
    if track.first_look:
        # Faults are among the usual steps here. They are those above a wide gap in the sizes.
        for count in range(min(_MOST_OUTLIERS, len(usual) // 20), 0, -1):
            if usual[-count] > _limit(usual[:-count]) * track.leniency[-1]:
                usual = usual[:-count]
                break
    # A slow series, as deep soil water is, may one day cross its whole range at once.
    whole_range = 0.0 if track.first_look else np.ptp(np.quantile(track.history, [0.01, 0.99]))
    limits = max(_limit(usual), whole_range) * track.leniency[1:] + 3 * track.resolution
    broken = sizes > limits + apart * np.ptp(track.history)
    habit = f"its largest step had been {usual[-1]:.3g}"
    yield from _faults(track, track.values, broken, habit, of_target)


def _limit(ascending: Floats) -> float:
    """Twice the largest step for a temperature; more for rain, whose next record may be far off."""
    largest = ascending[-1]
    return largest * (1.5 + 0.25 * largest / ascending[int(0.9 * len(ascending))])


def ratios(track: Track, weather: Floats) -> Iterator[Fault]:
    """For a flow, on the scale of its log. `weather` is (candidates, steps of the track).

    A river may rise thirtyfold after a storm, and not on a dry day. So each step is held against
    those that the river took at a like level, after like rain, and after a like step.
    """
    if not track.never_negative or not (track.history > 0).any():
        return
    offset = max(0.01 * np.median(track.history[track.history > 0]), 2 * track.resolution)
    logs = np.log(np.maximum(track.values, 0) + offset)
    changes, apart = np.diff(logs), np.diff(track.steps) > _LONG_GAP
    usual = np.flatnonzero(track.usual[1:] & track.usual[:-1] & ~apart)
    # A dry river may start at any flow.
    judged = (track.new[1:] | track.new[:-1]) & (track.values[:-1] > 0)
    if not track.is_amount:
        # An index near zero has huge ratios by nature, so its past is left alone.
        judged &= ~track.old[1:]
    large = np.flatnonzero(judged & (np.abs(changes) > _BEYOND_LARGEST))
    if not len(large) or len(usual) < LEAST_HISTORY:
        return
    wetness = _wetness(weather, changes, usual)
    situations = _WEIGHTS * [ranks(logs[:-1]), wetness, ranks(np.append(0, changes[:-1]))]
    in_storm = (changes > 0) & (wetness > _STORM_RANK)
    in_storm &= track.values[1:] < _TIMES_RECORD * track.history.max()
    maybe_storm = (changes > 0) & (wetness > _WET_RANK) & (track.values[1:] < track.history.max())
    broken = np.zeros(len(changes), dtype=bool)
    for step in large[~in_storm[large]]:
        others = usual[np.abs(usual - step) > _LONG_GAP]
        distances = np.square(situations[:, others] - situations[:, [step]]).sum(axis=0)
        count = min(max(int(_ALIKE_SHARE * len(others)), 2 * LEAST_HISTORY), len(others))
        nearest = others[np.argpartition(distances, count - 1)[:count]]
        alike = changes[others if maybe_storm[step] else nearest]
        largest = np.ptp(logs[usual]) if apart[step] else (np.sign(changes[step]) * alike).max()
        broken[step] = abs(changes[step]) > largest + _BEYOND_LARGEST * track.leniency[step + 1]
    yield from _faults(track, logs, broken, "it had never moved so fast in such weather", True)


def _wetness(weather: Floats, changes: Floats, usual: Ints) -> Floats:
    """The rank, over each step and the two before, of the candidate that best marks the rises."""
    if not len(weather):
        return np.zeros(len(changes))
    before = np.pad(weather, ((0, 0), (1, 0)), mode="edge")
    recent = np.fmax.reduce([before[:, :-2], before[:, 1:-1], before[:, 2:]])
    ranked = np.where(np.isnan(recent), 0.0, ranks(np.nan_to_num(recent, nan=-np.inf)))
    rises = np.maximum(changes[usual], 0) ** 2
    best = np.argmax(ranked[:, usual] @ (rises - rises.mean()))
    # Rain that is missing may have been heavy, but must not excuse just any rise.
    missing = np.isnan(weather[best])
    return np.maximum(np.where(missing[1:] | missing[:-1], _STORM_RANK, -1.0), ranked[best])


def _faults(
    track: Track, scaled: Floats, broken: Bools, habit: str, of_target: bool
) -> Iterator[Fault]:
    """From each break until the series comes back."""
    changes, done, length = np.diff(scaled), 0, len(scaled)
    for step in np.flatnonzero(broken & (track.new[1:] | track.new[:-1])).tolist():
        if step < done:
            continue
        start, size = step + 1, changes[step]
        # A sharp return is the surer sign. A real flood, taken for a fault, goes back slowly.
        sharp = changes[start:] / size < -_SHARE_OF_STEP
        if (sharp & broken[start:]).any() or track.first_look:
            sharp &= broken[start:]
        near = (scaled[start + 1 :] - scaled[step]) / size < 1 - _SHARE_OF_STEP
        if not track.first_look:
            # Later on, a flood or a drought in the wrong units would pass for the return.
            near[RECENT_STEPS if size > 0 else 1 :] = False
        returns = np.flatnonzero(sharp if sharp.any() and not near[0] else near)
        stop = done = start + 1 + int(returns[0]) if len(returns) else length
        if not track.new[start] or (track.first_look and stop == length and start < LEAST_HISTORY):
            # What came before the break is the odd part.
            stop = done = start
            start = int(np.flatnonzero(np.append(True, ~track.new[:start]))[-1])
        stop = start + int(np.append(track.new[start:stop], False).argmin())
        before, after = track.values[step : step + 2]
        kind = "jump" if stop - start > 1 else "spike"
        words = "jumps" if kind == "jump" else "has a spike" + " or a jump" * (stop == length)
        evidence = f"{words} from {before:.6g} to {after:.6g}, though {habit}"
        if words != "has a spike" and (likely := conversion(before, after, of_target)):
            evidence += f". That may be {likely}"
        yield Fault(kind, start, stop, evidence)
