"""Real Dask workers, each in a process of its own."""

import os
import pickle
import platform
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import dask.array
import numpy as np
import pytest
from distributed import Client, get_task_stream

import tefs
from benchmarks.families import same_day_river
from flows.cluster.connect import local_cluster
from tefs.parallel.cluster import Cluster
from tefs.parallel.pool import LocalPool, Worker
from tefs.selection.batches import work
from tefs.selection.batches.blocks import Blocks, SearchCost, batch_count, split_into_blocks
from tefs.selection.build_problem import build_problem
from tefs.selection.run import Observer, run_selection
from tefs.series.frames import series_from
from tefs.series.lag import lag
from tefs.settings import Settings
from tests.support import basin, proxy_basin, split, wait_until

pytestmark = pytest.mark.slow

X, y = split(basin(800))
X = X.join(X[::-1].set_index(X.index).add_suffix("_reversed"))


def wide_basin(lazy):
    wide = np.c_[X, np.random.default_rng(0).standard_normal((800, 150))]
    series = series_from(y.to_numpy(), X=wide)
    if lazy:
        series = replace(
            series, parts=list(dask.array.from_array(series.parts[0], (50, -1)).blocks)
        )
    return lag(series, Settings(lags=2), series.steps)


def noise(rows, count, **options):
    """Only the first series drives the target."""
    values = np.random.default_rng(0).standard_normal((rows, count + 1))
    series = series_from(values[:, 0] + 2 * np.roll(values[:, 1], 1), X=values[:, 1:])
    return lag(series, Settings(**options), rows)


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize(
    "options",
    [
        {"stability": 2, "invariance": 2},
        {"direction": "backward"},
        {"single_lags": True, "threshold": 0},
        {"estimator": "gaussian", "lags": "auto"},
        {"estimator": "ksg", "alpha": 0.2},
        {"estimator": "kernel", "budget": 0.1},
        {"preset": "paper", "direction": "backward"},
    ],
    ids=str,
)
def test_one_answer_on_any_number_of_threads_or_workers(client, options):
    options = {"lags": 2, **options}
    alone = tefs.select(X, y, threads=1, **options)
    assert alone.selected
    assert tefs.select(X, y, threads=3, **options) == alone
    assert tefs.select(X, y, client=client, **options) == alone


def test_one_answer_where_a_proxy_is_swapped_out_and_gaps_repeat_the_search(client):
    weather, flow = proxy_basin()
    weather.iloc[300:330, 0] = np.nan
    alone = tefs.select(weather, flow, lags=1, threads=1)
    assert alone.rows == len(flow) - 31
    assert tefs.select(weather, flow, lags=1, threads=3) == alone
    assert tefs.select(weather, flow, lags=1, client=client) == alone


@pytest.mark.parametrize("options", [{}, {"by": "level", "groups": {"a": ["rain", "wind"]}}])
def test_one_answer_with_chosen_lags_and_a_same_step_cause(client, options):
    weather, flow = same_day_river(0, 800)
    weather.iloc[300:310, -1] = np.nan
    alone = tefs.select(weather, flow, threads=1, **options)
    assert alone.lags[0] == 0
    assert tefs.select(weather, flow, threads=3, **options) == alone
    assert tefs.select(weather, flow, client=client, **options) == alone


def test_only_work_that_repays_it_is_spread_over_a_large_cluster():
    def used(rows, threads=1, **options):
        workers = [Worker(str(number), threads, threads, 2**27) for number in range(512)]
        return SearchCost.of(noise(rows, 600, **options)).workers_worth_using(workers)

    assert used(50) == 4
    assert (
        4
        < used(5000, 8, estimator="ksg", budget=1)
        < 30
        < used(5000, estimator="ksg", budget=1)
        < 512
    )


def test_shares_follow_threads_and_no_block_outgrows_its_room():
    lagged, series_bytes = noise(100, 1000, lags=2), 8 * 100 * 2
    workers = [Worker("roomy", 1, 1, 2**27), Worker("tight", 4, 4, 150 * series_bytes)]
    blocks = split_into_blocks(lagged, workers)
    assert [block.holder.name for block in blocks] == ["roomy"] + 8 * ["tight"]
    assert [len(block.members) for block in blocks] == [200] + 8 * [100]
    assert np.array_equal(np.concatenate([block.members for block in blocks]), lagged.candidates)


@pytest.mark.parametrize("estimator", ["auto", "gaussian"])
def test_scores_do_not_depend_on_where_in_a_message_arrays_lie(estimator):
    def gains(problem, series):
        block = work.encode(problem, 1, series, np.zeros(len(series), dtype=bool))
        return work.gains(problem, 1, [block[:1]], block, np.arange(1, 500)).te

    lagged, buffers = noise(1000, 500), []
    sent = build_problem(lagged, estimator, with_state=False), lagged.series.read(lagged.candidates)
    message = pickle.dumps(sent, protocol=5, buffer_callback=buffers.append)
    unaligned = [memoryview(bytearray(1) + buffer.raw())[1:] for buffer in buffers]
    assert np.array_equal(gains(*pickle.loads(message, buffers=unaligned)), gains(*sent))


def test_only_a_long_batch_is_cut_up():
    worker = Worker("any", 4, 4, 2**27)
    assert [batch_count(worker, seconds) for seconds in (0, 30, 100, 1e6)] == [1, 1, 12, 32]


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "ksg", "alpha": 0.5, "max_features": 1}], ids=str
)
def test_a_wide_search_sends_each_worker_one_batch_a_round(client, options):
    # Wide enough for each batch to be worked through in pieces.
    lagged, sent = noise(200, 1300, lags=10, **options), []

    class Counting(Cluster):
        def gather(self, handles):
            sent.append(len(handles))
            return super().gather(handles)

    assert run_selection(lagged, Counting(client, threads=2)) == run_selection(lagged, LocalPool(1))
    assert max(sent) == 2


def test_a_workers_memory_limit_bounds_its_batches(client):
    def limit(size, dask_scheduler):
        for worker in dask_scheduler.workers.values():
            before, worker.memory_limit = worker.memory_limit, size
        return before

    before = client.run_on_scheduler(limit, 2**22)
    try:
        blocks = Blocks(cluster := Cluster(client), lagged := wide_basin(lazy=True))
    finally:
        client.run_on_scheduler(limit, before)
    blocks.gather(list)
    assert max(cluster.gather([cluster.submit(None, np.size, h) for h in blocks.handles])) <= 2**14
    assert run_selection(lagged, cluster) == run_selection(lagged, LocalPool())


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Dask tunes only glibc")
def test_workers_reuse_the_memory_of_freed_arrays(client):
    def page_faults():
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            np.ones(2**17).sum()
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    Cluster(client)
    # Without reuse, each of the arrays faults in its 256 pages.
    assert client.submit(page_faults).result() < 2560


def test_a_frozen_worker_is_an_error_and_not_a_hang(client):
    frozen = min(client.run(os.getpid).values())
    os.kill(frozen, signal.SIGSTOP)
    try:
        with (
            dask.config.set({"tefs.worker-wait": 2}),
            pytest.raises(tefs.ClusterError, match="has not answered"),
        ):
            tefs.select(X, y, client=client)
    finally:
        os.kill(frozen, signal.SIGCONT)


@contextmanager
def short_of_memory(client, workers):
    """Have Dask's own monitor pause the workers, by lowering the share at which it does."""

    def pause_above(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    def paused():
        known = client.scheduler_info(n_workers=-1)["workers"]
        return {address for address in known if known[address]["status"] == "paused"}

    client.run(pause_above, 1e-6, workers=workers)
    try:
        wait_until(lambda: paused() == set(workers))
        yield
    finally:
        client.run(pause_above, 0.8, workers=workers)
        wait_until(lambda: not paused())


def impatient(client):
    with dask.config.set({"tefs.worker-wait": 2}):
        return Cluster(client)


def test_workers_all_paused_for_memory_are_an_error_and_not_a_hang(client):
    cluster = impatient(client)
    with (
        short_of_memory(client, list(client.nthreads())),
        pytest.raises(tefs.ClusterError, match="want of memory"),
    ):
        cluster.gather([cluster.submit(0, abs, -1)])


def test_a_batch_stranded_on_a_paused_worker_is_an_error_that_names_it(client, tmp_path):
    def occupy(_):
        while not (tmp_path / "released").exists():
            time.sleep(0.05)

    cluster, worker = impatient(client), min(client.nthreads())
    batches = client.map(occupy, range(2), workers=[worker], pure=False)
    wait_until(lambda: {batch.key for batch in batches} <= set(client.processing()[worker]))
    with short_of_memory(client, [worker]):
        (tmp_path / "released").touch()
        with pytest.raises(tefs.ClusterError, match=worker):
            cluster.gather(batches)


@pytest.mark.parametrize("slot", [0, 1], ids=["on the paused worker", "on the other"])
def test_a_long_batch_finishes_although_a_worker_is_paused(client, slot):
    cluster, workers = impatient(client), sorted(client.nthreads())
    batch = client.submit(time.sleep, 7, workers=[workers[slot]], pure=False)
    wait_until(lambda: any(batch.key in tasks for tasks in client.call_stack().values()))
    with short_of_memory(client, workers[:1]):
        assert cluster.gather([batch]) == [None]


@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "read on demand"])
def test_a_search_goes_around_a_paused_worker(client, lazy):
    lagged, cluster = wide_basin(lazy), Cluster(client)
    with short_of_memory(client, [min(client.nthreads())]):
        assert run_selection(lagged, cluster) == run_selection(lagged, LocalPool())


def test_a_client_that_closes_mid_search_is_an_error(client):
    series, own = series_from(y, X=X), Client(client.scheduler.address, set_as_default=False)
    closing = Observer(on_round=lambda *_: own.close())
    with pytest.raises(tefs.ClusterError, match="connection"):
        run_selection(lag(series, Settings(), 800), Cluster(own), closing)


def test_both_workers_score_and_the_data_is_sent_once(client):
    with get_task_stream(client) as stream:
        tefs.select(X, y, lags=2, client=client)
    names = [task["key"].split("-")[0] for task in stream.data]
    assert len({task["worker"] for task in stream.data if task["key"].startswith("timed")}) == 2
    # Two blocks of series, and the target for the screening and for the search.
    assert names.count("_identity") == 4
    assert not any(client.run(lambda: "prefect" in __import__("sys").modules).values())


@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "read on demand"])
def test_a_worker_killed_mid_round_changes_nothing(client, lazy):
    client.wait_for_workers(2, timeout=60)
    lagged = wide_basin(lazy)
    victim = min(client.run(os.getpid).values())

    class Killing(Cluster):
        rounds = 0

        def gather(self, handles):
            self.rounds += 1
            if self.rounds == 2:
                os.kill(victim, signal.SIGKILL)
            return super().gather(handles)

    assert run_selection(lagged, Killing(client)) == run_selection(lagged, LocalPool())
    assert victim not in client.run(os.getpid).values()


def test_a_worker_that_dies_before_its_chunk_is_sent_changes_nothing(client):
    client.wait_for_workers(2, timeout=60)
    lagged = wide_basin(lazy=True)
    address, victim = min(client.run(os.getpid).items())

    class Killing(Cluster):
        def put(self, *arguments, **options):
            if address in client.nthreads():
                os.kill(victim, signal.SIGKILL)
                wait_until(lambda: address not in client.nthreads())
            return super().put(*arguments, **options)

    assert run_selection(lagged, Killing(client)) == run_selection(lagged, LocalPool())
    assert victim not in client.run(os.getpid).values()


def test_a_worker_that_dies_as_it_joins_is_no_error(client):
    client.wait_for_workers(2, timeout=60)
    address, victim = min(client.run(os.getpid).items())

    class Killing(Cluster):
        def _admit(self, workers):
            if address in workers:
                os.kill(victim, signal.SIGKILL)
                wait_until(lambda: address not in client.nthreads())
            super()._admit(workers)

    with dask.config.set({"tefs.worker-wait": 3}):
        cluster = Killing(client)
    client.wait_for_workers(2, timeout=60)
    assert cluster.gather([cluster.submit(0, abs, -1)]) == [1]


def test_a_worker_that_joins_gets_a_share_and_changes_nothing(client):
    series = series_from(y, X=X)
    lagged, cluster = lag(series, Settings(lags=2), series.steps), Cluster(client)

    def grow(number, _):
        if number == 0:
            client.cluster.scale(3)
            wait_until(lambda: cluster.slots() == 3)

    with get_task_stream(client) as stream:
        assert run_selection(lagged, cluster, Observer(on_round=grow)) == run_selection(
            lagged, LocalPool()
        )
    assert len({task["worker"] for task in stream.data if task["key"].startswith("encode")}) == 3


def test_a_worker_on_another_version_is_refused(client):
    def set_version(version):
        __import__("tefs").__version__ = version

    client.run(set_version, "0.0.1", workers=list(client.nthreads())[:1])
    with pytest.raises(tefs.ClusterError, match=r"has 0\.0\.1, and this is"):
        tefs.select(X, y, client=client)
    client.run(set_version, tefs.__version__)


def test_losing_every_worker_is_an_error_and_not_a_hang(client):
    series = series_from(y, X=X)

    def abandon(*_):
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())

    with (
        dask.config.set({"tefs.worker-wait": 1}),
        pytest.raises(tefs.ClusterError, match="no worker"),
    ):
        run_selection(lag(series, Settings(), 800), Cluster(client), Observer(on_round=abandon))


def test_a_batch_outlives_the_only_worker_and_another_clients_task_is_left_alone():
    def place_of(key, dask_scheduler):
        return dask_scheduler.tasks[key].state, dask_scheduler.tasks[key].worker_restrictions

    with (
        local_cluster(1) as workers,
        Client(workers, set_as_default=False) as client,
        Client(workers, set_as_default=False) as other,
    ):
        cluster, home = Cluster(client), set(client.nthreads())
        theirs = other.submit(abs, -1, workers=home, allow_other_workers=True)
        theirs.result()
        batch = cluster.submit(0, os.getpid)
        (victim,) = cluster.gather([batch])
        os.kill(victim, signal.SIGKILL)
        wait_until(lambda: not batch.done())
        assert cluster.gather([batch]) != [victim]
        Cluster(client)
        assert other.run_on_scheduler(place_of, theirs.key) == ("no-worker", home)


def test_an_adaptive_cluster_starts_from_no_worker():
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="200ms")
        wait_until(lambda: not client.nthreads())
        with dask.config.set({"tefs.worker-wait": 120}):
            assert tefs.select(X, y, client=client) == tefs.select(X, y)


def test_a_scheduler_without_the_package_is_refused(tmp_path):
    without = "import sys; sys.modules['tefs'] = None; import dask.cli; dask.cli.run_cli()"
    flags = [
        "--host",
        "127.0.0.1",
        "--port",
        "0",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    contact = tmp_path / "scheduler.json"
    start = [sys.executable, "-c", without, "scheduler", *flags, "--scheduler-file", contact]
    with subprocess.Popen(start, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(contact.exists)
            with (
                Client(scheduler_file=contact, set_as_default=False) as client,
                pytest.raises(tefs.ClusterError, match=r"scheduler at .* has no tefs-pipeline"),
            ):
                tefs.select(X, y, client=client)
        finally:
            scheduler.kill()
