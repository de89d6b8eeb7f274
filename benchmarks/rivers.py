"""The default beside PCMCI: twin rivers, networks of simulated series, and two long gauges.

python -m benchmarks.rivers [twins] [networks] [intervals] [gauges]

`networks` takes each simulated series as the target in turn, and gives F1. In four networks, 25
series follow factors that are not candidates; in two, ten smoothed series have many weak links.
`intervals` uses 300 Gaussian systems whose information is known exactly. `gauges` times one
selection with no options on the first 10,000 complete days, with the drivers' descriptions. PCMCI
seeks only the links into the target.
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import tefs
from benchmarks.common import (
    in_parallel,
    linked,
    print_table,
    reference_data,
    run_parts,
    tigramite,
)
from benchmarks.families import NETWORKS, f1_score, shared_information, targets_of
from benchmarks.known_answers import TWIN_WEATHERS, published_rivers
from benchmarks.twins import Twin

ROOT = Path(__file__).parent.parent
LAGS = 3
NETWORK_SEEDS = range(1000, 1003)
INTERVAL_SEEDS = 300
# With more candidates, it takes a minute for each target.
MOST_FOR_PCMCI = 10
LAST_RELEASE = "579723c"
_TIMED = """
import json, sys, time
import pandas as pd
import tefs
frame = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
X, y, select = frame.drop(columns="streamflow"), frame.streamflow, tefs.select
start = time.process_time()
drivers = select(X, y, threads=1, **json.loads(sys.argv[2])).drivers
print(json.dumps([time.process_time() - start, [driver.feature for driver in drivers]]))
"""


def _varying(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, frame.nunique() > 1]


def _selected(X: pd.DataFrame, y: pd.Series, **options: Any) -> set[Hashable]:
    return set(tefs.select(X, y, threads=1, **options).selected)


def _peer(X: pd.DataFrame, y: pd.Series, method: str, test: str, level: float) -> set[Hashable]:
    X = _varying(X)
    return {*linked(tigramite([(X, y, LAGS)], method, test)[0], X.columns, level)} - {"y"}


def twins() -> None:
    def row(method: str, rivers: Sequence[Twin], *peer: Any) -> list[object]:
        def find(river: Twin) -> set[Hashable]:
            return (_peer if peer else _selected)(river.weather, river.flow, *peer)

        pairs = list(zip(rivers, in_parallel(find, rivers), strict=True))
        right = sum(river.is_right(names) for river, names in pairs)
        false = np.mean([len(river.false(names)) for river, names in pairs])
        return [len(rivers[0].flow) // 365, method, f"{right} of {len(rivers)}", f"{false:.2f}"]

    def rows() -> Iterator[list[object]]:
        # Few and short, since either rival takes minutes for each.
        rivers = published_rivers(5, 1)[1::2]
        yield row("No options", rivers)
        yield row("PCMCI+", rivers, "pcmciplus", "linear", 0.5)
        yield row("Nonlinear PCMCI", rivers[::2], "pcmci, same step", "nonlinear", 0.02)

    print_table(["Years", "Method", "Exactly right", "False drivers per river"], rows())


def networks() -> None:
    def row(family: str) -> list[object]:
        targets = [one for seed in NETWORK_SEEDS for one in targets_of(*NETWORKS[family](seed))]
        found = [
            in_parallel(lambda one, options=options: _selected(*one[:2], **options), targets)
            for options in ({}, {"lags": LAGS, "target_lags": LAGS})
        ]
        scores = [f"{f1_score(own, targets):.2f}" for own in found]
        if (count := targets[0][0].shape[1]) > MOST_FOR_PCMCI:
            return [family, *scores, "", ""]
        answers = in_parallel(lambda one: tigramite([(*one[:2], LAGS)], "pcmci")[0], targets)
        for level in (0.01, 0.05 / (count * LAGS)):
            pairs = zip(answers, targets, strict=True)
            links = [linked(answer, X.columns, level) - {"y"} for answer, (X, *_) in pairs]
            scores.append(f"{f1_score(links, targets):.2f}")
        return [family, *scores]

    headers = ["Network", "No options", "Three lags", "PCMCI at 1%", "PCMCI, Bonferroni"]
    print_table(headers, map(row, NETWORKS))


def intervals() -> None:
    def covered(seed: int, rows: int) -> list[list[bool]]:
        X, y, truth = shared_information(seed, rows)
        total, hits = sum(truth.values()), []
        for driver in tefs.select(X, y, threads=1).drivers:
            if own := truth.get(driver.feature):
                (low, high), (least, most) = driver.information_interval, driver.share_interval
                hits.append([low <= own <= high, least <= own / total <= most])
        return hits

    def row(rows: int) -> list[object]:
        found = in_parallel(lambda seed: covered(seed, rows), range(INTERVAL_SEEDS))
        return [rows, *(f"{share:.0%}" for share in np.concatenate(found).mean(axis=0))]

    print_table(["Rows", "Information", "Share"], map(row, (300, 1000, 5000)))


def gauges() -> None:
    def timed(source: Path, table: Path, **options: int) -> tuple[float, list[str]]:
        command = [sys.executable, "-c", _TIMED, table, json.dumps(options)]
        seconds, drivers = json.loads(subprocess.check_output(command, cwd=source))
        return seconds, drivers

    def row(gauge: str, earlier: Path) -> list[object]:
        with xr.open_dataset(reference_data() / f"inputs/basins/{gauge}.nc") as dataset:
            frame = dataset.to_dataframe().dropna()[:10_000]
        frame.to_csv(table := earlier / "gauge.csv")
        turns = [
            (timed(ROOT, table), timed(earlier, table, lags=LAGS, target_lags=LAGS))
            for _ in range(5)
        ]
        (seconds, drivers), (before, _) = map(min, zip(*turns, strict=True))
        X = _varying(frame.drop(columns="streamflow"))
        (peer,) = tigramite([(X, frame.streamflow, LAGS)], "pcmci")
        ratios = f"{seconds / before:.2f}", f"{peer['seconds'] / seconds:.0f}"
        return [gauge, ", ".join(drivers), f"{seconds:.1f} s", *ratios]

    archive = subprocess.check_output(["git", "archive", LAST_RELEASE, "tefs"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        headers = ["Gauge", "Drivers", "Time", f"÷ {LAST_RELEASE} with three lags"]
        rows = (row(gauge, Path(folder)) for gauge in TWIN_WEATHERS)
        print_table([*headers, "Times as fast as PCMCI"], rows)


if __name__ == "__main__":
    run_parts(twins, networks, intervals, gauges)
