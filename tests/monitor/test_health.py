import subprocess
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from tefs.clock import now
from tefs.config.study import Study
from tefs.monitor.health import alerts_of
from tefs.store import Store
from tefs.store.writes import SaveError
from tests.conftest import program
from tests.support import basin, command, compute, document, write_study


def alerts(path, **later):
    study = Study.read(path)
    with Store.of(study) as store:
        return {
            alert.kind: alert.message
            for alert in alerts_of(study, store.snapshot(), now() + timedelta(**later))
        }


def after_runs(folder, *frames, **keys):
    """Without `revised-data`, since many of these tests rewrite the past."""
    for frame in frames:
        path = write_study(folder, {"a": frame}, **keys)
        compute(path)
    return {kind: text for kind, text in alerts(path).items() if kind != "revised-data"}


def test_overdue_and_stale_follow_the_schedule(tmp_path):
    path = write_study(tmp_path, {"a": basin()}, schedule="0 6 * * *", timezone="Asia/Tokyo")
    assert list(alerts(path)) == ["overdue"]
    compute(path)
    assert alerts(path, minutes=55) == {}
    assert list(alerts(path, hours=26)) == ["overdue"]
    assert "06:00 JST" in alerts(path, hours=26)["overdue"]
    assert list(alerts(path, days=4)) == ["overdue", "stale-data"]
    assert alerts(write_study(tmp_path, {}), days=400) == {}
    limits = {"overdue_after": "5d", "stale_after": "1h"}
    assert list(alerts(write_study(tmp_path, {}, schedule="0 6 * * *", alerts=limits), days=2)) == [
        "stale-data"
    ]
    assert (
        "2021-02-03"
        in alerts(write_study(tmp_path, {}, alerts={"max_data_age": "30d"}))["stale-data"]
    )


@pytest.mark.slow
def test_rewritten_values_are_not_new_rows(tmp_path, monkeypatch):
    keys = {"alerts": {"stale_after": "2d"}}
    monkeypatch.setattr("tasks.stored_run.now", lambda: now() - timedelta(days=3))
    after_runs(tmp_path, basin()[:399], **keys)
    monkeypatch.undo()
    assert list(after_runs(tmp_path, basin()[:399] * 1.001, **keys)) == ["stale-data"]
    assert list(after_runs(tmp_path, basin()[:399], alpha=0.01, **keys)) == ["stale-data"]
    assert after_runs(tmp_path, basin(), **keys) == {}


def test_a_moved_region_is_a_change_of_settings(tmp_path):
    frames = basin(), basin(heat=0, wind=0.7, seed=1)
    grid = xr.concat([frame.to_xarray() for frame in frames], xr.Variable("lat", [10.0, 20.0]))
    grid = grid.assign_coords(lat=[10.0, 20.0]).expand_dims(lon=[5.0, 6.0])
    grid.drop_vars("flow").to_netcdf(tmp_path / "grid.nc")

    def study_of(region):
        files = {"a": ["data/a.csv", "grid.nc"]}
        return write_study(tmp_path, {"a": frames[0][["flow"]]}, basins=files, region=region)

    assert compute(study_of([4, 9, 7, 11]))["a"]["region"] == [4, 9, 7, 11]
    path = study_of([4, 19, 7, 21])
    assert "another target, region" in document("predict", path, status=1)[0]["error"]
    assert compute(path)["a"]["selected"] == []
    assert alerts(path) == {}


def test_missing_data(tmp_path):
    frame = basin()
    frame.iloc[50:90, 0] = np.nan
    assert after_runs(tmp_path, frame) == {}
    frame.iloc[-12:, 2] = np.nan
    assert after_runs(tmp_path, frame) == {
        "missing-data": "Values missing in the last 30 steps: wind (12)."
    }


def test_drivers_that_come_and_go(tmp_path):
    assert after_runs(tmp_path, basin(), basin(heat=0, wind=0.7)) == {
        "drivers-changed": "New: wind. No longer: heat."
    }
    assert after_runs(tmp_path, basin(heat=0, wind=0.71)) == {}
    assert after_runs(tmp_path, basin(), lags=3) == {}


def test_a_new_method_computes_again_and_raises_no_alert(tmp_path, monkeypatch):
    for module in ("pipeline.fingerprint", "pipeline.changes"):
        monkeypatch.setattr(f"tefs.{module}.METHOD_VERSION", 1)
    compute(path := write_study(tmp_path, {"a": basin()}))
    assert compute(path)["a"]["state"] == "unchanged"
    monkeypatch.undo()
    assert compute(path)["a"]["state"] == "computed"

    monkeypatch.setattr("tefs.pipeline.changes.METHOD_VERSION", 99)
    assert after_runs(tmp_path, basin(heat=0, wind=0.7)) == {}
    assert list(after_runs(tmp_path, basin())) == ["drivers-changed"]


def test_a_swap_between_stand_ins_is_no_change(tmp_path):
    frame = basin()
    frame["gauge"] = frame.rain + np.random.default_rng(0).normal(0, 0.02, 400)
    path = write_study(tmp_path, {"a": frame})
    before = compute(path)["a"]["selected"]
    write_study(tmp_path, {"a": frame.rename(columns={"rain": "gauge", "gauge": "rain"})})
    assert compute(path)["a"]["selected"] != before
    assert list(alerts(path)) == ["revised-data"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "lengths", [[640], [900], range(605, 640, 5)], ids=["once", "a long gap", "day by day"]
)
@pytest.mark.parametrize("keys", [{}, {"threshold": 0}, {"test_from": "2021-03-01"}], ids=str)
def test_skill_drops_when_the_relation_breaks(tmp_path, lengths, keys):
    frame = basin(900, rain=np.where(np.arange(900) < 600, 0.8, -0.8))
    assert "skill-drop" in after_runs(
        tmp_path, frame[:600], *(frame[:rows] for rows in lengths), **keys
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "step", "heat"), [(0, 1, -0.6), (2, 30, -0.6), (3, 8, -0.06)])
def test_thirty_appends_without_a_real_change_stay_quiet(tmp_path, seed, step, heat):
    frame = basin(500 + 30 * step, seed, heat=heat)
    fired = [after_runs(tmp_path, frame[: 500 + count * step]) for count in range(31)]
    assert sum(map(len, fired)) <= 2


@pytest.mark.slow
def test_a_failure_alerts_until_the_basin_recovers_or_leaves(tmp_path):
    path = write_study(tmp_path, {"a": basin(), "b": basin()})
    compute(path)
    with Store.of(Study.read(path)) as store:
        store.save({"a": [SaveError("a.csv is empty")]})
        store.save({"b": [SaveError("b.csv is empty")]})
    status = document("status", path, status=1)
    assert status["alerts"][0] == {"basin": "a", "kind": "failed", "message": "a.csv is empty"}
    assert not status["healthy"]
    (tmp_path / "data/b.csv").unlink()
    compute(path)
    command("accept", path, "b")
    assert command("status", path).stdout.startswith("Healthy. Basins: 1.")


def test_prometheus_reads_the_metrics(tmp_path):
    name = 'a"b\\c\nd{e}'
    path = write_study(
        tmp_path, {"a": basin()}, basins={name: "data/a.csv"}, alerts={"max_data_age": "1d"}
    )
    compute(path)
    text = command("status", path, "--prometheus").stdout
    assert 'tefs_alert{study="rivers",basin="a\\"b\\\\c\\nd{e}",kind="stale-data"} 1.0' in text
    assert 'tefs_healthy{study="rivers"} 0.0' in text
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)
