"""`tefs.network` beside PCMCI+, a vector autoregression and the most correlated larger river.

Times are CPU seconds on one core, but for `workers`, which needs a quiet machine.
"""

import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import tefs
from benchmarks.common import print_table, reference_data, run_parts
from benchmarks.networks_simulated import LAGS, Known, river, system
from benchmarks.peers import peer_python
from tefs.numerics.threads import serial_blas

Pairs = set[tuple[Any, Any]]
REAL = {"Severn": "severn", "Nested US": "nested_us", "Elbe flood": "elbe_flood"}
PCMCI_SECONDS = 120
# Lower seeds shaped the method.
SEEDS = range(100, 110)
SYSTEMS: dict[str, dict[str, Any]] = {
    "5 series, 500 steps": {"series": 5},
    "10 series, 150 steps": {"rows": 150},
    "10 series, 500 steps": {},
    "10 series, 2,000 steps": {"rows": 2000},
    "10 series, long memory": {"memory": 0.99, "links": 1},
    "10 series, strong, most same-step": {"same_step": 0.7, "weights": (0.4, 0.8), "links": 1},
    "30 series, 1,000 steps": {"series": 30, "rows": 1000, "links": 1},
}


def real(name: str) -> Known:
    """The columns are numbered, as the simulated ones are."""
    folder = reference_data() / "rivers/networks" / name
    flows = pd.read_csv(folder / "flow.csv", index_col=0, parse_dates=True)
    true = pd.read_csv(folder / "edges.csv").map(flows.columns.get_loc)
    return flows.set_axis(range(flows.shape[1]), axis=1), set(map(tuple, true.to_numpy().tolist()))


def f1(found: Pairs, true: Pairs) -> float:
    return 2 * len(found & true) / (len(found) + len(true))


def pairs(links: Sequence[tefs.Link]) -> Pairs:
    return {(link.source, link.target) for link in links}


def ours(flows: pd.DataFrame, is_river: bool) -> Pairs:
    return pairs(tefs.network(flows, is_river).links)


def larger_river(flows: pd.DataFrame) -> Pairs:
    means, alike = flows.mean(), flows.corr()
    return {
        (own, alike[own][means > means[own]].idxmax()) for own in flows.columns.drop(means.idxmax())
    }


def autoregression(flows: pd.DataFrame) -> np.ndarray:
    """(source, target): the largest absolute coefficient."""
    values, count = flows.interpolate(limit_direction="both").to_numpy(), flows.shape[1]
    past = [values[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
    fit = np.linalg.lstsq(np.column_stack([*past, np.ones(len(past[0]))]), values[LAGS:])[0]
    return np.abs(fit[:-1]).reshape(LAGS, count, count).max(axis=0) * (1 - np.eye(count))


def strongest_coefficients(flows: pd.DataFrame, count: int) -> Pairs:
    """Of standardised flows. It is told how many links there are."""
    sizes = autoregression(flows / flows.std())
    return {divmod(int(at), len(sizes)) for at in np.argsort(-sizes, axis=None)[:count]}


def pcmci_plus(frames: Sequence[pd.DataFrame], limit: int) -> list[dict[str, Any]] | None:
    """None if it needs more than `limit` CPU seconds. It looks `LAGS` steps back."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "tables.npz"), *(own.to_numpy() for own in frames))
        script = Path(__file__).with_name("peer_network.py")
        done = subprocess.run(
            [peer_python(), "-I", script, path, str(LAGS), str(limit)],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
        )
    if -done.returncode in (signal.SIGXCPU, signal.SIGKILL):
        return None
    done.check_returncode()
    return [
        own | {key: {(a, b) for a, b in own[key] if a != b} for key in ("links", "unknown")}
        for own in json.loads(done.stdout)
    ]


@serial_blas
def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def rivers() -> None:
    """F1 on the direct reaches of the real networks."""

    def rows() -> Iterator[list[str]]:
        for title, name in REAL.items():
            flows, true = real(name)
            answers = [
                timed(ours, flows, False),
                timed(ours, flows, True),
                timed(larger_river, flows),
                timed(strongest_coefficients, flows, len(true)),
            ]
            # It gets the logs that we take, which suit it better than flows.
            if peer := pcmci_plus([np.log(flows / flows.mean() + 0.1)], PCMCI_SECONDS):
                answers.append((peer[0]["links"], peer[0]["seconds"]))
            cells = [f"{f1(found, true):.2f} ({seconds:.2g} s)" for found, seconds in answers]
            yield [title, *cells, *([] if peer else [f"over {PCMCI_SECONDS} s"])]

    print_table(["F1", "Ours", "As a river", "Larger river", "Autoregression", "PCMCI+"], rows())


def other_rivers() -> None:
    """Simulated rivers with fresh seeds, and real basins of which none drains into another."""
    methods = partial(ours, is_river=False), partial(ours, is_river=True), larger_river

    def rows() -> Iterator[list[str]]:
        for speed, outlets in ((100, 1), (300, 1), (200, 3)):
            known = [river(seed, speed, outlets) for seed in SEEDS[:4]]
            means = [np.mean([f1(own(flows), true) for flows, true in known]) for own in methods]
            yield [f"F1: {speed} km a day, {outlets} outlets", *(f"{own:.2f}" for own in means)]
        folder = reference_data() / "rivers"
        areas = pd.read_csv(folder / "france.gauges.csv", index_col=0)["area_km2"]
        read = partial(pd.read_csv, index_col=0, parse_dates=True)
        flows = pd.DataFrame({own: read(folder / f"france/{own}.csv").flow for own in areas.index})
        yield ["False links: 19 French basins", *(str(len(own(flows * areas))) for own in methods)]
        flows = pd.DataFrame({own.stem: read(own).flow for own in sorted(folder.glob("us/*.csv"))})
        flows *= np.random.default_rng(SEEDS[0]).lognormal(size=flows.shape[1])  # No areas given.
        yield ["False links: 60 US basins", *(str(len(own(flows))) for own in methods)]

    print_table(["", "Ours", "As a river", "Larger river"], rows())


def five_gauges() -> None:
    """As CausalRivers: connected parts, each scored alone, without a series' link to itself."""

    def rows() -> Iterator[list[str]]:
        for title, name in REAL.items():
            flows, true = real(name)
            net = nx.DiGraph(list(true))
            parts = {frozenset([gauge]) for gauge in net}
            for _ in range(4):
                around = partial(nx.node_boundary, net.to_undirected())
                parts = {part | {gauge} for part in parts for gauge in around(part)}
            shuffled = np.random.default_rng(SEEDS[0]).permutation(sorted(map(sorted, parts)))
            areas = [_areas(flows[part], net) for part in shuffled[:200]]
            yield [f"{title}, {len(areas)} parts", *(f"{own:.3f}" for own in np.mean(areas, 0))]

    headers = ["Scores", "Links alone", "As a river", "Its links alone", "Autoregression"]
    print_table(["AUROC", *headers], rows())


def _areas(flows: pd.DataFrame, net: nx.DiGraph) -> list[float]:
    matrix, others = partial(nx.to_numpy_array, nodelist=list(flows)), ~np.eye(5, dtype=bool)
    scores = []
    for graph in (tefs.network(flows), tefs.network(flows, river=True)):
        scores += [graph.scores.to_numpy(), matrix(graph.to_networkx(), weight="te")]
    scores.append(autoregression(flows))
    return [roc_auc_score(matrix(net)[others], own[others]) for own in scores]


def systems() -> None:
    """F1 on directed links, and on links whatever their direction."""

    def scores(links: Pairs, unknown: Pairs, seconds: float, true: Pairs) -> list[float]:
        either = [{tuple(sorted(pair)) for pair in own} for own in (links | unknown, true)]
        return [f1(links, true), f1(*either), seconds]

    def rows() -> Iterator[list[str]]:
        tefs.network(system(0)[0])  # Imports are not timed, for either.
        for title, keys in SYSTEMS.items():
            known = [system(seed, **keys) for seed in SEEDS]
            peer = pcmci_plus([frame for frame, _ in known], 3600)
            assert peer
            both = []
            for (frame, true), rival in zip(known, peer, strict=True):
                graph, seconds = timed(tefs.network, frame)
                own = scores(pairs(graph.links), pairs(graph.undirected), seconds, true)
                both.append([own, scores(**rival, true=true)])
            means = np.mean(both, axis=0).T
            cells = [f"{own:.2f} / {rival:.2f}" for own, rival in means]
            yield [title, *cells, f"{means[2, 1] / means[2, 0]:.0f}"]

    print_table(["Ours / PCMCI+", "F1", "Either direction", "Seconds", "Times as fast"], rows())


def workers() -> None:
    """500 series of 5,000 steps, on one Dask worker and on two. The best of two runs each."""
    from flows.cluster.connect import dask_pool
    from tefs.networks.api import LAGS, network_on

    frame, true = system(SEEDS[0], series=500, rows=5000, links=1)
    graphs, seconds = [], {1: np.inf, 2: np.inf}
    for count in seconds:
        with dask_pool(None, count) as pool:
            network_on(pool, frame.iloc[:500, :20], False, None, LAGS)  # The workers' imports.
            for _ in range(2):
                start = time.perf_counter()
                graphs.append(network_on(pool, frame, False, None, LAGS))
                seconds[count] = min(seconds[count], time.perf_counter() - start)
    same = all(own == graphs[0] and own.scores.equals(graphs[0].scores) for own in graphs)
    times = [f"{own:.1f} s" for own in seconds.values()]
    row = [
        *times,
        f"{seconds[1] / seconds[2]:.2f}",
        same,
        f"{f1(pairs(graphs[0].links), true):.3f}",
    ]
    print_table(["One worker", "Two", "Speed-up", "Same answer", "F1"], [row])


if __name__ == "__main__":
    run_parts(rivers, other_rivers, five_gauges, systems, workers)
