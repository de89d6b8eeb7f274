"""Generated basins, and ways to run them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml

from tasks.stored_run import StoredRun
from tefs.clock import now
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.parallel.pool import LocalPool
from tefs.pipeline.plan import Plan
from tefs.store import Store
from tefs.store.record import Failure, Outcome
from tefs.store.summary import RunOutcomes
from tefs.systems import autoregressive
from tests import forked

TEFS = str(Path(sys.executable).with_name("tefs"))


def basin(rows=400, seed=0, rain=0.8, heat=-0.6, wind=0.0, start="2020-01-01"):
    """flow follows rain one day later and heat two days later. Weights may vary by row."""
    random = np.random.default_rng(seed)
    names = ["rain", "heat", "wind", "cloud"]
    frame = pd.DataFrame(autoregressive(random.standard_normal((rows, 4)), 0.4), columns=names)
    inflow = rain * frame.rain.shift(1) + heat * frame.heat.shift(2) + wind * frame.wind.shift(1)
    frame["flow"] = autoregressive(inflow.fillna(0).to_numpy() + random.normal(0, 0.5, rows), 0.4)
    return frame.set_index(pd.date_range(start, periods=rows, name="date"))


def proxy_basin(rows=3000):
    """flow sums weeks of rain. soil is a rough measure of that sum, so it leads the first round."""
    random = np.random.default_rng(0)
    rain, wind, noise, error = random.standard_normal((4, rows))
    store = autoregressive(rain, 0.93)
    X = pd.DataFrame({"rain": rain, "soil": rain + 0.7 * store + 0.4 * error, "wind": wind})
    return X, pd.Series(np.roll(store, 1) + 0.7 * noise)


def river(rows=1500, seed=0, dry=False, rainless=0):
    """Rain fills a store that drains faster when full. A dry river loses its last trickle."""
    random = np.random.default_rng(seed)
    rain = random.exponential(8, rows) * (random.random(rows) < (0.05 if dry else 0.35))
    rain[rows - rainless :] = 0
    flow, store = np.empty(rows), 20.0
    for day in range(rows):
        flow[day] = min(0.01 * store**1.6, 0.8 * store)
        store = max(store - flow[day] - 0.4 * dry, 0) + rain[day] * random.lognormal(0, 0.3)
    columns = {"rain": rain, "wind": random.normal(5, 1, rows), "flow": flow}
    return pd.DataFrame(columns, pd.date_range("2015-01-01", periods=rows, name="date"))


def split(frame):
    return frame.drop(columns="flow"), frame["flow"]


def write_study(folder, frames, **keys):
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(folder / "data" / f"{name}.csv")
    study = {"name": "rivers", "basins": "data/*.csv", "target": "flow", "lags": 2, **keys}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def compute(path, force=False, failing=False):
    """A run in this process, for tests that need many runs and no flow."""
    study = Study.read(path)
    with Store.of(study) as store:
        run = store.start_run()
        plan = Plan(study, store, run, now(), force)
        store.set_basins(plan.names, plan.unchanged)
        outcomes = {}
        for _ in plan.turns(outcomes):
            for job in plan.ready:
                try:
                    outcomes[job.basin.name] = StoredRun(LocalPool(1), job=job, store=store).run()
                except InputError as error:
                    if not failing:
                        raise
                    outcomes[job.basin.name] = Outcome("failed", error=str(error))
        states = {n: outcomes[n].state if n in outcomes else "unchanged" for n in plan.names}
        store.finish_run(run)
        failures = [
            Failure(basin=n, target="", error=o.error) for n, o in outcomes.items() if o.error
        ]
        records = RunOutcomes(run, states, failures, []).whole_records(
            store, store.snapshot().newest
        )
        return {record["basin"]: record for record in records}


def command(*arguments, status=0, cwd=None, fresh=False, before="", **environment):
    """`tefs` in a process of its own: forked, or with `fresh` as the installed command.

    Prefect's logging and Dask are set up on import, so only a fresh one heeds their variables.
    """
    arguments, environment = list(map(str, arguments)), os.environ | environment
    if fresh:
        options = {"cwd": cwd, "env": environment, "timeout": 300}
        done = subprocess.run([TEFS, *arguments], capture_output=True, text=True, **options)
    else:
        done = forked.run(arguments, cwd, environment, before)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def document(*arguments, **options):
    return strict_json(command(*arguments, "--json", **options).stdout)


def answers(records):
    """Records by basin, without what differs from run to run."""
    passing = ("run", "time_stored", "state")
    return {r["basin"]: {key: r[key] for key in r if key not in passing} for r in records}


def listeners(process):
    """The addresses that a process and its descendants listen on."""
    family = [process, *process.children(recursive=True)]
    sockets = [one for member in family for one in member.net_connections("inet")]
    return {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.2)
    return result
