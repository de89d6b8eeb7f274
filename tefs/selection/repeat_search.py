"""The three cases in which the search is run again.

1. A selected series or a close rival has gaps: `search_on_common_rows`.
2. A selected series is a formula of other candidates: `without_computed`.
3. The given lags leave out a cause that acts within the step: `with_same_step`.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from tefs.arrays import Floats
from tefs.errors import listing
from tefs.numerics import algebra
from tefs.numerics.lags import filled
from tefs.numerics.span import Span
from tefs.parallel.pool import LocalPool
from tefs.selection.batches.blocks import Blocks
from tefs.selection.default import constants
from tefs.selection.default.same_step import Links
from tefs.selection.searching import ResultWithScorer, Searcher, SearchResult
from tefs.series import calendar_terms
from tefs.series.lag import Lagged, TooFewRowsError, lag_on
from tefs.settings import Settings

# The options that `with_same_step` carries over into its search.
_OPTIONS_CARRIED_OVER = {"alpha", "always", "seasonal", "trend", "months", "task", "threshold"}


def search_on_common_rows(
    lagged: Lagged, search: Callable[[Lagged], ResultWithScorer]
) -> ResultWithScorer:
    """Search so that only the gaps of serious candidates cost rows.

    The first search takes every row, with each candidate's gaps filled by its mean. That handicaps
    a series with gaps. So if a winner or a close rival has any, the search is repeated without
    those rows.
    """
    widest = found = search(lagged)
    if lagged.rows_complete_in(lagged.candidates) == len(lagged.train):
        return widest
    contenders = _with_close_rivals(widest)
    if lagged.rows_complete_in(contenders) < len(lagged.train):
        found = search(lagged.complete_in(contenders))
    while not found.is_complete:
        found = search(found.lagged.complete_in(found.series))
    return widest if widest.is_complete and set(found.chosen) == set(widest.chosen) else found


def _with_close_rivals(found: ResultWithScorer) -> list[int]:
    """The chosen series, and as many of those like them as leave half of the rows."""
    lagged, series = found.lagged, found.series
    least = lagged.rows_complete_in(series) / 2
    alike = [
        (likeness.at_best, lagged.feature(rival)[0])
        for member in found.chosen
        for rival, likeness in found.scorer.most_alike(
            member, found.chosen, constants.RIVAL_CORRELATION, constants.RIVALS
        ).items()
    ]
    for _, rival in sorted(alike, reverse=True):
        if lagged.rows_complete_in([*series, rival]) >= least:
            series.append(rival)
    return series


def _computed_drivers(found: ResultWithScorer) -> dict[int, list[int]]:
    """The chosen series that were computed from the candidates most like them, with those."""
    lagged, dates, computed = found.lagged, found.lagged.series.dates, {}
    rows, settings = lagged.train, lagged.settings
    if not (settings.doubts_copies and dates and calendar_terms.has_seasons(dates, rows)):
        return {}
    season = calendar_terms.harmonics(dates.years[rows], constants.FORMULA_HARMONICS)
    for feature, position in zip(found.chosen, found.series, strict=True):
        alike = found.scorer.most_alike(
            feature, found.chosen, constants.LEAST_CORRELATION, constants.RIVALS
        )
        others = dict.fromkeys(lagged.feature(rival)[0] for rival in alike)
        sources = [other for other in others if other != position][: constants.FORMULA_INPUTS]
        own, *inputs = filled(lagged.series.read([position, *sources])[:, rows])
        # The fewest inputs that will do, since a bystander is never fixed in return.
        for count in range(1, len(sources) + 1):
            if _is_computed(own, np.array(inputs[:count]), season):
                computed[position] = sources[:count]
                break
    return computed


def _is_computed(series: Floats, sources: Floats, season: Floats) -> bool:
    """Whether the `sources` and the `season` determine `series`, and not the other way round."""
    if _unexplained(series, sources, season) > constants.FORMULA_ERROR:
        return False
    for at, source in enumerate(sources):
        others = np.vstack([series, np.delete(sources, at, axis=0)])
        if _unexplained(source, others, season) < constants.FORMULA_ERROR:
            return False
    return True


def _unexplained(series: Floats, sources: Floats, season: Floats) -> float:
    """The share of the anomaly's variance left by a seasonally varying quadratic in `sources`."""
    # A formula is often cut off at its lowest value, which no quadratic can follow.
    rows = series > series.min()
    ones = np.ones((1, rows.sum()))
    factors = np.vstack([ones, algebra.standardized(sources[:, rows])])
    quadratic = np.array([a * b for a, b in combinations_with_replacement(factors, 2)])
    terms = (quadratic[:, None] * np.vstack([ones, season[:, rows]])).reshape(-1, rows.sum())
    if rows.sum() < constants.ROWS_PER_TERM * len(terms):
        return 1.0
    left, anomaly = (Span.of(own).residual(series[rows]) for own in (terms, season[:, rows]))
    return float(left.var() / anomaly.var()) if anomaly.any() else 1.0


def without_computed(
    found: ResultWithScorer, searcher: Searcher, again: Callable[[Searcher], ResultWithScorer]
) -> tuple[ResultWithScorer, Searcher]:
    """Replace a computed driver by its inputs, if a search without it selects them.

    Potential evaporation is often computed from temperature. It is then no cause of its own, but
    can win a round because its formula has the season and a threshold built in.
    """
    if not (computed := _computed_drivers(found)):
        return found, searcher
    names = found.lagged.series.names
    reasons = {
        position: f"it seems to be computed from {listing(names[at] for at in sources)}"
        for position, sources in computed.items()
    }
    second = again(stricter := replace(searcher, barred={**searcher.barred, **reasons}))
    replaced = all(set(sources) & set(second.series) for sources in computed.values())
    return (second, stricter) if replaced else (found, searcher)


def with_same_step(found: ResultWithScorer, links: Links, threads: int) -> SearchResult | None:
    """Where given lags leave out a same-step cause: the default search with it, among the drivers
    and the likeliest causes. It tells true causes from series that only move with them."""
    lagged, settings = found.lagged, found.lagged.settings
    causes = links.strongest(links.may_cause)
    if not causes or lagged.causes or settings.is_nowcast or settings.horizon > 1:
        return None
    likeliest = [at for at in causes if at not in lagged.always][: constants.CHECKED_CAUSES]
    if not len(candidates := np.union1d(likeliest, found.series[: constants.CHECKED_CAUSES])):
        candidates = lagged.candidates[:1]
    window = min(max(lagged.lags), constants.LONGEST_WINDOW) + 1
    keys = {key: getattr(settings, key) for key in _OPTIONS_CARRIED_OVER}
    default = Settings(**keys, lags=window, target_lags=lagged.target_lags)
    given = lagged.series, default, lagged.first_test, candidates.astype(int), lagged.always
    try:
        wider = lag_on(*given, complete=lagged.always, causes=causes)
    except TooFewRowsError:
        return None  # The longer window leaves too few rows.
    return search_on_common_rows(
        wider, Searcher(Blocks(LocalPool(threads), wider), links).search
    ).without_scorer
