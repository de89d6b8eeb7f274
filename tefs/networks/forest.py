"""The strongest links that form no loop, among series that answer the same weather."""

import heapq
from collections import defaultdict
from math import exp, expm1, sqrt, tanh

from scipy.cluster.hierarchy import DisjointSet

from tefs.networks.neighbours import Evidence
from tefs.networks.sparse import Pair

# Nats that a link must add to its rivals. Separate rivers in one region seldom add more.
_LEAST = 0.02
# Nats that only series very near each other share. In a close chain the rivals leave them nothing.
_AMPLE = 0.8
# Nats that a source forfeits for water that its target lacks erratically: 0.5 for each 1%.
_FORFEIT = 50
# Of a direction: below the first it is unknown, and above the second it is plain.
_UNKNOWN, _PLAIN = 0.05, 0.3
# What a pair keeps of its weight if neither leads, as with two catchments side by side.
_WITHOUT_LEAD = 0.7
# On a river, a direction this far against the flow divides the weight by e.
_AGAINST = 0.2
# The rivals leave at least this share of a link's information if it owes nothing to the weather.
_WHOLE = 0.8


def strongest(
    evidence: dict[Pair, Evidence], river: bool
) -> tuple[list[Pair], list[Pair], dict[Pair, float]]:
    """The links, those of unknown direction, and every pair's score.

    A series that answers the weather early seems to drive all its neighbours. So it gets one
    link, and off a river more only where they owe nothing to the weather.
    """
    directions = _directions(evidence)
    filled: dict[int, float] = defaultdict(float)

    def plausibility(pair: Pair) -> float:
        if not river:
            return float((directions[pair], pair) > (directions[pair[::-1]], pair[::-1]))
        own = evidence[pair]
        surplus = (filled[pair[1]] + own.share - 1) / own.share
        kept = 1 - min(max(own.missing, surplus), 1)
        # Cubed: a reach may lose a fifth of its water, and keep half its weight.
        return kept**3 * exp(min(directions[pair], 0) / _AGAINST)

    def weight(pair: Pair) -> float:
        lead = _WITHOUT_LEAD + (1 - _WITHOUT_LEAD) * tanh(abs(directions[pair]) / _PLAIN)
        own = evidence[pair]
        return max(own.alone + own.beyond - _FORFEIT * own.erratic, 0) * lead * plausibility(pair)

    queue = sorted((-weight(pair), pair) for pair in directions)
    scores = {pair: _score(evidence[pair], -own, river) for own, pair in queue}
    trees = DisjointSet({series for pair in directions for series in pair})
    links: list[Pair] = []
    unknown: list[Pair] = []
    sources = set()
    while queue:
        queued, pair = heapq.heappop(queue)
        own, (source, target) = evidence[pair], pair
        # What shows only once the rivals are given may come from an effect that the two share.
        direct = own.alone if own.alone > _AMPLE else min(own.beyond, own.alone / 2)
        support = direct * plausibility(pair)
        if support < max(_LEAST, own.chance) or own.alone < _FORFEIT * own.erratic:
            continue
        if weight(pair) < -queued:  # Another gauge has since taken up some of the target's water.
            heapq.heappush(queue, (-weight(pair), pair))
            continue
        is_whole = not river and own.beyond >= _WHOLE * own.alone and directions[pair] > _PLAIN
        if not (source not in sources and trees.merge(source, target)) and not is_whole:
            continue
        if river or directions[pair] > _UNKNOWN:
            links.append(pair)
            sources.add(source)
            filled[target] += own.share
        else:
            unknown.append(pair)
    return links, unknown, scores


def _directions(evidence: dict[Pair, Evidence]) -> dict[Pair, float]:
    """Positive if the source moves first, and on the scale of a correlation."""
    return {
        pair: own.lead + sqrt(2 * own.lagged) - sqrt(2 * evidence[pair[::-1]].lagged)
        for pair, own in evidence.items()
        if pair[::-1] in evidence
    }


def _score(own: Evidence, weight: float, river: bool) -> float:
    if river:
        # A brook leaves no trace in a large river, yet most brooks end in one.
        return as_correlation(weight * sqrt(own.size))
    # An effect comes after its cause, and storage on the way makes it smoother.
    return as_correlation(own.beyond * own.smoothing * (1 if own.lead > 0 else 0.1))


def as_correlation(nats: float) -> float:
    return sqrt(-expm1(-2 * nats))
