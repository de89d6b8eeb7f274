"""What a wide search costs its workers and its coordinator, and a projection to large clusters.

    python -m benchmarks.workers

All but the round trip are CPU times, which a busy machine changes less than it does the clock.

The search is five rounds of `ksg` on 1,000 rows and 3,000 candidates, over TLS. The projection
assumes that no step overlaps another, that the network keeps up, and that a worker's threads do not
slow each other. With one thread a worker, the scheduler limits the speed; with eight, the
coordinator does, since it prepares and sends all the data.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import dask.config
import numpy as np
from distributed import Client, Security, get_task_stream

from benchmarks.common import print_table
from benchmarks.scale import planted, timed
from flows.cluster.connect import local_cluster
from tefs.parallel.cluster import Cluster
from tefs.parallel.pool import LocalPool, Worker
from tefs.selection.batches.blocks import SearchCost, batch_count, split_into_blocks
from tefs.selection.run import run_selection
from tefs.series.frames import series_from
from tefs.series.lag import Lagged, lag
from tefs.settings import Settings

ROWS, CANDIDATES, ROUNDS = 1000, 3000, 5
# The coordinator's costs are too small to measure on fewer.
WIDE = 30_000
# As for 2 GB a core.
ROOM = 2 * 10**9 // 16


@dataclass(frozen=True)
class Costs:
    """In seconds."""

    scoring: float
    """For each candidate, as are the next two."""
    preparing: float
    judging: float
    task: float
    trip: float
    byte: dict[bool, float]
    """By whether the scheduler keeps a spare."""


def cpu(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def lagged_of(X: np.ndarray, y: np.ndarray, estimator: str) -> Lagged:
    settings = Settings(lags=3, target_lags=3, estimator=estimator, budget=100, max_features=ROUNDS)
    return lag(series_from(y, X=X), settings, ROWS)


@contextmanager
def client_of(workers: int) -> Iterator[Client]:
    """As with the study key `cluster`: under TLS, and with the scheduler in this process."""
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}),
        local_cluster(workers, Security.temporary()) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client


def search_on_workers(lagged: Lagged) -> float:
    """Prints what it costs, and returns the CPU seconds of a single worker."""
    alone, rows, seconds = run_selection(lagged, LocalPool(1)), [], {}
    for count in (1, 2):
        with client_of(count) as client:
            pool = Cluster(client)
            run_selection(replace(lagged, candidates=lagged.candidates[:20]), pool)
            before = client.run(time.process_time)
            with get_task_stream(client) as stream:
                found = run_selection(lagged, pool)
            after = client.run(time.process_time)
        seconds[count] = max(after[name] - before[name] for name in after)
        batches = sum(task["key"].startswith("timed") for task in stream.data)
        rows.append([count, f"{seconds[count]:.1f} s", len(stream.data), batches, found == alone])
    print_table(["Workers", "CPU of the busiest", "Tasks", "Of which batches", "Identical"], rows)
    return seconds[1]


def own_work() -> tuple[float, float]:
    """Preparing a candidate and judging its scores, which are the same for any estimator."""

    class Clocked(LocalPool):
        seconds = 0.0

        def workers(self) -> list[Worker]:
            return [Worker("large", 1, 1, ROOM)]

        def submit(self, *arguments: Any) -> Any:
            start = time.process_time()
            result = super().submit(*arguments)
            self.seconds += time.process_time() - start
            return result

    X, y, _ = planted(ROWS, WIDE)
    preparing, lagged = cpu(lambda: lagged_of(X, y, "gaussian"))
    pool = Clocked(1)
    searching, _ = cpu(lambda: run_selection(lagged, pool))
    return preparing / WIDE, (searching - pool.seconds) / WIDE


def dask_costs() -> tuple[float, float, dict[bool, float]]:
    with client_of(2) as client:
        pool, share = Cluster(client), np.random.default_rng(0).random((4000, ROWS))
        # Like a batch, each task names several values on the workers and a list of candidates.
        held, which = [pool.put(number) for number in range(5)], np.arange(len(share))

        def tasks(count: int) -> None:
            pool.gather([pool.submit(slot, slice, held, which) for slot in range(count)])

        def send(spare: bool) -> None:
            for slot in range(8):
                pool.gather([pool.submit(slot, len, pool.put(share, slot, spare))])

        def least(work: Callable[[Any], None], argument: Any) -> float:
            return min(cpu(lambda: work(argument))[0] for _ in range(3))

        task = least(tasks, 256) / 256
        byte = {spare: least(send, spare) / (8 * share.nbytes) for spare in (True, False)}
        return task, timed(lambda: tasks(1), 20)[0], byte


def projection(
    lagged: Lagged, costs: Costs, candidates: int, cores: int, threads: int
) -> list[str]:
    """The search is split by the code that splits a real one. No part overlaps another."""
    lagged = replace(lagged, candidates=np.arange(candidates))
    workers = [Worker(str(number), threads, threads, ROOM) for number in range(cores // threads)]
    guess = SearchCost.of(lagged)
    used = workers[: guess.workers_worth_using(workers)]
    blocks, spare = split_into_blocks(lagged, used), guess.affords_spare(len(used) * threads)
    batches = sum(batch_count(at, costs.scoring * len(held) / ROUNDS) for at, held in blocks)
    parts = {
        "scoring": candidates * costs.scoring / (len(used) * threads),
        # A task encodes each block, and another may carry it. A winner costs a task and a trip.
        "scheduling": ((1 + spare) * len(blocks) + ROUNDS * (batches + 1)) * costs.task
        + 2 * ROUNDS * costs.trip,
        "sending": guess.series_bytes * costs.byte[spare],
        "judging": candidates * costs.judging,
    }
    on_one, preparing = candidates * (costs.scoring + costs.judging), candidates * costs.preparing
    on_many = sum(parts.values())
    return [
        f"{candidates:,}",
        f"{len(workers)} × {threads}",
        str(batches),
        *(f"{part:.2f} s" for part in parts.values()),
        f"{on_one / on_many:.0f}",
        f"{(on_one + preparing) / (on_many + preparing):.0f}",
    ]


def main() -> None:
    lagged = lagged_of(*planted(ROWS, CANDIDATES)[:2], "ksg")
    costs = Costs(search_on_workers(lagged) / CANDIDATES, *own_work(), *dask_costs())
    print(
        f"\nA task costs {1e3 * costs.task:.2f} ms and a round trip {1e3 * costs.trip:.0f} ms. "
        f"Data is sent at {1e-6 / costs.byte[False]:,.0f} MB/s, or {1e-6 / costs.byte[True]:,.0f} "
        f"with a spare. A candidate takes {1e6 * costs.preparing:.1f} µs to prepare and "
        f"{1e6 * costs.judging:.1f} µs to judge."
    )
    cases = [(3000, 64, 1), (3000, 64, 8), (300_000, 64, 8)]
    cases += [(300_000, 512, threads) for threads in (1, 8)]
    headers = ["Candidates", "Workers × threads", "Batches a round"]
    headers += ["Scoring", "Scheduling", "Sending", "Judging", "Speed-up", "With preparing"]
    print_table(headers, [projection(lagged, costs, *case) for case in cases])


if __name__ == "__main__":
    main()
