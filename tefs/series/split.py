"""Where the test period starts, and which candidates are usable in the training period.

Before the search, tefs sets aside candidates that are empty, constant or identical to the target in
the training period. It also sets aside those that are mostly missing, by `min_coverage`. A warning
names each one.

A copy is the target under another name, such as the same flow in other units, and would hide the
real drivers. It is told by two rank correlations with the target: of their values, and of their
changes. The limit is stricter at lag 0, where a strong driver also moves with the target.

A series is not a copy if its changes clearly come before the target's changes. A grid cell is never
taken for a copy. Copies are kept if no other candidate is left, if a budget is set, or if you set
`keep_copies`. A series identical to the target is set aside even then.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError, listing
from tefs.numerics import algebra
from tefs.series.series import Series
from tefs.settings import Settings

_TRAINING_SHARE = 0.75
# Rank correlations with the target, of the values and of their changes; one pair must be reached.
# Changes tell a copy from a smooth driver, and still agree after a gauge has been moved.
LOOSE = ((0.99, 0.8), (0.8, 0.98))
EXACT = ((0.9995, 0.8),)
_LEAST_STEPS = 20
# A series whose changes come first, as the air's temperature does before the soil's, is no copy.
_LEAST_LEAD, _LEAD_ERRORS = 0.05, 4
_SAMPLED_STEPS = 400
_SERIES_AT_ONCE = 512


def first_test_step(series: Series, settings: Settings, test_from: str | None) -> int:
    """The step at `test_from`, or else where the last quarter of the complete rows starts."""
    if test_from is not None and series.dates is not None:
        stamps = series.dates.stamps
        step = bisect_left(stamps, test_from)
        if not 0 < step < series.steps:
            raise InputError(
                f"test_from is {test_from}, and the record runs from {stamps[0]} to {stamps[-1]}. "
                "Choose a date inside it."
            )
        return step
    has_target = ~np.isnan(series.target)
    covered = _well_covered(series.survey.coverage(has_target), settings)
    complete = np.flatnonzero(has_target & series.survey.all_present(covered, series.steps))
    return int(complete[int(_TRAINING_SHARE * len(complete))]) if len(complete) else series.steps


def usable_candidates(
    series: Series, settings: Settings, always: Sequence[int], first_test: int
) -> tuple[Ints, list[str]]:
    """The candidates that vary and have values in training, and warnings about the others."""
    training = ~np.isnan(series.target) & (np.arange(series.steps) < first_test)
    coverage = series.survey.coverage(training)
    constant = series.survey.first_change >= first_test
    usable = ~np.isin(np.arange(len(series.names)), always) & ~_masked_cells(series, coverage)
    well_covered = _well_covered(coverage * (usable & ~constant), settings)
    reasons = {
        "empty": coverage == 0,
        "constant": constant,
        "a copy of the target": series.survey.first_unlike_target >= first_test,
        "mostly missing (see `min_coverage`)": ~well_covered,
    }
    warnings = []
    for reason, applies in reasons.items():
        if (usable & applies).any():
            names = listing(
                series.names[index] for index in np.flatnonzero(usable & applies).tolist()
            )
            warnings.append(f"Set aside as {reason} in the training rows: {names}.")
        usable &= ~applies
    if settings.tested and not settings.keep_copies:
        # In a nowcast a strong driver also moves with the target, so only exact copies go.
        limits = EXACT if settings.is_nowcast else LOOSE
        copies = copies_of_target(series, np.flatnonzero(usable), first_test, limits)
        if 0 < len(copies) < usable.sum():
            usable[copies] = False
            warnings.append(
                "Set aside as seeming to be the target in other units, or its gauge level: "
                f"{listing(series.names[at] for at in copies)}. `keep_copies` brings them back."
            )
    if not usable.any():
        remedy = "Add a series that varies and overlaps the target in time."
        raise InputError(" ".join(["No candidate is left to choose from.", *warnings, remedy]))
    return np.flatnonzero(usable), warnings


def _masked_cells(series: Series, coverage: Ints) -> Bools:
    """Empty cells of a grid that has values, such as land in a sea's. They need no warning."""
    if not series.places:
        return np.zeros(len(coverage), bool)
    grids = np.array([series.places.get(name, [""])[0] for name in series.names])
    return (coverage == 0) & (grids != "") & np.isin(grids, np.unique(grids[coverage > 0]))


def _well_covered(coverage: Ints, settings: Settings) -> Bools:
    return (coverage > 0) & (coverage >= settings.min_coverage * coverage.max(initial=0))


def copies_of_target(
    series: Series, among: Ints, first_test: int, limits: tuple[tuple[float, float], ...] = LOOSE
) -> list[int]:
    """The candidates that repeat the target in the training rows.

    A grid's cells never count, nor does the flow of a basin above.
    """
    target = series.target[:first_test]
    # A dry river's level goes on falling, so the steps at the target's lowest value say nothing.
    steps = 1 + np.flatnonzero(np.minimum(target[1:], target[:-1]) > np.nanmin(target))
    if len(steps) < _LEAST_STEPS:
        return []
    sample = steps[:: -(-len(steps) // _SAMPLED_STEPS)]
    exempt = series.places.keys() | series.upstream.keys()
    positions = [at for at in among.tolist() if series.names[at] not in exempt]
    copies = []
    for start in range(0, len(positions), _SERIES_AT_ONCE):
        values = series.read(some := positions[start : start + _SERIES_AT_ONCE])
        agree = np.nan_to_num(np.sign(_changes(values, sample)) * np.sign(_changes(target, sample)))
        for at in np.flatnonzero(np.abs(agree.sum(axis=1)) >= np.abs(agree).sum(axis=1) / 2):
            if _is_copy(np.array([values[at, :first_test], target]), steps, limits):
                copies.append(some[at])
    return copies


def _changes(values: Floats, steps: Ints) -> Floats:
    return values[..., steps] - values[..., steps - 1]


def _is_copy(pair: Floats, steps: Ints, limits: tuple[tuple[float, float], ...]) -> bool:
    steps = steps[~np.isnan(_changes(pair[0], steps))]
    if len(steps) < _LEAST_STEPS:
        return False
    values, changes = (
        algebra.standardized(algebra.ranks(both))
        for both in (pair[:, steps], _changes(pair, steps))
    )
    of_values, of_changes = values.prod(axis=0).mean(), changes.prod(axis=0).mean()
    own, target = changes
    ahead = np.sign(of_changes) * (own[:-1] * target[1:] - target[:-1] * own[1:])
    if ahead.mean() > max(_LEAST_LEAD, _LEAD_ERRORS * ahead.std() / len(ahead) ** 0.5):
        return False
    return any(abs(of_values) >= one and abs(of_changes) >= other for one, other in limits)
