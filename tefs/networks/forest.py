"""The strongest links that form no loop, among series that answer the same weather."""

import heapq
from collections import Counter
from math import exp, sqrt, tanh

from scipy.cluster.hierarchy import DisjointSet

from tefs.networks.neighbours import Evidence
from tefs.networks.sparse import Pair

# Nats that a link must add to its rivals. Separate rivers under one sky seldom add more. On a
# river, the flows' sizes rule out most such pairs, so less is asked.
_LEAST, _LEAST_ON_RIVER = 0.04, 0.02
# Of `_direction`: below the first it is unknown, and above the second it is plain.
_UNKNOWN, _PLAIN = 0.05, 0.3
# What a pair keeps of its weight if neither leads, as with two catchments side by side.
_WITHOUT_LEAD = 0.7
# A link whose information its rivals leave nearly whole is direct, even if it closes a loop.
_WHOLE = 0.8


def strongest(evidence: dict[Pair, Evidence]) -> tuple[list[Pair], list[Pair], dict[Pair, float]]:
    """The links, those of unknown direction, and every pair's weight."""
    directions = _directions(evidence)
    weights = {pair: _weight(evidence[pair], own) for pair, own in directions.items()}
    trees = DisjointSet({series for pair in weights for series in pair})
    links: list[Pair] = []
    unknown: list[Pair] = []
    sources, targets = set(), set()
    for pair in sorted(weights, key=weights.__getitem__, reverse=True):
        own, (source, target) = evidence[pair], pair
        if (directions[pair], source) < (directions[target, source], target):
            continue
        is_whole = own.beyond >= _WHOLE * own.alone and directions[pair] > _PLAIN
        # A pair that is the best of neither of its series is most often a bridge between rivers.
        is_spare = source in sources and target in targets
        is_direct = (trees.merge(*pair) and not is_spare) or is_whole
        if not is_direct or own.beyond < max(_LEAST, own.chance):
            continue
        if directions[pair] > _UNKNOWN:
            links.append(pair)
            sources.add(source)
            targets.add(target)
        else:
            unknown.append(pair)
    return links, unknown, {p: w * _timing(directions[p]) for p, w in weights.items()}


def reaches(evidence: dict[Pair, Evidence]) -> tuple[list[Pair], dict[Pair, float]]:
    """One outlet for each gauge at most, and every pair's weight."""
    directions = _directions(evidence)
    filled: Counter[int] = Counter()

    def plausibility(pair: Pair) -> float:
        """Falls with the water that would have to vanish, and if the lower gauge moves first."""
        own = evidence[pair]
        surplus = (filled[pair[1]] + own.share - 1) / own.share
        return (1 - min(max(own.missing, surplus), 1)) ** 3 * _timing(directions[pair])

    def weight(pair: Pair) -> float:
        return _weight(evidence[pair], directions[pair]) * plausibility(pair)

    weights = {pair: weight(pair) for pair in directions}
    trees = DisjointSet({series for pair in weights for series in pair})
    outlets: dict[int, int] = {}
    queue = sorted((-own, pair) for pair, own in weights.items())
    while queue:
        queued, pair = heapq.heappop(queue)
        own, (source, target) = evidence[pair], pair
        if source in outlets or own.beyond * plausibility(pair) < max(_LEAST_ON_RIVER, own.chance):
            continue
        if weight(pair) < -queued:  # Another gauge has since taken up some of the target's water.
            heapq.heappush(queue, (-weight(pair), pair))
        elif trees.merge(source, target):
            outlets[source] = target
            filled[target] += own.share  # type: ignore[assignment]
    return list(outlets.items()), weights


def _directions(evidence: dict[Pair, Evidence]) -> dict[Pair, float]:
    """Positive if the source moves first. √(2 × nats) is a correlation, as the lead is."""
    return {
        pair: own.lead + sqrt(2 * own.lagged) - sqrt(2 * evidence[pair[::-1]].lagged)
        for pair, own in evidence.items()
        if pair[::-1] in evidence
    }


def _weight(own: Evidence, direction: float) -> float:
    lead = _WITHOUT_LEAD + (1 - _WITHOUT_LEAD) * tanh(abs(direction) / _PLAIN)
    return (own.alone + own.beyond) * lead


def _timing(direction: float) -> float:
    return exp(min(direction, 0) / 0.2)
