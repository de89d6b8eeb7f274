"""`tefs serve`, on a real Prefect server with its scheduler."""

import asyncio
import os
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from itertools import islice

import httpx
import psutil
import pytest
from cronsim import CronSim

from tefs.config.study import Study
from tefs.errors import InputError
from tests.support import (
    TEFS,
    basin,
    command,
    compute,
    document,
    listeners,
    wait_until,
    write_study,
)


def test_a_scheduled_run_recomputes_the_basin_that_grew(tmp_path):
    grown = basin(410)
    keys = {"schedule": "* * * * *", "timezone": "Europe/Rome"}
    compute(path := write_study(tmp_path, {"grows": grown[:400], "rests": basin(seed=1)}, **keys))
    (tmp_path / "flows").mkdir()
    for module in ("flows/__init__.py", "tasks.py"):
        (tmp_path / module).write_text("raise SystemExit('the wrong module')")
    with (tmp_path / "data/grows.csv").open("a") as file:
        grown[400:].to_csv(file, header=False)
    (tmp_path / "prefect.toml").write_text('[server.api]\nauth_string = "me:open-sesame"\n')

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    serving = psutil.Popen(
        [TEFS, "serve", "study.yaml", "--port", "0", "--workers", "1"], cwd=tmp_path, **pipes
    )
    try:
        address = serving.stdout.readline().removeprefix("Prefect UI: ").strip()
        assert "<html" in httpx.get(address, follow_redirects=True).text.lower()
        assert listeners(serving) == {"127.0.0.1"}
        assert f"{path} is being served already" in command("serve", path, status=2).stderr

        assert httpx.post(f"{address}/api/deployments/filter").status_code == 401

        def found(kind, **filters):
            login = "me", "open-sesame"
            return httpx.post(f"{address}/api/{kind}/filter", json=filters, auth=login).json()

        done = {"name": {"any_": ["rivers"]}, "state": {"type": {"any_": ["COMPLETED"]}}}
        run = wait_until(lambda: found("flow_runs", flow_runs=done), 200)[0]
        (deployment,) = found("deployments")
        assert run["auto_scheduled"]
        assert "open-sesame" not in str([run, deployment, found("logs")])
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Rome"
        assert deployment["global_concurrency_limit"]["limit"] == 1
        assert deployment["concurrency_options"]["collision_strategy"] == "CANCEL_NEW"
    finally:
        children = serving.children(recursive=True)
        serving.terminate()
        _, err = serving.communicate(timeout=60)
    assert serving.returncode == 0
    assert not any(words in err for words in ("Traceback", "no password", "open-sesame"))
    assert "rivers: 1 to compute, 1 unchanged" in err
    assert not psutil.wait_procs(children, timeout=10)[1]
    history = document("history", path)
    assert [(record["run"], record["basin"]) for record in history] == [
        (2, "grows"),
        (1, "rests"),
        (1, "grows"),
    ]
    assert history[0]["data"]["steps"] == 410


def test_old_runs_are_deleted_only_from_our_own_log(tmp_path, _prefect_server, _dask_address):
    (url, home), shared = _prefect_server, f"--scheduler={_dask_address}"

    def created(kind, **fields):
        """The shared server answers 503 while another test has its database locked."""
        while (answer := httpx.post(f"{url}/{kind}/", json=fields)).status_code == 503:
            time.sleep(0.2)
        return answer.raise_for_status().json()["id"]

    old = {"flow_id": created("flows", name="unrelated"), "name": "old"}
    call = {"flow_run_id": created("flow_runs", **old), "task_key": "basin", "dynamic_key": "0"}
    created("flow_runs", **old, parent_task_run_id=created("task_runs", **call))
    databases = {
        "own": tmp_path / "own/results/prefect/prefect.db",
        "run": tmp_path / "run/cache/tefs-pipeline/prefect/prefect.db",
        "home": tmp_path / "home/theirs/prefect.db",
        "url": tmp_path / "url/theirs/prefect.db",
    }
    variables = {
        "own": {},
        "run": {"XDG_CACHE_HOME": str(tmp_path / "run/cache")},
        "home": {"PREFECT_HOME": str(databases["home"].parent)},
        "url": {"PREFECT_API_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{databases['url']}"},
    }

    def has_old_run(case):
        with closing(sqlite3.connect(databases[case], timeout=60)) as log:
            return bool(log.execute("SELECT 1 FROM flow_run WHERE name = 'old'").fetchall())

    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_HOME"}
    environment["PREFECT_PROFILES_PATH"] = str(tmp_path / "no-profiles.toml")
    with ExitStack() as stack:
        served = {}
        for case, database in databases.items():
            database.parent.mkdir(parents=True)
            with closing(sqlite3.connect(home / "prefect.db")) as log:
                log.execute("VACUUM INTO ?", [str(database)])
            with closing(sqlite3.connect(database)) as log, log:
                log.execute(
                    "UPDATE flow_run SET state_type = 'COMPLETED', "
                    "end_time = '2001-01-01 00:00:00.000000' WHERE name = 'old'"
                )
            study = write_study(tmp_path / case, {"a": basin()}, schedule="0 6 29 2 *")
            served[case] = stack.enter_context(
                subprocess.Popen(
                    [TEFS, "run", study, shared]
                    if case == "run"
                    else [TEFS, "serve", study, "--port", "0"],
                    env=environment | variables[case],
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    text=True,
                )
            )
            stack.callback(served[case].terminate)
        one_off, vacuumed = served.pop("run"), {}
        for case, serving in served.items():
            address = serving.stdout.readline().removeprefix("Prefect UI: ").strip()
            settings = httpx.get(f"{address}/api/admin/settings", timeout=60).json()
            vacuumed[case] = set(settings["server"]["services"]["db_vacuum"]["enabled"])
        wait_until(lambda: not has_old_run("own"))
        served["own"].terminate()
        assert served["own"].communicate(timeout=60)[1].count("has no password") == 1
        assert "password" not in one_off.communicate(timeout=200)[1]
    assert (one_off.returncode, has_old_run("run")) == (0, False)
    assert vacuumed == {"own": {"events", "flow_runs"}, "home": set(), "url": set()}
    assert has_old_run("home")
    assert has_old_run("url")


def test_serving_needs_a_schedule(tmp_path):
    assert (
        "study.yaml has no schedule"
        in command("serve", write_study(tmp_path, {"a": basin()}), status=2).stderr
    )


@pytest.mark.filterwarnings("ignore:Pendulum")
def test_prefect_and_the_overdue_alert_agree_on_every_accepted_schedule(tmp_path):
    from prefect.server.schemas.schedules import CronSchedule

    days = [
        "*",
        "1",
        "1,15",
        "1-31",
        "*/1",
        "*/2",
        "1-31/2",
        "5/10",
        "L",
        "LW",
        "1,L",
        "5-5",
        "1-10",
    ]
    weekdays = [
        "*",
        "1",
        "7",
        "0-6",
        "*/2",
        "5-7",
        "mon-fri",
        "sat,sun",
        "5L",
        "L5",
        "1#2",
        "1#2,3",
        "3,1#2",
        "1/2",
        "2-2",
    ]
    schedules = [f"0 6 {day} * {weekday}" for day in days for weekday in weekdays]
    schedules += ["*/15 * * * *", "0 23/2 * * *", "0 5-5 * * *", "0 0-12/6 1 jan,jul *"]
    start, accepted = datetime(2027, 1, 1, 0, 0, 1, tzinfo=UTC), 0
    for schedule in schedules:
        with suppress(InputError):
            Study.read(write_study(tmp_path, {}, schedule=schedule))
            prefects = asyncio.run(CronSchedule(cron=schedule).get_dates(12, start))
            assert prefects == list(islice(CronSim(schedule, start), 12)), schedule
            accepted += 1
    assert accepted > 50
