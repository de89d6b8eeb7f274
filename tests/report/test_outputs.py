"""Awkward names and results in the report, the terminal and the exports."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.config.study import Study
from tefs.report import write_for_paper
from tefs.store import Store
from tefs.store.writes import SaveError
from tests.report.pages import WIDTHS, as_text, opened
from tests.support import basin, command, compute, document, write_study

BASINS = ["<img src=x onerror=alert(1)>", '../../up/"it\'s"', "=1+1", "[bold]a[/]\x1b[2J", "A", "a"]
DRIVER, TARGET = "=<script>alert(1)</script>", "</svg></title><b>{{7*7}}"
UNITS = "<b>%{x}&amp;"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    frame = basin(700).rename(columns={"rain": DRIVER, "flow": TARGET})
    keys = {"name": "<i>study", "target": TARGET, "basins": dict.fromkeys(BASINS, "data/one.csv")}
    keys |= {"units": {DRIVER: UNITS, TARGET: UNITS}, "gauges": "gauges.csv"}
    places = {"id": BASINS[:5], "lat": range(5), "lon": range(5), "name": "<a href='x'>gauge</a>"}
    pd.DataFrame(places).to_csv(folder / "gauges.csv")
    for rows in (600, 700):
        compute(path := write_study(folder, {"one": frame[:rows]}, **keys))
    with Store.of(Study.read(path)) as store:
        store.set_basins([*BASINS, "new"], [])
        store.save({"new": [SaveError("<u>unreadable")]})
    return path


@pytest.mark.parametrize("width", WIDTHS)
def test_names_stay_text_in_the_report(study, browser, tmp_path, width):
    out = tmp_path / "a/b/report"
    command("report", study, "--out", out)
    folders = {path.parent for path in tmp_path.rglob("*") if path.is_file()}
    assert folders == {out, out / "basins", out / "scripts"}
    markup = (
        "img, b, u, main i:not(.share i), svg a, svg tspan[style*=bold], script:not([src], [type])"
    )
    with opened(browser, out / "index.html", width) as page:
        assert page.inner_text("h1") == "<i>study"
        assert "<u>unreadable" in page.inner_text(".alert")
        assert DRIVER in page.text_content(".map .legend")
        assert "<a href='x'>gauge</a>" in page.locator(".map .names a").all_text_contents()
        assert page.locator(markup).count() == 0
        links = {a.text_content(): a.get_attribute("href") for a in page.locator("#basins a").all()}
    assert set(links) == {*BASINS, "new"} and len(set(links.values())) == len(links)
    with opened(browser, out / links[BASINS[0]], width) as page:
        assert page.text_content("h1") == f"{BASINS[0]} <a href='x'>gauge</a>"
        assert page.text_content(".answer").startswith(f"{DRIVER} and heat drive {TARGET},")
        assert page.text_content(".response .xtitle") == f"{DRIVER} ({UNITS})"
        assert page.locator(markup).count() == 0
    with opened(browser, out / links["new"], width) as page:
        assert "no result yet" in page.inner_text(".answer")


@pytest.mark.slow
def test_names_stay_text_in_files_for_a_paper(study, tmp_path):
    with Store.of(Study.read(study)) as store:
        result = store.history("a").current
    units = "$x_$ \x1b&lt;"
    record = replace(result.record, drivers=result.record.drivers[:1], units=units)
    written = write_for_paper(replace(result, record=record, predictions={}), tmp_path, "svg")
    assert [path.name for path in written] == [
        "methods.txt",
        "response-1-script-alert-1-script.svg",
        "memory-1-script-alert-1-script.svg",
    ]
    texts = [own.text for own in ElementTree.parse(written[1]).iterfind(".//{*}text")]
    assert f"{DRIVER} ({UNITS})" in texts
    assert any(text.endswith("($x_$  &lt;)") for text in texts)


@pytest.mark.slow
def test_a_report_writes_each_figure_and_the_methods(tmp_path):
    """In a model's calendar, which has a year 1 and a 30 February."""
    time = xr.date_range("0001-01-01", periods=70, calendar="360_day", use_cftime=True)
    basin(70).to_xarray().assign_coords(date=time).to_netcdf(tmp_path / "a.nc")
    compute(path := write_study(tmp_path, {}, basins="a.nc", threshold=0, max_features=0))
    command("report", path, "--out", tmp_path, "--figures", "pdf")
    (folder,) = (tmp_path / "figures").iterdir()
    figures = {own.stem: own.read_bytes()[:4] for own in folder.glob("*.pdf")}
    assert figures == dict.fromkeys(["hydrograph", "forecast", "least-squares"], b"%PDF")
    assert "from 0001-01-03 to 0001-03-10" in (folder / "methods.txt").read_text("utf-8")


def test_cells_are_candidates_and_are_mapped(tmp_path, browser):
    time = pd.date_range("2000-01-01", periods=400)
    values = np.random.default_rng(0).standard_normal((400, 6, 8))
    coordinates = {"time": time, "lat": np.arange(50.0, 47, -0.5), "lon": np.arange(8.0)}
    flow = pd.DataFrame(
        {"flow": np.roll(values[:, 2, 5], 1) + values[::-1, 0, 0]}, time.rename("date")
    )
    path = write_study(
        tmp_path, {"gauge": flow}, basins={"a": ["data/gauge.csv", "grid.nc"]}, cells=True
    )
    grid = xr.DataArray(values, coordinates, name="rain", attrs={"units": "mm"})
    grid.to_netcdf(tmp_path / "grid.nc")
    record = compute(path)["a"]
    assert record["driver_units"] == {"rain@49,5": "mm"}
    assert record["selected"] == ["rain@49,5"]
    cells = pd.DataFrame(record["maps"]["rain"], columns=["lat", "lon", "te", "selected"])
    assert cells.loc[cells.te.idxmax(), ["lat", "lon", "selected"]].tolist() == [49, 5, True]
    assert document("predict", path)[0]["time"] == "2001-02-04"
    command("report", path)
    with opened(browser, next((tmp_path / "results/study-report/basins").iterdir()), 360) as page:
        assert page.evaluate("document.querySelector('img').naturalWidth") > 300


@pytest.mark.parametrize(
    "keys", [{"threshold": 0}, {"preset": "paper", "target_lags": 0}, {"max_features": 0}], ids=str
)
def test_other_kinds_of_result_are_shown(tmp_path, browser, keys):
    compute(path := write_study(tmp_path, {"a": basin()}, stability=2, invariance=2, **keys))
    command("report", path)
    (page,) = (tmp_path / "results/study-report/basins").iterdir()
    metric = "Brier score" if "threshold" in keys else "R²"
    with opened(browser, page, 360) as drawn:
        assert metric in drawn.text_content("#details")
        assert drawn.locator(".hydrograph .scatterlayer .trace").count() > 1
    shown = command("history", path, "--basin", "a").stdout
    assert metric in shown
    assert ("lowers the chance of 'below 0'" in shown) == ("threshold" in keys)
    # Rain raises the flow and heat lowers it, whichever chance the page speaks of.
    with as_text(browser, page.parent.parent / "index.html") as overview:
        cell = overview.inner_text("#basins .drivers")
    assert ("rain ▲" in cell and "heat ▼" in cell) != ("max_features" in keys)
    assert ("so lowers the chance of 'below 0'" in cell) == ("threshold" in keys)


@pytest.mark.slow
def test_studies_in_one_folder_keep_their_own_reports(tmp_path):
    daily = write_study(tmp_path, {"a": basin()}, name="daily").rename(tmp_path / "daily.yaml")
    other = write_study(tmp_path, {}, name="other")
    for path in (daily, other):
        compute(path)
        command("report", path)
    assert "<h1>daily" in (tmp_path / "results/daily-report/index.html").read_text()
    assert "<h1>other" in (tmp_path / "results/study-report/index.html").read_text()


def test_names_stay_text_in_the_terminal(study):
    shown = command("history", study).stdout
    assert "[bold]a[/]\\x1b[2J" in shown
    assert "\x1b" not in shown


@pytest.mark.slow
@pytest.mark.parametrize("table", ["results", "drivers", "rounds", "predictions", "skill"])
def test_exports(study, tmp_path, table):
    frame = tefs.history(study, table)
    for name in ("table.csv", "table.nc"):
        command("export", study, "--table", table, "--out", tmp_path / name)
    sheet = pd.read_csv(tmp_path / "table.csv")
    assert set(sheet.basin) == set(BASINS) - {"=1+1"} | {"'=1+1"}
    assert not sheet.map(lambda cell: str(cell).startswith("=")).any(axis=None)
    numbers = frame.select_dtypes(float)
    pd.testing.assert_frame_equal(sheet[numbers.columns], numbers)
    with xr.open_dataset(tmp_path / "table.nc") as dataset:
        assert dataset.Conventions.startswith("CF-")
        if "time" in frame:
            np.testing.assert_array_equal(dataset.time, pd.to_datetime(frame.time))
        assert dataset.basin.values.tolist() == frame.basin.tolist()
        np.testing.assert_array_equal(dataset[numbers.columns[0]], numbers.iloc[:, 0])


def test_the_history_as_a_data_frame(study):
    frame = tefs.history(study)
    assert frame.run.tolist() == [2] * 6 + [1] * 6
    assert (frame.selected_r2 > frame.autoregression_r2).all()


def test_an_export_does_not_replace_an_input(study):
    assert (
        "own files"
        in command("export", study, "--out", study.parent / "data/one.csv", status=2).stderr
    )
