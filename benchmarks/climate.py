"""Short records and slow series beside Pearson's test, and grids beside s2spy's RGDR.

python -m benchmarks.climate [short] [slow] [shuffled] [grids]

`short` has 400 runs of each case. In `slow`, each of nine monthly NOAA indices is the target in
turn, and the other eight are candidates with random phases, so they are as slow as before and drive
nothing. `shuffled` sets Australia's spring rain, in random order, against 513 cells;
cross-validation should then show no skill. `grids` has 70 generated years with one pattern that
drives the target.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import tefs
from benchmarks import short_records
from benchmarks.climate_answers import shuffled_australia
from benchmarks.common import TEFS, in_parallel, print_table, run_parts
from benchmarks.peers import peer_python
from benchmarks.short_records import Record

# The method was shaped on seeds below 600.
SEEDS = range(9000, 9400)


def _a_year_before(X: np.ndarray, y: np.ndarray) -> set[Hashable]:
    """With no options. One more row stands in front, so that as many can be tested."""
    return set(tefs.select(np.vstack([X, X[:1]]), np.r_[y.mean(), y], threads=1).selected)


def short() -> None:
    methods = {"No options": _a_year_before, "Pearson, Bonferroni": short_records.pearson}

    def row(name: str, make: Callable[[int], Record], counts: Callable[[set], bool]) -> list[str]:
        found = in_parallel(lambda s: [counts(one(*make(s))) for one in methods.values()], SEEDS)
        return [name, *(f"{share:.1%}" for share in np.mean(found, axis=0))]

    rows = (row(*one, lambda found: found == {0}) for one in short_records.DRIVEN.items())
    print_table(["Exactly the driver", *methods], rows)
    rows = (row(*one, bool) for one in short_records.UNDRIVEN.items())
    print_table(["No driver, yet one is selected", *methods], rows)


def slow() -> None:
    real = short_records.indices()

    def selects(target: str, seed: int) -> list[bool]:
        X, y = short_records.with_random_phases(real.drop(columns=target), seed), real[target]
        options: tuple[dict[str, int], ...] = {}, {"lags": 3, "target_lags": 2}
        ours = [bool(tefs.select(X, y, threads=1, **own).selected) for own in options]
        return [*ours, bool(short_records.pearson(X.to_numpy()[:-1], y.to_numpy()[1:]))]

    def row(target: str) -> list[str]:
        found = in_parallel(lambda seed: selects(target, seed), SEEDS[:100])
        return [target, *(f"{share:.1%}" for share in np.mean(found, axis=0))]

    headers = ["Target", "No options", "`lags: 3`, `target_lags: 2`", "Pearson, Bonferroni"]
    print_table(headers, map(row, real))


def shuffled() -> None:
    records = in_parallel(lambda seed: shuffled_australia(seed).record(), SEEDS[:60])
    skills = [r.forecast.tested[0].scores["selected"]["skill_over_climatology"] for r in records]
    r2 = [record.scores["selected"]["r2"] for record in records]
    chosen = np.mean([bool(record.selected) for record in records])
    print_table(
        ["Shuffles", "Select a cell", "Mean R²", "Highest R²", "Mean skill over climatology"],
        [
            [
                len(records),
                f"{chosen:.0%}",
                *(f"{x:.2f}" for x in (np.mean(r2), max(r2), np.mean(skills))),
            ]
        ],
    )


def _whole_command(folder: Path, sst: xr.DataArray, rain: pd.Series) -> tuple[float, float]:
    """The seconds and peak megabytes of `tefs select`, with its cross-validation."""
    sst.to_netcdf(folder / "sst.nc")
    rain.to_csv(folder / "rain.csv", index_label="date")
    options = ["--target", "rain", "--season", "1", "--cells", "--threads", "1"]
    start = time.perf_counter()
    run = subprocess.Popen(
        [TEFS, "select", "rain.csv", "sst.nc", *options], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(run.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1e3


def _grid_row(folder: Path, lats: int, lons: int) -> list[object]:
    sst, rain = short_records.ocean(lats, lons, SEEDS[0])
    whole, peak = _whole_command(folder, sst, rain)
    start = time.perf_counter()
    regions = tefs.select(sst, rain, season=[1], threads=1).regions
    seconds = time.perf_counter() - start
    np.savez(folder / "field.npz", field=sst, lat=sst.lat, lon=sst.lon, target=rain)
    script = Path(__file__).with_name("peer_rgdr.py")
    peer = json.loads(subprocess.check_output([peer_python(), "-I", script, folder / "field.npz"]))
    times = [f"{seconds:.1f} s", f"{peer['seconds'] / seconds:.1f}", f"{whole:.1f} s"]
    return [f"{lats * lons:,}", len(regions), peer["regions"], *times, f"{peak:,.0f} MB"]


def grids() -> None:
    """Times are wall-clock, so leave the machine idle."""
    tefs.select(*short_records.ocean(5, 10, 0), season=[1])  # Imports are not timed.
    headers = ["Cells", "Regions", "RGDR's regions", "Selection", "Times as fast as RGDR"]
    with tempfile.TemporaryDirectory() as folder:
        rows = (_grid_row(Path(folder), *shape) for shape in ((16, 32), (40, 100), (125, 320)))
        print_table([*headers, "Whole command", "Its peak memory"], rows)


if __name__ == "__main__":
    run_parts(short, slow, shuffled, grids)
