"""Candidates that are the target under another name: in other units, or as its gauge level."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lagging.series import Series
from tefs.numerics import algebra

# Rank correlations with the target, of the values and of their changes; one pair must be reached.
# Changes tell a copy from a smooth driver, and see through a gauge that was moved.
LOOSE = ((0.99, 0.8), (0.8, 0.98))
EXACT = ((0.9995, 0.8),)
_LEAST_STEPS = 20
# A series whose changes come first, as the air's temperature does before the soil's, is no copy.
_LEAST_LEAD, _LEAD_ERRORS = 0.05, 4
_SAMPLED_STEPS = 400
_SERIES_AT_ONCE = 512


def copies_of_target(
    series: Series, among: Ints, first_test: int, limits: tuple[tuple[float, float], ...] = LOOSE
) -> list[int]:
    """Judged on the training rows. A grid's cells are never taken for copies."""
    target = series.target[:first_test]
    # A dry river's level goes on falling, so the steps at the target's lowest value say nothing.
    steps = 1 + np.flatnonzero(np.minimum(target[1:], target[:-1]) > np.nanmin(target))
    if len(steps) < _LEAST_STEPS:
        return []
    sample = steps[:: -(-len(steps) // _SAMPLED_STEPS)]
    positions = [at for at in among.tolist() if series.names[at] not in series.places]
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
