"""What speaks for a direct link between two series that answer the same weather."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.networks.records import Records, running_mean
from tefs.networks.sample import Group, Sample, covariance
from tefs.networks.sparse import threshold

_NEAREST = 10
# The other series that stand in for the weather, and the weather's own series that are used.
_RIVALS, _WEATHER = 3, 2
# Flows are compared over a few steps, since a wave spreads on its way.
_SPREAD = 3
# A source with this share of the water stays below its target, despite the errors of gauges.
_SAFE_SHARE = 0.7


@dataclass(frozen=True)
class Evidence:
    alone: float
    """Nats about the target, given its own past and the weather."""
    beyond: float
    """The same, given the target's other best sources too."""
    chance: float
    """What `beyond` can reach by chance."""
    lagged: float
    """`alone`, without the source's same step."""
    lead: float
    """The correlation with the target a step later, less that with it a step earlier."""
    smoothing: float
    """The variance of the source's changes over that of the target's, both standardised."""
    share: float = 0.0
    """On a river: the source's mean flow over the target's."""
    missing: float = 0.0
    """On a river: the share of the source's water that the target is too low to hold."""
    erratic: float = 0.0
    """On a river: the part of `missing` that no steady loss or error of a gauge explains."""
    size: float = 0.0
    """On a river: the target's mean flow over the largest."""


def nearest_to(records: Records, target: int) -> list[int]:
    """The series whose innovations are most like the target's, and then such weather."""
    shifts = np.arange(-records.lags, records.lags + 1) * records.span
    shifted = np.array([np.roll(records.innovations[target], shift) for shift in shifts])
    likeness = np.square(records.innovations @ shifted.T).sum(axis=1)
    order = [int(at) for at in np.argsort(-likeness, kind="stable") if at != target]
    series = [at for at in order if at < records.targets]
    return series[:_NEAREST] + [at for at in order if at >= records.targets][:_NEAREST]


def weigh(records: Records, target: int, candidates: list[int]) -> dict[int, Evidence]:
    lags = {at: records.every_lag(at) for at in (target, *candidates)}
    sample = Sample(records, [term for own in lags.values() for term in own])
    if not (sources := [at for at in candidates if at < records.targets]):
        return {}
    known = background(records, sample, target, candidates[len(sources) :])
    rivals = _best(records, sample, sources, _RIVALS + 1, known)
    alone, _ = sample.gains([lags[at] for at in sources], known)
    lagged, _ = sample.gains([lags[at][1:] for at in sources], known)
    found = {}
    for place, source in enumerate(sources):
        if not alone[place]:
            continue
        others = [lags[at] for at in rivals if at != source][:_RIVALS]
        (beyond,), (rows,) = sample.gains([lags[source]], known + others)
        chance = threshold(records, records.lags + 1) / 2 * records.span / rows
        found[source] = Evidence(
            alone[place],
            beyond,
            chance,
            lagged[place],
            *_timing(records, source, target),
            *_water(records, source, target),
        )
    return found


def background(records: Records, sample: Sample, target: int, weather: list[int]) -> list[Group]:
    """The target's own past, and the weather that tells most about it."""
    past: list[Group] = [records.own_past(target)]
    return past + [records.every_lag(at) for at in _best(records, sample, weather, _WEATHER, past)]


def _best(
    records: Records, sample: Sample, among: list[int], count: int, given: list[Group]
) -> list[int]:
    chosen: list[int] = []
    while len(chosen) < count and (rest := [at for at in among if at not in chosen]):
        known = given + [records.every_lag(at) for at in chosen]
        gains, _ = sample.gains([records.every_lag(at) for at in rest], known)
        chosen.append(rest[int(gains.argmax())])
    return chosen


def travel_time(records: Records, source: int, target: int) -> float:
    """In lags: where the correlation of the two series' changes peaks, also between two lags."""
    values, span = records.values[[source, target]], records.span
    ours, theirs = np.nan_to_num(values[:, span:] - values[:, :-span])
    shared = np.array([np.roll(ours, lag * span) @ theirs for lag in range(-1, records.lags + 2)])
    lag = int(np.abs(shared[1:-1]).argmax())
    before, peak, after = shared[lag : lag + 3] * np.sign(shared[lag + 1])
    # The top of a triangle with equal slopes through the three.
    between = (after - before) / 2 / max(peak - min(before, after), abs(after - before), 1e-12)
    return float(np.clip(lag + between, 0, records.lags))


def _timing(records: Records, source: int, target: int) -> tuple[float, float]:
    """The lead, and the smoothing."""
    terms = records.at([(at, lag) for at in (source, target) for lag in range(3)])
    terms = terms[:, ~np.isnan(terms).any(axis=0)]
    # Half differences: the slow swings of levels and the noise of differences both mislead.
    matrix = covariance(terms[[0, 1, 3, 4]] - terms[[1, 2, 4, 5]] / 2)
    sizes = np.sqrt(np.diag(matrix))
    matrix /= np.outer(sizes, sizes)
    # Smooth series differ little from step to step, whichever leads.
    lead = (matrix[1, 2] - matrix[0, 3]) / np.sqrt(1 - matrix[0, 1] * matrix[2, 3])
    changes = covariance(terms[[0, 3]] - terms[[1, 4]])
    return float(lead), float(changes[0, 0] / changes[1, 1])


def _water(records: Records, source: int, target: int) -> tuple[float, ...]:
    if records.flows is None:
        return ()
    upper, lower = running_mean(records.flows[[source, target]], _SPREAD * records.span)
    shared = ~np.isnan(upper + lower)
    # A river may be dry throughout the steps that two gauges share.
    above, below = np.maximum([upper[shared].mean(), lower[shared].mean()], 1e-9)

    def too_high(flows: Floats) -> float:
        """The share of their water that exceeds the target's, at the delay that suits them best."""
        delays = range(0, (records.lags + 1) * records.span, records.span)
        excesses = (np.maximum(flows[: len(flows) - own] - lower[own:], 0) for own in delays)
        return min(np.nansum(own) for own in excesses) / shared.sum() / above

    steady_loss = min(1, _SAFE_SHARE * below / above)
    return above / below, too_high(upper), too_high(upper * steady_loss), below
