"""`tefs run` with every cell of a grid as a candidate.

    python -m benchmarks.grids [planted] [nino]

Times are wall-clock, so leave the machine idle.
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import psutil
import xarray as xr
import yaml

from benchmarks.common import TEFS, print_table, reference_data, run_parts


def _search(folder: Path, files: list[Path], **keys: Any) -> tuple[dict[str, Any], float, int]:
    """The record, the seconds, and the peak memory of the `tefs run` process alone."""
    study = {"basins": {"grid": [str(path) for path in files]}, "cells": True, **keys}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    command = [TEFS, "run", folder / "study.yaml", "--json"]
    start, peak = time.perf_counter(), 0
    with (folder / "out.json").open("w") as out:
        run = psutil.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            peak = max(peak, run.memory_info().rss)
            time.sleep(0.1)
    seconds = time.perf_counter() - start
    return json.loads((folder / "out.json").read_text())["basins"][0], seconds, peak


def _planted_row(folder: Path, side: int) -> list[object]:
    days = pd.date_range("2015-01-01", periods=2000)
    values = dask.array.random.default_rng(0).standard_normal(
        (len(days), side, side), chunks=(100, -1, -1)
    )
    axes = {"time": days, "lat": np.arange(side) / 10, "lon": np.arange(side) / 10}
    xr.DataArray(values, axes, name="rain").to_netcdf(folder / "grid.nc")
    noise = np.random.default_rng(1).standard_normal(len(days))
    flow = np.roll(values[:, 7, 9].compute(), 1) + noise
    pd.Series(flow, days.rename("date"), name="flow").to_csv(folder / "flow.csv")
    record, seconds, peak = _search(
        folder, [folder / "flow.csv", folder / "grid.nc"], target="flow"
    )
    sizes = [f"{size / 1e6:,.0f} MB" for size in (values.nbytes, peak)]
    return [f"{side**2:,}", *sizes, f"{seconds:.0f} s", record["selected"] == ["rain@0.7,0.9"]]


def planted() -> None:
    with tempfile.TemporaryDirectory() as folder:
        headers = ["Cells", "Grid", "Client's peak memory", "Time", "Exactly the planted cell"]
        print_table(headers, (_planted_row(Path(folder), side) for side in (100, 300)))


def nino() -> None:
    """ERA5's monthly cells as candidates for the Niño 3.4 index. The report is kept."""
    inputs, folder = reference_data() / "inputs", Path(tempfile.mkdtemp(prefix="tefs-nino-"))
    files = [inputs / "stations/nina34.data", *sorted(inputs.glob("grids/data_stream-moda*"))]
    record, seconds, _ = _search(folder, files, target="value", lags=3, target_lags=3)
    cells = sum(len(cells["te"]) for cells in record["maps"].values())
    selected = ", ".join(f"`{name}`" for name in record["selected"]) or "none"
    scores = [f"{record['scores'][model]['r2']:.3f}" for model in ("selected", "autoregression")]
    print_table(
        ["Cells", "Time", "Selected", "Test R²", "Past alone"],
        [[f"{cells:,}", f"{seconds:.0f} s", selected, *scores]],
    )
    print(f"\nThe maps are in {folder / 'results/study-report'}.")


if __name__ == "__main__":
    run_parts(planted, nino)
