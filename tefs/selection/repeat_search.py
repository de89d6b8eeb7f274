"""Two further searches, each made only where the first one leaves a doubt."""

from collections.abc import Callable

import numpy as np

from tefs.errors import listing
from tefs.numerics.lags import filled
from tefs.parallel.pool import LocalPool
from tefs.selection.batches.blocks import Blocks
from tefs.selection.default import constants
from tefs.selection.default.same_step import Links, is_computed
from tefs.selection.searching import Answer, Searched, Searcher
from tefs.series import calendar_terms
from tefs.series.lag import Lagged, TooFewRowsError, lag_on
from tefs.settings import Settings


def search_fairly(lagged: Lagged, search: Callable[[Lagged], Searched]) -> Searched:
    widest = found = search(lagged)
    if lagged.rows_complete_in(lagged.candidates) == len(lagged.train):
        return widest
    contenders = _with_close_rivals(widest)
    if lagged.rows_complete_in(contenders) < len(lagged.train):
        found = search(lagged.complete_in(contenders))
    while not found.is_complete:
        found = search(found.lagged.complete_in(found.series))
    return widest if widest.is_complete and set(found.chosen) == set(widest.chosen) else found


def _with_close_rivals(found: Searched) -> list[int]:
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


_OF_ANY_SEARCH = {"alpha", "always", "seasonal", "trend", "months", "task", "threshold"}


def computed_drivers(found: Searched) -> dict[int, list[int]]:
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
            if is_computed(own, np.array(inputs[:count]), season):
                computed[position] = sources[:count]
                break
    return computed


def without_computed(
    found: Searched, searcher: Searcher, again: Callable[[Searcher], Searched]
) -> tuple[Searched, Searcher]:
    """A computed driver gives way to what it was computed from, if that is then selected."""
    if not (computed := computed_drivers(found)):
        return found, searcher
    names = found.lagged.series.names
    reasons = {
        position: f"it seems to be computed from {listing(names[at] for at in sources)}"
        for position, sources in computed.items()
    }
    second = again(stricter := searcher.barring(reasons))
    replaced = all(set(sources) & set(second.series) for sources in computed.values())
    return (second, stricter) if replaced else (found, searcher)


def with_same_step(found: Searched, links: Links, threads: int) -> Answer | None:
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
    keys = {key: getattr(settings, key) for key in _OF_ANY_SEARCH}
    default = Settings(**keys, lags=window, target_lags=lagged.target_lags)
    given = lagged.series, default, lagged.first_test, candidates.astype(int), lagged.always
    try:
        wider = lag_on(*given, complete=lagged.always, causes=causes)
    except TooFewRowsError:
        return None  # The longer window leaves too few rows.
    return search_fairly(wider, Searcher(Blocks(LocalPool(threads), wider), links).search).answer
