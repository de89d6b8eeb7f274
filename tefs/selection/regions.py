"""Where candidates are grid cells: a map of each variable, and the area around each driver.

Neighbouring cells carry one signal, so which of them is selected is mostly chance. The area is not.

A map's cells are each tested alone, beside the calendar and the target's past. They are marked
significant by Benjamini and Hochberg's rule, so that on average under α of the marked cells are
false. The map's correlation is also beyond the calendar and the target's past.

A cell belongs to a driver's region if all of these hold:

1. It is significant by the same rule, given the other drivers. Those that correlate with this
   driver at 0.5 or more are not given.
2. It correlates with the driver at +0.5 or more.
3. It can be reached from the driver through such cells. Diagonal neighbours touch, and so do cells
   on either side of the date line. Land does not connect.

A region's stability is the share of 20 searches, on resampled blocks, that select any of its cells.
To save time they search only the strongest cells and a sample of the other significant ones, with
the correction for all. If you set `stability`, its searches of all the cells are used.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.parallel.pool import LocalPool
from tefs.selection import parts
from tefs.selection.batches.blocks import Blocks
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.build_problem import build_problem
from tefs.selection.result import CellMap, Region
from tefs.selection.searching import ResultWithScorer, Searcher
from tefs.series.lag import Lagged

# A region's cells share a quarter of their variance with its driver. Where that is not asked,
# two patterns that touch and have opposite signs become one region.
_SAME_SIGNAL = 0.5
# Cells this many grid steps apart touch: beyond the eight neighbours, and short of the next cells.
_REACH = 1.5
_RESAMPLES = 20
# The resamples search this many cells at most, and fewer in a long record. It only saves time.
_SHORTLIST_VALUES, _SHORTLIST = 5000, (5, 60)
_AS_BY_DEFAULT: dict[str, object] = {
    "estimator": "auto",
    "direction": "forward",
    "budget": None,
    "error_budget": None,
    "single_lags": False,
    "groups": {},
}


@dataclass(frozen=True)
class _Grid:
    """One variable's cells."""

    candidates: Ints
    """Their numbers among the candidates."""
    places: Floats
    """(cells, 2): latitude and longitude."""


def discoveries(log_p: Floats, alpha: float) -> Bools:
    """Benjamini and Hochberg's rule: on average, under `alpha` of these are false."""
    ascending = np.sort(log_p)
    passed = ascending <= np.log(alpha * np.arange(1, len(log_p) + 1) / len(log_p))
    return log_p <= ascending[passed].max(initial=-np.inf)


def map_cells(
    found: ResultWithScorer, searcher: Searcher, resampled: list[list[int]]
) -> tuple[dict[str, CellMap], list[Region]]:
    """The maps and the regions, by the default test whichever estimator selected.

    The regions have no signs yet. `resampled` is the features that each resample of `stability`
    selected, if that is set.
    """
    if not (grids := _grids(found.lagged)):
        return {}, []
    lagged, scorer = found.lagged, found.scorer
    by_default = replace(lagged, settings=lagged.settings.model_copy(update=_AS_BY_DEFAULT))
    if lagged.settings.single_lags or not lagged.settings.default_method:
        problem = build_problem(by_default, "auto", with_state=True)
        scorer = PooledScorer(scorer.blocks, problem, lagged.causes)
    number_of = {position: number for number, position in enumerate(lagged.candidates.tolist())}
    drivers, every = [number_of[at] for at in dict.fromkeys(found.series)], scorer.outside([])
    with_target, *with_drivers = scorer.correlations(drivers, every).T

    def log_p(given: list[int]) -> Floats:
        evidence, others = np.zeros(len(every)), scorer.outside(given)
        evidence[others] = scorer.gains(given, others).log_p
        return evidence

    alone, te, alpha = log_p([]), _first_scores(found, number_of), lagged.settings.alpha
    maps = {
        variable: CellMap(
            lat=tuple(grid.places[:, 0].tolist()),
            lon=tuple(grid.places[:, 1].tolist()),
            te=tuple(te[grid.candidates].round(5).tolist()),
            selected=tuple(np.isin(grid.candidates, drivers).tolist()),
            correlation=tuple(with_target[grid.candidates].round(3).tolist()),
            significant=tuple(discoveries(alone[grid.candidates], alpha).tolist()),
        )
        for variable, grid in grids.items()
    }

    areas: dict[int, tuple[_Grid, Bools]] = {}
    tests = [alone]
    for driver, likeness in zip(drivers, with_drivers, strict=True):
        if (place := lagged.series.places.get(_name(lagged, driver))) is None:
            continue
        grid, own = grids[place[0]], grids[place[0]].candidates
        # A second driver may show only beside the first. One of the same area would hide it.
        tests.append(log_p([d for d in drivers if abs(likeness[d]) < _SAME_SIGNAL]))
        alike = discoveries(tests[-1][own], alpha) & (likeness[own] >= _SAME_SIGNAL)
        areas[driver] = grid, connected_to(own == driver, alike, grid.places)
    if not areas:
        return maps, []

    winners = [[lagged.feature(feature)[0] for feature in chosen] for chosen in resampled]
    winners = winners or _winners_on_shortlist(by_default, searcher, tests, drivers)
    regions, names = [], lagged.feature_names()
    for feature, position in zip(found.chosen, found.series, strict=True):
        if number_of[position] in areas:
            grid, inside = areas[number_of[position]]
            members = lagged.candidates[grid.candidates[inside]]
            stability = float(np.mean([np.isin(own, members).any() for own in winners]))
            cells = tuple(map(tuple, grid.places[inside].tolist()))
            regions.append(Region(names[feature], 0, stability, cells))
    return maps, regions


def _name(lagged: Lagged, candidate: int) -> Hashable:
    return lagged.series.names[lagged.candidates[candidate]]


def _grids(lagged: Lagged) -> dict[str, _Grid]:
    places = lagged.series.places
    cells: dict[str, dict[int, tuple[float, float]]] = {}
    for number in range(len(lagged.candidates) if places else 0):
        if place := places.get(_name(lagged, number)):
            cells.setdefault(place[0], {})[number] = place[1:]
    return {
        variable: _Grid(np.array(list(own)), np.array(list(own.values())))
        for variable, own in cells.items()
    }


def _first_scores(found: ResultWithScorer, number_of: dict[int, int]) -> Floats:
    """Each candidate's TE in the first round: of its strongest lag, or of its group."""
    te = np.zeros(len(number_of))
    for first in found.rounds[:1]:
        for at in np.argsort(first.te, kind="stable"):
            for feature in found.rivals.members[first.rivals[at]]:
                te[number_of[found.lagged.feature(feature)[0]]] = first.te[at]
    return te


def _winners_on_shortlist(
    lagged: Lagged, searcher: Searcher, tests: list[Floats], drivers: list[int]
) -> list[list[int]]:
    """The series that each resample selects, among the candidates that have a chance."""
    count, shortlist = int(np.clip(_SHORTLIST_VALUES // len(lagged.train), *_SHORTLIST)), [drivers]
    for log_p in tests:
        # All of the strongest, and ever fewer of the weaker, so that other areas are among them.
        places = np.geomspace(1, max(discoveries(log_p, lagged.settings.alpha).sum(), count), count)
        ranks = np.maximum(places.astype(int) - 1, np.arange(count)).clip(max=len(log_p) - 1)
        shortlist.append(np.argsort(log_p, kind="stable")[ranks].tolist())
    kept = lagged.candidates[np.unique(np.concatenate(shortlist))]
    # As strict as among all the candidates.
    alpha = lagged.settings.alpha * len(kept) / len(lagged.candidates)
    few = replace(
        lagged, candidates=kept, settings=lagged.settings.model_copy(update={"alpha": alpha})
    )
    searcher = replace(searcher, blocks=Blocks(LocalPool(1), few))
    return [kept[chosen].tolist() for chosen in parts.resampled(few, searcher, _RESAMPLES)]


def connected_to(start: Bools, allowed: Bools, places: Floats) -> Bools:
    """The cells that can be reached from `start` through `allowed` ones.

    `places` is (cells, 2): the latitudes and longitudes of the whole grid.
    """
    from scipy import sparse, spatial  # Slow to import, and only grids need them.

    passable, steps = np.flatnonzero(allowed | start), _grid_spacing(places)
    # Both axes wrap round at 360 degrees, which no two latitudes come near.
    tree = spatial.KDTree(
        places[passable] / steps % (360 / steps) % (360 / steps), boxsize=360 / steps
    )
    pairs = tree.query_pairs(_REACH, p=np.inf, output_type="ndarray")
    touching = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(passable),) * 2)
    areas = sparse.csgraph.connected_components(touching, directed=False)[1]
    reached = np.zeros(len(places), dtype=bool)
    reached[passable] = np.isin(areas, areas[start[passable]])
    return reached


def _grid_spacing(places: Floats) -> Floats:
    """The degrees from a cell to the next, northwards and eastwards."""
    from scipy import spatial

    lats, lons = (np.unique(axis) for axis in places.T)
    if len(lats) * len(lons) > len(places) ** 1.5 > 1000:
        # A rotated or projected grid has no rows and columns of equal degrees.
        fourth_nearest = spatial.KDTree(places).query(places, [5], p=np.inf)[0]
        return np.full(2, np.median(fourth_nearest))
    gaps = [np.diff(axis) if len(axis) > 1 else np.ones(1) for axis in (lats, lons)]
    # Not the widest gap, which may be a continent; nor the usual one, where the spacing varies.
    return np.array([np.quantile(own, 0.75, method="lower") for own in gaps])
