"""The flat-line test: one value for far longer than the series has ever held one like it."""

from collections.abc import Iterator

import numpy as np

from tefs.checking.track import Fault, Track

_SHORTEST = 7
_TIMES_LONGEST = 2.0
# One long spell in the past, as under ice, must not hide every later fault.
_TWO_WEEKS, _TIMES_SECOND_LONGEST = 15, 1.25
_FEW_LEVELS = 10
_RESTING_SHARE = 0.03
# Within so many roundings of zero, a real change may not show for weeks.
_COARSE_LEVELS, _SLOW_LENGTH, _FOR_COARSE = 10, 1.25, 4.0


def stuck(track: Track, of_target: bool) -> Iterator[Fault]:
    values = track.values
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    stops = np.append(starts[1:], len(values))
    lengths, levels = stops - starts, values[starts]
    for run in np.flatnonzero((lengths >= _SHORTEST) & track.new[stops - 1]):
        level, others = levels[run], track.usual[stops - 1] & (starts != starts[run])
        # Zero flow, no rain, no snow or a full store: a level that the series rests at.
        resting = lengths[others & (levels == level)].sum() > _RESTING_SHARE * len(track.history)
        if resting or (level == 0 and track.never_negative):
            continue
        if len(np.unique(levels[others])) <= _FEW_LEVELS:
            return
        # Low flows repeat more than high ones, so only those that are nearly as high can tell.
        alike = others & (levels > level / 2) if track.never_negative else others
        second, longest = np.sort(np.append(lengths[alike], [1, 1]))[-2:]
        leniency = track.leniency[stops[run] - 1]
        limit = max(_SHORTEST, _TIMES_LONGEST * longest) * leniency
        if of_target and not track.old[stops[run] - 1]:
            limit = min(limit, max(_TWO_WEEKS, _TIMES_SECOND_LONGEST * second * leniency))
        coarse = track.never_negative and level < _COARSE_LEVELS * track.resolution
        # So is a slow driver that often repeats, as rounded soil water does.
        coarse |= not of_target and lengths[alike].sum() > _SLOW_LENGTH * alike.sum()
        if lengths[run] >= limit * (_FOR_COARSE if coarse else 1):
            evidence = (
                f"is stuck at {level:.6g} for {lengths[run]} steps, "
                f"where it had seldom held such a value for more than {second}"
            )
            yield Fault("stuck", starts[run] + 1, stops[run], evidence)
