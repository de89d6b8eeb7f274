"""Roughly how long a search will take, and so how widely it is worth spreading."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Self

from tefs.parallel.pool import Worker
from tefs.selection.registry import estimator_class
from tefs.series.lag import Lagged

ASSUMED_DRIVERS = 3
_USUAL_WINDOW = 4
# Of one lagged value in one regression estimate, on one core. The other estimators compare rows
# in pairs, and cost as much at _BREAK_EVEN_ROWS. Both are good to a factor of about five.
_SECONDS_PER_VALUE = 1e-7
_BREAK_EVEN_ROWS = 500
_LEAST_WORKERS = 4  # a guess of the work may be too low, and so few cost little
_SECONDS_TO_SCHEDULE = 0.002  # of one batch
_LONGEST_BATCH_SECONDS, _MOST_TURNS = 10, 8
_SPARE_BYTES_PER_SECOND, _SHARE_FOR_A_SPARE = 5e8, 0.1


@dataclass(frozen=True)
class SearchCost:
    drivers: int
    """How many the search is assumed to find."""
    estimates: float
    seconds_per_estimate: float
    series_bytes: int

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
        values = rows * (1 if settings.single_lags else expected_lags(lagged))
        pairs = 1 if has_test else max(rows / _BREAK_EVEN_ROWS, 1)
        return cls(
            drivers,
            estimates * (1 + settings.stability),
            values * pairs * _SECONDS_PER_VALUE,
            series_bytes=8 * len(lagged.candidates) * lagged.series.steps,
        )

    @property
    def seconds(self) -> float:
        return self.estimates * self.seconds_per_estimate

    def workers_worth_using(self, workers: list[Worker]) -> int:
        """The scheduler takes batches one by one, so n finish after n × its cost + work / n."""
        threads = sum(worker.threads for worker in workers) / len(workers)
        on_one = self.seconds / (self.drivers + 1) / threads
        return min(max(round(sqrt(on_one / _SECONDS_TO_SCHEDULE)), _LEAST_WORKERS), len(workers))

    def affords_spare(self, threads: int) -> bool:
        """A copy in the scheduler is slow to send. A search that would notice is brief, and so
        loses little if a worker dies and everything is sent again."""
        sending = self.series_bytes / _SPARE_BYTES_PER_SECOND
        return sending < max(self.seconds / threads, 1) * _SHARE_FOR_A_SPARE


def expected_lags(lagged: Lagged) -> int:
    return _USUAL_WINDOW if lagged.settings.lags == "auto" else len(lagged.lags)


def batch_count(worker: Worker, thread_seconds: float) -> int:
    """One for a block, unless it is long: then Dask needs some that it can give to idle workers."""
    turns = ceil(thread_seconds / worker.threads / _LONGEST_BATCH_SECONDS)
    return worker.slots * min(turns, _MOST_TURNS) if turns > 1 else 1
