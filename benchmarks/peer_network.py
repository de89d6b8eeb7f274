"""PCMCI+ on a whole table, run in the peers' environment by `networks.pcmci_plus`."""

import json
import resource
import sys
import time

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

GAP = -999999.0


def main(path: str, lags: str, limit: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(limit), int(limit)))
    answers = []
    with np.load(path) as tables:
        for table in tables.values():
            start = time.process_time()
            gaps = GAP if np.isnan(table).any() else None
            search = PCMCI(DataFrame(np.nan_to_num(table, nan=GAP), missing_flag=gaps), ParCorr())
            graph = search.run_pcmciplus(tau_max=int(lags), pc_alpha=0.01)["graph"]
            answers.append(
                {
                    "links": np.argwhere((graph == "-->").any(axis=2)).tolist(),
                    "unknown": np.argwhere(np.isin(graph[..., 0], ["o-o", "x-x"])).tolist(),
                    "seconds": time.process_time() - start,
                }
            )
    print(json.dumps(answers))


if __name__ == "__main__":
    main(*sys.argv[1:])
