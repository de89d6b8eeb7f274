"""Damage JSON and XML at random, and time their reading at two sizes.

python -m benchmarks.documents [MORE_FILES_TO_DAMAGE...]
"""

import json
import random
import re
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from tefs.errors import InputError
from tefs.io.describe import describe
from tefs.io.folders import data_files
from tefs.io.options import ReadOptions

TRIALS = 6000
SIZES = 10_000, 100_000
ODD_VALUES = ["[]", "{}", "null", "true", '""', "-1", "1e999", "NaN", "[[]]", "[{}]", "[[1],[]]"]
ODD_VALUES += ['"2001-13-45"', '"\\ud800"', '"/"', "9" * 14]
TOKEN = re.compile(r'"[^"]*"|<[^<>]*>|[-\w.:]+|.', re.DOTALL)


def hours(count: int) -> list[str]:
    return pd.date_range("2001", periods=count, freq="h").strftime("%Y-%m-%dT%H:%M:00").tolist()


def features(count: int) -> str:
    return json.dumps({"features": [
        {"properties": {"site_id": f"s{at % 2}", "parameter_code": "00060", "unit": "m3/s",
                        "time": f"{hour}Z", "value": str(at % 97), "qualifier": ["e"]}}
        for at, hour in enumerate(hours(count))
    ]})  # fmt: skip


def arrays(count: int) -> str:
    hourly = {"time": hours(count), "rain": [at % 7 / 2 for at in range(count)]}
    return json.dumps({"utc_offset_seconds": 3600, "units": {"rain": "mm"}, "hourly": hourly})


def sites(count: int) -> str:
    rows = [[hour, at] for at, hour in enumerate(hours(10))]
    own = {"columns": "Timestamp,Value", "data": rows}
    return json.dumps([{"station_no": f"s{site}"} | own for site in range(count // 10)])


def events(count: int) -> str:
    event = '<event date="{}" time="{}" value="{}" flag="0"/>'
    rows = "".join(event.format(*hour.split("T"), at % 97) for at, hour in enumerate(hours(count)))
    header = "<header><parameterId>Q</parameterId><missVal>-9</missVal></header>"
    return f"<TimeSeries><timeZone>1.0</timeZone><series>{header}{rows}</series></TimeSeries>"


LAYOUTS: tuple[Callable[[int], str], ...] = features, arrays, sites, events


def damaged(text: str, rng: random.Random) -> str:
    tokens = TOKEN.findall(text)
    words = [at for at, token in enumerate(tokens) if len(token) > 1] or [0]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.choice(words), tokens[rng.choice(words)]
        tokens[at] = rng.choice([other, other, rng.choice(ODD_VALUES), "", tokens[at][::-1]])
    return "".join(tokens[: None if rng.random() < 0.95 else rng.randrange(len(tokens))])


def fuzz(path: Path, seeds: list[str]) -> bool:
    """A message that quotes one of Python's own errors counts as a crash."""
    outcomes, slowest = Counter[str](), 0.0
    for trial in range(TRIALS):
        rng = random.Random(trial)
        path.write_text(damaged(rng.choice(seeds), rng), errors="replace")
        start = time.process_time()
        try:
            data_files(path.parent)
            describe([path], ReadOptions())
            outcomes["read"] += 1
        except Exception as error:
            is_clear = isinstance(error, InputError) and not error.__cause__
            outcomes["refused" if is_clear else "crashed"] += 1
            if not is_clear:
                print(f"trial {trial}: {error.__cause__ or error!r}")
        slowest = max(slowest, time.process_time() - start)
    print(f"{dict(outcomes)}; the slowest took {slowest:.2f} s")
    return not outcomes["crashed"]


def cost(path: Path, text: str) -> str:
    path.write_text(text)
    start = time.process_time()
    describe([path], ReadOptions())
    seconds = time.process_time() - start
    path.write_text(f"{text}\n")  # Or it would come from the cache.
    tracemalloc.start()
    describe([path], ReadOptions())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{len(text) / 1e6:5.1f} MB in {seconds:5.2f} s and {peak / 1e6:4.0f} MB"


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer.json")
        seeds = [layout(20) for layout in LAYOUTS] + [Path(n).read_text() for n in sys.argv[1:]]
        is_sound = fuzz(path, seeds)
        for layout in LAYOUTS:
            print(f"{layout.__name__:9}", *(cost(path, layout(size)) for size in SIZES), sep=" | ")
    return int(not is_sound)


if __name__ == "__main__":
    sys.exit(main())
