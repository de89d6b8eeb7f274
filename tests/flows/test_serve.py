"""`tefs serve`, on a real Prefect server with its scheduler."""

import asyncio
import os
import socket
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
from tefs.monitor.logbook import Copies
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


@pytest.mark.slow
def test_serving_recomputes_what_grew_and_outlasts_runs_that_go_wrong(tmp_path, receiver):
    grown, name = basin(410), "Río / 50% <a&b> *"
    keys = {"name": name, "schedule": "0 6 * * *", "timezone": "Europe/Rome"}
    keys["alerts"] = {"webhook": receiver.url}
    compute(path := write_study(tmp_path, {"grows": grown[:400], "rests": basin(seed=1)}, **keys))
    (tmp_path / "flows").mkdir()
    for module in ("flows/__init__.py", "tasks.py"):
        (tmp_path / module).write_text("raise SystemExit('the wrong module')")
    with (tmp_path / "data/grows.csv").open("a") as file:
        grown[400:].to_csv(file, header=False)
    (tmp_path / "prefect.toml").write_text('[server.api]\nauth_string = "me:open-sesame"\n')

    def ask(route, **body):
        login = "me", "open-sesame"
        return httpx.post(f"{address}/api/{route}", json=body, auth=login, timeout=60).json()

    def start(**parameters):
        route = f"deployments/{deployment['id']}/create_flow_run"
        return ask(route, parameters=parameters, state={"type": "SCHEDULED"})

    def ending(run):
        ended = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}
        which = {"id": {"any_": [run["id"]]}, "state": ended}
        return wait_until(lambda: ask("flow_runs/filter", flow_runs=which))[0]["state_name"]

    def going():
        runs = Copies(path, None).read().running
        return next((psutil.Process(run.pid) for run in runs if not run.has_died()), None)

    def posted():
        wait_until(lambda: receiver.received)
        post = receiver.received.pop()
        return f"{post['kind']}: {post['message']}"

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
        (deployment,) = wait_until(lambda: ask("deployments/filter"))
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Rome"
        assert deployment["global_concurrency_limit"]["limit"] == 1
        assert deployment["concurrency_options"]["collision_strategy"] == "CANCEL_NEW"

        # The typo takes the webhook's address with it.
        path.write_text("basins: [data")
        assert ending(start()) == "Failed"
        assert posted().startswith(f"broken: {path}")

        write_study(tmp_path, {}, **keys, timeout="0.01s")
        assert ending(start()) == "TimedOut"
        assert posted().startswith("failed: The run was stopped at its `timeout`")

        # Tomorrow's run is brought forward.
        write_study(tmp_path, {}, **keys)
        due = {"state": {"type": {"any_": ["SCHEDULED"]}}}
        run = wait_until(lambda: ask("flow_runs/filter", flow_runs=due))[0]
        assert run["auto_scheduled"]
        ask(f"flow_runs/{run['id']}/set_state", state={"type": "SCHEDULED"}, force=True)
        assert ending(run) == "Completed"
        assert document("status", path)["healthy"]

        run = start(force=True)
        wait_until(going).kill()
        assert posted().startswith("failed: The run that began at")
        assert ending(run) == "Crashed"

        def events():
            found = ask("events/filter", filter={"event": {"prefix": ["tefs.alert."]}})["events"]
            return found if len(found) == 3 else None

        assert sorted(
            (e["event"], e["resource"]["prefect.resource.id"]) for e in wait_until(events)
        ) == [
            (f"tefs.alert.{kind}", f"tefs.study.{name}") for kind in ("broken", "failed", "failed")
        ]
        logged = str(
            [ask(f"{kind}/filter") for kind in ("flow_runs", "deployments", "logs", "events")]
        )
        assert not any(secret in logged + str(events()) for secret in ("open-sesame", "token123"))

        # Stopping cancels this run, which is then not taken for one that was killed.
        start(force=True)
        cancelled = wait_until(going)
    finally:
        children = serving.children(recursive=True)
        serving.terminate()
        _, err = serving.communicate(timeout=60)
    assert serving.returncode == 0
    assert not any(word in err for word in ("Traceback", "no password", "open-sesame", "token123"))
    assert f"{name}: 1 to compute, 1 unchanged" in err
    assert not psutil.wait_procs(children, timeout=10)[1]
    assert cancelled.pid not in [run.pid for run in Copies(path, None).read().running]
    assert not receiver.received
    history = document("history", path)
    assert [record["basin"] for record in history] == ["grows", "rests", "grows"]
    assert history[0]["data"]["steps"] == 410


def server_of(serving):
    (server,) = (
        child
        for child in psutil.Process(serving.pid).children()
        if "flows.serving.server_process" in child.cmdline()
    )
    return server


@pytest.mark.slow
def test_old_runs_are_deleted_only_from_our_own_log_and_a_lost_server_ends_serving(
    tmp_path, _prefect_server, _dask_address, receiver
):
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
            keys = {"name": case, "schedule": "0 6 29 2 *", "alerts": {"webhook": receiver.url}}
            study = write_study(tmp_path / case, {"a": basin()}, **keys)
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

        server_of(served["home"]).kill()
        # No file may grow, as on a full disk.
        server_of(served["url"]).rlimit(psutil.RLIMIT_FSIZE, (0, 0))
        for case, cause in {"home": "killed by signal 9", "url": "the disk is full"}.items():
            err = served[case].communicate(timeout=60)[1]
            assert (served[case].returncode, err.count(cause)) == (2, 1), err
            assert "Traceback" not in err
            (post,) = (p for p in receiver.received if (p["study"], p["kind"]) == (case, "failed"))
            assert cause in post["message"]
    assert (one_off.returncode, has_old_run("run")) == (0, False)
    assert vacuumed == {"own": {"events", "flow_runs"}, "home": set(), "url": set()}
    assert has_old_run("home")
    assert has_old_run("url")


def test_serving_needs_a_schedule_and_posts_that_once_however_often_it_is_restarted(
    tmp_path, receiver
):
    compute(path := write_study(tmp_path, {"a": basin()}, alerts={"webhook": receiver.url}))
    for _ in range(2):
        assert "study.yaml has no schedule" in command("serve", path, status=2).stderr
    assert [post["kind"] for post in receiver.received] == ["broken"]


def test_a_run_whose_server_falls_silent_ends_with_an_error(tmp_path, shared, receiver):
    compute(path := write_study(tmp_path, {"a": basin()}, alerts={"webhook": receiver.url}))
    before = (
        "from flows.serving import guard, server; server._check_users_server = lambda: None\n"
        "guard._USERS_PATIENCE_SECONDS = 1"
    )
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/api"
        told = command("run", path, shared, before=before, status=2, PREFECT_API_URL=url).stderr
    (post,) = receiver.received
    assert post["message"].startswith("The Prefect server at PREFECT_API_URL has not answered")
    assert told.endswith(f"error: {post['message']}\n")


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
