"""`tefs run` and `tefs demo`, through real Prefect flows and real Dask workers."""

import os
import re
import socket
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import psutil
import pytest
import sqlalchemy as sa

from flows.serving.user_settings import SERVER_PASSWORD
from tefs.scaffold.demo import write_demo
from tests.conftest import program, unavailable
from tests.support import (
    TEFS,
    answers,
    basin,
    command,
    document,
    listeners,
    strict_json,
    wait_until,
    write_study,
)


def prefect_records(url, kind, **filters):
    return httpx.post(f"{url}/{kind}/filter", json=filters).raise_for_status().json()


@pytest.mark.slow
def test_the_demo_needs_no_server_and_listens_on_loopback_alone(tmp_path):
    (tmp_path / "flows").mkdir()
    for module in ("flows/__init__.py", "tasks.py"):
        (tmp_path / module).write_text("raise SystemExit('the wrong module')")
    # The manual's tests run its forecasts, which take most of its time.
    study = write_demo(tmp_path / "tefs-demo")
    study.write_text(study.read_text().partition("leads:")[0])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([TEFS, "demo", "--json"], cwd=tmp_path, **pipes) as demo:
        assert "demo: 4 to compute, 0 unchanged\n" in iter(demo.stderr.readline, "")
        # Prefect's server, and then a worker.
        wait_until(lambda: sum(bool(listeners(child)) for child in demo.children()) > 1)
        children, addresses = demo.children(recursive=True), listeners(demo)
        (server,) = [
            child for child in children if "flows.serving.server_process" in child.cmdline()
        ]
        (port,) = {one.laddr.port for one in server.net_connections() if not one.raddr}
        assert httpx.post(f"http://127.0.0.1:{port}/api/flow_runs/filter").status_code == 401
        password = server.environ()[SERVER_PASSWORD].partition(":")[2]
        out, err = demo.communicate(timeout=200)
    assert (demo.returncode, addresses) == (0, {"127.0.0.1"})
    # On a slow machine, a basin also tells how far it is.
    lines = [line for line in err.splitlines() if not re.match(r"[a-z]+-[a-z]+: ", line)]
    assert [line[:2] for line in lines] == ["[1", "[2", "[3", "[4"]
    assert not psutil.wait_procs(children, timeout=10)[1]

    shown = strict_json(out)
    assert {record["basin"]: sorted(record["selected"]) for record in shown["basins"]} == shown[
        "true"
    ]
    assert (tmp_path / "tefs-demo/results/study-report/index.html").exists()
    with closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"))) as log:
        tasks = log.execute(
            "SELECT count(*) FROM task_run WHERE name = 'dry-plain' AND state_type = 'COMPLETED'"
        )
        assert tasks.fetchone() == (6,)
    written = [*tmp_path.rglob("*"), *Path(os.environ["PREFECT_HOME"]).rglob("*")]
    texts = [(out + err).encode(), *(file.read_bytes() for file in written if file.is_file())]
    assert len(password) > 30
    assert not any(password.encode() in text for text in texts)


def test_a_bad_file_whose_name_is_not_utf_8_gets_a_plain_error(tmp_path, shared):
    path = write_study(tmp_path, {os.fsdecode(b"Isar-M\xfcnchen"): basin(6)})
    (record,) = document("run", path, shared, status=1)["basins"]
    assert record["error"].startswith("Isar-M\\udcfcnchen.csv: Too few rows")


def test_a_bad_basin_fails_alone_and_the_rest_equal_one_process(tmp_path, prefect_server, shared):
    path = write_study(
        tmp_path,
        {"good": basin(), "short": basin(6), "other": basin(seed=1, rain=0.2)},
        name="Mixed <Bag>",
    )
    ran = document("run", path, shared, status=1)
    good, other, short = ran["basins"]
    assert [record["state"] for record in ran["basins"]] == ["computed", "computed", "failed"]
    assert "Too few rows" in short["error"]
    assert good == document("select", tmp_path / "data/good.csv", "--target", "flow", "--lags", 2)
    assert answers(document("history", path)) == answers([good, other])
    assert {test["feature"]: test["p_value"] < 0.01 for test in ran["invariance"]}["rain"]
    assert [alert["basin"] for alert in document("status", path, status=1)["alerts"]] == ["short"]

    url, _ = prefect_server
    runs = prefect_records(url, "flow_runs", flow_runs={"name": {"like_": "Mixed <Bag>"}})
    assert {run["name"]: run["state_type"] for run in runs} == {
        "Mixed <Bag>": "FAILED",
        "Mixed <Bag>: good": "COMPLETED",
        "Mixed <Bag>: other": "COMPLETED",
        "Mixed <Bag>: short": "FAILED",
    }
    assert sum(run["parent_task_run_id"] is not None for run in runs) == 3
    own = {"flow_run_id": {"any_": [run["id"] for run in runs]}}
    artifacts = {
        item["type"]: item["data"] for item in prefect_records(url, "artifacts", artifacts=own)
    }
    assert artifacts["progress"] == 100
    assert "| good | computed | rain, heat |" in artifacts["markdown"]
    tasks = wait_until(
        lambda: prefect_records(
            url,
            "task_runs",
            task_runs={"name": {"any_": ["short"]}, "state": {"type": {"any_": ["FAILED"]}}},
        )
    )
    assert [task["run_count"] for task in tasks] == [1]

    (tmp_path / "data/good.csv").write_text("spoilt")
    write_study(tmp_path, {"short": basin()})
    again = document("run", write_study(tmp_path, {}, name="Mixed <Bag>"), shared, status=1)
    assert [record["state"] for record in again["basins"]] == ["failed", "unchanged", "computed"]
    assert answers(document("history", path))["good"] == answers([good])["good"]


@pytest.mark.parametrize(
    "keys", [{}, {"threshold": 0.35, "lags": "0-2"}], ids=["regression", "classes"]
)
def test_the_po_basins(tmp_path, reference_data, shared, keys):
    basins = str(reference_data / "paper/po/*.csv")
    path = write_study(
        tmp_path,
        {},
        basins=basins,
        target="vhi",
        test_from="2015-01-01",
        **{"lags": 3, "target_lags": 3, **keys},
    )
    command("run", path, shared)
    records = document("history", path)
    assert [record["rows"] for record in records] == [{"train": 636, "test": 228}] * 7
    assert all(("brier" in record["scores"]["selected"]) == bool(keys) for record in records)


def test_real_downloads(tmp_path, reference_data, shared):
    inputs = reference_data / "inputs"

    def files(*patterns):
        return [str(inputs / pattern) for pattern in patterns]

    basins = {
        "camels": {"files": files("basins/01022500_*"), "target": "column_5"},
        "stations": files("basins/*Matapedia*"),
        "snow": {
            "files": files("basins/Qobs_*", "grids/snw_*"),
            "region": files("polygons/matapedia.geojson")[0],
        },
    }
    camels, snow, stations = document(
        "run", write_study(tmp_path, {}, basins=basins, target="discharge"), shared
    )["basins"]
    assert "prcp(mm/day)" in camels["selected"]
    assert "pr" in stations["selected"]
    assert snow["data"]["candidates"] == 1
    assert snow["rows"]["train"] > 3000


def test_a_password_shows_nowhere(tmp_path, postgres_url, prefect_server, shared):
    url = sa.make_url(postgres_url)
    wrong = url.set(password=f"{url.password}-wrong").render_as_string(hide_password=False)
    path = write_study(tmp_path, {"a": basin(), "short": basin(5)}, store=postgres_url)
    loud = {"PREFECT_LOGGING_LEVEL": "DEBUG"}
    ran = [
        command("run", path, "--json", shared, status=1, fresh=True, **loud),
        command("history", path, "--json"),
    ]
    ran += [command(name, path, status=2, TEFS_STORE=wrong) for name in ("run", "status")]
    assert "password authentication failed" in ran[-1].stderr
    written = [*(tmp_path / "results").rglob("*"), *prefect_server[1].rglob("*")]
    texts = [file.read_bytes() for file in written if file.is_file()]
    assert any(b"rivers: short" in text for text in texts)
    for text in [*texts, *((done.stdout + done.stderr).encode() for done in ran)]:
        assert url.password.encode() not in text


@pytest.fixture
def silent_port():
    """A port of our own that nothing listens on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_unreachable_services_are_prompt_errors(tmp_path, silent_port, prefect_server):
    path, address = write_study(tmp_path, {"a": basin()}), f"127.0.0.1:{silent_port}"
    assert (
        "Cannot reach a Dask scheduler"
        in command("run", path, "--scheduler", address, status=2).stderr
    )
    done = command(
        "run", path, "--workers", 1, status=2, fresh=True, PREFECT_API_URL=f"http://{address}/api"
    )
    assert "No Prefect server answers" in done.stderr
    assert not (tmp_path / "results/tefs.db").exists()
    assert "No Prefect server answers" in command("status", path, status=1).stdout


@contextmanager
def running(*arguments):
    process = psutil.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)


def test_an_external_cluster_over_tls_that_cannot_see_the_files(
    tmp_path, prefect_server, monkeypatch
):
    hidden = [program("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*hidden, "true"], capture_output=True).returncode:
        unavailable("this system does not allow mount namespaces")
    key, certificate, contact = (
        tmp_path / name for name in ("key.pem", "cert.pem", "scheduler.json")
    )
    request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout {key} -out {certificate}"
    subprocess.run([program("openssl"), *request.split()], check=True, capture_output=True)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TLS__CA_FILE", str(certificate))
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY", str(key))
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT", str(certificate))

    path = write_study(tmp_path / "study", {"a": basin()})
    hidden += [
        "sh",
        "-c",
        f'mount -t tmpfs none {path.parent} && test ! -e {path} && exec "$@"',
        "-",
    ]
    dask = [*hidden, Path(TEFS).with_name("dask")]
    local = [
        "--host",
        "127.0.0.1",
        "--protocol",
        "tls",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with running(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", contact):
        address = strict_json(wait_until(lambda: contact.exists() and contact.read_text()))[
            "address"
        ]
        assert address.startswith("tls://127.0.0.1:")
        assert (
            "no worker"
            in command(
                "run",
                path,
                "--scheduler",
                address,
                status=2,
                fresh=True,
                DASK_TEFS__WORKER_WAIT="1",
            ).stderr
        )
        with running(*dask, "worker", address, *local, "--nworkers", 2, "--nthreads", 1):
            (record,) = document("run", path, "--scheduler", address, fresh=True)["basins"]
    assert record == document("select", path.parent / "data/a.csv", "--target", "flow", "--lags", 2)
