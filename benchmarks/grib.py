"""Damaged and growing GRIB files: `python -m benchmarks.grib [CASES]`.

Exits with 1 if a damaged file gives anything but a result or an input error, if anything reaches
standard error, or if time or memory grow faster than the file.
"""

import os
import sys
import tempfile
import time
import traceback
import tracemalloc
from collections import Counter
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd

from tefs.errors import InputError
from tefs.io.describe import describe
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions
from tests.io.grib import NOAA_RATE, NOAA_TP, T2M, TP, message, write_grib

FIRST = pd.Timestamp("2001-01-01")
REGION = (-0.2, 45.1, 0.3, 45.45)
PACKINGS = ("simple", "jpeg", "ccsds", "complex_spatial_differencing")
NOISE = 1.5  # Ten times the input may take this much more than ten times as long.


def forecasts(days: int, steps: range, parameter: int, edition: int = 2, **keys: object) -> list:
    rng = np.random.default_rng(0)
    messages = []
    for day in pd.date_range(FIRST, periods=days):
        for end in steps:
            values = rng.gamma(1, size=(3, 4))
            if parameter in (NOAA_TP, NOAA_RATE):
                period = ((end - 1) // 6 * 6, end), "accum" if parameter == NOAA_TP else "avg"
                messages.append(message(edition, parameter, day, values, *period, **keys))
            else:
                values[0, 0] = np.nan
                messages.append(message(edition, parameter, day, values, step=end, **keys))
    return messages


def repacked(encoded: bytes, packing: str) -> bytes:
    handle = eccodes.codes_new_from_message(encoded)
    eccodes.codes_set(handle, "packingType", f"grid_{packing}")
    return eccodes.codes_get_message(handle)


def sound_files() -> list[bytes]:
    day = range(3, 25, 3)
    month = {"localDefinitionNumber": 16, "verifyingMonth": 200101}
    files = [[repacked(each, kind) for each in forecasts(1, day, NOAA_TP)] for kind in PACKINGS]
    files += [forecasts(1, day, NOAA_RATE), forecasts(1, day, TP, 1)]
    files += [forecasts(3, range(24, 73, 24), T2M), forecasts(1, range(1), T2M, 1, **month)]
    return [b"".join(messages) for messages in files]


def damaged(sound: bytes, rng: np.random.Generator) -> bytes:
    data, at = bytearray(sound), rng.integers(len(sound))
    match rng.integers(10):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.integers(1, 50)]
        case 2:
            data[at : at + 4] = rng.choice([b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x01\x01\x01\x01"])
        case _:
            for at in rng.integers(len(data), size=rng.integers(1, 5)):
                data[at] = rng.choice([0, 255, rng.integers(256)])
    return bytes(data)


def outcome(path: Path) -> str:
    try:
        found = describe([path], ReadOptions(), region=REGION)
        load_basin([path], ReadOptions(step="1 day"), target=next(iter(found["variables"])))
    except InputError as error:
        ends = [words for words in ("crashed", "did not finish") if words in str(error)]
        return ", since ecCodes ".join(["refused", *ends])
    except Exception:
        print(traceback.format_exc())
        return "TRACEBACK"
    return "read"


def fuzz(folder: Path, cases: int) -> list[str]:
    sound, outcomes, longest = sound_files(), Counter[str](), 0.0
    with tempfile.TemporaryFile() as errors:
        own = os.dup(2)
        os.dup2(errors.fileno(), 2)
        for case in range(cases):
            path = folder / "damaged.grib"
            path.write_bytes(damaged(sound[case % len(sound)], np.random.default_rng(case)))
            start = time.perf_counter()
            outcomes[outcome(path)] += 1
            longest = max(longest, time.perf_counter() - start)
        os.dup2(own, 2)
        errors.seek(0)
        printed = errors.read().decode(errors="replace")
    print(f"{cases} damaged files: {dict(outcomes)}. The longest took {longest:.1f} s.\n")
    return ["There were tracebacks."] * ("TRACEBACK" in outcomes) + [printed] * bool(printed)


def growth(folder: Path) -> list[str]:
    cases = (
        ("Buckets of mean rates", range(3, 25, 3), NOAA_RATE, "prate"),
        ("Overlapping runs", range(24, 193, 24), T2M, "t2m_step24"),
    )
    failures = []
    print("| Input | Messages | Time (s) | Memory of the reader (MB) |\n|---|---:|---:|---:|")
    for title, steps, parameter, target in cases:
        costs = []
        for days in (100, 1000):
            path = write_grib(folder / "long.grib", forecasts(days, steps, parameter))
            start = time.perf_counter()
            load_basin([path], ReadOptions(), target=target, region=REGION)
            seconds = time.perf_counter() - start
            tracemalloc.start()
            load_basin([path], ReadOptions(), target=target, region=REGION)
            costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
            print(f"| {title} | {days * len(steps):,} | {seconds:.1f} | {costs[-1][1]:.1f} |")
        if (np.divide(costs[1], costs[0]) > 10 * NOISE).any():
            failures.append(f"{title}: grew faster than the input")
    return failures


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        failures = fuzz(Path(folder), int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
        failures += growth(Path(folder))
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
