"""The commands that need no Prefect."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tefs
from tefs.config.basins import find_basins
from tefs.config.study import Study
from tests.support import basin, command, compute, document, split, write_study


@pytest.fixture
def file(tmp_path):
    basin().to_csv(tmp_path / "alder.csv")
    return tmp_path / "alder.csv"


def test_select_is_the_library_on_the_training_rows(file):
    record = document("select", file, "--target", "flow", "--lags", 2, "--test-from", "2020-11-01")
    result = tefs.select(*split(basin()[:"2020-10-31"]), lags=2)
    assert (record["basin"], record["selected"]) == ("alder", result.selected)
    assert record["steps"][0]["scores"] == result.steps[0].scores
    assert list(file.parent.iterdir()) == [file]


def test_flags_reach_every_kind_of_setting(file):
    flags = "--lags 0-2 --target-lags 1,3 --candidates ra* --candidates heat --always cloud"
    flags += " --no-seasonal --trend --trailing-sums 3 --trailing-of ?*a* --missing -1 --threads 1"
    record = document("select", file, "--target", "flow", *flags.split())
    assert record["settings"] == {
        "target": "flow",
        "lags": [0, 1, 2],
        "target_lags": [1, 3],
        "candidates": ["ra*", "heat"],
        "always": ["cloud"],
        "seasonal": False,
        "trend": True,
        "trailing_sums": ["3"],
        "trailing_of": ["?*a*"],
        "missing": ["-1"],
    }
    assert list(record["steps"][0]["scores"]) == ["rain", "heat", "rain_sum_3", "heat_sum_3"]


def test_tables_for_people(file):
    shown = command("select", file, "--target", "flow", "--lags", 2).stdout
    assert shown.startswith("alder: rain and heat drive flow")
    assert len(shown.splitlines()) < 36 and "Share" in shown and "Round" not in shown
    in_full = command("select", file, "--target", "flow", "--lags", 2, "--rounds").stdout
    assert in_full.startswith(shown) and "Round" in in_full
    assert "not a guarantee" in " ".join(in_full.split())
    assert command("inspect", file).stdout.startswith("400 steps of 1 day, from 2020-01-01")


def test_inspect_takes_a_box(tmp_path):
    values = np.ones((30, 2, 2)) * [1, 3] + np.arange(30)[:, None, None]
    index = pd.MultiIndex.from_product(
        [pd.date_range("2000", periods=30), [0.0, 1], [-70.0, -69]], names=["time", "lat", "lon"]
    )
    pd.DataFrame({"t": values.ravel()}, index).to_xarray().to_netcdf(tmp_path / "grid.nc")
    described = document("inspect", tmp_path / "grid.nc", "--region", "-69.4,0,-69,1")
    assert described["variables"]["t"]["mean"] == pytest.approx(17.5)


BAD_FILES = {
    "no time axis": (lambda frame: frame.to_csv(index=False), "date"),
    "no candidate": (lambda frame: frame[["flow"]].to_csv(), "No candidate"),
    "too few rows": (lambda frame: frame[:8].to_csv(), "Too few rows"),
    "repeated dates": (lambda frame: pd.concat([frame, frame[5:6] + 1]).to_csv(), "2020-01-06"),
    "infinite values": (lambda frame: frame.replace(frame.rain.iloc[7], np.inf).to_csv(), "line 9"),
    "no such target": (
        lambda frame: frame.rename(columns={"flow": "flows"}).to_csv(),
        "Did you mean 'flows'",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", [*BAD_FILES, "no such file"])
def test_bad_input_gets_one_line_that_names_the_file(tmp_path, fault):
    write, message = BAD_FILES.get(fault, (None, "no such file"))
    if write:
        (tmp_path / "bad.csv").write_text(write(basin()))
    done = command(
        "select", tmp_path / "bad.csv", "--target", "flow", "--lags", 3, "--json", status=2
    )
    (line,) = done.stderr.splitlines()
    assert "bad.csv" in line
    assert message in line
    assert done.stdout == ""


@pytest.mark.parametrize("name", ["run", "serve", "history", "status", "report", "predict"])
def test_an_unknown_key_stops_every_command_before_it_writes(tmp_path, name):
    path = write_study(tmp_path, {"a": basin()}, lagz=3)
    assert "Did you mean 'lags'?" in command(name, path, status=2).stderr
    assert not (tmp_path / "results").exists()


def test_init_writes_a_study_that_runs(tmp_path):
    frame = basin().rename(columns={"flow": 'discharge: "m³/s" #1'})
    frame.iloc[:, :4].to_csv(tmp_path / "weather.csv")
    frame.iloc[:, 4:].to_csv(tmp_path / "gauge.csv")
    command(
        "init",
        "weather.csv",
        "gauge.csv",
        "--out",
        "studies/one.yaml",
        "--missing",
        -1,
        cwd=tmp_path,
    )
    assert compute(tmp_path / "studies/one.yaml")["gauge"]["selected"] == ["rain", "heat"]
    assert (
        "exists already"
        in command("init", "gauge.csv", "--out", "studies/one.yaml", cwd=tmp_path, status=2).stderr
    )

    frame.to_csv(tmp_path / "weather.csv")
    frame[5:].to_csv(tmp_path / "gauge.csv")
    command("init", "weather.csv", "gauge.csv", cwd=tmp_path)
    assert [one.name for one in find_basins(Study.read(tmp_path / "study.yaml"))] == [
        "weather",
        "gauge",
    ]


@pytest.mark.slow
def test_a_command_imports_only_what_it_needs(tmp_path):
    compute(write_study(tmp_path, {"a": basin()}))
    for line, needed, spared in (
        ("--version", "typer", "sqlalchemy scipy pandas"),
        ("status study.yaml", "sqlalchemy", "prefect scipy pandas"),
        ("history study.yaml", "sqlalchemy", "prefect scipy pandas"),
        ("report study.yaml", "jinja2", "prefect distributed matplotlib"),
        ("predict study.yaml", "scipy", "prefect distributed sklearn"),
    ):
        done = command(*line.split(), cwd=tmp_path, fresh=True, PYTHONPROFILEIMPORTTIME="1")
        imported = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))
        assert imported & {needed, *spared.split()} == {needed}, line


def test_a_run_with_nothing_to_select_starts_no_worker(tmp_path, prefect_server):
    compute(path := write_study(tmp_path, {"a": basin()}))
    no_dask = "import sys; sys.modules['flows.cluster.connect'] = None"
    assert "unchanged" in command("run", path, before=no_dask).stdout


@pytest.mark.slow
def test_the_library_imports_neither_prefect_nor_dask():
    program = (
        "import sys, tefs; system = tefs.simulate(); tefs.select(system.X, system.y); "
        "print({'prefect', 'dask', 'distributed', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.parametrize("name", [(), ("select",), ("run",), ("demo",), ("export",)], ids=str)
def test_help_shows_no_python_type(name):
    shown = command(*name, "--help").stdout
    assert "--help" in shown and "<" not in shown
