"""Each file in deployments/, with the tool that reads it."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from flows.serving.user_settings import SERVER_PASSWORD
from tefs.scaffold.demo import write_demo
from tests.conftest import program
from tests.support import TEFS, basin, compute, document, write_study

pytestmark = pytest.mark.slow

DEPLOYMENTS = Path(__file__).parent.parent / "deployments"


@pytest.mark.parametrize(
    "example", sorted(DEPLOYMENTS.glob("studies/*.yaml")), ids=lambda path: path.name
)
def test_example_studies_run(example, tmp_path):
    write_demo(tmp_path)
    (tmp_path / "grids").mkdir()
    axes = {"time": pd.date_range("2019", "2025"), "lat": [45.0, 46.0], "lon": [7.5, 8.5]}
    xr.DataArray(np.random.default_rng(0).random((2193, 2, 2)), axes, name="snow").to_netcdf(
        tmp_path / "grids/snow.nc"
    )
    records = compute(Path(shutil.copy(example, tmp_path)))
    assert "rain" in next(iter(records.values()))["selected"]


def test_the_systemd_unit(tmp_path):
    unit = (DEPLOYMENTS / "tefs.service").read_text().replace("/opt/tefs/bin/tefs", TEFS)
    (tmp_path / "tefs.service").write_text(unit)
    done = subprocess.run(
        [program("systemd-analyze"), "verify", tmp_path / "tefs.service"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "tefs.service" not in done.stderr
    assert "\nOOMPolicy=continue\n" in unit

    check = shlex.split(unit.partition("\nExecStartPre=")[2].splitlines()[0].replace("$$", "$"))
    for password, starts in (("", False), ("tefs:word", True)):
        done = subprocess.run(check, env={SERVER_PASSWORD: password}, capture_output=True)
        assert (done.returncode == 0) == starts


def test_the_crontab_reads_the_store_of_the_service(tmp_path, receiver, monkeypatch):
    store = f"sqlite:///{tmp_path}/elsewhere.db"
    monkeypatch.setenv("TEFS_STORE", store)
    keys = {"webhook": receiver.url, "max_data_age": "1d"}
    compute(write_study(tmp_path, {"a": basin()}, alerts=keys))
    (tmp_path / "tefs.env").write_text(f"TEFS_STORE='{store}'\n")
    (tmp_path / "metrics").mkdir()
    text = (DEPLOYMENTS / "tefs.cron").read_text().replace("/srv/tefs", str(tmp_path))
    text = text.replace("/etc/tefs.env", f"{tmp_path}/tefs.env").replace("/opt/tefs/bin/tefs", TEFS)
    bare = {"PATH": os.defpath, "PYTHONPATH": str(DEPLOYMENTS.parent)}
    for line in text.splitlines():
        if not line.startswith("#"):
            subprocess.run(["/bin/sh", "-c", line.split(maxsplit=6)[6]], cwd="/", env=bare)
    assert [body["kind"] for body in receiver.received] == ["stale-data"]
    assert 'basin="a",kind="stale-data"} 1.0' in (tmp_path / "metrics/tefs.prom").read_text()
    assert not (tmp_path / "results/tefs.db").exists()


def test_the_alert_rules(tmp_path):
    """Each rule fires for the study `ill` and not for `well`, three days after time began."""
    rules = yaml.safe_load((DEPLOYMENTS / "alerts.yml").read_text())["groups"][0]["rules"]
    of_kind = 'tefs_alert{{study="{{}}",basin="a",kind="{}"}}'.format
    critical, warnings = ("failed", "overdue", "broken"), ("basin-gone", "skill-drop")
    causes = [
        *(("TefsNotRunning", "critical", kind, f"ill a: {kind}") for kind in critical),
        *(("TefsNeedsALook", "warning", kind, f"ill a: {kind}") for kind in warnings),
        ("TefsSilent", "critical", "last_run_timestamp_seconds", "ill has had no run for two days"),
        ("TefsNotWatched", "critical", "status_timestamp_seconds", "ill: its metrics are old"),
        ("TefsUndelivered", "warning", "undelivered_alerts", "ill has alerts that nobody took"),
    ]

    def case(rule, series, alerts):
        values = [{"series": name, "values": value} for name, value in series.items()]
        check = {"eval_time": "72h", "alertname": rule, "exp_alerts": alerts}
        return {"interval": "4m", "input_series": values, "alert_rule_test": [check]}

    def alert(summary, **labels):
        return {"exp_labels": labels, "exp_annotations": {"summary": summary}}

    missing = alert("No study reports its health", severity="warning")
    cases = [
        case("TefsMetricsMissing", {"tefs_healthy": "1x9"}, [missing]),
        case("TefsMetricsMissing", {"tefs_healthy": "1x1080"}, []),
    ]
    for rule, severity, cause, summary in causes:
        is_kind = cause in critical + warnings
        name = of_kind(cause) if is_kind else f'tefs_{cause}{{study="{{}}"}}'
        ill, well = ("1x1080", "0+240x1080" if "timestamp" in cause else "0x1080")
        labels = {"basin": "a", "kind": cause} if is_kind else {}
        series = {name.replace("{}", "ill"): ill, name.replace("{}", "well"): well}
        cases.append(case(rule, series, [alert(summary, study="ill", severity=severity, **labels)]))
    assert {own["alert_rule_test"][0]["alertname"] for own in cases} == {r["alert"] for r in rules}
    (tmp_path / "test.yml").write_text(
        yaml.safe_dump(
            {
                "rule_files": [str(DEPLOYMENTS / "alerts.yml")],
                "evaluation_interval": "4m",
                "tests": cases,
            }
        )
    )
    subprocess.run([program("promtool"), "test", "rules", tmp_path / "test.yml"], check=True)


def test_a_work_pool_runs_the_study(tmp_path, prefect_server):
    study = write_study(tmp_path / "study", {"a": basin()})
    text = (DEPLOYMENTS / "prefect.yaml").read_text().replace("/srv/tefs/study.yaml", str(study))
    (tmp_path / "prefect.yaml").write_text(text)
    environment = os.environ | {"PATH": f"{Path(TEFS).parent}{os.pathsep}{os.environ['PATH']}"}
    for arguments in (
        "work-pool create tefs --type process",
        "--no-prompt deploy --all",
        "deployment run tefs-study/daily",
        "worker start --pool tefs --run-once",
    ):
        subprocess.run(
            ["prefect", *arguments.split()], cwd=tmp_path, env=environment, check=True, timeout=200
        )
    assert document("history", study)[0]["selected"] == ["rain", "heat"]
