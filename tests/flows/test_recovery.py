"""Runs that are killed, that race, and that meet passing faults."""

import os
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from tefs.selection.run import run_selection
from tests import forked
from tests.support import (
    answers,
    basin,
    command,
    compute,
    document,
    strict_json,
    wait_until,
    write_study,
)

# Has `tefs` do something just before the n-th SQL statement that starts with some words.
INTERRUPTED = """
import itertools, os, signal, sqlalchemy

count = itertools.count(1)
# A shell has its background jobs ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

@sqlalchemy.event.listens_for(sqlalchemy.Engine, "before_cursor_execute")
def interrupt(connection, cursor, statement, *_):
    if statement.startswith({words!r}) and next(count) == {nth}:
        {action}
"""
FRAMES = {"a": basin(), "b": basin(seed=1, wind=0.5)}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return answers(compute(write_study(tmp_path_factory.mktemp("calm"), FRAMES)).values())


KILL = "os.kill(os.getpid(), signal.SIGKILL)"


def at(words, nth, action):
    return INTERRUPTED.format(words=words, nth=nth, action=action)


def hanging(pid_file):
    """It stops once its basin is running, and before it holds any lock on the store."""
    return f"""
import os, time, tefs.pipeline.load

def hold(basin):
    open({str(pid_file)!r}, "w").write(str(os.getpid()))
    time.sleep(300)

tefs.pipeline.load.read_series = hold
"""


def states(home, study):
    """Of a study's flows and its basins', in the database of a Prefect server."""
    with closing(sqlite3.connect(Path(home, "prefect.db"), timeout=60)) as log:
        query = "SELECT state_type FROM flow_run WHERE name LIKE ? ORDER BY created"
        return [state for (state,) in log.execute(query, [f"{study}%"])]


def with_own_worker(path, before):
    program = before + forked.MAIN
    arguments = [sys.executable, "-c", program, "run", str(path), "--workers", "1", "--json"]
    return psutil.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


@pytest.mark.parametrize(
    ("table", "nth", "stored", "resumed"),
    [
        ("saved_rounds", 3, [], "a: resuming after round 2"),
        ("models", 2, ["a"], "b: resuming after round 8"),
    ],
    ids=["mid-selection", "mid-write"],
)
def test_a_killed_run_is_finished_by_the_next(
    tmp_path, shared, either_store, undisturbed, table, nth, stored, resumed
):
    path = write_study(tmp_path, FRAMES, basins_at_once=1)
    command("run", path, shared, before=at(f"INSERT INTO tefs_{table}", nth, KILL), status=-9)
    assert answers(document("history", path)) == {name: undisturbed[name] for name in stored}

    assert resumed in command("run", path, shared).stderr
    history = document("history", path)
    assert (len(history), answers(history)) == (2, undisturbed)


def test_rounds_are_not_resumed_once_other_values_are_left_out(tmp_path, monkeypatch):
    frame = basin()
    frame.iloc[100, 0] = 6553.5
    path = write_study(tmp_path, {"a": frame}, max_features=1)
    resumed = []

    def break_off(lagged, pool, observer):
        resumed.append(len(observer.saved))
        run_selection(lagged, pool, observer)
        raise InterruptedError

    def run():
        with pytest.raises(InterruptedError):
            compute(path)

    monkeypatch.setattr("tasks.stored_run.run_selection", break_off)
    run()
    run()
    assert "Accepted: 'rain'" in command("accept", path, "a").stdout
    run()
    assert list(map(bool, resumed)) == [False, True, False]


def test_the_flows_of_a_killed_run_are_closed_and_those_of_a_live_one_are_not(
    tmp_path, shared, prefect_server
):
    path, home = write_study(tmp_path / "a", {"a": basin()}, name="cut"), prefect_server[1]
    other = write_study(tmp_path / "b", {"a": basin()}, name="bystander")
    held = hanging(tmp_path / "pid")
    with ThreadPoolExecutor() as threads:
        run = threads.submit(command, "run", path, shared, before=held, status=-9)
        pid = int(
            wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        )
        try:
            command("run", other, shared)
            assert states(home, "cut") == ["RUNNING", "RUNNING"]
        finally:
            os.kill(pid, signal.SIGKILL)
        run.result()
    command("run", other, shared)
    assert states(home, "cut") == ["CRASHED", "CRASHED"]
    assert set(states(home, "bystander")) == {"COMPLETED"}


def test_a_killed_run_leaves_no_worker_behind(tmp_path, prefect_server):
    with with_own_worker(
        write_study(tmp_path, FRAMES), at("INSERT INTO tefs_saved_rounds", 1, KILL)
    ) as run:
        wait_until(lambda: len(run.children(recursive=True)) > 1)
        children = run.children(recursive=True)
        _, err = run.communicate(timeout=200)
    assert (run.returncode, "leaked" in err) == (-signal.SIGKILL, False)
    assert not psutil.wait_procs(children, timeout=20)[1]


@pytest.mark.slow
def test_ctrl_c_ends_a_run_with_one_line_and_no_alert(tmp_path, undisturbed):
    path = write_study(tmp_path, FRAMES, name="stopped")
    # As a terminal does, to the workers too.
    ctrl_c = at("INSERT INTO tefs_saved_rounds", 2, "os.killpg(0, signal.SIGINT)")
    with with_own_worker(path, ctrl_c) as run:
        children = wait_until(lambda: run.children(recursive=True))
        _, err = run.communicate(timeout=200)
    after = [line for line in err.partition("0 unchanged\n")[2].splitlines() if line[0] != "["]
    assert (run.returncode, [line.partition(".")[0] for line in after]) == (130, ["Interrupted"])
    assert not psutil.wait_procs(children, timeout=20)[1]
    assert [alert["kind"] for alert in document("status", path, status=1)["alerts"]] == ["overdue"]
    left = states(os.environ["PREFECT_HOME"], "stopped")
    assert (left[0], "RUNNING" in left) == ("CRASHED", False)
    assert answers(compute(path).values()) == undisturbed


def test_two_runs_at_once_on_a_new_store(tmp_path, shared, either_store, undisturbed):
    path = write_study(tmp_path, FRAMES)
    with ThreadPoolExecutor() as threads:
        runs = list(threads.map(lambda _: document("run", path, shared), range(2)))
    assert [answers(run["basins"]) for run in runs] == [undisturbed, undisturbed]
    history = document("history", path)
    assert (len(history), answers(history)) == (2, undisturbed)


def test_a_passing_fault_of_the_store_is_retried(tmp_path, shared, undisturbed):
    path = write_study(tmp_path, FRAMES)
    fault = at(
        "INSERT INTO tefs_scores", 1, "raise sqlalchemy.exc.OperationalError('', [], OSError())"
    )
    ran = document("run", path, shared, before=fault)
    assert answers(ran["basins"]) == answers(document("history", path)) == undisturbed


def test_a_file_that_changes_while_it_is_read_is_read_again(tmp_path, shared):
    path = write_study(tmp_path, {"a": basin()})
    file = tmp_path / "data/a.csv"
    whole = file.read_text()
    file.write_text(whole[:20])
    program = f"""
import pathlib, tefs.pipeline.load

def read_while_written(basin, read=tefs.pipeline.load.read_series):
    try:
        return read(basin)
    finally:
        pathlib.Path({str(file)!r}).write_text({whole!r})

tefs.pipeline.load.read_series = read_while_written
"""
    assert document("run", path, shared, before=program)["basins"][0]["data"]["steps"] == 400
    assert compute(path)["a"]["state"] == "unchanged"


def test_a_file_that_a_writer_has_locked_is_read_once_it_is_free(tmp_path, shared):
    path = write_study(tmp_path, {}, basins="a.nc")
    basin().to_xarray().to_netcdf(file := tmp_path / "a.nc")
    program = f"""
import fcntl, sys, tefs.pipeline.load

writer = open({str(file)!r})
fcntl.flock(writer, fcntl.LOCK_EX)

def read_while_locked(basin, read=tefs.pipeline.load.read_series):
    try:
        return read(basin)
    except ValueError as error:
        writer.close()
        print(error, file=sys.stderr)
        raise

tefs.pipeline.load.read_series = read_while_locked
"""
    run = command("run", path, shared, "--json", before=program)
    assert "a.nc: another program is writing it" in run.stderr
    assert strict_json(run.stdout)["basins"][0]["state"] == "computed"


def test_a_run_that_breaks_off_raises_an_alert(tmp_path, shared):
    path = write_study(tmp_path, FRAMES)
    bug = at("INSERT INTO tefs_basins", 1, "raise KeyError('a bug')")
    assert forked.run(["run", str(path), shared], None, dict(os.environ), bug).returncode == 1
    (alert,) = document("status", path, status=1)["alerts"]
    assert (alert["kind"], alert["message"]) == ("failed", "Unexpected KeyError('a bug')")
