"""A basin's page and the overview, used as a reader uses them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect

from tefs.clock import now
from tefs.config.study import Study
from tefs.io.place import Place
from tefs.monitor.health import alerts_of
from tefs.report import pages, time_figures, write_report
from tefs.report.folder import page_of
from tefs.report.overview import BasinRow, basin_map
from tefs.report.vector import redrawn
from tefs.store import Store
from tests.report.pages import WIDTHS, axis, drag, opened, traces
from tests.support import basin, command, compute, document, river, write_study

pytestmark = pytest.mark.slow

RIVER = river(900).round(3)
FAULTY = RIVER.copy()
FAULTY.iloc[-6:-3, -1] *= 1000
COPIES = 150


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    others = {"noise": basin(rain=0, heat=0).cumsum(), "warm": basin(rain=0.3, heat=1)}
    keys = {"leads": 2, "units": {"flow": "m3 s-1", "rain": "mm"}, "gauges": "gauges.csv"}
    (folder / "gauges.csv").write_text(
        "id,name,lat,lon\nwet,Ellen at Ford,46,8\nwarm,Rhone,44,4.7\nnoise,Spring,52,13\n"
    )
    for wet in (RIVER[:-8], RIVER[:-7], FAULTY):
        compute(path := write_study(folder, {"wet": wet, **others}, **keys))
    command("report", path)
    return path


@pytest.fixture
def report(study):
    return study.parent / "results/study-report"


@pytest.mark.parametrize("width", WIDTHS)
def test_a_basins_page_answers_in_order_with_units(study, report, browser, width):
    record = document("history", study, "--basin", "wet")[0]
    with opened(browser, report / page_of("wet"), width) as page:
        assert page.locator("h2").all_text_contents()[:3] == [
            "What drives it?",
            "What happens next?",
            "Can I trust it?",
        ]
        shown = page.inner_text("main")
        assert "NSE, the Nash–Sutcliffe efficiency, is the same number as R²" in shown
        assert "nats" not in shown and "Round" not in shown
        assert "Round" in page.text_content("#details")
        titles = page.locator("figure [class$=title]:is(text)").all_text_contents()
        assert {"flow (m³/s)", "rain (mm)", "Rain (mm)", "Change in flow (m³/s)"} <= set(titles)
        assert all(title.endswith(")") or title in ("Date", "Run") for title in titles)

        forecast = traces(page, "forecast")["Forecast"]
        issued = record["forecast"]["issued"]
        assert forecast["x"] == [one["time"] for one in issued]
        assert forecast["y"] == [one["value"] for one in issued]
        (memory,) = traces(page, "memory").values()
        assert memory["y"] == [round(100 * v) for v in record["drivers"][0]["memory"].values()]
        assert traces(page, "runs")["rain"]["y"] == [100, 100]
        assert "needs 20" in page.inner_text("#trust")

        page.get_by_text("The paper's least-squares scores").click()
        page.wait_for_selector(".least-squares.drawn")


def test_the_hydrograph_holds_the_files_values_and_marks_the_suspect(report, browser):
    with opened(browser, report / page_of("wet"), 1200) as page:
        drawn = traces(page, "hydrograph")
        assert page.locator(".hydrograph .shapelayer path").count() == 1
    days = FAULTY.index.strftime("%Y-%m-%d").tolist()
    assert drawn["Observed"]["x"] == days
    assert drawn["Suspect, left out"]["x"] == days[-6:-3]
    assert drawn["Suspect, left out"]["y"] == pytest.approx([RIVER.flow.max()] * 3, rel=1e-4)
    clean = FAULTY.flow.mask(FAULTY.flow != RIVER.flow)
    np.testing.assert_allclose(np.array(drawn["Observed"]["y"], dtype=float), clean, rtol=1e-4)
    np.testing.assert_allclose(drawn["rain"]["y"], FAULTY.rain, rtol=1e-4)
    forecast = drawn["Forecast 1 day ahead"]
    errors = pd.Series(forecast["y"], pd.to_datetime(forecast["x"]), dtype=float) - clean
    assert errors.abs().mean() < 0.6 * clean.diff().abs().mean()


@pytest.mark.parametrize("width", WIDTHS)
def test_zoom_log_scale_and_hover(report, browser, width):
    with opened(browser, report / page_of("wet"), width) as page:
        whole, heights = axis(page, "hydrograph", "xaxis"), axis(page, "hydrograph", "yaxis")
        drag(page, "hydrograph", (0.25, 0.5), (0.5, 0.5))
        expect(page.locator(".hydrograph .xtick").last).not_to_contain_text("2017")
        start, end = pd.to_datetime(axis(page, "hydrograph", "xaxis")["range"], format="ISO8601")
        assert (start - RIVER.index[0]).days == pytest.approx(225, abs=8)
        assert (end - start).days == pytest.approx(225, abs=8)
        top = axis(page, "hydrograph", "yaxis")["range"][1]
        assert 1 < top / RIVER.flow[start:end].max() < 1.15 < heights["range"][1] / top

        panel = page.locator(".hydrograph .draglayer .xy .nsewdrag")
        page.wait_for_timeout(400)
        panel.tap() if width == WIDTHS[0] else panel.hover(force=True)
        expect(page.locator(".hydrograph .hoverlayer")).to_contain_text("Observed")
        expect(page.locator(".hydrograph .hoverlayer")).to_contain_text("2015-12-")

        page.get_by_role("button", name="Last 60 days").click()
        assert axis(page, "hydrograph", "xaxis")["range"][0] == f"{RIVER.index[-60]:%Y-%m-%d}"
        page.get_by_role("button", name="Log scale").click()
        assert (heights["type"], axis(page, "hydrograph", "yaxis")["type"]) == ("linear", "log")
        page.get_by_role("button", name="All", exact=True).click()
        assert axis(page, "hydrograph", "xaxis") == whole


@pytest.mark.parametrize("width", WIDTHS)
def test_the_overview_puts_need_first_and_its_map_leads_to_a_basin(report, browser, width):
    with opened(browser, report / "index.html", width) as page:
        assert page.locator("#needs a").all_text_contents() == ["wet", "noise"]
        assert page.locator("#basins a").all_text_contents() == ["wet", "noise", "warm"]
        assert page.locator(".leaders .ytick").count() == 2
        assert traces(page, "leaders")["Leads"]["x"] == [1, 1]
        dots = {name: own["x"] + own["y"] for name, own in traces(page, "map").items() if name}
        assert dots == {"rain": [8, 46], "heat": [4.7, 44], "No driver": [13, 52]}
        assert "Natural Earth" in page.inner_text("#leaders")

        whole = np.ptp(axis(page, "map", "xaxis")["range"])
        drag(page, "map", (0.1, 0.1), (0.5, 0.5))
        page.wait_for_timeout(400)
        assert np.ptp(axis(page, "map", "xaxis")["range"]) < 0.6 * whole
        page.get_by_role("button", name="Show all").click()
        assert np.ptp(axis(page, "map", "xaxis")["range"]) == pytest.approx(whole, rel=0.1)
        mark = page.locator(".map .scatterlayer .point").first
        mark.tap(force=True) if width == WIDTHS[0] else mark.click(force=True, delay=150)
        expect(page.locator("h1")).to_have_text("warm")


@pytest.fixture(scope="module")
def long_overview(study, tmp_path_factory):
    folder, read = tmp_path_factory.mktemp("long"), Study.read(study)
    with Store.of(read) as store, pytest.MonkeyPatch.context() as patch:
        snapshot = store.snapshot()
        copies = {f"copy {number}": snapshot.basins["warm"] for number in range(COPIES)}
        snapshot = replace(snapshot, basins=copies | snapshot.basins)
        patch.setattr(pages, "basin_page", lambda *_: "")
        write_report(read, store, snapshot, alerts_of(read, snapshot, now()), folder)
    return folder / "index.html"


@pytest.mark.parametrize("width", WIDTHS)
def test_search_and_sorting_reach_rows_that_are_not_shown(long_overview, browser, width):
    with opened(browser, long_overview, width) as page:
        names = page.locator("#basins a")
        assert names.count() == 100
        for words, found in {
            "ELLEN": ["wet"],
            "no skill": ["noise"],
            "copy 149 heat": ["copy 149"],
            "nile": [],
        }.items():
            page.fill("#search", words)
            assert names.all_text_contents() == found
        page.fill("#search", "")
        page.locator("th button").first.click()
        assert names.all_text_contents()[:12] == [f"copy {number}" for number in range(12)]
        page.locator("th button").first.click()
        assert names.all_text_contents()[:4] == ["wet", "warm", "noise", "copy 149"]
        page.get_by_role("button", name="Show them all").click()
        for descending in (False, True):
            page.get_by_role("button", name="Skill").click()
            skills = list(map(float, page.locator("#basins td:nth-child(4)").all_text_contents()))
            assert skills == sorted(skills, reverse=descending)
            assert len(skills) == COPIES + 3 and len(set(skills)) == 3


def test_a_night_that_only_forecasts_extends_the_hydrograph(tmp_path):
    padded = RIVER[:600].assign(flow=RIVER.flow[20:560])
    for end in (558, 559, 600):
        compute(path := write_study(tmp_path, {"a": padded[:end]}, reselect_after=50))
    with Store.of(Study.read(path)) as store:
        past = store.history("a")
    drawn, issued = past.hydrograph(), pd.DataFrame(document("history", path))
    assert len(issued) == 1
    assert drawn.time == RIVER.index[20:560].strftime("%Y-%m-%d").tolist()
    assert None not in drawn.forecast["0.5"][-10:]


@pytest.mark.parametrize(
    ("change", "drawn"),
    [
        (lambda frame: frame.rename(columns={"rain": "P_mm"}), "P_mm"),
        (lambda frame: frame.assign(rain=frame.rain - frame.rain.mean()), None),
        (lambda frame: frame.drop(columns="rain").assign(p=1000 + frame.wind), None),
    ],
    ids=["short name", "anomaly", "pressure"],
)
def test_only_rain_is_drawn_as_rain(tmp_path, change, drawn):
    compute(path := write_study(tmp_path, {"a": change(RIVER[:200])}))
    with Store.of(Study.read(path)) as store:
        rain = store.history("a").hydrograph().rain
    assert (rain and rain.name) == drawn


@pytest.mark.slow
def test_places_come_from_coordinates_or_outlines(tmp_path):
    data = basin(150).to_xarray()
    square = {"type": "Polygon", "coordinates": [[[8, 45], [10, 45], [10, 47], [8, 47], [8, 45]]]}
    (tmp_path / "square.geojson").write_text(json.dumps(square))
    (tmp_path / "bad.geojson").write_text("{")
    data.assign_coords(lat=46.5, lon=8.5).to_netcdf(tmp_path / "point.nc")
    stations = xr.concat([data, data], pd.Index(["x", "y"], name="station"))
    places = {"lat": ("station", [1.0, 2.0]), "lon": ("station", [300.0, 4.0])}
    stations.assign_coords(places).to_netcdf(tmp_path / "stations.nc")
    basins = {
        "point": "point.nc",
        "member": {"files": "stations.nc", "member": "y"},
        "outline": {"files": "data/a.csv", "region": "square.geojson"},
        "both": {"files": "point.nc", "region": "square.geojson"},
        "bad outline": {"files": "data/a.csv", "region": "bad.geojson"},
        "none": "data/a.csv",
    }
    records = compute(write_study(tmp_path, {"a": basin(150)}, basins=basins))
    found = {name: own["place"] for name, own in records.items() if own["place"]}
    assert {name: (own["lon"], own["lat"], len(own["outline"])) for name, own in found.items()} == {
        "point": (8.5, 46.5, 0),
        "member": (4, 2, 0),
        "outline": (9, 46, 5),
        "both": (8.5, 46.5, 5),
    }
    assert any("bad.geojson" in warning for warning in records["bad outline"]["warnings"])


def test_a_bad_table_of_gauges_costs_only_the_map(tmp_path):
    compute(path := write_study(tmp_path, {"a": basin(150)}, gauges="gauges.csv"))
    (tmp_path / "gauges.csv").write_text("id,lat,lon\na,4500000,8\n")
    assert "gauges.csv, line 2" in command("report", path, status=2).stderr
    assert "gauges.csv, line 2" in (tmp_path / "results/study-report/index.html").read_text()


def page_text(path):
    command("report", path)
    (page,) = (path.parent / "results/study-report/basins").iterdir()
    return " ".join(page.read_text().split())


@pytest.mark.slow
def test_a_level_that_moves_by_millimetres_every_two_seconds(tmp_path):
    frame = basin(200).set_axis(pd.date_range("2020", periods=200, freq="2s", name="date"))
    frame["flow"] = 2000 + frame.flow / 1000
    compute(path := write_study(tmp_path, {"a": frame}))
    assert 'class="hydrograph"' in page_text(path)
    with Store.of(Study.read(path)) as store:
        assert store.history("a").hydrograph().target == pytest.approx(
            frame.flow.tolist(), abs=1e-6
        )


@pytest.mark.slow
def test_a_page_is_honest_about_a_cut_file_and_about_unlike_runs(tmp_path):
    compute(write_study(tmp_path, {"a": basin()}))
    compute(write_study(tmp_path, {"a": basin()}, leads=[5]))
    compute(path := write_study(tmp_path, {"a": basin()[:150]}, leads=[5]))
    shown = page_text(path)
    assert "as they were before" in shown and "No value is suspect" not in shown
    assert 'class="runs"' not in shown


@pytest.mark.slow
def test_a_page_that_cannot_be_drawn_costs_no_other(study, tmp_path):
    broken = "import tefs.report.time_figures as figures; figures.runs = None"
    command("report", study, "--out", tmp_path, before=broken)
    assert "could not be drawn" in (tmp_path / page_of("wet")).read_text()
    assert 'class="hydrograph"' in (tmp_path / page_of("warm")).read_text()


@pytest.mark.parametrize(
    ("given", "drawn"),
    [([178, -179], [178, 181]), ([300, 290], [-60, -70]), ([355, 5], [-5, 5])],
    ids=str,
)
def test_the_map_keeps_neighbours_together(given, drawn):
    basins = [BasinRow(str(lon), None, "", (), "", Place(lon, 0)) for lon in given]
    assert basin_map(basins)["data"][-1]["x"] == drawn


def test_a_figure_for_a_paper_holds_the_pages_values(study):
    with Store.of(Study.read(study)) as store:
        past = store.history("wet")
    drawing = time_figures.full_record(past.current.record, past.hydrograph())
    rain, flow = redrawn(drawing).axes
    assert (rain.get_ylabel(), flow.get_ylabel()) == ("Rain (mm)", "flow (m³/s)")
    assert rain.yaxis_inverted()
    lines = {line.get_label().strip(): line.get_xydata() for line in flow.lines}
    days = (FAULTY.index - pd.Timestamp("1970")).days
    clean = FAULTY.flow.mask(FAULTY.flow != RIVER.flow)
    np.testing.assert_allclose(
        lines["Observed"], np.column_stack([days, clean]), rtol=1e-5, atol=1e-3
    )
    assert lines["Suspect, left out"][:, 0].tolist() == days[-6:-3].tolist()
    edges = [own for own in drawing["data"][0]["y"] if own is not None]
    assert flow.patches[0].get_xy()[:, 1].max() == max(edges)
