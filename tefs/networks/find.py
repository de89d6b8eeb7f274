"""From prepared series to their links. Each series is a target in turn, on the pool's workers."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress, permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from tefs.errors import listing
from tefs.networks import forest, neighbours, sparse
from tefs.networks.graph import Link, Network
from tefs.networks.records import Records
from tefs.networks.sample import Sample
from tefs.networks.sparse import Pair, Parents
from tefs.numerics.threads import serial_blas
from tefs.parallel.pool import Pool

FanOut = Callable[..., list[Any]]
"""Given work and a tuple of arguments for each call, the results."""

_BATCHES_PER_SLOT = 8
# A series that is this correlated with two others moves with a crowd.
_ALIKE = 0.5
# A delay between two lags is shared by both, unless one would have under a fifth.
_NEAR = 0.8


def find_links(
    records: Records, columns: list[Hashable], kept: list[int], pool: Pool, warnings: list[str]
) -> Network:
    """`kept` are the places among the `columns` of the series in `records`."""
    names = [columns[at] for at in kept]
    fan_out, everyone = _fan_out(pool, records), range(records.targets)
    nearest = dict(enumerate(fan_out(neighbours.nearest_to, [(own,) for own in everyone])))
    river = records.flows is not None
    related: dict[int, Parents] = {}
    if not river:
        calls = [(own, nearest[own], everyone) for own in everyone]
        related = dict(enumerate(fan_out(sparse.parents_of, calls)))
    crowd = list(everyone) if river else _sharing_weather(records, related, nearest)
    if crowd and not river:
        warnings = [*warnings, _crowd_warning([names[own] for own in crowd])]

    links, unknown, scores = forest.strongest(_evidence(fan_out, crowd, nearest, records), river)
    rest = {own: related[own] for own in sorted(related.keys() - crowd)}
    parents, unoriented = _oriented(fan_out, rest, nearest)
    for pair in sorted({(at, own) for own in parents for at, _ in parents[own] if at != own}):
        if pair[0] < records.targets:
            is_lagged = any(at == pair[0] and lag for at, lag in parents[pair[1]])
            is_known = is_lagged or (min(pair), max(pair)) not in unoriented
            (links if is_known else unknown).append(pair)

    sources: dict[int, list[int]] = {own: [] for own in everyone}
    for source, target in (*links, *unknown):
        sources[target].append(source)
    measured: dict[Pair, dict[str, Any]] = {}
    asked = [(own, sources[own], nearest[own], parents.get(own)) for own in everyone]
    for own_links, nats in fan_out(_measure, asked):
        measured |= own_links
        scores |= {pair: forest.as_correlation(own) for pair, own in nats.items()}
    for pair in unknown:
        scores[pair] = scores[pair[::-1]] = max(scores[pair], scores.get(pair[::-1], 0.0))
    table = np.zeros((len(columns), len(columns)))
    for (source, target), score in scores.items():
        table[kept[source], kept[target]] = score

    def named(pairs: list[Pair]) -> tuple[Link, ...]:
        return tuple(
            Link(names[pair[0]], names[pair[1]], score=scores[pair], **measured[pair])
            for pair in sorted(pairs)
        )

    frame = pd.DataFrame(table, columns, columns)
    return Network(tuple(columns), named(links), named(unknown), frame, tuple(warnings))


def _fan_out(pool: Pool, records: Records) -> FanOut:
    """The series are sent once. A batch then carries only numbers of series."""
    sent = pool.put(records)

    def fan_out(work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        count = min(len(calls), _BATCHES_PER_SLOT * pool.slots())
        batches = [pool.submit(at, _batch, sent, work, calls[at::count]) for at in range(count)]
        results: list[Any] = [None] * len(calls)
        for at, own in enumerate(pool.gather(batches) if batches else []):
            results[at::count] = own
        return results

    return fan_out


@serial_blas
def _batch(records: Records, work: Callable[..., Any], calls: Sequence[Any]) -> list[Any]:
    return [work(records, *arguments) for arguments in calls]


def _groups(series: Iterable[int], pairs: Iterable[Pair]) -> list[list[int]]:
    groups = DisjointSet(series)
    for one, other in pairs:
        if one in groups and other in groups:
            groups.merge(one, other)
    return sorted(map(sorted, groups.subsets()))


def _sharing_weather(
    records: Records, related: dict[int, Parents], nearest: dict[int, list[int]]
) -> list[int]:
    """The series of each linked group in which most move with a crowd."""
    now = {own: {at for at, lag in terms if not lag} for own, terms in related.items()}

    pairs = [(own, at) for own, terms in related.items() for at, _ in terms]
    in_crowd = set()
    for own in related:
        # Flows and rain have weather behind them, however slowly they answer it.
        is_amount, fellows = own in records.amounts, records.amounts & {*nearest[own]}
        others = [at for at in (sorted(fellows) if is_amount else nearest[own]) if at in related]
        values = records.filled if is_amount else records.innovations
        alike = list(compress(others, np.abs(_cosines(values[others], values[own])) > _ALIKE))
        # In a chain, the middle series explains the ends' likeness, and no triangle is left.
        triangle = any(one in now.get(other, ()) for one, other in permutations(now[own], 2))
        if len(alike) >= 2 and (is_amount or triangle):
            in_crowd.add(own)
            pairs += [(own, at) for at in alike]
    groups = _groups(related, pairs)
    return [own for group in groups if 2 * len(in_crowd & {*group}) > len(group) for own in group]


def _cosines(rows: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Correlations of centred series with 0 in their gaps, where both have values."""
    sizes = np.square(rows) @ (own != 0) * ((rows != 0) @ np.square(own))
    return rows @ own / np.sqrt(np.maximum(sizes, 1.0))


def _crowd_warning(names: Sequence[Hashable]) -> str:
    return (
        f"{listing(names)} rise and fall together, as under the same weather, so only their "
        "strongest links are kept. If they are river flows, say so with river=True or --river."
    )


def _evidence(
    fan_out: FanOut, among: Sequence[int], nearest: dict[int, list[int]], records: Records
) -> dict[Pair, neighbours.Evidence]:
    # A brook is seldom among a large river's nearest, but the river is among the brook's.
    candidates = {own: {at for at in nearest[own] if at >= records.targets} for own in among}
    for own in among:
        for other in candidates.keys() & nearest[own]:
            candidates[own].add(other)
            candidates[other].add(own)
    weighed = fan_out(neighbours.weigh, [(own, sorted(candidates[own])) for own in among])
    return {
        (source, target): own
        for target, by_source in zip(among, weighed, strict=True)
        for source, own in by_source.items()
    }


def _oriented(
    fan_out: FanOut, related: dict[int, Parents], nearest: dict[int, list[int]]
) -> tuple[dict[int, Parents], set[Pair]]:
    joined: dict[int, set[int]] = {own: set() for own in related}
    for own, terms in related.items():
        for other in (at for at, lag in terms if not lag and at in joined):
            joined[own].add(other)
            joined[other].add(own)
    groups = _groups(related, [(own, other) for own in joined for other in joined[own]])
    calls = [
        ({own: joined[own] for own in group}, {own: nearest[own] for own in group})
        for group in sorted(groups, key=len, reverse=True)
        if len(group) > 1
    ]
    parents, unknown = dict(related), set()
    for own_parents, own_unknown in fan_out(sparse.orient, calls):
        parents |= own_parents
        unknown |= own_unknown
    return parents, unknown


def _measure(
    records: Records, target: int, sources: list[int], nearest: list[int], parents: Parents | None
) -> tuple[dict[Pair, dict[str, Any]], dict[Pair, float]]:
    """The attributes of the links into a target; and, if it has `parents`, each pair's nats."""
    every = dict.fromkeys([target, *sources, *nearest, *(at for at, _ in parents or ())])
    sample = Sample(records, [term for at in every for term in records.every_lag(at)])
    if parents is None:
        weather = [at for at in nearest if at >= records.targets]
        given = neighbours.background(records, sample, target, weather)
        groups = {at: records.every_lag(at) for at in sources}
    else:
        given = [[], *([term] for term in parents if term[0] not in sources)]
        groups = {at: [term for term in parents if term[0] == at] for at in sources}
    links: dict[Pair, dict[str, Any]] = {}
    nats: dict[Pair, float] = {}
    for source, terms in groups.items():
        known = given + [groups[at] for at in sources if at != source]
        (te,), (rows,) = sample.gains([terms], known)
        if parents is None:
            delay = neighbours.travel_time(records, source, target)
            lags = [lag for _, lag in terms if abs(lag - delay) < _NEAR]
        else:
            lags = [lag for _, lag in terms]
            strengths = sample.gains([[term] for term in terms], known)[0] + 1e-12
            delay = float(np.average(lags, weights=strengths))
        links[source, target] = {
            "lags": tuple(lag * records.span for lag in lags),
            "delay": delay * records.span,
            "te": float(te),
            "rows": int(rows),
        }
    if parents is not None:
        nats = {pair: own["te"] for pair, own in links.items()}
        gains, _ = sample.worth(list(parents))
        for (other, lag), gain in zip(sample.terms, gains.tolist(), strict=True):
            if lag and other < records.targets and other not in (target, *sources):
                nats[other, target] = max(gain, nats.get((other, target), 0.0))
    return links, nats
