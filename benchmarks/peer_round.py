"""One forward round in a rival package. Runs in the peers' environment, not in ours.

Usage: peer_round.py PEER DATA.npz; prints the CPU seconds and each candidate's TE as JSON.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

Round = Callable[[np.ndarray, np.ndarray, int, int], list[float]]


def tefs_round() -> Round:
    from tefs.estimation import estimate_conditional_transfer_entropy as estimate

    def score(features: np.ndarray, target: np.ndarray, lags: int, k: int) -> list[float]:
        window = list(range(1, lags + 1))
        nothing = np.empty((len(target), 0))
        return [
            float(estimate(x[:, None], target[:, None], nothing, k, len(target), window, window))
            for x in features.T
        ]

    return score


def tigramite_round() -> Round:
    from tigramite.independence_tests.cmiknn import CMIknn

    def score(features: np.ndarray, target: np.ndarray, lags: int, k: int) -> list[float]:
        def past(series: np.ndarray) -> list[np.ndarray]:
            return [series[lags - lag : -lag] for lag in range(1, lags + 1)]

        test = CMIknn(knn=k, transform="none", workers=1)
        roles = np.array([0] * lags + [1] + [2] * lags)
        blocks = (np.array([*past(x), target[lags:], *past(target)]) for x in features.T)
        return [float(test.get_dependence_measure(block, roles)) for block in blocks]

    return score


def main(peer: str, path: str) -> None:
    score = {"tefs": tefs_round, "tigramite": tigramite_round}[peer]()
    data = np.load(path)
    features, target, lags, k = data["features"], data["target"], int(data["lags"]), int(data["k"])
    score(features[:100, :1], target[:100], lags, k)  # Lazy imports and compilation are not timed.
    seconds = []
    for _ in range(int(data["repeats"])):
        start = time.process_time()
        te = score(features, target, lags, k)
        seconds.append(time.process_time() - start)
    print(json.dumps({"seconds": min(seconds), "te": te}))


if __name__ == "__main__":
    main(*sys.argv[1:])
