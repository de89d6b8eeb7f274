"""Roughly how long a search will take, and so into how many blocks and batches it is cut."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Self

from tefs.data.lagging.lag import Lagged
from tefs.estimators.registry import estimator_class

ASSUMED_DRIVERS = 3
# Of one lagged value in one regression estimate, on one core. The other estimators compare rows
# in pairs, and cost as much at _BREAK_EVEN_ROWS. Both are good to a factor of about five.
_SECONDS_PER_VALUE = 1e-7
_BREAK_EVEN_ROWS = 500
_BLOCK_SERIES = 512
_BLOCK_VALUES = 2**20
_LEAST_BLOCKS = 4  # a guess of the work may be too low, and so few cost little
_SECONDS_TO_SCHEDULE = 0.002  # of one batch
_IDEAL_BATCH_SECONDS = 0.5  # longer ones balance badly
_BATCHES_PER_SLOT = 8


@dataclass(frozen=True)
class SearchCost:
    drivers: int
    """How many the search is assumed to find."""
    estimates: float
    seconds_per_estimate: float

    @classmethod
    def of(cls, lagged: Lagged) -> Self:
        settings, features, rows = lagged.settings, lagged.feature_count, len(lagged.train)
        has_test = estimator_class(settings.estimator).has_test
        drivers = min(ASSUMED_DRIVERS, features, settings.max_features or features)
        backward = settings.direction == "backward"
        estimates = features * (features + 1) / 2 if backward else features * (drivers + 1)
        if settings.tested and not has_test:
            # Surrogates, to add each driver and to keep it.
            estimates += features * drivers * 4 / settings.alpha
        values = rows * (1 if settings.single_lags else len(lagged.lags))
        pairs = 1 if has_test else max(rows / _BREAK_EVEN_ROWS, 1)
        return cls(
            drivers, estimates * (1 + settings.stability), values * pairs * _SECONDS_PER_VALUE
        )

    @property
    def seconds(self) -> float:
        return self.estimates * self.seconds_per_estimate


def block_count(slots: int, lagged: Lagged) -> int:
    """The same number for each slot that the work is worth spreading to."""
    cost, series = SearchCost.of(lagged), len(lagged.candidates)
    used = min(slots, max(_worth_sending(cost.seconds / (cost.drivers + 1)), _LEAST_BLOCKS))
    size = min(_BLOCK_SERIES, max(1, _BLOCK_VALUES // (lagged.series.steps * len(lagged.lags))))
    return min(series, used * ceil(series / size / used))


def batch_count(slots: int, round_seconds: float) -> int:
    balanced = min(max(round_seconds / _IDEAL_BATCH_SECONDS, slots), _BATCHES_PER_SLOT * slots)
    return min(int(balanced), _worth_sending(round_seconds))


def _worth_sending(seconds: float) -> int:
    """The scheduler takes batches one by one, so n of them finish after n × its cost + work / n."""
    return max(1, round(sqrt(seconds / _SECONDS_TO_SCHEDULE)))
