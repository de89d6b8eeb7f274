"""Whether the working tree behaves as a commit did, and what each of the two costs.

python -m benchmarks.against_commit COMMIT [--keep FOLDER] [--studies NAME ...]
python -m benchmarks.against_commit COMMIT --cost [--repeats N]

Both trees are driven only through the command line, so their insides may differ in any way. To
save seconds on each command, most are forked from this process, which has imported the libraries
and must never import the project. The exit status is 1 if there is a difference.
"""

import argparse
import ast
import compileall
import gc
import hashlib
import json
import os
import re
import shlex
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import zlib
from base64 import b64decode
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from inspect import CO_OPTIMIZED
from itertools import groupby, zip_longest
from multiprocessing import get_context
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, reference_data

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("tefs", "tasks", "flows")
TABLES = ("results", "drivers", "forecasts", "accepted", "rounds", "predictions", "skill", "maps")
TABLES += ("regions", "same_step", "always", "groups", "comparison")
LIBRARIES = ("prefect.flow_engine", "prefect.task_engine", "prefect.artifacts", "distributed")
LIBRARIES += ("alembic.command", "scipy.stats", "scipy.signal", "netCDF4", "typer", "jinja2")
ENVIRONMENT = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    # With more, a run of several basins now and then differs from the next in the eighth digit.
    "OPENBLAS_NUM_THREADS": "1",
    "COLUMNS": "100",
    "no_proxy": "127.0.0.1",
}
MASKS = {
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d\+00:00| UTC)": "<clock>",
    r"(tefs_last_run_timestamp_seconds\S+) \S+": r"\1 <clock>",
    r"(tefs-pipeline |\"version\": \")\d+\.\d+\.\w+": r"\1<version>",
    # A page begins with a hash of, among other things, the time at which its result was stored.
    r"(?s)\A(<!.{,130}?)[0-9a-f]{64}": r"\1<edition>",
}
# Lines of progress that are printed only when the machine is slow.
WHEN_SLOW = re.compile(
    r"seconds so far$|round \d+: (added|dropped) |about [\d,]+ estimates |working out how each"
)


# Running one tree


def forked(work: Callable[[], Any]) -> Any:
    """The result of `work` in a child process."""
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        sender.send(work())
        os._exit(0)

    (process := context.Process(target=child)).start()
    sender.close()
    try:
        return receiver.recv()
    finally:
        process.join()


def project_files() -> list[str]:
    """The files of the project's modules that this process has imported."""
    own = [module for name, module in sys.modules.items() if name.split(".")[0] in PACKAGES]
    return [str(module.__file__) for module in own]


class Side:
    """One tree, with its own copy of the studies, its Prefect server and its Dask cluster."""

    def __init__(self, tree: Path, folder: Path) -> None:
        self.tree, self.folder, self.here = tree, folder, folder
        self.environment = {"PYTHONPATH": str(tree), "PREFECT_HOME": str(folder / "prefect")}
        self.servers: list[psutil.Popen] = []
        self.api = self.scheduler = ""
        self.outputs: dict[str, str] = {}

    @contextmanager
    def serving(self) -> Iterator["Side"]:
        self.folder.mkdir()
        for package in PACKAGES:
            compileall.compile_dir(self.tree / package, quiet=1)
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.api = f"http://127.0.0.1:{port}/api"
        dask = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard "
        dask += "--scheduler-file scheduler.json"
        try:
            for command in (
                f"prefect server start --host 127.0.0.1 --port {port} --no-ui --no-services",
                f"dask scheduler --port 0 {dask}",
                *[f"dask worker --nthreads 1 --no-nanny {dask}"] * 2,
            ):
                with (self.folder / "servers.log").open("a") as log:
                    words = [sys.executable, "-P", "-m", *command.split()]
                    where = {"cwd": self.folder, "env": os.environ | self.environment}
                    self.servers.append(psutil.Popen(words, stdout=log, stderr=log, **where))
            self._wait_for(port)
            self._check_cluster()
            yield self
            self._check_cluster()
        finally:
            for server in self.servers:
                with suppress(psutil.NoSuchProcess):
                    server.kill()
                server.wait()

    def _wait_for(self, port: int) -> None:
        while all(server.poll() is None for server in self.servers):
            time.sleep(0.2)
            with suppress(OSError, ValueError):
                self.scheduler = json.loads((self.folder / "scheduler.json").read_text())["address"]
                return socket.create_connection(("127.0.0.1", port)).close()
        sys.exit((self.folder / "servers.log").read_text())

    def _check_cluster(self) -> None:
        def files() -> list[str]:
            import_module("tefs")
            return project_files()

        def ask() -> list[str]:
            with import_module("distributed").Client(self.scheduler) as client:
                client.wait_for_workers(2, timeout=120)
                answers = [*client.run(files).values(), client.run_on_scheduler(files)]
                return [file for answer in answers for file in answer]

        self._check(forked(ask))

    def _check(self, files: list[str]) -> None:
        """An installed copy of the project can stand in for a module that the tree lacks."""
        if foreign := [file for file in files if not Path(file).is_relative_to(self.tree)]:
            sys.exit(f"{foreign[0]} was imported, which is not in {self.tree}.")

    def inside(self, work: Callable[[], Any]) -> Any:
        """The result of `work` in a child process that imports this tree."""

        def child() -> tuple[Any, list[str]]:
            os.chdir(self.here)
            os.environ.update(self.environment, PREFECT_API_URL=self.api)
            sys.path.insert(0, str(self.tree))
            # Prefect read its settings when it was imported.
            context = import_module("prefect.context")
            context.GLOBAL_SETTINGS_CONTEXT = context.root_settings_context()
            return work(), project_files()

        result, files = forked(child)
        self._check(files)
        return result

    def call(self, command: str) -> tuple[Any, str, str]:
        """The exit status, standard output and standard error. It is for use `inside`."""
        sys.argv = ["tefs", *shlex.split(command)]
        sys.argv += ["--scheduler", self.scheduler] if sys.argv[1] == "run" else []
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)
            status: Any = 0
            try:
                import_module("flows.cli").main()
            except SystemExit as end:
                status = end.code or 0
            except Exception:
                status = traceback.format_exc()
            for stream, file in ((sys.stdout, out), (sys.stderr, err)):
                stream.flush()
                file.seek(0)
            return status, out.read(), err.read()

    def call_afresh(self, command: str) -> tuple[int, str, str]:
        """As a user does: in a new process, which starts a server and a cluster of its own."""
        words = [sys.executable, "-P", "-c", "from flows.cli import main; main()", *command.split()]
        environment = os.environ | self.environment
        done = subprocess.run(words, cwd=self.here, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stderr

    def enter(self, name: str, keys: str = "") -> None:
        self.here, self.outputs = self.folder / name, {}
        (self.here / "data").mkdir(parents=True)
        (self.here / "study.yaml").write_text(keys)

    def note(self, name: str, text: str) -> None:
        text = text.replace(str(self.folder), "<folder>").replace(self.scheduler, "<scheduler>")
        for pattern, mask in MASKS.items():
            text = re.sub(pattern, mask, text)
        self.outputs[name] = text

    def tefs(self, step: str, *commands: str) -> None:
        """Note what the commands print, and then the store and every file that they wrote."""
        ends = self.inside(lambda: [self.call(command) for command in commands])
        for command, end in zip(commands, ends, strict=True):
            self.note(f"{step}: tefs {command}", printed(command, *end))
        for path in sorted(self.here.rglob("*")):
            name = path.relative_to(self.here)
            if path.name == "tefs.db":
                for table, rows in store_rows(path).items():
                    self.note(f"{step}: {table}", rows)
            elif path.is_file() and name.parts[0] != "data" and not path.name.startswith("."):
                self.note(f"{step}: {name}", contents(path))
        shutil.rmtree(self.here / "out", ignore_errors=True)

    def night(self, step: str, flags: str = "") -> None:
        self.tefs(step, f"run study.yaml {flags}".strip(), *looks("status", "predict"))

    def read_all(self, step: str, basin: str, *more: str) -> None:
        exports = [
            f"export study.yaml --table {table} --out out/{table}.{kind}"
            for table in TABLES
            for kind in ("csv", "nc")
        ]
        others = "status study.yaml --prometheus", "report study.yaml --out out/report"
        histories = looks("history", f"history --basin {basin}")
        self.tefs(step, *histories, *others, *exports, *more)


def looks(*commands: str) -> list[str]:
    return [f"{command} study.yaml{form}" for command in commands for form in ("", " --json")]


# Outputs as text, without what must differ


def by_basin(rows: Iterable[Any], key: Callable[[Any], tuple[Any, Any]]) -> list[Any]:
    """`key` gives a row's run and basin. Only the order of the basins within a run is changed."""
    return [row for _, run in groupby(rows, lambda r: key(r)[0]) for row in sorted(run, key=key)]


def printed(command: str, status: Any, out: str, err: str) -> str:
    if command == "history study.yaml --json" and status == 0:
        out = json.dumps(by_basin(json.loads(out), lambda r: (r["run"], r["basin"])), indent=1)
    elif command == "history study.yaml":
        listed = re.compile(r"(\d+) .*? UTC +(.*)")
        lines = [(listed.match(line), n, line) for n, line in enumerate(out.splitlines())]
        lines = by_basin(lines, lambda own: own[0].groups() if own[0] else (own[1], ""))
        out = "\n".join(line for *_, line in lines)
    told = [re.sub(r"^\[\d+/", "[n/", line) for line in err.splitlines()]
    told = sorted(line for line in told if not WHEN_SLOW.search(line))
    return "\n".join([f"exit status {status}", out, "standard error:", *told])


def contents(path: Path) -> str:
    if path.suffix == ".nc":
        return netcdf_text(path)
    if path.suffix == ".csv" and path.parent.name == "out":
        head, *rows = path.read_text().splitlines()
        if head.startswith("run,time_stored,basin"):
            rows = by_basin(rows, lambda row: tuple(row.split(",")[0:3:2]))
        return "\n".join([head, *rows])
    if path.suffix in (".js", ".pdf"):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return path.read_text()


def netcdf_text(path: Path) -> str:
    data = xr.load_dataset(path, decode_cf=False)
    if "row" in data and "run" in data:
        keys = list(zip(data["run"].values, data["basin"].values, strict=True))
        order = by_basin(range(len(keys)), keys.__getitem__)
        data = data.isel(row=order).assign_coords(row=data["row"])
    lines = [str(data.attrs)]
    for name, own in data.variables.items():
        attributes, values = own.attrs, own.values.tolist()
        if name == "time_stored":
            attributes, values = attributes | {"units": "<clock>"}, "<clock>"
        lines += [f"{name} {own.dtype} {dict(own.sizes)} {attributes}", f"{name} {values}"]
    return "\n".join(lines)


def store_rows(path: Path) -> dict[str, str]:
    """By table. A result goes by its basin and run, since its id depends on who finished first."""
    with closing(sqlite3.connect(path)) as store:
        store.row_factory = sqlite3.Row
        results = store.execute("select id, basin, run_id from tefs_results")
        labels = {number: f"{basin} of run {run}" for number, basin, run in results}
        schema = store.execute("select type, name, sql from sqlite_master order by name").fetchall()
        texts = {"schema": "\n".join(str(sql) for *_, sql in schema)}
        for table in (name for kind, name, _ in schema if kind == "table"):
            rows = [dict(row) for row in store.execute(f"select * from {table} order by rowid")]
            for row in rows:
                if table in ("tefs_results", "tefs_forecasts"):
                    del row["id"]
                if "result_id" in row:
                    row["result_id"] = labels[row["result_id"]]
            rows.sort(key=lambda row: row.get("result_id") or row.get("basin") or "")
            cells = (f"{key}: {unpacked(value)}" for row in rows for key, value in row.items())
            texts[table] = "\n".join(cells)
    return texts


def unpacked(value: Any) -> str:
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    with suppress(TypeError, ValueError, zlib.error):
        return json.dumps(json.loads(zlib.decompress(b64decode(json.loads(value)))))
    return repr(value)


def differences(old: dict[str, str], new: dict[str, str]) -> Iterator[str]:
    for name in old | new:
        if name not in old or name not in new:
            yield f"{name}: only in the {'old' if name in old else 'new'} tree"
        elif old[name] != new[name]:
            pairs = zip_longest(old[name].split("\n"), new[name].split("\n"), fillvalue="<end>")
            number, (was, now) = next((n, p) for n, p in enumerate(pairs, 1) if p[0] != p[1])
            at = next(n for n, (a, b) in enumerate(zip_longest(was, now)) if a != b)
            start = max(at - 60, 0)
            yield f"{name}, line {number}\n    - {was[start:][:140]}\n    + {now[start:][:140]}"


# The studies


def us_rivers(count: int) -> dict[str, pd.DataFrame]:
    files = sorted((reference_data() / "rivers/us").glob("*.csv"))[:count]
    return {file.stem: pd.read_csv(file, index_col=0) for file in files}


def write(side: Side, rivers: dict[str, pd.DataFrame], days: int) -> None:
    for name, river in rivers.items():
        river[:days].to_csv(side.here / f"data/{name}.csv")


def demo(side: Side) -> None:
    side.here, side.outputs = side.folder / "demo", {}
    side.here.mkdir()
    side.note("tefs demo", printed("demo", *side.call_afresh("demo . --workers 2")))
    side.night("unchanged", "--json")
    side.read_all("read", "dry-plain")
    select = "select data/snowy-peaks.nc --target flow"
    side.tefs("select", f"{select} --rounds", f"{select} --json", "inspect data/dry-plain.nc")
    side.tefs("init", "init data --out out/study.yaml", "select data/dry-plain.nc --target flo")
    commands = "run", "serve", "select", "init", "history", "status", "report", "export", "predict"
    side.tefs("help", "--help", *(f"{command} --help" for command in commands))


def po(side: Side) -> None:
    side.enter("po", "basins: data/*.csv\ntarget: vhi\ntest_from: 2015-01-01\n")
    shutil.copytree(reference_data() / "paper/po", side.here / "data", dirs_exist_ok=True)
    side.night("first")
    side.night("unchanged")
    side.read_all("read", "Adda", "select data/Emiliani1.csv --target vhi --json")


def nights(side: Side) -> None:
    side.enter("nights", "basins: data/*.csv\ntarget: flow\nleads: 2\nreselect_after: 10\n")
    rivers = us_rivers(10)
    spiked, broken, cut, revised, *_ = rivers
    write(side, rivers, 1100)
    side.night("first")
    write(side, rivers, 1102)
    side.night("forecast")
    write(side, rivers, 1105)
    side.night("forecast again", "--json")
    write(side, rivers, 1111)
    side.night("select again")
    rivers[spiked].loc[rivers[spiked].index[1111], "flow"] = 40 * rivers[spiked].flow.max()
    write(side, rivers, 1113)
    side.night("spike")
    side.tefs("accept", f"accept study.yaml {spiked}", f"accept study.yaml {cut}")
    side.night("accepted")
    write(side, rivers, 1114)
    (side.here / f"data/{broken}.csv").write_text("<html>503 Service Unavailable</html>\n")
    side.night("broken file")
    rivers[revised].loc[rivers[revised].index[1000:1020], "flow"] *= 1.1
    write(side, rivers, 1115)
    path = side.here / f"data/{cut}.csv"
    path.write_bytes(path.read_bytes()[:-3])
    side.night("cut line and revision")
    side.night("unchanged")
    side.night("forced", "--force --json")
    side.read_all("read", spiked)


def many(side: Side) -> None:
    """Workers run whole basins when more than 16 are due."""
    side.enter("many", "basins: data/*.csv\ntarget: flow\nreselect_after: 10\n")
    rivers = us_rivers(19)
    joined = {f"site-{name}": rivers.pop(name) for name in list(rivers)[-2:]}
    # The table is the eighteenth file, so that workers also look for the files' members.
    spiked, broken, *_ = rivers
    rivers[spiked].loc[rivers[spiked].index[603], "flow"] = 40 * rivers[spiked].flow.max()
    for step, days in {"first": 600, "forecast": 602, "faults": 605, "select again": 611}.items():
        write(side, rivers, days)
        table = pd.concat({name: own[:days] for name, own in joined.items()}, names=["gauge_id"])
        table.to_csv(side.here / "data/table.csv")
        if step == "faults":
            (side.here / f"data/{broken}.csv").write_text("")
        side.night(step, "--json" if step == "forecast" else "")
    side.read_all("read", next(iter(joined)))


def classes(side: Side) -> None:
    keys = "threshold: 0.6\ntrailing_sums: [4w]\ntrailing_of: [precipitation]\nstability: 3\n"
    side.enter("classes", f"basins: data/*.csv\ntarget: flow\nreselect_after: 30d\n{keys}")
    rivers = us_rivers(2)
    for step, days in {"first": 1500, "forecast": 1503}.items():
        write(side, rivers, days)
        side.night(step)
    side.read_all("read", next(iter(rivers)), "report study.yaml --out out/paper --figures svg")


def options(side: Side) -> None:
    """It fills the tables of the export that the other studies leave empty."""
    keys = "always: [temperature]\ngroups: {water: [precip*]}\ntrailing_sums: [2w]\nby: level\n"
    side.enter("options", f"basins: data/*.csv\ntarget: flow\nlog_target: true\n{keys}")
    rivers = us_rivers(2)
    for step, days in {"first": 1500, "select again": 1503}.items():
        write(side, rivers, days)
        side.night(step)
    side.read_all("read", next(iter(rivers)))


def grid(side: Side) -> None:
    keys = "target: precip\nseason: 9-11\ncells: true\n"
    side.enter("grid", f"basins:\n  australia: [data/precip*.nc, data/Had*.nc]\n{keys}")
    for name in ("precip_au_son.nc", "HadISST_sst_5x5.nc"):
        shutil.copy(reference_data() / "climate" / name, side.here / "data")
    side.night("first")
    side.read_all("read", "australia", "report study.yaml --out out/paper --figures pdf")


def paper(side: Side) -> None:
    side.enter("paper", "basins: data/*.csv\ntarget: flow\npreset: paper\nlags: 2\n")
    write(side, rivers := us_rivers(2), 600)
    side.night("first")
    select = f"select data/{(name := next(iter(rivers)))}.csv --target flow --preset paper"
    side.read_all("read", name, f"{select} --direction backward --rounds", f"{select} --json")


STUDIES = {own.__name__: own for own in (demo, po, nights, many, classes, options, grid, paper)}


def compare(old: Side, new: Side, names: list[str], kept: Path) -> int:
    """The number of outputs that differ. The old tree runs only the studies that are not `kept`."""

    def outputs(side: Side, name: str) -> dict[str, str]:
        start = time.monotonic()
        STUDIES[name](side)
        seconds = time.monotonic() - start
        print(f"{name}, {side.folder.name}: {len(side.outputs)} outputs in {seconds:.0f} s")
        return side.outputs

    kept.mkdir(parents=True, exist_ok=True)
    if missing := [name for name in names if not (kept / f"{name}.json").exists()]:
        with old.serving():
            for name in missing:
                (kept / f"{name}.json").write_text(json.dumps(outputs(old, name)))
    count = 0
    with new.serving():
        for name in names:
            before = json.loads((kept / f"{name}.json").read_text())
            found = list(differences(before, outputs(new, name)))
            count += len(found)
            for difference in found[:20]:
                print(f"  {difference}")
            if found[20:]:
                print(f"  and {len(found) - 20} more")
    print(f"{count} outputs differ." if count else "No output differs.")
    return count


# Cost and size


def seconds_of(side: Side, afresh: bool = False) -> np.ndarray:
    """The CPU time of a run, with that of its servers and workers, and its wall time."""

    def clocks() -> np.ndarray:
        servers = 0 if afresh else sum(sum(own.cpu_times()[:2]) for own in side.servers)
        return np.array([sum(os.times()[2:4]) + servers, time.monotonic()])

    start, command = clocks(), "run study.yaml"
    status, _, err = (
        side.call_afresh(f"{command} --workers 2")
        if afresh
        else side.inside(lambda: side.call(command))
    )
    if status:
        sys.exit(f"The run ended with {status}: {err}")
    return clocks() - start


def night_costs(sides: list[Side], basins: int, repeats: int) -> Iterator[list[object]]:
    rivers = us_rivers(basins)
    days = min(map(len, rivers.values())) - 2 * repeats
    for side in sides:
        side.enter(f"cost-{basins}", "basins: data/*.csv\ntarget: flow\nreselect_after: 1000\n")
        write(side, rivers, days)
        if side is not sides[0]:
            # The first selection takes longest, and one serves both.
            shutil.copytree(sides[0].here / "results", side.here / "results")
        seconds_of(side)
    taken: dict[str, dict[Side, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for repeat in range(repeats):
        for side in sides[:: -1 if repeat % 2 else 1]:
            write(side, rivers, days + 2 * repeat + 1)
            taken["With start-up"][side].append(seconds_of(side, afresh=True))
            write(side, rivers, days + 2 * repeat + 2)
            taken["Servers running"][side].append(night := seconds_of(side))
            taken["Less an unchanged night"][side].append(night - seconds_of(side))
    for kind, by_side in taken.items():
        for at, clock in enumerate(("CPU", "Wall")):
            old, new = (np.array(by_side[side])[:, at] for side in sides)
            low, ratio, high = np.quantile(new / old, [0, 0.5, 1])
            medians = (f"{np.median(own):.2f} s" for own in (old, new))
            yield [basins, kind, clock, *medians, f"{ratio:.2f} ({low:.2f} to {high:.2f})"]


def modules_used(side: Side, command: str) -> str:
    """Those in which a function is called other than by an import, and those imported."""
    called, tree = set(), tuple(str(side.tree / package) for package in PACKAGES)

    def watch(frame: FrameType, event: str, _: object) -> None:
        file = frame.f_code.co_filename
        if event == "call" and file not in called and file.startswith(tree):
            callers = (own.f_code.co_filename for own, _ in traceback.walk_stack(frame))
            if frame.f_code.co_flags & CO_OPTIMIZED and not any("importlib" in c for c in callers):
                called.add(file)

    def count() -> str:
        threading.setprofile(watch)
        sys.setprofile(watch)
        status = side.call(command)[0]
        return f"failed: {status}" if status else f"{len(called)} of {len(project_files())}"

    return side.inside(count)


def size(side: Side) -> list[object]:
    files = [file for package in PACKAGES for file in (side.tree / package).rglob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    statements = sum(isinstance(node, ast.stmt) for node in nodes)
    texts = sum(isinstance(n, ast.Expr) and isinstance(n.value, ast.Constant) for n in nodes)
    side.enter("size", "basins: data/*.csv\ntarget: flow\n")
    write(side, rivers := us_rivers(1), 1100)
    commands = f"select data/{next(iter(rivers))}.csv --target flow", "run study.yaml"
    used = [modules_used(side, command) for command in commands]
    return [side.folder.name, len(files), statements, statements - texts, *used]


def cost(sides: list[Side], repeats: int) -> None:
    with ExitStack() as stack:
        for side in sides:
            stack.enter_context(side.serving())
        used = [f"`{command}`: modules called, of those imported" for command in ("select", "run")]
        print_table(["Tree", "Files", "Statements", "Less docstrings", *used], map(size, sides))
        if repeats:
            print_table(
                ["Basins", "A night that only forecasts", "Time", "Old", "New", "New / old"],
                (row for basins in (16, 24) for row in night_costs(sides, basins, repeats)),
            )


def import_libraries(folder: Path) -> None:
    """With none of the user's settings, which could name a real store, server or cluster."""
    for name in [name for name in os.environ if name.startswith(("PREFECT", "DASK", "TEFS_STORE"))]:
        del os.environ[name]
    os.environ.update(ENVIRONMENT, PREFECT_HOME=str(folder / "prefect"))
    # The command sets this itself, but in a fork that comes too late.
    os.environ[quiet := "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    for library in LIBRARIES:
        import_module(library)
    del os.environ[quiet]
    threadpool_limits(1, user_api="blas")
    gc.freeze()
    assert not project_files()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the commit's outputs")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--cost", action="store_true", help="compare sizes and the cost of a night")
    parser.add_argument("--repeats", type=int, default=3, help="with 0, only the sizes")
    asked = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    git = ["git", "-C", str(ROOT)]
    commit = subprocess.check_output([*git, "rev-parse", "--short=12", asked.commit], text=True)
    commit = commit.strip()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        (tree := folder / "tree").mkdir()
        archive = subprocess.check_output([*git, "archive", commit, *PACKAGES])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        import_libraries(folder)
        old, new = Side(tree, folder / "old"), Side(ROOT, folder / "new")
        if asked.cost:
            cost([old, new], asked.repeats)
        elif compare(old, new, asked.studies, (asked.keep or folder) / commit):
            sys.exit(1)


if __name__ == "__main__":
    main()
