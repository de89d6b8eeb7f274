"""Many workers and many candidates.

    python -m benchmarks.scale [workers] [candidates] [pcmci]

Times are wall-clock, so leave the machine idle.
"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from distributed import Client

import tefs
from benchmarks.common import print_table, run_parts, tigramite
from flows.cluster import local_cluster
from tefs.selection.batches.cost import batch_count, block_count
from tefs.systems import autoregressive


def planted(rows: int, candidates: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Autocorrelated candidates, of which one acts linearly, one late and one as its square."""
    random = np.random.default_rng(seed)
    X = autoregressive(random.standard_normal((rows, candidates)), 0.5)
    a, b, c = drivers = sorted(random.choice(candidates, 3, replace=False).tolist())
    inflow = 0.6 * np.roll(X[:, a], 1) - 0.5 * np.roll(X[:, b], 2) + 0.4 * np.roll(X[:, c], 1) ** 2
    return X, autoregressive(inflow + random.standard_normal(rows), 0.5), drivers


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        runs.append(time.perf_counter() - start)
    return min(runs), result


def workers() -> None:
    X, y, _ = planted(1000, 3000)
    search = partial(
        tefs.select, X, y, lags=3, target_lags=3, estimator="ksg", budget=100, max_features=5
    )
    seconds, results = {}, {}
    for count in (1, 2):
        with local_cluster(count) as cluster, Client(cluster, set_as_default=False) as client:
            search(client=client, max_features=1)
            seconds[count], results[count] = timed(partial(search, client=client), 3)
            task, trip, rate = _costs(client)
    rounds = len(results[1].steps) + len(results[1].declined)
    identical = results[1].steps == results[2].steps == search(threads=1).steps
    row = [
        rounds,
        f"{seconds[1]:.2f} s",
        f"{seconds[2]:.2f} s",
        f"{seconds[1] / seconds[2]:.2f}",
        identical,
    ]
    print_table(["Rounds", "One worker", "Two workers", "Times as fast", "Identical"], [row])

    print(
        f"\nA task costs {1e3 * task:.2f} ms, a round trip {1e3 * trip:.0f} ms; "
        f"data moves at {rate / 1e6:.0f} MB/s."
    )

    def projection(candidates: int, count: int) -> list[object]:
        work = seconds[1] * candidates / 3000
        blocks = block_count(count, work / rounds, candidates, 3 * len(X))
        batches = max(blocks, batch_count(count, work / rounds))
        parts = {
            "scoring": work / min(count, batches),
            # A block costs two tasks to place.
            "scheduling": (2 * blocks + rounds * batches) * task + rounds * trip,
            "sending data": candidates * X[:, 0].nbytes / rate,
        }
        cells = [f"{part:.2f} s" for part in parts.values()]
        return [
            f"{candidates:,}",
            count,
            batches,
            *cells,
            f"{work / sum(parts.values()):.0f}",
            max(parts, key=parts.__getitem__),
        ]

    headers = [
        "Candidates",
        "Workers",
        "Batches a round",
        "Scoring",
        "Scheduling",
        "Sending data",
        "Projected speed-up",
        "Bottleneck",
    ]
    print_table(
        headers, [projection(size, count) for size in (3000, 300_000) for count in (64, 512)]
    )


def _costs(client: Client) -> tuple[float, float, float]:
    """Seconds per task in bulk, seconds per round trip, and bytes sent per second."""
    block = np.random.default_rng(0).random(2**20)
    bulk, _ = timed(
        lambda: client.gather([client.submit(abs, n, pure=False) for n in range(500)]), 3
    )
    trip, _ = timed(lambda: client.submit(abs, 0, pure=False).result(), 10)
    sending, _ = timed(
        lambda: client.gather([client.submit(len, block, pure=False) for _ in range(10)]), 3
    )
    return bulk / 500, trip, 10 * block.nbytes / sending


def _wide_search(count: int) -> tuple[float, bool, float]:
    X, y, drivers = planted(1000, count)
    seconds, result = timed(lambda: tefs.select(X, y, lags=3, target_lags=3), 2)
    return (
        seconds,
        sorted(result.selected) == drivers,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def candidates() -> None:
    # Each in a new process, for its own peak of memory.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as processes:
        runs = {count: processes.submit(_wide_search, count).result() for count in (1000, 10_000)}
    rows = [
        [
            f"{count:,}",
            f"{seconds:.1f} s",
            f"{seconds / runs[1000][0]:.1f}",
            f"{peak:,.0f} MB",
            right,
        ]
        for count, (seconds, right, peak) in runs.items()
    ]
    print_table(
        ["Candidates", "Time", "Relative", "Peak memory", "Exactly the planted drivers"], rows
    )


def pcmci() -> None:
    system = tefs.simulate(100)
    ours, _ = timed(lambda: tefs.select(system.X, system.y, lags=3, target_lags=3, threads=1), 5)
    theirs = tigramite([(system.X, system.y, 3)], "pcmci", whole_graph=True)[0]["seconds"]
    print_table(
        ["Default", "PCMCI", "Times as fast"],
        [[f"{ours:.2f} s", f"{theirs:.0f} s", f"{theirs / ours:.0f}"]],
    )


if __name__ == "__main__":
    run_parts(workers, candidates, pcmci)
