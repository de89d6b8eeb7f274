"""Studies of many basins, which workers do whole."""

import os
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import dask.config
import pandas as pd
import pytest
from distributed import Client

from flows.cluster.connect import local_cluster
from flows.cluster.dispatch import Dispatch
from tefs import ClusterError
from tefs.config.basins import find_basins
from tefs.config.study import Study
from tefs.parallel.cluster import Cluster
from tefs.pipeline import fingerprint
from tests.flows.test_recovery import KILL, at, states
from tests.support import answers, basin, command, compute, document, wait_until, write_study

pytestmark = pytest.mark.slow

FRAMES = {f"basin-{seed:02}": basin(130, seed) for seed in range(18)}
EARLIER = {name: frame[:120] for name, frame in FRAMES.items()}
# The coordinating process may neither read a series nor draw a basin's page.
HANDS_OFF = """
import tefs.io.load, tefs.report.pages
tefs.io.load.open_sources = tefs.report.pages.basin_page = None
"""


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return answers(compute(write_study(tmp_path_factory.mktemp("alone"), EARLIER)).values())


def pages(folder):
    return {page.name: page.read_text() for page in (folder / "basins").iterdir()}


def test_workers_do_all_the_work_and_one_bad_basin_fails_alone(
    tmp_path, shared, prefect_server, alone
):
    path = write_study(tmp_path, EARLIER | {"short": basin(6)}, name="plenty")
    *good, short = document("run", path, shared, status=1, before=HANDS_OFF)["basins"]
    assert answers(good) == answers(document("history", path)) == alone
    assert short["error"].startswith("short.csv: Too few rows")
    command("report", path, "--out", tmp_path / "drawn-here")
    assert pages(tmp_path / "results/study-report") == pages(tmp_path / "drawn-here")
    assert states(prefect_server[1], "plenty") == ["FAILED"]
    with closing(sqlite3.connect(prefect_server[1] / "prefect.db", timeout=60)) as log:
        query = "SELECT 1 FROM log WHERE level = 40 AND message LIKE 'short: short.csv: Too few%'"
        assert wait_until(lambda: log.execute(query).fetchall())

    (tmp_path / "data/short.csv").unlink()
    again = document("run", path, shared, before=HANDS_OFF)["basins"]
    assert answers(again) == alone
    assert {record["state"] for record in again} == {"unchanged"}


def test_workers_check_and_forecast_as_this_process_does(tmp_path, shared):
    later = FRAMES | {"basin-00": FRAMES["basin-00"].copy()}
    later["basin-00"].iloc[125, 0] = 500
    for name in ("here", "there"):
        compute(write_study(tmp_path / name, EARLIER, reselect_after=50))
    here, there = (write_study(tmp_path / n, later, reselect_after=50) for n in ("here", "there"))
    ran = document("run", there, shared, before=HANDS_OFF)
    assert ran["forecast_only"] == list(FRAMES)
    assert answers(ran["basins"]) == answers(compute(here).values())
    alerts = document("status", there, status=1)["alerts"]
    assert [(alert["basin"], alert["kind"]) for alert in alerts] == [("basin-00", "suspect-data")]


def test_files_that_workers_cannot_see_are_sent(tmp_path, shared, alone):
    long = {name: EARLIER[name] for name in ("basin-00", "basin-01")}
    frames = {name: frame for name, frame in EARLIER.items() if name not in long}
    frames["both"] = pd.concat(long, names=["basin"])
    # This leads to another folder in each process.
    path = write_study(tmp_path, frames, basins="/proc/self/cwd/data/*.csv")
    ran = answers(document("run", path, shared, cwd=tmp_path, before=HANDS_OFF)["basins"])
    assert {name: ran[name]["steps"] for name in ran} == {n: alone[n]["steps"] for n in alone}
    assert ran["basin-05"] == alone["basin-05"]


def test_a_large_basin_has_its_rounds_fanned_out(tmp_path, shared, prefect_server):
    path = write_study(tmp_path, EARLIER | {"large": basin(2000)}, name="uneven")
    lower = "import flows.many_basins; flows.many_basins._LARGE_SECONDS = 0.001, 0.001"
    assert document("run", path, shared, before=lower)["basins"][-1]["selected"] == ["rain", "heat"]
    assert states(prefect_server[1], "uneven") == ["COMPLETED"] * 2
    assert states(prefect_server[1], "uneven: large") == ["COMPLETED"]


def test_a_killed_run_stores_each_basin_once(tmp_path, shared, either_store, alone):
    path = write_study(tmp_path, EARLIER)
    command("run", path, shared, before=at("INSERT INTO tefs_models", 3, KILL), status=-9)
    assert 0 < len(document("history", path)) < 3
    command("run", path, shared)
    history = document("history", path)
    assert (len(history), answers(history)) == (len(alone), alone)


def name_unless_fatal(once, own):
    if own.name == "basin-05" and not once.exists():
        once.touch()
        os._exit(1)
    if own.name == "basin-02":
        os._exit(1)
    return own.name


def test_a_basin_that_kills_workers_fails_alone(tmp_path):
    basins = find_basins(Study.read(write_study(tmp_path, EARLIER)))[:8]
    work = partial(name_unless_fatal, tmp_path / "once")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        local_cluster(2) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        found = {
            own.name: value for own, value in Dispatch(Cluster(client), ((b, work) for b in basins))
        }
    assert isinstance(found.pop("basin-02"), ClusterError)
    assert found == {own.name: own.name for own in basins if own.name != "basin-02"}


def test_an_untouched_file_is_not_read_again_but_any_write_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_SETTLED_SECONDS", 0)
    compute(path := write_study(tmp_path, {"a": basin(120)}))
    with monkeypatch.context() as patch:
        patch.setattr(fingerprint, "_hashes", {})
        patch.setattr("hashlib.file_digest", None)
        patch.setattr("tefs.io.load.open_sources", None)
        assert compute(path)["a"]["state"] == "unchanged"
    file = Path(tmp_path, "data/a.csv")
    before = file.stat()
    file.write_text(file.read_text().replace("11", "12", 1))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert compute(path)["a"]["state"] == "computed"
    next((tmp_path / "results").glob(".*.files")).write_text('{"version": ')
    assert compute(path)["a"]["state"] == "unchanged"


def test_history_lists_only_the_newest_unless_asked(tmp_path):
    compute(path := write_study(tmp_path, dict(list(EARLIER.items())[:3])))
    few = "import flows.cli.read_results as r; r._RESULTS_LISTED = 2"
    shown = command("history", path, before=few).stdout
    assert (shown.count("basin-"), "--limit shows more" in shown) == (2, True)
    assert command("history", path, "--limit", 3, before=few).stdout.count("basin-") == 3
    assert len(document("history", path, before=few)) == 3
