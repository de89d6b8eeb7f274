"""Thousands of basins: what each costs the coordinator, and how well workers are used.

    python -m benchmarks.continent [coordinator] [continent] [projection] [survival]

`continent` goes by the wall clock, so leave the machine idle.

Each generated basin has five years of days and three candidates. `survival` kills a worker, a batch
job and then the run, and requires each basin to be stored once, as in an undisturbed run.
`projection` assumes that Dask's scheduler and Prefect's server have a core each, and that the disk
keeps up.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import psutil
from distributed import Client
from playwright.sync_api import sync_playwright

from benchmarks.common import TEFS, print_table, run_parts
from benchmarks.gauges import PIECE_DAYS
from tefs.config.basins import Basin, find_basins
from tefs.config.study import Study
from tefs.pipeline.job import Job
from tefs.pipeline.worker import run_on_worker
from tefs.store.rows import History
from tefs.systems import autoregressive

FIRST_RELEASE = "6df9185"
SOME, MORE, BASINS = 20, 220, 2000
_CLUSTER = """
import sys
from flows.cluster.connect import local_cluster
with local_cluster(int(sys.argv[1])) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""


def _study(folder: Path, count: int) -> Path:
    """Five years of days, in which one of three candidates drives the flow."""
    (folder / "data").mkdir(parents=True)
    days = pd.date_range("2015-01-01", periods=PIECE_DAYS, name="date")
    for number in range(count):
        noise = np.random.default_rng(number).standard_normal((PIECE_DAYS, 4))
        table = pd.DataFrame(autoregressive(noise[:, :3], 0.5), days, ["rain", "heat", "wind"])
        table["flow"] = autoregressive(0.8 * np.roll(table.rain, 1) + noise[:, 3], 0.5)
        table.round(3).to_csv(folder / f"data/basin-{number:04}.csv")
    (folder / "study.yaml").write_text("basins: data/*.csv\ntarget: flow\nlags: 2\n")
    return folder / "study.yaml"


@contextmanager
def _cluster(workers: int, source: Path) -> Iterator[str]:
    """In processes of its own, which are not counted as the coordinator's."""
    command = [sys.executable, "-c", _CLUSTER, str(workers)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=source, env=_using(source), text=True, **pipes) as process:
        yield process.stdout.readline().strip()


def _using(source: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(source)}


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    """With the Prefect server's."""
    megabytes: float


def _cost(source: Path, *arguments: object, home: Path) -> Cost:
    environment = _using(source) | {"PREFECT_HOME": str(home)}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    start, used, peak = time.perf_counter(), {}, 0
    process = psutil.Popen([TEFS, *map(str, arguments)], env=environment, **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
            for member in (process, *process.children(recursive=True)):
                used[member.pid] = sum(member.cpu_times()[:2])
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"tefs {arguments[0]} ended with status {process.returncode}.")
    return Cost(time.perf_counter() - start, sum(used.values()), peak / 2**20)


def _first_run(source: Path, study: Path, address: str) -> Cost:
    shutil.rmtree(study.parent / "results", ignore_errors=True)
    home = study.parent.parent / "prefect"
    return _cost(source, "run", study, "--scheduler", address, "--json", home=home)


def coordinator() -> None:
    """The CPU time for each further basin, beside that of the first release."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "first").mkdir()
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE])
        subprocess.run(["tar", "-xC", folder / "first"], input=archive, check=True)
        some, more = (_study(folder / str(count), count) for count in (SOME, MORE))
        each = []
        for source in (folder / "first", Path.cwd()):
            with _cluster(2, source) as address:
                _, few, many = (_first_run(source, study, address) for study in (some, some, more))
            each.append((many.cpu_seconds - few.cpu_seconds) / (MORE - SOME))
    row = [f"{1e3 * each[0]:.0f} ms", f"{1e3 * each[1]:.1f} ms", f"{each[1] / each[0]:.3f}"]
    print_table(["First release", "Now", "Relative"], [row])


def _bare(study: Study, basin: Basin) -> str:
    done = run_on_worker(study, Job(basin, run=1), History(), np.inf, basin)
    assert done is not None
    return done.outcome.state


def _overview_seconds(study: Path, home: Path) -> float:
    """From asking Chromium for the overview until its figures are drawn, with a map of them all."""
    names = sorted(file.stem for file in study.parent.glob("data/*"))
    places = np.random.default_rng(0).uniform((30, -120), (48, -80), (len(names), 2))
    pd.DataFrame(places, names, ["lat", "lon"]).to_csv(
        study.parent / "gauges.csv", index_label="id"
    )
    study.write_text(study.read_text() + "gauges: gauges.csv\n")
    _cost(Path.cwd(), "report", study, home=home)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        start = time.perf_counter()
        page.goto((study.parent / "results/study-report/index.html").as_uri())
        page.wait_for_selector(".map.drawn")
        page.evaluate("new Promise(requestAnimationFrame)")
        return time.perf_counter() - start


def continent() -> None:
    source = Path.cwd()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tenth, whole = (_study(folder / str(count), count) for count in (BASINS // 10, BASINS))
        with _cluster(2, source) as address:
            small, two = (_first_run(source, study, address) for study in (tenth, whole))
            again = _cost(source, "run", whole, "--scheduler", address, home=folder / "prefect")
            status = _cost(source, "status", whole, home=folder / "prefect")
            with Client(address, set_as_default=False) as client:
                study, start = Study.read(whole), time.perf_counter()
                states = client.gather(client.map(partial(_bare, study), find_basins(study)))
                bare = time.perf_counter() - start
            assert set(states) == {"computed"}
        overview = _overview_seconds(whole, folder / "prefect")
        with _cluster(1, source) as address:
            one = _first_run(source, whole, address)
    figures = {
        "One worker": f"{one.seconds:.0f} s",
        "Two workers": f"{two.seconds:.0f} s",
        "Times as fast": f"{one.seconds / two.seconds:.2f}",
        "Two workers ÷ a bare Dask map": f"{two.seconds / bare:.2f}",
        "Coordinator's CPU time for a basin": (
            f"{1e3 * (two.cpu_seconds - small.cpu_seconds) / (BASINS - BASINS // 10):.1f} ms"
        ),
        "Its memory for a tenth of them, and for all": (
            f"{small.megabytes:.0f} and {two.megabytes:.0f} MB"
        ),
        "Running it again, unchanged": f"{again.seconds:.0f} s",
        "`status`": f"{status.seconds:.1f} s",
        "Opening the overview": f"{overview:.1f} s",
    }
    print_table([f"{BASINS:,} basins", ""], figures.items())


def _phases(study: Path, address: str) -> np.ndarray:
    """The coordinator's CPU seconds: before the first result, up to the last, and after it."""
    environment = os.environ | {"PREFECT_HOME": str(study.parent / "prefect")}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    ends = "[1/", f"[{len(list(study.parent.glob('data/*')))}/"
    run = psutil.Popen([TEFS, "run", study, "--scheduler", address], env=environment, **pipes)
    marks = [sum(run.cpu_times()[:2]) for line in run.stderr if line.startswith(ends)]
    marks.append(sum(run.cpu_times()[:2]))
    assert run.wait() == 0
    return np.diff([0, *marks])


def projection() -> None:
    """Workers wait before the first result and after the last, and if the coordinator is slower."""
    basins, workers, fewer = 10 * BASINS, 64, BASINS // 10
    with tempfile.TemporaryDirectory() as name, _cluster(2, Path.cwd()) as address:
        few, many = (_phases(_study(Path(name, str(n)), n), address) for n in (fewer, BASINS))
    first, handling, last = each = (many - few) / (BASINS - fewer)
    start_up = (few - fewer * each).sum()
    print_table(
        ["Start-up", "Before the first result", "Handing out and storing", "After the last"],
        [[f"{start_up:.0f} s", *(f"{1e3 * part:.1f} ms" for part in each)]],
    )

    def busy(seconds: float) -> list[str]:
        whole = start_up + basins * (first + max(handling, seconds / workers) + last)
        return [f"{seconds} s", f"{whole:.0f} s", f"{basins * seconds / workers / whole:.0%}"]

    print_table(["A worker's time for a basin", "The run", "Busy"], map(busy, (0.27, 1.0, 1.5)))


def _survived(study: Path, store: str) -> list[Any]:
    """The history, after a worker, a job and the run itself were each killed along the way."""
    environment = os.environ | {"TEFS_STORE": store}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    run = psutil.Popen([TEFS, "run", study], env=environment, **quiet)

    def jobs() -> list[psutil.Process]:
        running = psutil.process_iter(["cmdline"])
        own = [p for p in running if f"{study.parent}/results" in " ".join(p.info["cmdline"] or ())]
        assert own
        return own

    def kill_a_worker() -> None:
        max(jobs()[0].children(), key=lambda child: child.memory_info().rss).kill()

    def cancel_a_job() -> None:
        for process in (*jobs()[-1].children(), jobs()[-1]):
            process.kill()

    faults = {1: kill_a_worker, 2: cancel_a_job, 5: run.kill}
    count = len(list(study.parent.glob("data/*")))
    for line in run.stderr:
        for eighths in [n for n in faults if line.startswith(f"[{n * count // 8}/")]:
            faults.pop(eighths)()
    assert not faults and run.wait() == -signal.SIGKILL
    subprocess.run([TEFS, "run", study], env=environment, check=True, capture_output=True)
    return _history(study, environment)


def _history(study: Path, environment: Mapping[str, str]) -> list[Any]:
    records = json.loads(
        subprocess.check_output([TEFS, "history", study, "--json"], env=environment)
    )
    kept = [record | {"run": None, "time_stored": None} for record in records]
    return sorted(kept, key=lambda record: record["basin"])


def survival() -> None:
    """On two jobs of dask-jobqueue's local cluster. PostgreSQL needs TEFS_TEST_POSTGRES."""
    with tempfile.TemporaryDirectory() as name:
        study = _study(Path(name), BASINS)
        subprocess.run([TEFS, "run", study], check=True, capture_output=True)
        calm = _history(study, os.environ)
        keys = f"name: {uuid4().hex}\ncluster: {{kind: local, jobs: 2, cores: 1, memory: 4GB}}\n"
        study.write_text(study.read_text() + keys)
        stores = {"SQLite": f"sqlite:///{name}/other.db"}
        stores["PostgreSQL"] = os.environ["TEFS_TEST_POSTGRES"]
        found = {kind: _survived(study, store) for kind, store in stores.items()}
    print_table(
        ["Store", "Basins", "Results stored", "The same as an undisturbed run's"],
        ([kind, BASINS, len(own), own == calm] for kind, own in found.items()),
    )


if __name__ == "__main__":
    run_parts(coordinator, continent, projection, survival)
