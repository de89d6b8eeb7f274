"""The range tests: an amount below zero, and showers on a scale that they never had."""

from collections.abc import Iterator

import numpy as np

from tefs.arrays import Bools
from tefs.checking.conversions import conversion
from tefs.checking.track import LEAST_HISTORY, Fault, Track

# Reanalyses round rain to just below zero.
_ROUNDING_SHARE = 0.05
_SHOWERS = 9
_BEYOND_ANY_SPELL = 4.0
_MOST_PERSISTENCE = 0.6


def impossible(track: Track) -> Iterator[Fault]:
    if (track.new & (track.values < 0)).any() and track.is_amount:
        usual = track.history[track.history >= 0].mean()
        below = track.values < -_ROUNDING_SHARE * usual * track.leniency
        for start, stop in _runs(below & track.new):
            lowest = track.values[start:stop].min()
            yield Fault(
                "impossible", start, stop, f"is {lowest:.6g}, and an amount is never negative"
            )


def rescaled_showers(track: Track) -> Iterator[Fault]:
    """Rain leaps by nature, so no one step shows a change of its units. Several showers do."""
    history, wet = track.history, np.flatnonzero(track.values > 0)
    if track.first_look or not track.never_negative or track.usual[wet].sum() < 2 * LEAST_HISTORY:
        return
    if np.corrcoef(history[1:], history[:-1])[0, 1] > _MOST_PERSISTENCE:
        return
    spells = np.lib.stride_tricks.sliding_window_view(wet, _SHOWERS)
    sizes, usual = np.median(track.values[spells], axis=1), track.usual[spells].all(axis=1)
    if not usual.any():
        return
    margin = _BEYOND_ANY_SPELL * track.leniency[-1]
    odd = (sizes > margin * sizes[usual].max()) | (sizes < sizes[usual].min() / margin)
    odd &= track.new[spells].any(axis=1)
    if odd.any():
        members = spells[odd].ravel()
        start = members[track.new[members]].min()
        stop = len(track.values) if odd[-1] else members.max() + 1
        before, after = np.median(sizes[usual]), np.median(sizes[odd])
        evidence = f"jumps in scale: its values are about {after:.3g}, and were about {before:.3g}"
        likely = conversion(before, after, of_target=False)
        yield Fault("jump", start, stop, evidence + (f". That may be {likely}" if likely else ""))


def _runs(flags: Bools) -> list[list[int]]:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
