"""The change of units that would explain a jump."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics.algebra import ranks

LEAST_HISTORY = 50
RECENT_STEPS = 30
_AMPLE_HISTORY = 700
_FOR_OLD_VALUES = 2.0
_LEAST_SKEW = 1.0


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    stop: int
    """Positions in the track, like `start`."""
    evidence: str


@dataclass(frozen=True)
class CheckedSeries:
    """The values that are there, without the gaps."""

    values: Floats
    steps: Ints
    new: Bools
    """Those to be judged."""
    usual: Bools
    """Those that show the series' habits. At a first look, all are both new and usual."""
    old: Bools
    """Those of the past: revised ones, and all but the most recent at a first look."""

    @cached_property
    def history(self) -> Floats:
        return self.values[self.usual]

    @cached_property
    def first_look(self) -> bool:
        return bool((self.new & self.usual).any())

    @cached_property
    def never_negative(self) -> bool:
        return bool(np.quantile(self.history, 0.01 if self.first_look else 0) >= 0)

    @cached_property
    def is_amount(self) -> bool:
        """Like flow or rain: never negative, and with a long upper tail."""
        if not self.never_negative:
            return False
        values = self.history[self.history >= 0]
        return bool(np.mean((values - values.mean()) ** 3) > _LEAST_SKEW * values.std() ** 3)

    @cached_property
    def resolution(self) -> float:
        """The step to which values are rounded."""
        distinct = np.unique(self.history)
        return float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0

    @cached_property
    def leniency(self) -> Floats:
        """Widens a limit: where the history is short, and for old values."""
        short = max(_AMPLE_HISTORY / len(self.history), 1.0) ** 0.5
        return short * np.where(self.old, _FOR_OLD_VALUES, 1.0)


# Reanalyses round rain to just below zero.
_ROUNDING_SHARE = 0.05
_SHOWERS = 9
_BEYOND_ANY_SPELL = 4.0
_MOST_PERSISTENCE = 0.6


def impossible(track: CheckedSeries) -> Iterator[Fault]:
    if (track.new & (track.values < 0)).any() and track.is_amount:
        usual = track.history[track.history >= 0].mean()
        below = track.values < -_ROUNDING_SHARE * usual * track.leniency
        for start, stop in _runs(below & track.new):
            lowest = track.values[start:stop].min()
            yield Fault(
                "impossible", start, stop, f"is {lowest:.6g}, and an amount is never negative"
            )


def rescaled_showers(track: CheckedSeries) -> Iterator[Fault]:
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


_SHORTEST = 7
_TIMES_LONGEST = 2.0
# One long spell in the past, as under ice, must not hide every later fault.
_TWO_WEEKS, _TIMES_SECOND_LONGEST = 15, 1.25
_FEW_LEVELS = 10
_RESTING_SHARE = 0.03
# Within so many roundings of zero, a real change may not show for weeks.
_COARSE_LEVELS, _SLOW_LENGTH, _FOR_COARSE = 10, 1.25, 4.0


def stuck(track: CheckedSeries, of_target: bool) -> Iterator[Fault]:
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


def spikes_and_jumps(track: CheckedSeries, of_target: bool) -> Iterator[Fault]:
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


def ratios(track: CheckedSeries, weather: Floats) -> Iterator[Fault]:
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
    track: CheckedSeries, scaled: Floats, broken: Bools, habit: str, of_target: bool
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


_OF_ANY = {
    10: "a lost decimal point",
    100: "hPa and Pa, or per cent",
    86_400: "per day and per second",
}
_OF_FLOW = {3.281: "feet and metres", 35.31: "ft³/s and m³/s", 86.4: "ML/day and m³/s"}
_OF_FLOW |= {1000: "l/s and m³/s"}
_OF_WEATHER = {25.4: "inches and mm", 1000: "m and mm", 3600: "J/m² and W/m²"}
_TOLERANCE = 0.4
_TEMPERATURES, _DEGREES = (-60, 50), 12


def conversion(before: float, after: float, of_target: bool) -> str | None:
    low, high = sorted([before, after])
    if _TEMPERATURES[0] < low < _TEMPERATURES[1]:
        if abs(high - low - 273.15) < _DEGREES:
            return "an offset of 273.15, as between kelvin and °C"
        if not of_target and abs(high - 1.8 * low - 32) < _DEGREES:
            return "the difference between °F and °C"
    if low <= 0:
        return None
    factors = _OF_ANY | (_OF_FLOW if of_target else _OF_WEATHER)
    misses = {factor: abs(np.log(high / low / factor)) for factor in factors}
    near = sorted(
        (factor for factor in factors if misses[factor] < _TOLERANCE), key=misses.__getitem__
    )
    return " or ".join(f"a factor of {factor:,g} ({factors[factor]})" for factor in near) or None
