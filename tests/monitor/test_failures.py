"""Whatever breaks, the operator hears of it, and `status` does not say that all is well."""

import os
import shutil
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from threading import Thread

import pytest

from tefs.monitor.watch import Watch
from tefs.monitor.watched_run import WatchedRun
from tests.flows.test_recovery import KILL, at, hanging
from tests.store.test_store import connection_to
from tests.support import basin, command, compute, document, strict_json, wait_until, write_study

pytestmark = pytest.mark.slow

# The system refuses to write past the start of any file, as a full disk would.
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
"""


@pytest.fixture
def write(tmp_path, receiver):
    def write(frame=None, rows=200, **keys):
        frames = {"a": basin(210)[:rows] if frame is None else frame}
        alerts = {"webhook": receiver.url, "heartbeat": receiver.url}
        return write_study(tmp_path, frames, **{"alerts": alerts, "reselect_after": 50} | keys)

    return write


def watch(path, status=1, **options):
    """The kinds of alert, from the command that cron runs."""
    found = document("status", path, "--notify", status=status, **options)
    assert found["healthy"] == (status == 0)
    return [alert["kind"] for alert in found["alerts"]]


def posted(receiver):
    return [body["kind"] for body in receiver.received]


def test_a_store_that_takes_no_writes_is_told_once_and_remembered(
    write, receiver, shared, either_store
):
    compute(write())
    path, full = write(rows=201), FULL_DISK if either_store.startswith("sqlite") else ""

    def set_read_only(value):
        if not full:
            with connection_to(either_store) as connection:
                connection.exec_driver_sql("SET TRANSACTION READ WRITE")
                alter = f'ALTER DATABASE "{connection.engine.url.database}" SET'
                connection.exec_driver_sql(f"{alter} default_transaction_read_only = {value}")

    set_read_only("on")
    command("run", path, shared, status=2, before=full)
    assert (posted(receiver), receiver.beats) == (["broken"], [])
    assert watch(path, before=full) == ["broken"]
    set_read_only("off")
    assert watch(path) == ["broken"]
    command("run", path, shared)
    assert (watch(path, status=0), posted(receiver), len(receiver.beats)) == ([], ["broken"], 1)


def allow_connections(url, allowed):
    server, _, name = url.rpartition("/")
    with connection_to(f"{server}/postgres") as connection:
        connection.exec_driver_sql(f'ALTER DATABASE "{name}" ALLOW_CONNECTIONS {allowed}')
    with connection_to(f"{server}/postgres") as connection:
        sessions = f"pg_stat_activity WHERE datname = '{name}'"
        connection.exec_driver_sql(f"SELECT pg_terminate_backend(pid, 5000) FROM {sessions}")


@pytest.mark.parametrize("either_store", ["postgresql"], indirect=True)
def test_postgresql_stops_in_the_middle_of_a_run(write, receiver, shared, either_store):
    compute(path := write())
    stop = f"import tests.monitor.test_failures as t; t.allow_connections({either_store!r}, False)"
    no_waits = "\nimport tasks.stages\nfor task in tasks.stages.TASKS.values(): task.retries = 0"
    before = at("INSERT INTO tefs_models", 1, stop) + no_waits
    command("run", path, shared, "--force", status=2, before=before)
    assert (posted(receiver), watch(path, status=2)) == (["broken"], ["broken"])
    assert 'tefs_healthy{study="rivers"} 0' in command("status", path, "--prometheus").stdout
    allow_connections(either_store, True)
    assert (watch(path), posted(receiver)) == (["broken"], ["broken"])


def test_an_alarm_outlasts_a_results_folder_that_cannot_be_used(write, receiver, shared, tmp_path):
    path = write()
    (tmp_path / "results").write_text("A file is in the folder's place.")
    command("run", path, shared, status=2)
    assert "broken" in watch(path)
    assert posted(receiver).count("broken") == 1


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("target:", "tagret:"),
        ("target: flow", "target: [flow"),
        ("  webhook:", "\twebhok"),
        ("  webhook: ", "  ? webhook "),
    ],
)
def test_a_typo_in_the_study_file_is_told(write, receiver, right, wrong):
    compute(path := write())
    path.write_text(path.read_text().replace(right, wrong))
    ran = command("run", path, status=2)
    assert (watch(path, status=2), posted(receiver)) == (["broken"], ["broken"])
    assert receiver.received[0]["study"] == "rivers"
    metrics = command("status", path, "--prometheus").stdout
    assert 'tefs_healthy{study="rivers"} 0' in metrics
    assert 'tefs_alert{study="rivers",basin="",kind="broken"} 1' in metrics
    written = [file.read_bytes() for file in path.parent.glob("results/*") if file.is_file()]
    assert b"token123" not in b"".join([*written, ran.stderr.encode()])


def test_a_store_that_is_lost_or_set_back_is_named(write, receiver, shared, tmp_path):
    compute(path := write())
    store = tmp_path / "results/tefs.db"
    older = store.read_bytes()
    compute(path, force=True)
    assert watch(path, status=0) == []
    whole = store.read_bytes()

    store.write_bytes(b"")
    assert "held 2 results" in command("run", path, shared, status=2).stderr
    assert (store.stat().st_size, watch(path), posted(receiver)) == (0, ["broken"], ["broken"])
    store.unlink()
    assert "held 2 results" in command("run", path, shared).stderr
    assert (watch(path), receiver.beats) == (["broken"], [])
    store.write_bytes(older)
    assert "now holds 1" in command("status", path, status=1).stdout.replace("\n", " ")
    store.write_bytes(whole)
    assert watch(path, status=0) == []


def test_an_alert_outlives_a_kill_during_its_post_and_its_own_clearing(write, receiver, shared):
    compute(write())
    revised = basin(210)[:201]
    revised.iloc[150, 0] += 0.3
    path, seen = write(revised), []
    pid = path.with_name("pid")

    def kill(body):
        seen.append(body)
        os.kill(int(pid.read_text()), signal.SIGKILL)
        return 500, {}

    receiver.answer = kill
    own_pid = f"import os; open({str(pid)!r}, 'w').write(str(os.getpid()))"
    command("run", path, shared, before=own_pid, status=-9)
    receiver.answer = lambda _: (503, {})
    assert "The webhook failed" in command("run", path, shared).stderr
    assert "not delivered yet: 1" in command("status", path).stderr
    receiver.answer = lambda _: (200, {})
    assert watch(path, status=0) == watch(path, status=0) == []
    (body,) = receiver.received
    assert (body["kind"], body["id"], body["cleared"]) == ("revised-data", seen[0]["id"], True)


def test_a_receiver_that_drips_holds_nothing_up(write):
    def drip(server):
        with suppress(OSError), server.accept()[0] as client:
            for byte in b"HTTP/1.1 200 OK\r\nX-Slow: " + b"x" * 200:
                client.send(bytes([byte]))
                time.sleep(0.2)

    with socket.create_server(("127.0.0.1", 0)) as server:
        Thread(target=drip, args=[server], daemon=True).start()
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        compute(path := write(alerts={"webhook": url, "max_data_age": "1d"}))
        short = "import tefs.monitor.receivers as r; r._POST_SECONDS = 1"
        done = command("status", path, "--notify", status=1, before=short)
    assert "(no answer in 1 seconds). Alerts that will be sent again: 1." in done.stderr


def test_a_run_that_never_ends_is_told_without_a_schedule(write, receiver, shared, tmp_path):
    compute(path := write(alerts={"webhook": receiver.url, "overdue_after": "1s"}))
    pid = tmp_path / "pid"
    before = hanging(pid)
    with ThreadPoolExecutor() as threads:
        run = threads.submit(command, "run", path, shared, "--force", before=before, status=-9)
        try:
            wait_until(lambda: pid.exists() and pid.read_text())
            time.sleep(1)
            assert watch(path) == ["overdue"]
        finally:
            os.kill(int(pid.read_text()), signal.SIGKILL)
        run.result()
    assert (watch(path), posted(receiver)) == (["failed"], ["overdue", "failed"])


def test_a_killed_run_is_told_by_the_next_one(write, receiver, shared):
    compute(path := write())
    command("run", path, shared, before=at("INSERT INTO tefs_runs", 1, KILL), status=-9)
    command("run", path, shared)
    assert [(body["kind"], body["cleared"]) for body in receiver.received] == [("failed", True)]
    assert watch(path, status=0) == []


def test_a_report_that_cannot_be_written_is_told(write, receiver, shared, tmp_path):
    compute(path := write())
    command("report", path)
    shutil.rmtree(pages := tmp_path / "results/study-report/basins")
    pages.write_text("A file is in the folder's place.")
    assert "Report:" not in command("run", path, shared).stdout
    assert (posted(receiver), receiver.beats, watch(path)) == (["broken"], [], ["broken"])
    pages.unlink()
    command("report", path)
    assert strict_json(command("status", path, "--json").stdout)["healthy"]


def test_a_run_that_ends_while_the_study_is_watched_raises_no_false_alert(write, receiver):
    compute(path := write(alerts={"webhook": receiver.url}))
    gappy = basin(210)
    gappy.iloc[-10:, 2] = None
    with ExitStack() as stack:
        with WatchedRun(path, print).going():
            early = stack.enter_context(Watch(path))
            early.read_store()
            compute(write(gappy, alerts={"webhook": receiver.url}), force=True)
        early.notify()
    assert watch(path) == posted(receiver) == ["missing-data"]
