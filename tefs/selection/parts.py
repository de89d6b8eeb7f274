"""`by` and `stability`: the search again, on parts of the training rows.

The training period is cut into 20 blocks, and the search is repeated on random sets of 15 blocks.
Stability is the share of these searches that select the candidate.

Each part is searched at α over the number of parts. Every series that is a driver anywhere is
described in every part. `differs_p` combines two of Cochran's tests, on the information and on the
linear effect.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from itertools import chain

import numpy as np

from tefs.arrays import Bools
from tefs.errors import InputError
from tefs.numerics import algebra
from tefs.selection.build_problem import build_problem
from tefs.selection.explain import effects
from tefs.selection.explain.drivers import describe_drivers
from tefs.selection.result import Driver, PartRow
from tefs.selection.searching import ResultWithScorer, Searcher
from tefs.series.lag import Lagged

_STABILITY_BLOCKS, _STABILITY_BLOCKS_KEPT = 20, 15
_SEASONS = ("DJF", "MAM", "JJA", "SON")
_LEAST_ROWS = 30


def resampled(lagged: Lagged, searcher: Searcher, count: int) -> list[list[int]]:
    """The features that each of so many searches selects, on three quarters of the rows.

    Blocks are drawn without replacement: a repeated row would be its own nearest neighbour.
    """
    random, rows, chosen = np.random.default_rng(lagged.settings.seed), len(lagged.train), []
    for _ in range(count):
        block_of_row = np.roll(np.arange(rows) * _STABILITY_BLOCKS // rows, random.integers(rows))
        train = lagged.train[
            random.permutation(_STABILITY_BLOCKS)[block_of_row] < _STABILITY_BLOCKS_KEPT
        ]
        varies = np.ptp(lagged.outcome.values[train]) > 0
        chosen.append(searcher.search(replace(lagged, train=train)).chosen if varies else [])
    return chosen


def stability(lagged: Lagged, resamples: list[list[int]]) -> dict[Hashable, float]:
    names, counts = lagged.feature_names(), Counter(chain.from_iterable(resamples))
    return {names[feature]: count / len(resamples) for feature, count in counts.most_common()}


def parts_of(lagged: Lagged) -> dict[str, Bools]:
    """By name, which training rows each part of `by` has. A season with too few is left out."""
    by, rows, dates = lagged.settings.by, lagged.train, lagged.series.dates
    if by is None:
        return {}
    if by == "level":
        # By the last value: parts cut by the value to be explained would distort every effect.
        last = lagged.outcome.history[0, rows - min(lagged.target_lags, default=1)]
        high = algebra.upper_half(last)
        parts = {"low": ~high & ~np.isnan(last), "high": high}
    elif dates is None:
        raise InputError(f"by is '{by}', and the series have no dates. Give them a time index.")
    elif by == "season":
        parts = {name: dates.months[rows] % 12 // 3 == at for at, name in enumerate(_SEASONS)}
    else:
        later = rows >= bisect_left(dates.stamps, by)
        parts = {f"before {by}": ~later, f"from {by}": later}
    usable = {name: part for name, part in parts.items() if part.sum() >= _LEAST_ROWS}
    if len(usable) < 2:
        counts = ", ".join(f"{part.sum()} ({name})" for name, part in parts.items())
        first, last = (lagged.series.place(step) for step in rows[[0, -1]])
        raise InputError(
            f"by: two parts need {_LEAST_ROWS} training rows each, and they have {counts}. Those "
            f"rows run from {first} to {last}. Choose other parts, or use a longer record."
        )
    return usable


def compare_parts(
    whole: ResultWithScorer, searcher: Searcher
) -> tuple[dict[str, list[Driver]], list[PartRow]]:
    """The drivers of each part; and, in each part, every series that is a driver anywhere."""
    lagged, masks = whole.lagged, parts_of(whole.lagged)
    # So that alpha is the chance of a false driver in any part.
    settings = lagged.settings.model_copy(update={"alpha": lagged.settings.alpha / len(masks)})
    parts = {n: replace(lagged, settings=settings, train=lagged.train[m]) for n, m in masks.items()}
    # Nothing drives a river in a season in which it is always dry.
    varying = {n: part for n, part in parts.items() if np.ptp(lagged.outcome.values[part.train])}
    chosen = {name: searcher.search(part).chosen for name, part in varying.items()}
    every = list(dict.fromkeys([*whole.chosen, *(f for own in chosen.values() for f in own)]))
    drivers: dict[str, list[Driver]] = {name: [] for name in parts}
    if not every or not varying:
        return drivers, []

    target, columns = (
        build_problem(lagged, "auto").estimator.target,
        lagged.columns(every, lagged.train),
    )
    described = {name: describe_drivers(part, every) for name, part in varying.items()}
    sizes = {name: effects.linear_effects(target, columns, masks[name]) for name in varying}
    table = []
    for at, feature in enumerate(every):
        own = {name: found[at] for name, found in described.items()}
        p_value = _differs(list(own.values()), [sizes[name][at] for name in own])
        for name, driver in own.items():
            selected, effect = feature in chosen[name], sizes[name][at]
            drivers[name] += [driver] * selected
            table.append(
                PartRow(
                    feature=driver.feature,
                    part=name,
                    rows=len(parts[name].train),
                    selected=selected,
                    shape=driver.shape,
                    information=driver.information,
                    information_interval=driver.information_interval,
                    share=driver.share,
                    share_interval=driver.share_interval,
                    effect=effect.size if effect else None,
                    effect_interval=effect.interval if effect else None,
                    differs_p=p_value,
                )
            )
    return drivers, table


def _differs(drivers: list[Driver], sizes: list[effects.Effect | None]) -> float | None:
    """The p-value that a driver's information, or its effect, differs between the parts."""
    # The standard error comes from the interval's upper end, since the lower is cut off at 0.
    nats = [
        effects.Effect(driver.information, (interval[1] - driver.information) / effects.REACH)
        for driver in drivers
        if driver.information is not None and (interval := driver.information_interval)
    ]
    p_values = [
        p for p in (effects.invariance_p(nats), effects.invariance_p(sizes)) if p is not None
    ]
    return min(len(p_values) * min(p_values), 1.0) if p_values else None
