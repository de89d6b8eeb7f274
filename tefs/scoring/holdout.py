"""A selection with rows that it never saw: the test period, or each block of a cross-validation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from tefs.errors import InputError
from tefs.parallel.pool import Pool
from tefs.selection.result import Selection
from tefs.selection.run import search_only
from tefs.series.lag import Lagged

# Each search then has four fifths of the rows, and the five cost less than resampling would.
FOLDS = 5


@dataclass(frozen=True)
class Holdout:
    lagged: Lagged
    """Without the causes' same step: it is not known yet when a forecast is made."""
    drivers: dict[Hashable, Hashable]
    """The series of each selected feature."""
    steps: range
    """Those that are held out."""

    @classmethod
    def of(cls, given: Lagged, selection: Selection) -> "Holdout":
        lagged = given.under(selection._searched_with).complete_in(selection._complete)
        drivers = {driver.feature: driver.series for driver in selection.drivers}
        return cls(lagged, drivers, range(lagged.first_test, lagged.series.steps))


def folds_of(given: Lagged, pool: Pool) -> list[Holdout]:
    """The whole search again for each block of rows, with the target there hidden from it."""
    folds = []
    for block in np.array_split(given.train, FOLDS):
        steps = range(block[0], block[-1] + 1)
        try:
            hidden = replace(given, series=given.series.without_target_at(steps))
            found = search_only(hidden.under(given.settings), pool)
        except InputError:
            continue  # The other rows are too few, or all of one class.
        lagged = given.under(found.lagged.settings)
        lagged = lagged.complete_in([*found.lagged.complete, *found.series])
        held, names = np.isin(lagged.train, steps), found.lagged.feature_names()
        chosen = zip(found.chosen, found.series, strict=True)
        drivers = {names[feature]: given.series.names[position] for feature, position in chosen}
        lagged = replace(lagged, train=lagged.train[~held], test=lagged.train[held])
        folds.append(Holdout(lagged, drivers, steps))
    return folds
