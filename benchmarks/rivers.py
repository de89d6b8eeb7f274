"""The default on long records: twin rivers, a hidden common factor, and two real gauges.

python -m benchmarks.rivers [twins] [common_factor] [gauges]
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import tefs
from benchmarks.common import linked, print_table, reference_data, run_parts, tigramite
from benchmarks.families import hidden_factor
from benchmarks.twins import STRUCTURES, Twin, read_weather, twin

ROOT = Path(__file__).parent.parent
GAUGES = ("lamah_1145", "camelsaus_102101A")
LAGS = 3
SNOW_SHARES = (None, 0.15, 0.3, 0.6)
TWIN_SEEDS, FACTOR_SEEDS = 3, 4
FIRST_RELEASE = "6df9185"
_TIMED = """
import json, sys, time
import pandas as pd
import tefs
frame = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
X, y, select = frame.drop(columns="streamflow"), frame.streamflow, tefs.select
start = time.process_time()
drivers = select(X, y, lags=3, target_lags=3, threads=1).drivers
print(json.dumps([time.process_time() - start, [driver.feature for driver in drivers]]))
"""


def _file(gauge: str) -> Path:
    return reference_data() / f"inputs/basins/{gauge}.nc"


def _selected(X: pd.DataFrame, y: pd.Series, **options: Any) -> list[Any]:
    return tefs.select(X, y, lags=LAGS, target_lags=LAGS, threads=1, **options).selected


def _varying(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, frame.nunique() > 1]


def _pcmci(rivers: list[Twin]) -> list[list[str]]:
    tables = [_varying(river.weather) for river in rivers]
    problems = [(X, river.flow, LAGS) for X, river in zip(tables, rivers, strict=True)]
    return [
        sorted(linked(answer, X.columns, 0.05 / (X.shape[1] * LAGS)) - {"y"})
        for answer, X in zip(tigramite(problems, "pcmci"), tables, strict=True)
    ]


def twins() -> None:
    weathers = [read_weather(_file(gauge)) for gauge in GAUGES]

    def rows(years: int) -> Iterator[list[object]]:
        cases = product(range(TWIN_SEEDS), STRUCTURES, weathers, SNOW_SHARES)
        rivers = [
            twin(weather, structure, years, 1000 + number, snow)
            for number, (_, structure, weather, snow) in enumerate(cases)
        ]
        # Every fifth river still meets each structure, weather and climate.
        few = rivers[::5]
        methods = {
            "Default": (rivers, {}),
            "Backward": (few, {"direction": "backward"}),
            "`min_gain=0`": (few, {"min_gain": 0}),
            "PCMCI, Bonferroni": (few, None),
        }
        for method, (some, options) in methods.items():
            if options is None:
                found = _pcmci(some)
            else:
                found = [_selected(river.weather, river.flow, **options) for river in some]
            pairs = list(zip(some, found, strict=True))
            right = np.mean([river.is_right(names) for river, names in pairs])
            false = np.mean([len(river.false(names)) for river, names in pairs])
            yield [years, method, len(some), f"{right:.0%}", f"{false:.2f}"]

    headers = ["Years", "Method", "Rivers", "Exactly right", "False drivers per river"]
    print_table(headers, (row for years in (5, 25) for row in rows(years)))


def common_factor() -> None:
    def row(loading: float, **options: Any) -> list[object]:
        hits = found = true = 0
        for seed in range(FACTOR_SEEDS):
            frame, parents = hidden_factor(seed, loading)
            for name, own in parents.items():
                names = set(_selected(frame.drop(columns=name), frame[name], **options))
                hits, found, true = hits + len(names & own), found + len(names), true + len(own)
        scores = hits / found, hits / true, 2 * hits / (found + true)
        return [loading, "`min_gain=0`" if options else "Default", *(f"{s:.2f}" for s in scores)]

    cases: list[tuple[float, dict[str, Any]]] = [(0.6, {}), (0.6, {"min_gain": 0}), (1.2, {})]
    rows = (row(loading, **options) for loading, options in cases)
    print_table(["Factor ÷ noise", "Method", "Precision", "Recall", "F1"], rows)


def gauges() -> None:
    def timed(source: Path, table: Path) -> tuple[float, list[str]]:
        output = subprocess.check_output([sys.executable, "-c", _TIMED, table], cwd=source)
        seconds, drivers = json.loads(output)
        return seconds, drivers

    def row(gauge: str, earlier: Path) -> list[object]:
        with xr.open_dataset(_file(gauge)) as dataset:
            frame = dataset.to_dataframe().dropna()[:10_000]
        frame.to_csv(table := earlier / "gauge.csv")
        (seconds, drivers), (before, many) = timed(ROOT, table), timed(earlier, table)
        X = _varying(frame.drop(columns="streamflow"))
        (peer,) = tigramite([(X, frame.streamflow, LAGS)], "pcmci")
        ratios = (f"{other / seconds:.1f}" for other in (before, peer["seconds"]))
        return [gauge, ", ".join(drivers), f"{seconds:.1f} s", len(many), *ratios]

    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "tefs"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        headers = ["Gauge", "Drivers", "Time", f"Drivers at {FIRST_RELEASE}"]
        headers += [f"Times as fast as {FIRST_RELEASE}", "Times as fast as PCMCI"]
        print_table(headers, (row(gauge, Path(folder)) for gauge in GAUGES))


if __name__ == "__main__":
    run_parts(twins, common_factor, gauges)
