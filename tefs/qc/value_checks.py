"""Checks on the values of one series: impossible, stuck, spiking, or in other units.

Each check takes a `CheckedSeries` and yields a `Fault` for every suspect stretch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics.algebra import ranks
from tefs.qc.checked_series import TIMES_RECORD, CheckedSeries
from tefs.qc.storms import Judge, Weather

LEAST_HISTORY = 50
RECENT_STEPS = 30


@dataclass(frozen=True)
class Fault:
    """A suspect stretch. `start` and `stop` are positions in the `CheckedSeries`."""

    kind: str
    start: int
    stop: int
    evidence: str
    is_unconfirmed: bool = False
    """It may yet prove real, so its values are used."""


# Reanalyses round rain to just below zero.
_ROUNDING_SHARE = 0.05
_SHOWERS = 9
_TIMES_USUAL_SHOWERS = 4.0
_MOST_PERSISTENCE = 0.6


def impossible(series: CheckedSeries) -> Iterator[Fault]:
    if (series.new & (series.values < 0)).any() and series.is_amount:
        usual = series.history[series.history >= 0].mean()
        below = series.values < -_ROUNDING_SHARE * usual * series.tolerance
        for start, stop in _runs(below & series.new):
            lowest = series.values[start:stop].min()
            yield Fault(
                "impossible", start, stop, f"is {lowest:.6g}, and an amount is never negative"
            )


def rescaled_showers(series: CheckedSeries) -> Iterator[Fault]:
    """A change of units in rain. One step cannot show it, so several wet steps are compared."""
    history, wet = series.history, np.flatnonzero(series.values > 0)
    if (
        series.is_first_check
        or not series.never_negative
        or series.usual[wet].sum() < 2 * LEAST_HISTORY
    ):
        return
    if np.corrcoef(history[1:], history[:-1])[0, 1] > _MOST_PERSISTENCE:
        return
    spells = np.lib.stride_tricks.sliding_window_view(wet, _SHOWERS)
    sizes, usual = np.median(series.values[spells], axis=1), series.usual[spells].all(axis=1)
    if not usual.any():
        return
    margin = _TIMES_USUAL_SHOWERS * series.tolerance[-1]
    odd = (sizes > margin * sizes[usual].max()) | (sizes < sizes[usual].min() / margin)
    odd &= series.new[spells].any(axis=1)
    if odd.any():
        members = spells[odd].ravel()
        start = members[series.new[members]].min()
        stop = len(series.values) if odd[-1] else members.max() + 1
        before, after = np.median(sizes[usual]), np.median(sizes[odd])
        evidence = f"jumps in scale: its values are about {after:.3g}, and were about {before:.3g}"
        likely = likely_conversion(before, after, of_target=False)
        yield Fault("jump", start, stop, evidence + (f". That may be {likely}" if likely else ""))


def _runs(flags: Bools) -> list[list[int]]:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


_SHORTEST = 7
_TIMES_LONGEST = 2.0
# One long spell in the past, as under ice, must not hide every later fault.
_TWO_WEEKS, _TIMES_SECOND_LONGEST = 15, 1.25
_FEW_LEVELS = 10
_RESTING_SHARE = 0.03
_HIGHEST_UNDER_ICE = 0.75  # A quantile of flow. Nearly all real spells in frost lie below it.
# Within this many rounding steps of zero, a real change may not show for weeks.
_COARSE_LEVELS, _SLOW_LENGTH, _COARSE_TOLERANCE = 10, 1.25, 4.0


def stuck(series: CheckedSeries, of_target: bool, weather: Weather | None) -> Iterator[Fault]:
    """Flow under ice is estimated, often as one value for weeks, so frost does not count.

    Only a river has `weather`.
    """
    values = series.values
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    stops = np.append(starts[1:], len(values))
    lengths, levels = stops - starts, values[starts]
    for run in np.flatnonzero((lengths >= _SHORTEST) & series.new[stops - 1]):
        level, others = levels[run], series.usual[stops - 1] & (starts != starts[run])
        # A series may rest at one level: zero flow, no rain, no snow or a full store.
        resting = lengths[others & (levels == level)].sum() > _RESTING_SHARE * len(series.history)
        if resting or (level == 0 and series.never_negative):
            continue
        if len(np.unique(levels[others])) <= _FEW_LEVELS:
            return
        # Low flows repeat more than high ones, so compare with levels nearly as high.
        alike = others & (levels > level / 2) if series.never_negative else others
        second, longest = np.sort(np.append(lengths[alike], [1, 1]))[-2:]
        tolerance = series.tolerance[stops[run] - 1]
        limit = max(_SHORTEST, _TIMES_LONGEST * longest) * tolerance
        if of_target and not series.old[stops[run] - 1]:
            limit = min(limit, max(_TWO_WEEKS, _TIMES_SECOND_LONGEST * second * tolerance))
        coarse = series.never_negative and level < _COARSE_LEVELS * series.resolution
        # A slow driver that often repeats, such as rounded soil water, counts as coarse too.
        coarse |= not of_target and lengths[alike].sum() > _SLOW_LENGTH * alike.sum()
        limit *= _COARSE_TOLERANCE if coarse else 1
        length = lengths[run]
        if weather and length >= limit and level <= np.quantile(series.history, _HIGHEST_UNDER_ICE):
            length -= weather.is_frozen[series.steps[starts[run] : stops[run]]].sum()
        if length >= limit:
            evidence = (
                f"is stuck at {level:.6g} for {lengths[run]} steps, "
                f"where it had seldom held such a value for more than {second}"
            )
            yield Fault("stuck", starts[run] + 1, stops[run], evidence)


_LONG_GAP = 3
_MOST_OUTLIERS = 20
_SHARE_OF_STEP = 0.7
# A change of flow is suspect at three times the largest ratio in the most similar sixth of steps.
_BEYOND_LARGEST, _ALIKE_SHARE = np.log(3), 1 / 6
# How much the level, the rain and the previous change count towards that similarity.
_WEIGHTS = np.array([[1.5], [3.0], [1.0]])
# Ranks run from -1 to 1. In the wettest tenth of steps any rise may be real, up to a few
# times the record. In the wettest third, a reanalysis may have missed such a storm.
_STORM_RANK, _WET_RANK = 0.8, 1 / 3


def spikes_and_jumps(series: CheckedSeries, of_target: bool, judge: Judge) -> Iterator[Fault]:
    """Changes far larger than any that the series has made before."""
    sizes, apart = np.abs(np.diff(series.values)), np.diff(series.steps) > _LONG_GAP
    usual = np.sort(sizes[series.usual[1:] & series.usual[:-1] & ~apart & (sizes > 0)])
    if len(usual) < LEAST_HISTORY:
        return
    if series.is_first_check:
        # The history itself may hold faults, so drop the changes above a wide gap in the sizes.
        for count in range(min(_MOST_OUTLIERS, len(usual) // 20), 0, -1):
            if usual[-count] > _limit(usual[:-count]) * series.tolerance[-1]:
                usual = usual[:-count]
                break
    # A slow series, as deep soil water is, may one day cross its whole range at once.
    whole_range = (
        0.0 if series.is_first_check else np.ptp(np.quantile(series.history, [0.01, 0.99]))
    )
    limits = max(_limit(usual), whole_range) * series.tolerance[1:] + 3 * series.resolution
    is_break = sizes > limits + apart * np.ptp(series.history)
    comparison = f"its largest step had been {usual[-1]:.3g}"
    yield from _faults_from_breaks(series, series.values, is_break, comparison, of_target, judge)


def _limit(ascending: Floats) -> float:
    """Twice the largest step for a temperature; more for rain, whose next record may be far off."""
    largest = ascending[-1]
    return largest * (1.5 + 0.25 * largest / ascending[int(0.9 * len(ascending))])


def flow_ratios(series: CheckedSeries, weather: Floats, judge: Judge) -> Iterator[Fault]:
    """Spikes and jumps in the log of a flow. `weather` is (candidates, steps of the series).

    A river may rise thirtyfold after a storm, and not on a dry day. So each change is compared with
    others at a similar level, after similar rain and after a similar change.
    """
    if not series.never_negative or not (series.history > 0).any():
        return
    offset = max(0.01 * np.median(series.history[series.history > 0]), 2 * series.resolution)
    logs = np.log(np.maximum(series.values, 0) + offset)
    changes, apart = np.diff(logs), np.diff(series.steps) > _LONG_GAP
    usual = np.flatnonzero(series.usual[1:] & series.usual[:-1] & ~apart)
    # A dry river may start at any flow.
    judged = (series.new[1:] | series.new[:-1]) & (series.values[:-1] > 0)
    if not series.is_amount:
        # An index near zero has huge ratios by nature, so its past is left alone.
        judged &= ~series.old[1:]
    large = np.flatnonzero(judged & (np.abs(changes) > _BEYOND_LARGEST))
    if not len(large) or len(usual) < LEAST_HISTORY:
        return
    wetness = _wetness(weather, changes, usual)
    situations = _WEIGHTS * [ranks(logs[:-1]), wetness, ranks(np.append(0, changes[:-1]))]
    in_storm = (changes > 0) & (wetness > _STORM_RANK)
    record = series.record
    in_storm &= series.values[1:] < TIMES_RECORD * record
    maybe_storm = (changes > 0) & (wetness > _WET_RANK) & (series.values[1:] < record)
    is_break = np.zeros(len(changes), dtype=bool)
    for step in large[~in_storm[large]]:
        others = usual[np.abs(usual - step) > _LONG_GAP]
        distances = np.square(situations[:, others] - situations[:, [step]]).sum(axis=0)
        count = min(max(int(_ALIKE_SHARE * len(others)), 2 * LEAST_HISTORY), len(others))
        nearest = others[np.argpartition(distances, count - 1)[:count]]
        alike = changes[others if maybe_storm[step] else nearest]
        largest = np.ptp(logs[usual]) if apart[step] else (np.sign(changes[step]) * alike).max()
        is_break[step] = abs(changes[step]) > largest + _BEYOND_LARGEST * series.tolerance[step + 1]
    yield from _faults_from_breaks(
        series, logs, is_break, "it had never moved so fast in such weather", True, judge
    )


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


def _faults_from_breaks(
    series: CheckedSeries,
    scaled: Floats,
    is_break: Bools,
    comparison: str,
    of_target: bool,
    judge: Judge,
) -> Iterator[Fault]:
    """Each fault lasts from a break until the series returns to its earlier level."""
    changes, done, length = np.diff(scaled), 0, len(scaled)
    for step in np.flatnonzero(is_break & (series.new[1:] | series.new[:-1])).tolist():
        if step < done or (verdict := judge(step)) == "real":
            continue
        start, size = step + 1, changes[step]
        before, after = series.values[step : step + 2]
        if verdict == "unconfirmed":
            evidence = f"reaches {max(before, after):.6g}"
            yield Fault("spike", start - (size < 0), length, evidence, is_unconfirmed=True)
            continue
        # A sharp return is the surer sign. A real flood, taken for a fault, goes back slowly.
        sharp = changes[start:] / size < -_SHARE_OF_STEP
        if (sharp & is_break[start:]).any() or series.is_first_check:
            sharp &= is_break[start:]
        near = (scaled[start + 1 :] - scaled[step]) / size < 1 - _SHARE_OF_STEP
        if not series.is_first_check:
            # Later on, a flood or a drought in the wrong units would pass for the return.
            near[RECENT_STEPS if size > 0 else 1 :] = False
        returns = np.flatnonzero(sharp if sharp.any() and not near[0] else near)
        stop = done = start + 1 + int(returns[0]) if len(returns) else length
        if not series.new[start] or (
            series.is_first_check and stop == length and start < LEAST_HISTORY
        ):
            # The suspect values are those before the break.
            stop = done = start
            start = int(np.flatnonzero(np.append(True, ~series.new[:start]))[-1])
        stop = start + int(np.append(series.new[start:stop], False).argmin())
        kind = "jump" if stop - start > 1 else "spike"
        words = "jumps" if kind == "jump" else "has a spike" + " or a jump" * (stop == length)
        evidence = f"{words} from {before:.6g} to {after:.6g}, though {comparison}"
        if words != "has a spike" and (likely := likely_conversion(before, after, of_target)):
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


def likely_conversion(before: float, after: float, of_target: bool) -> str | None:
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
