"""Time and peak memory of one forward round on 100,000 rows, each case in a fresh process.

python -m benchmarks.long_series
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.round_speed import best_seconds, first_round, simulate

ROWS, CANDIDATES = 100_000, 10


def measure(estimator: str, lags: int, dry_days: bool) -> tuple[float, float]:
    """CPU seconds, and the whole process's peak in megabytes."""
    features, target = simulate(ROWS, CANDIDATES, memory=0.5)
    if dry_days:
        features, target = np.maximum(features - 0.5, 0), np.maximum(target - 0.5, 0)
    first_round(features[:500], target[:500], lags, estimator)  # loads the compiled code
    seconds = best_seconds(lambda: first_round(features, target, lags, estimator), 1)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6


def main() -> None:
    print(f"{ROWS:,} rows × {CANDIDATES} candidates, one core\n")
    print("| estimator | lags | data | time | peak memory |\n|---|--:|---|--:|--:|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for estimator, lags, dry_days in product(("mixed-knn", "ksg"), (1, 3), (False, True)):
            seconds, megabytes = fresh.submit(measure, estimator, lags, dry_days).result()
            data = "69% zeros" if dry_days else "continuous"
            cells = f"`{estimator}`", str(lags), data, f"{seconds:.1f} s", f"{megabytes:.0f} MB"
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
