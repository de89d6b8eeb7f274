"""Each series' parents, lag by lag, and the order of the series within a step."""

from collections.abc import Iterable
from functools import cache
from itertools import chain

import numpy as np
from scipy import special

from tefs.networks.records import Records, Term
from tefs.networks.sample import Sample, covariance

Parents = tuple[Term, ...]
Pair = tuple[int, int]

# The chance that a series gets a false parent.
ALPHA = 0.05
_SCREENED = 4
_MOST_PARENTS = 24
_MOST_SWEEPS = 5
# Twice the log-likelihood by which one direction must beat the other: χ² at 5%.
_CLEAR = 3.84


def threshold(records: Records, terms: int = 1) -> float:
    """The χ² that the best of all groups of so many terms passes by chance, `ALPHA` of the time."""
    return float(special.chdtri(terms, ALPHA * terms / len(records.values) / (records.lags + 1)))


def parents_of(
    records: Records, target: int, nearest: list[int], same_step: Iterable[int]
) -> Parents:
    """Only the series in `same_step`, and the weather, may enter at lag 0."""
    now = {*same_step, *range(records.targets, len(records.values))} - {target}
    sources = [target, *nearest]
    chosen: list[Term] = []
    while True:
        terms = [term for at in sources for term in records.every_lag(at) if term[1] or at in now]
        sample = Sample(records, [(target, 0), *terms])
        before, chosen = chosen, _stepwise(records, sample, chosen)
        settled = set(chosen) <= set(before) and len(sources) > len(nearest) + 1
        if settled or len(sources) == len(records.values) or len(chosen) >= _MOST_PARENTS:
            return tuple(sorted(chosen))
        sources += _screen(records, target, sample.residual(chosen), sources)


def _stepwise(records: Records, sample: Sample, start: list[Term]) -> list[Term]:
    """Drop a term that the others explain, or else add the best, until neither is significant."""
    limit, chosen = threshold(records), [sample.terms.index(term) for term in start]
    for _ in range(2 * _MOST_PARENTS):  # With gaps, two terms can displace each other for ever.
        gains, rows = sample.worth([sample.terms[at] for at in chosen])
        scores = 2 * gains * (rows / records.span - len(chosen) - 2)
        if chosen and scores[chosen].min() < limit:
            del chosen[scores[chosen].argmin()]
            continue
        scores[chosen] = 0
        if scores.max() < limit or len(chosen) >= _MOST_PARENTS:
            break
        chosen.append(int(scores.argmax()))
    return [sample.terms[at] for at in chosen]


def _screen(records: Records, target: int, residual: np.ndarray, seen: list[int]) -> list[int]:
    """The series not yet seen that are most correlated, at some lag, with what is left."""
    rows = np.flatnonzero(~np.isnan(records.at([(target, 0)])[0]))
    shifted = np.zeros((records.lags + 1, records.values.shape[1]))
    for lag in range(records.lags + 1):
        shifted[lag, rows + (records.lags - lag) * records.span] = residual
    strength = np.abs(records.filled @ shifted.T).max(axis=1)
    return [int(at) for at in np.argsort(-strength, kind="stable") if at not in seen][:_SCREENED]


def orient(
    records: Records, joined: dict[int, set[int]], nearest: dict[int, list[int]]
) -> tuple[dict[int, Parents], set[Pair]]:
    """The parents of series that are `joined` within the step, and the pairs of unknown direction.

    Each may have those before it in an order as same-step parents. The order is that of the best
    likelihood less a price for each term: a cause's own past tells of its effect, and not the
    reverse, so the wrong direction needs more terms.
    """

    @cache
    def family(series: int, earlier: frozenset[int]) -> Parents:
        sources = list(dict.fromkeys([*nearest[series], *sorted(joined[series])]))
        return parents_of(records, series, sources, earlier)

    def families(order: list[int], of: Iterable[int]) -> dict[int, Parents]:
        place = {series: at for at, series in enumerate(order)}
        return {
            own: family(own, frozenset(other for other in joined[own] if place[other] < place[own]))
            for own in of
        }

    def reversals(order: list[int], one: int, other: int) -> list[tuple[float, list[int]]]:
        """The two orders with this pair the other way round, each with its gain."""
        found = []
        for moved, beside in ((one, other), (other, one)):
            changed = [own for own in order if own != moved]
            changed.insert(order.index(beside), moved)
            touched = sorted({moved, *joined[moved]})
            gain = _advantage(records, families(changed, touched), families(order, touched))
            found.append((gain, changed))
        return found

    order = sorted(joined)
    pairs = [(one, other) for one in order for other in sorted(joined[one]) if one < other]
    for _ in range(_MOST_SWEEPS):
        start = order
        for pair in pairs:
            gain, changed = max(reversals(order, *pair))
            order = changed if gain > 1e-6 else order
        if order is start:
            break

    # One reversal that costs nothing may free the next, as along a chain of white noises.
    unknown: set[Pair] = set()
    waiting = [(order, pair) for pair in pairs]
    while waiting:
        tried, pair = waiting.pop()
        if pair not in unknown and (best := max(reversals(tried, *pair)))[0] > -_CLEAR:
            unknown.add(pair)
            waiting += [(best[1], own) for own in pairs if set(own) & set(pair)]
    return families(order, sorted(joined)), unknown


def _advantage(records: Records, new: dict[int, Parents], old: dict[int, Parents]) -> float:
    """Twice the gain in log-likelihood, less the price of the terms, on rows that both have."""
    differing = [series for series in new if new[series] != old[series]]
    terms = sorted({*chain(*([(own, 0), *new[own], *old[own]] for own in differing))})
    if not terms:
        return 0.0
    values = records.at(terms)
    values = values[:, ~np.isnan(values).any(axis=0)]
    matrix, rows = covariance(values), values.shape[1] / records.span

    def cost(series: int, parents: Parents) -> float:
        places = [terms.index(term) for term in ((series, 0), *parents)]
        precision = np.linalg.inv(matrix[np.ix_(places, places)])[0, 0]
        return threshold(records) * len(parents) - rows * np.log(precision)

    return sum(cost(own, old[own]) - cost(own, new[own]) for own in differing)
