"""However a run is stuck, it ends soon after its `timeout`, and says so."""

import os
import socket
import threading
from asyncio import CancelledError
from uuid import uuid4

import httpx
import psutil

from flows.threads import as_finished, lent
from tests.support import basin, command, document, wait_until, write_study

# The limit is cut short once the run is stuck, so that a slow machine cannot reach it sooner.
STUCK = """
import ctypes, os, signal, subprocess, time
from flows import basin, time_limit

time_limit._GRACE_SECONDS = {grace}
stage = basin.OwnFlow.stage

def stick(self, name, work):
    if self.job.basin.name == "stuck":
        (limit,) = time_limit._of_command
        limit._began = time.monotonic() - limit._limit.total_seconds()
        limit.set(limit._limit)
        {how}
    return stage(self, name, work)

basin.OwnFlow.stage = stick
"""


def state_of(url, name):
    which = {"flow_runs": {"name": {"any_": [name]}}}
    (run,) = httpx.post(f"{url}/flow_runs/filter", json=which, timeout=60).json()
    return run["state_name"]


def stuck_study(folder, receiver):
    name, frames = uuid4().hex, {"done": basin(), "stuck": basin(seed=1)}
    keys = {"timeout": "1h", "basins_at_once": 1, "alerts": {"webhook": receiver.url}}
    return name, write_study(folder, frames, name=name, **keys)


def failures(alerts):
    return [alert for alert in alerts if alert["kind"] != "overdue"]


def check_ending(path, receiver, stderr):
    assert stderr.count("error: The run was stopped at its `timeout` of 1:00:00") == 1
    (post,) = failures(receiver.received)
    assert (post["kind"], post["basin"]) == ("failed", None)
    assert "`timeout`" in post["message"]
    (alert,) = failures(document("status", path, status=1)["alerts"])
    assert alert["message"] == post["message"]
    assert [record["basin"] for record in document("history", path)] == ["done"]


def test_a_basin_that_waits_on_a_file_is_left_behind(tmp_path, shared, prefect_server, receiver):
    name, path = stuck_study(tmp_path, receiver)
    os.mkfifo(tmp_path / "fifo")
    how = "signal.setitimer(signal.ITIMER_REAL, 0.1); open('fifo')"
    done = command(
        "run", path, shared, cwd=tmp_path, before=STUCK.format(grace=100, how=how), status=2
    )
    check_ending(path, receiver, done.stderr)
    assert state_of(prefect_server[0], name) == "TimedOut"


def test_a_c_call_that_holds_pythons_lock_is_killed(tmp_path, shared, prefect_server, receiver):
    name, path = stuck_study(tmp_path, receiver)
    how = (
        "open('child', 'x').write(str(subprocess.Popen(['sleep', '600']).pid)); "
        "signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals()); "
        "ctypes.PyDLL(None).sleep(600)"
    )
    done = command(
        "run", path, shared, cwd=tmp_path, before=STUCK.format(grace=0.5, how=how), status=-9
    )
    check_ending(path, receiver, done.stderr)
    assert state_of(prefect_server[0], name) == "TimedOut"

    def has_ended():
        try:
            return psutil.Process(int((tmp_path / "child").read_text())).status() == "zombie"
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, 10)


def test_the_limit_holds_before_the_flow_has_started(tmp_path, shared, receiver):
    path = write_study(tmp_path, {"a": basin()}, timeout="0.1s", alerts={"webhook": receiver.url})
    before = "from flows import time_limit; time_limit._GRACE_SECONDS = 0"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        told = command("run", path, shared, before=before, status=2, PREFECT_API_URL=url).stderr
    assert "`timeout`" in told
    assert ["`timeout`" in post["message"] for post in failures(receiver.received)] == [True]


def test_a_thread_that_is_left_behind_stores_nothing_and_no_other_starts():
    stored, begun, outcome, release = [], [], [], threading.Event()

    def work(item):
        begun.append(item)
        if item == "slow":
            release.wait()
        try:
            store.append(item)
        except CancelledError:
            outcome.append("cancelled")

    with lent(stored) as store:
        next(as_finished(work, ["slow", "quick", "late"], at_once=2))
    release.set()
    wait_until(lambda: outcome)
    assert (stored, sorted(begun)) == (["quick"], ["quick", "slow"])
