"""Time and memory of reading, as the input grows tenfold: `python -m benchmarks.reading`.

Writes up to 2.2 GB to the temporary folder, and deletes it. Every reading is done in a fresh
process, so that its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROWS, COLUMNS = (1000, 10**4, 10**5, 10**6), 10
GRID = (360, 720)
# Nearly the whole globe, so that nearly every cell is read.
REGION = (-179.0, -85.0, 179.0, 85.0)
MEMORY_LIMIT_MB = 500
NOISE = 1.25  # Ten times the input may take this much more than ten times as long.


def write_table(path: Path, rows: int) -> None:
    import numpy as np
    import pandas as pd

    values = np.random.default_rng(0).gamma(2, size=(rows, COLUMNS)).round(3)
    dates = pd.date_range("1900-01-01", periods=rows, freq="h", name="date")
    pd.DataFrame(values, dates, [f"v{n}" for n in range(COLUMNS)]).to_csv(path)


def write_agency_table(path: Path, rows: int) -> None:
    """With a dated preamble, decimal commas, missing codes, marks, short rows and remarks."""
    import numpy as np
    import pandas as pd

    flows = np.random.default_rng(0).gamma(2, size=rows).round(3)
    flows[::50] = -1
    stamps = pd.date_range("1900-01-01", periods=rows, freq="h").strftime("%Y%m%d/%H%M")
    ends = ("", "", "*", ";0,5", ";0,7;Provisional")
    with path.open("w") as file:
        file.write("Datum:\n01.01.1899;204,1\n\ntime;v0;v1\n")
        for row, (stamp, flow) in enumerate(zip(stamps, flows, strict=True)):
            file.write(f"{stamp};{str(flow).replace('.', ',')}{ends[row % len(ends)]}\n")


def write_grid(path: Path, days: int) -> None:
    import netCDF4
    import numpy as np

    axes = {
        "time": np.arange(days),
        "lat": (np.arange(GRID[0]) + 0.5) * 180 / GRID[0] - 90,
        "lon": np.arange(GRID[1]) * 360 / GRID[1],
    }
    field = np.random.default_rng(0).normal(280, 5, GRID).astype(np.float32)
    with netCDF4.Dataset(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["time"].units = "days since 2000-01-01"
        variable = file.createVariable("v0", "f4", tuple(axes))
        for day in range(days):
            variable[day] = field + day % 7


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(path: Path) -> tuple[float, float, float]:
    """The best of three times, the peak memory, and how much of that the reading added."""
    from tefs.io.load import load_basin
    from tefs.io.options import ReadOptions

    before, times = peak_megabytes(), []
    region = REGION if path.suffix == ".nc" else None
    peaks = []
    for _ in range(3):
        start = time.perf_counter()
        load_basin([path], ReadOptions(), target="v0", region=region)
        times.append(time.perf_counter() - start)
        peaks.append(peak_megabytes())
    return min(times), peaks[0], peaks[0] - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    cases = (
        (f"CSV, {{:,}} rows of {COLUMNS} values", ".csv", write_table, ROWS),
        ("An agency's table, {:,} rows of 2 values", ".csv", write_agency_table, ROWS),
        (f"Grid of {GRID[0]} × {GRID[1]}, {{:,}} days", ".nc", write_grid, (210, 2100)),
    )
    failures = []
    print("| Input | File (MB) | Time (s) | Peak memory (MB) | Added by reading (MB) |")
    print("|---|---:|---:|---:|---:|")
    for title, suffix, write, sizes in cases:
        smaller = None
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "input").with_suffix(suffix)
                in_fresh_process(write, path, size)
                megabytes = path.stat().st_size / 1e6
                seconds, peak, added = in_fresh_process(measure, path)
            name = title.format(size)
            print(f"| {name} | {megabytes:,.1f} | {seconds:.3f} | {peak:.0f} | {added:.0f} |")
            if smaller and (seconds > 10 * NOISE * smaller[0] or added > 10 * NOISE * smaller[1]):
                failures.append(f"{name}: grew faster than the input")
            if suffix == ".nc" and peak > MEMORY_LIMIT_MB:
                failures.append(f"{name}: took more than {MEMORY_LIMIT_MB} MB")
            smaller = seconds, added
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
