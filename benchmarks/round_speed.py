"""One forward round on one core: ours beside tefs 1.0.0 and tigramite's CMIknn.

    python -m benchmarks.round_speed

Times are CPU seconds, the best of several runs. The rivals take several minutes.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import tefs
from benchmarks.peers import peer_python
from tefs.arrays import Floats

K = 20
ROUNDS = ((300, 99, 3), (639, 15, 3), (5_000, 20, 3), (20_000, 5, 1))  # rows, candidates, lags
MEMORIES = {"white": 0.0, "AR(1) 0.9": 0.9}


def simulate(rows: int, candidates: int, memory: float) -> tuple[Floats, Floats]:
    """Autoregressive features, (rows, candidates), and a target that the first one drives."""
    shocks = np.random.default_rng(0).normal(size=(rows, candidates + 1))
    shocks[1:, -1] += shocks[:-1, 0]
    series = lfilter([1], [1, -memory], shocks, axis=0)
    series /= series.std(axis=0)
    return series[:, :-1], series[:, -1]


def first_round(features: Floats, target: Floats, lags: int, estimator: str) -> tefs.Selection:
    return tefs.select(
        features,
        target,
        lags=lags,
        target_lags=lags,
        preset="paper",
        estimator=estimator,
        max_features=1,
        threads=1,
    )


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def peer_round(peer: str, features: Floats, target: Floats, lags: int) -> tuple[float, Floats]:
    """The rival's seconds, and its TE for each candidate."""
    script = Path(__file__).with_name("peer_round.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "round.npz")
        np.savez(path, features=features, target=target, lags=lags, k=K, repeats=2)
        command = [peer_python(), "-I", script, peer, path]
        answer = json.loads(subprocess.check_output(command))
    return answer["seconds"], np.array(answer["te"])


def compare(rows: int, candidates: int, lags: int, memory: float) -> list[str]:
    """Table cells: for each rival, its time, ours with the same estimator, and the ratio."""
    features, target = simulate(rows, candidates, memory)
    cells = []
    # Lags of one series share values, so some distances tie. CMIknn breaks them with noise.
    for peer, estimator, tolerance in (("tefs", "mixed-knn", 1e-9), ("tigramite", "ksg", 5e-3)):
        ours = partial(first_round, features, target, lags, estimator)
        options = {"lags": lags, "target_lags": lags, "estimator": estimator, "k": K}
        te = [tefs.transfer_entropy(x, target, standardize=False, **options) for x in features.T]
        # Timed on both sides of the rival, since a shared machine's pace drifts.
        before = best_seconds(ours, 10)
        their_seconds, their_te = peer_round(peer, features, target, lags)
        seconds = min(before, best_seconds(ours, 10))
        np.testing.assert_allclose(te, their_te, rtol=0, atol=tolerance)
        cells += [
            f"{1000 * seconds:.1f} ms",
            f"{their_seconds:.2f} s",
            f"{their_seconds / seconds:.0f}",
        ]
    return cells


def main() -> None:
    print("| rows × candidates, lags | data | `mixed-knn` | tefs 1.0.0 | times as fast ", end="")
    print("| `ksg` | CMIknn | times as fast |\n|---|---|" + "--:|" * 6)
    for rows, candidates, lags in ROUNDS:
        for name, memory in MEMORIES.items():
            cells = compare(rows, candidates, lags, memory)
            print(
                f"| {rows:,} × {candidates}, {lags} | {name} |", " | ".join(cells), "|", flush=True
            )


if __name__ == "__main__":
    main()
