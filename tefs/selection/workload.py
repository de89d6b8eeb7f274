"""How much work a search is, roughly, before any of it has been timed."""

from dataclasses import dataclass
from typing import Self

from tefs.data.lag import Lagged
from tefs.estimators.registry import estimator_class

ASSUMED_DRIVERS = 3
# Of one lagged value in one regression estimate, on one core. The other estimators compare rows
# in pairs, and cost as much at _BREAK_EVEN_ROWS. Both are good to a factor of about five.
_SECONDS_PER_VALUE = 1e-7
_BREAK_EVEN_ROWS = 500


@dataclass(frozen=True)
class Workload:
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

    @property
    def seconds_per_round(self) -> float:
        return self.seconds / (self.drivers + 1)
