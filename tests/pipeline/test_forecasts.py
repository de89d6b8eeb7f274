"""Forecasts as part of a run: issued, stored, verified, and read back."""

import subprocess
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from benchmarks.families import same_day_river
from tefs.clock import now
from tefs.export.tables import export
from tests.conftest import program
from tests.support import basin, command, compute, document, river, split, write_study

pytestmark = pytest.mark.slow


def night(folder, frame, **keys):
    return compute(write_study(folder, {"a": frame}, **keys))["a"]


def selections(folder):
    return len(tefs.history(folder / "study.yaml"))


def test_a_run_forecasts_as_the_forecaster_does_and_shows_the_drivers_worth(tmp_path):
    frame = river(1100)
    forecast = night(tmp_path, frame, leads=[1, 3], target_lags=3, test_from="2017-03-01")[
        "forecast"
    ]
    X, y = frame[["rain"]], frame.flow
    model = tefs.Forecaster([1, 3], lags=2).fit(X[:"2017-02-28"], y[:"2017-02-28"])
    expected = model.predict(X, y)
    on_all_rows = tefs.Forecaster([1, 3], lags=2).fit(X, y).predict(X, y)
    printed = document("predict", tmp_path / "study.yaml")
    for issued, entry, test in zip(forecast["issued"], printed, forecast["tested"], strict=True):
        own = expected.sel(lead=entry["lead"])
        assert issued.items() <= entry.items()
        assert entry["value"] == entry["quantiles"]["0.5"]
        newest = on_all_rows.sel(lead=entry["lead"], time=entry["time"]).values
        assert list(entry["quantiles"].values()) == pytest.approx(newest, 1e-2)
        errors = own.sel(quantile=0.5).to_series() - y["2017-03-01":]
        assert test["scores"]["selected"]["mae"] == pytest.approx(errors.abs().mean())
    skills = {m: own["skill_over_last_value"] for m, own in forecast["tested"][0]["scores"].items()}
    assert skills["selected"] == pytest.approx(skills["all"], abs=0.05)
    assert skills["selected"] > skills["autoregression"] + 0.2


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"anomalies": "*"},
        {"log_target": True, "horizon": 2},
        {"trailing_sums": [5], "candidates": "rain", "always": "heat"},
        {"anomalies": "flow", "threshold": -1},
        {"task": "classification"},
    ],
    ids=str,
)
def test_a_model_forecasts_in_the_targets_units_after_the_old_rows_are_gone(tmp_path, keys):
    frame = basin(1200) + 20
    if "task" in keys:
        frame["flow"] = np.where(frame.flow > 20, "wet", "dry")
        frame.iloc[-20:, -1] = "wet"
    night(tmp_path, frame[:-5], **keys)
    (whole,) = document("predict", write_study(tmp_path, {"a": frame}, **keys))
    assert document("predict", write_study(tmp_path, {"a": frame[-20:]}, **keys)) == [whole]
    assert (whole["lead"], whole["warning"]) == (keys.get("horizon", 1), None)
    if whole["probabilities"]:
        assert sum(whole["probabilities"].values()) == pytest.approx(1)
    else:
        assert whole["anomaly"] is False
        assert whole["value"] == pytest.approx(20, abs=4)


def test_a_forecast_says_what_is_doubtful(tmp_path):
    frame = basin()
    noise = frame.assign(flow=np.random.default_rng(1).standard_normal(400))
    compute(path := write_study(tmp_path, {"a": frame, "b": frame, "c": noise}))
    late = frame.assign(rain=frame.rain[:-1])
    before = document("predict", path)[0]
    write_study(tmp_path, {"a": late, "b": frame.drop(columns="heat"), "d": frame})
    late, gone, useless, new = document("predict", path, status=1)
    assert (before["warning"], late["error"]) == (None, None)
    assert "values of rain are missing" in late["warning"]
    assert np.ptp([*late["quantiles"].values()]) > 1.2 * np.ptp([*before["quantiles"].values()])
    assert "values of heat are missing" in gone["warning"]
    assert "did not beat climatology" in useless["warning"]
    assert "No model is stored yet" in new["error"]


def test_no_forecast_outside_the_models_months(tmp_path):
    compute(path := write_study(tmp_path, {"a": basin()}, months="6-9"))
    assert "outside the months" in document("predict", path, status=1)[0]["error"]
    assert tefs.history(path, "forecasts").empty


def test_a_nowcast_takes_the_drivers_of_a_day_that_the_gauges_file_lacks(tmp_path):
    X, y = split(basin())
    X["rain"] = [0, *X.rain[:-2], 3]
    keys = {"lags": "0-2", "basins": {"a": "data/*.csv"}}
    record = compute(path := write_study(tmp_path, {"x": X, "y": y[:-1]}, **keys))["a"]
    (entry,) = document("predict", path)
    assert (entry["time"], entry["warning"], record["data"]["steps"]) == ("2021-02-03", None, 399)
    inflow = (1 - 0.4**2) ** 0.5 * (0.8 * 3 - 0.6 * X.heat.iloc[-3])
    assert entry["value"] == pytest.approx(0.4 * y.iloc[-2] + inflow, abs=0.3)


@pytest.mark.parametrize("keys", [{}, {"reselect_after": "5d"}], ids=str)
def test_later_runs_verify_what_was_issued(tmp_path, either_store, keys):
    frame, issued = basin(412).add(9).rename(columns={"flow": "flow (m3/s)"}), {}
    keys = {**keys, "leads": 2, "target": "flow (m3/s)"}
    for rows in range(400, 412):
        record = night(tmp_path, frame[rows - 400 : rows], **keys)
        issued[frame.index[rows]] = record["forecast"]["issued"][0]["value"]
    flow, path = frame.iloc[:411, -1], tmp_path / "study.yaml"
    errors = (pd.Series(issued) - flow).dropna().abs()
    first, second = record["forecast"]["verified"]
    assert (first["rows"], second["rows"], record["units"]) == (11, 10, "m3/s")
    assert first["scores"]["skill_over_last_value"] == pytest.approx(
        1 - errors.mean() / flow.diff()[400:].abs().mean()
    )
    assert selections(tmp_path) == (3 if "reselect_after" in keys else 12)
    assert document("history", path)[0]["forecast"] == record["forecast"]
    table = tefs.history(path, "forecasts").query("lead == 1")[::-1]
    assert table.value.tolist() == list(issued.values())
    np.testing.assert_allclose(table.observed, [*flow[400:], np.nan])


def test_verification_outlasts_a_new_class(tmp_path):
    frame = basin(440)
    frame["flow"] = np.where(frame.flow > 0, "high", "low")
    frame.iloc[403, -1] = "flood"
    for rows in range(402, 408):
        record = night(tmp_path, frame[:rows])
    assert record["forecast"]["verified"][0]["rows"] == 5
    table = tefs.history(tmp_path / "study.yaml", "forecasts")[::-1]
    assert (
        table.observed[:5].tolist()
        == frame.flow[402:407].replace("flood", "another class").tolist()
    )
    assert table["probability of flood"].notna().tolist() == [False] * 2 + [True] * 4


def test_a_value_that_is_withdrawn_verifies_nothing(tmp_path):
    frame = basin()
    for rows in (397, 398):
        night(tmp_path, frame[:rows])
    frame.iloc[397, -1] = np.nan
    assert night(tmp_path, frame[:399])["forecast"]["verified"][0]["rows"] == 1


def test_a_model_outlasts_a_rolling_file_of_drivers_but_not_another_step(tmp_path):
    (X, y), keys = split(river(600)), {"basins": {"a": "data/*.csv"}}
    compute(path := write_study(tmp_path, {"x": X, "y": y}, **keys))
    whole = document("predict", path)
    assert document("predict", write_study(tmp_path, {"x": X[-10:]}, **keys)) == whole
    write_study(tmp_path, {"x": X[::7], "y": y[::7]}, **keys)
    assert "another time step" in document("predict", path, status=1)[0]["error"]


def test_a_forecast_is_not_verified_against_another_target(tmp_path):
    night(tmp_path, basin()[:398])
    assert night(tmp_path, basin()[:399], target="heat")["forecast"]["verified"] == []
    assert night(tmp_path, basin(), alpha=0.01)["forecast"]["verified"][0]["rows"] == 1


@pytest.mark.parametrize(
    ("change", "keys", "state"),
    [
        (lambda frame: frame[:409], {}, "unchanged"),
        (lambda frame: frame[:401] * 1.01, {}, "computed"),
        (lambda frame: frame[:410], {}, "computed"),
        (lambda frame: frame[:410], {"reselect_after": 11}, "unchanged"),
        (lambda frame: frame[:401], {"alpha": 0.01}, "computed"),
        (lambda frame: frame[:401], {"reselect_after": None}, "computed"),
    ],
)
def test_when_a_selection_stands(tmp_path, change, keys, state):
    frame = basin(420)
    for rows in (400, 401):
        night(tmp_path, frame[:rows], reselect_after="10d")
    assert night(tmp_path, change(frame), **{"reselect_after": "10d", **keys})["state"] == state
    assert selections(tmp_path) == 1 + (state == "computed")


def test_a_selection_also_lapses_with_time_or_by_force(tmp_path, monkeypatch):
    for rows in (398, 399):
        night(tmp_path, basin()[:rows], reselect_after="10d")
    assert compute(tmp_path / "study.yaml", force=True)["a"]["state"] == "computed"
    monkeypatch.setattr("tests.support.now", lambda: now() + timedelta(days=10))
    assert night(tmp_path, basin(), reselect_after="10d")["state"] == "computed"


@pytest.mark.parametrize(("keys", "most"), [({"reselect_after": "1000d"}, 1000), ({}, 9000)])
def test_a_night_adds_little_to_the_store(tmp_path, keys, most):
    frame, sizes = basin(3660), []
    for rows in range(3640, 3660 if keys else 3646):
        night(tmp_path, frame[:rows], leads=3, **keys)
        sizes.append((tmp_path / "results/tefs.db").stat().st_size)
    assert (sizes[-1] - sizes[1]) / (len(sizes) - 2) < most


def test_a_night_between_selections_as_an_operator_sees_it(tmp_path, shared):
    frame, keys = basin(430), {"leads": 2, "reselect_after": "60d"}
    compute(path := write_study(tmp_path, {"a": frame[:400], "b": frame[:400]}, **keys))
    write_study(tmp_path, {"a": frame.assign(wind=frame.wind[:410])}, **keys)
    (tmp_path / "data/b.csv").write_text("date,flow\n")
    summary = document("run", path, shared, status=1)
    assert [record["state"] for record in summary["basins"]] == ["unchanged", "failed"]
    assert summary["forecast_only"] == ["a"]
    assert summary["basins"][0]["forecast"]["issued"][1]["time"] == "2021-03-07"
    alerts = document("status", path, status=1)["alerts"]
    assert [alert["kind"] for alert in alerts] == ["missing-data", "failed"]
    assert "2021-03-07" in next((tmp_path / "results/study-report/basins").glob("a-*")).read_text()
    assert "against what arrived" in command("history", path, "--basin", "a").stdout
    text = command("status", path, "--prometheus").stdout
    value = summary["basins"][0]["forecast"]["issued"][0]["value"]
    assert (
        f'tefs_forecast{{study="rivers",basin="a",lead="1",level="0.5",units=""}} {value}' in text
    )
    assert 'tefs_forecast_verified_score{study="rivers",basin="a",lead="2",metric="mae"}' in text
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("keys", [{}, {"threshold": 0}], ids=str)
def test_forecasts_are_exported_on_a_real_time_axis(tmp_path, calendar, keys):
    time = xr.date_range("2020-01-01", periods=420, calendar=calendar)
    data = basin(420).rename_axis("time").to_xarray().assign_coords(time=time)
    data.flow.attrs["units"] = "mm d-1"
    path = write_study(tmp_path, {}, basins="data/*.nc", leads=2, **keys)
    for rows in (418, 419):
        for name in ("a", "=b"):
            data.isel(time=slice(rows)).to_netcdf(tmp_path / f"data/{name}.nc")
        issued = compute(path)["a"]["forecast"]["issued"][0]
    for name in ("out.nc", "out.csv"):
        command("export", path, "--table", "forecasts", "--out", tmp_path / name)
    assert set(pd.read_csv(tmp_path / "out.csv").basin) == {"a", "'=b"}
    with xr.open_dataset(tmp_path / "out.nc") as exported:
        own = exported.sel(basin="a", time=time[419], lead=1)
        if keys:
            assert own.probability.to_series().to_dict() == issued["probabilities"]
        else:
            assert own.forecast.values.tolist() == list(issued["quantiles"].values())
            assert own.forecast.attrs["units"] == "mm d-1"
            assert exported.observed.sel(basin="a", time=time[418], lead=1) == data.flow[418]


def test_a_same_day_cause_is_a_driver_and_no_forecast_or_score_uses_its_day(tmp_path):
    X, y = same_day_river(0, 900)
    frame = X[["rain", "wind"]].assign(flow=y).rename_axis("date")
    keys = {"lags": "auto", "test_from": "2002-10-01", "by": "season", "always": "wind"}
    chosen = night(tmp_path / "chosen", frame, **keys)
    assert (chosen["lags"], chosen["same_step"][0]["direction"]) == ([0, 1, 2, 3], "cause")
    given = night(tmp_path / "given", frame, **keys | {"lags": 4, "target_lags": 3, "min_gain": 0})
    assert given["selected"] == chosen["selected"] == ["rain"]
    assert (chosen["scores"], chosen["forecast"]) == (given["scores"], given["forecast"])

    study = tmp_path / "chosen/study.yaml"
    shown = " ".join(command("history", study, "--basin", "a").stdout.split())
    assert all(
        text in shown for text in ("on the same day", "0 to 3 (chosen)", "wind (always)", "MAM")
    )
    assert "nowcast" not in shown
    for table, rows in {"same_step": 2, "always": 1, "comparison": 4, "groups": 0}.items():
        assert export(study, tmp_path / "table.nc", table) == rows


def test_a_study_without_lags_keeps_what_an_earlier_release_stored(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("tefs.pipeline.changes.METHOD_VERSION", 3)
        assert "lags" not in night(tmp_path, basin(), lags=1)["settings"]
    before = document("predict", study := tmp_path / "study.yaml")
    study.write_text(study.read_text().replace("lags: 1\n", ""))
    assert document("predict", study) == before
    assert compute(study)["a"]["settings"]["lags"] == "auto"
