"""A basin's page and the overview, used as a reader uses them."""

import json
import math
import re
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect
from shapely import Point, box

from tefs.clock import now
from tefs.config.study import Study
from tefs.io.place import Place
from tefs.monitor.health import alerts_of
from tefs.report import pages, time_figures, write_report
from tefs.report.basin_map import basin_map
from tefs.report.folder import page_of
from tefs.report.overview import BasinRow
from tefs.report.vector import redrawn
from tefs.store import Store
from tefs.store.writes import SaveError
from tefs.wording.formats import percent
from tests.report.pages import PHONE, as_text, axis, drag, marks, opened, press, swipe_up, traces
from tests.support import basin, command, compute, document, river, write_study

pytestmark = pytest.mark.slow

RIVER = river(900).round(3)
FAULTY = RIVER.copy()
FAULTY.iloc[-6:-3, -1] *= 1000
# Twenty years, written to two decimals as agencies do: many days of no flow, and sharp floods.
FLASHY = river(7305, dry=True).pipe(lambda frame: frame.assign(flow=frame.flow**2)).round(2)
QUOTED = 'Le "Grand" Morin'
COPIES = 150
GAUGES = """id,name,lat,lon
wet,Ellen at Ford,46,8
warm,La Nièvre à l'Étoile,44,4.7
noise,"Old" Spring,52,13
flashy,Dry Creek,44.3,5.2
weekly,Weir,49,2
broken,Weir's other gauge,49,2
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three nights. Before the last, a file goes wrong, one breaks and one is taken out."""
    folder = tmp_path_factory.mktemp("report")
    weeks = pd.date_range("2000", periods=200, freq="7D", name="date")
    padded = basin(200).assign(flow=basin(200).flow[:160])
    others = {
        "noise": basin(rain=0, heat=0).cumsum(),
        "warm": basin(rain=0.3, heat=1),
        "flashy": FLASHY,
        "weekly": basin(200).set_axis(weeks),
        "broken": basin(120),
        "long": pd.concat([padded.assign(station="padded"), basin(120).assign(station=QUOTED)]),
    }
    keys = {"leads": 2, "units": {"flow": "m3 s-1", "rain": "mm"}, "gauges": "gauges.csv"}
    (folder / "gauges.csv").write_text(GAUGES, "utf-8")
    for wet in (RIVER[:-8], RIVER[:-7]):
        compute(path := write_study(folder, {"wet": wet, "left": basin(120), **others}, **keys))
    write_pages(path)
    (folder / "results/study-report/basins/notes-0123abcd.html").write_text("The user's own.")
    (folder / "data/left.csv").unlink()
    compute(write_study(folder, {"wet": FAULTY}, **keys))
    with Store.of(Study.read(path)) as store:
        store.accept_gone("tester")
        store.save({"broken": [SaveError("broken.csv: there are no rows of data.")]})
    write_pages(path)
    return path


def write_pages(path):
    with Store.of(read := Study.read(path)) as store:
        snapshot = store.snapshot()
        write_report(read, store, snapshot, alerts_of(read, snapshot, now()), read.report_folder)


@pytest.fixture(scope="module")
def report(study):
    return study.parent / "results/study-report"


@pytest.fixture(scope="module")
def wet(report, browser):
    with opened(browser, report / page_of("wet"), 1200) as page:
        yield page


def test_a_basins_page_answers_in_order_with_units(study, wet):
    record = document("history", study, "--basin", "wet")[0]
    assert wet.locator("h2").all_text_contents()[:3] == [
        "What drives it?",
        "What happens next?",
        "Can I trust it?",
    ]
    shown = wet.inner_text("main")
    assert "NSE, the Nash–Sutcliffe efficiency, is the same number as R²" in shown
    assert "nats" not in shown and "Round" not in shown
    assert "Round" in wet.text_content("#details")
    titles = wet.locator("figure [class$=title]:is(text)").all_text_contents()
    assert {"flow (m³/s)", "rain (mm)", "Rain (mm)", "Change in flow (m³/s)"} <= set(titles)
    assert all(title.endswith(")") or title in ("Date", "Run") for title in titles)

    forecast = traces(wet, "forecast")["Forecast"]
    issued = record["forecast"]["issued"]
    assert forecast["x"] == [one["time"] for one in issued]
    assert forecast["y"] == [one["value"] for one in issued]
    (memory,) = traces(wet, "memory").values()
    assert memory["y"] == [round(100 * v) for v in record["drivers"][0]["memory"].values()]
    assert traces(wet, "runs")["rain"]["y"] == [100, 100]
    assert "needs 20" in wet.inner_text("#trust")

    wet.get_by_text("The paper's least-squares scores").click()
    wet.wait_for_selector(".least-squares.drawn")


def test_the_hydrograph_holds_the_files_values(wet):
    drawn, clean = traces(wet, "hydrograph"), FAULTY.flow.mask(FAULTY.flow != RIVER.flow)
    assert drawn["Observed"]["x"] == FAULTY.index.strftime("%Y-%m-%d").tolist()
    np.testing.assert_allclose(np.array(drawn["Observed"]["y"], dtype=float), clean, rtol=1e-4)
    np.testing.assert_allclose(drawn["rain"]["y"], FAULTY.rain, rtol=1e-4)
    forecast = drawn["Forecast 1 day ahead"]
    errors = pd.Series(forecast["y"], pd.to_datetime(forecast["x"]), dtype=float) - clean
    assert errors.abs().mean() < 0.6 * clean.diff().abs().mean()


@pytest.mark.parametrize("figure", ["hydrograph", "forecast"])
def test_a_suspect_value_is_drawn_at_its_own_height_or_given_in_words(wet, figure):
    crosses, suspect = traces(wet, figure)["Suspect, left out"], FAULTY.flow[-6:-3]
    assert crosses["x"] == suspect.index.strftime("%Y-%m-%d").tolist()
    assert crosses["y"] == pytest.approx(suspect.tolist(), rel=1e-4)
    assert axis(wet, figure, "yaxis")["range"][1] < 2 * RIVER.flow.max()
    expect(wet.locator(f".{figure} .annotation")).to_have_text(f"Suspect: {suspect.max():,g} ↑")


def test_an_alert_names_the_file_and_a_command_that_can_be_pasted(wet):
    alert = wet.locator("main > .alert")
    assert "Mend wet.csv" in alert.inner_text()
    assert alert.locator("code").inner_text() == "tefs accept study.yaml wet"


# The labels of the axis, and how far down the frame each value in view lies, from 0 to 1.
IN_VIEW = """plot => {
    const {xaxis, yaxis} = plot._fullLayout;
    const shown = (x, y) => y !== null && xaxis.d2p(x) >= 0 && xaxis.d2p(x) <= xaxis._length;
    const depths = name => {
        const {x, y} = plot.data.find(trace => trace.name.endsWith(name));
        return y.filter((own, at) => shown(x[at], own)).map(own => yaxis.d2p(own) / yaxis._length);
    };
    const labels = [...plot.querySelectorAll(".ytick")].map(tick => tick.textContent);
    return {labels, observed: depths("Observed").join(), band: depths("band").join()};
}"""


@pytest.fixture(scope="module")
def flashy(report, browser):
    with opened(browser, report / page_of("flashy"), PHONE) as page:
        yield page


@pytest.fixture(scope="module")
def views(flashy):
    """Three periods, each on both scales."""
    found = []
    for button in ("Log scale", "All", "Log scale", "Last 60 days", "Log scale", "Last year"):
        press(flashy, "hydrograph", button)
        view = flashy.locator(".hydrograph .plot").evaluate(IN_VIEW)
        depths = {key: np.array(view[key].split(","), dtype=float) for key in ("observed", "band")}
        found.append(view | depths | axis(flashy, "hydrograph", "yaxis"))
    assert {view["type"] for view in found} == {"log", "linear"}
    return found


def test_either_scale_has_a_few_labels(views):
    assert [view["labels"] for view in views if not 3 <= len(view["labels"]) <= 10] == []


def test_days_of_no_flow_stay_on_a_log_scale(views):
    for view in (own for own in views if own["type"] == "log"):
        dry = FLASHY.flow[-len(view["observed"]) :].to_numpy() == 0
        assert dry.any() and (view["observed"][dry] < 1).all()
        assert view["observed"][dry].min() > view["observed"][~dry].max()
        assert "0" in view["labels"]


def test_the_band_stays_in_the_frame(views):
    assert all(view["band"].min() > 0 and view["band"].max() < 1 for view in views)


def test_a_phone_scrolls_over_the_hydrograph_and_reads_it_by_a_tap(flashy):
    press(flashy, "hydrograph", "Last year")
    press(flashy, "hydrograph", "Earlier")
    flashy.locator(".hydrograph .draglayer .xy .nsewdrag").tap()
    hover = flashy.locator(".hydrograph .hoverlayer")
    expect(hover).to_contain_text(str(FLASHY.index[-475].year))
    day, value = re.search(r"(\d{4}-\d\d-\d\d).*Observed : ([\d.]+)", hover.text_content()).groups()
    assert float(value) == FLASHY.flow[day]
    period = axis(flashy, "hydrograph", "xaxis")
    assert swipe_up(flashy, "hydrograph") > 50
    assert axis(flashy, "hydrograph", "xaxis") == period


def test_a_drag_zooms_and_the_heights_follow(wet):
    whole, heights = axis(wet, "hydrograph", "xaxis"), axis(wet, "hydrograph", "yaxis")
    drag(wet, "hydrograph", (0.25, 0.5), (0.5, 0.5))
    expect(wet.locator(".hydrograph .xtick").last).not_to_contain_text("2017")
    start, end = pd.to_datetime(axis(wet, "hydrograph", "xaxis")["range"], format="ISO8601")
    assert (start - RIVER.index[0]).days == pytest.approx(225, abs=8)
    assert (end - start).days == pytest.approx(225, abs=8)
    top = axis(wet, "hydrograph", "yaxis")["range"][1]
    assert 1 < top / RIVER.flow[start:end].max() < 1.15 < heights["range"][1] / top
    press(wet, "hydrograph", "Last 60 days")
    assert axis(wet, "hydrograph", "xaxis")["range"][0] == f"{RIVER.index[-60]:%Y-%m-%d}"
    press(wet, "hydrograph", "All")
    assert axis(wet, "hydrograph", "xaxis") == whole


def test_the_buttons_name_periods_that_people_use(report, browser):
    with opened(browser, report / page_of("weekly"), PHONE) as page:
        buttons = page.locator(".hydrograph button").all_text_contents()
    assert [label for label in buttons if label.startswith("Last")] == ["Last year"]


def test_weather_after_the_last_flow_is_no_gap(report, browser):
    with as_text(browser, report / page_of("padded")) as page:
        assert "Values missing" not in page.inner_text("main")
        assert "have no gaps" in page.inner_text("#trust")


def test_the_forecast_of_a_broken_file_is_dated_and_called_old(report, browser):
    with as_text(browser, report / "index.html") as page:
        rows = {name: page.locator("#basins tr", has_text=name) for name in ("broken", "warm")}
        assert "old for 2020-04-30" in rows["broken"].inner_text()
        assert "for 2021-02-04" in rows["warm"].inner_text()
        assert page.locator("#basins .old").count() == 1
    with as_text(browser, report / page_of("broken")) as page:
        assert "is old. It was made from data up to 2020-04-29" in page.inner_text("#forecast")


def test_every_page_is_of_a_basin_in_the_study(report, browser):
    with as_text(browser, report / "index.html") as page:
        linked = {link.get_attribute("href") for link in page.locator("#basins a").all()}
    written = {f"basins/{path.name}" for path in (report / "basins").iterdir()}
    assert written == linked | {"basins/notes-0123abcd.html"}


def test_quotes_stay_in_names(report, browser):
    with as_text(browser, report / "index.html") as page:
        assert QUOTED in page.locator("#basins a").all_text_contents()
        assert '"Old" Spring' in page.locator("#basins th small").all_text_contents()


@pytest.fixture(scope="module")
def phone(report, browser):
    with opened(browser, report / "index.html", PHONE) as page:
        yield page


def test_the_overview_puts_need_first(phone):
    assert phone.locator("#needs a").all_text_contents()[:2] == ["broken", "wet"]
    assert phone.locator("#no-skill a").all_text_contents() == ["noise"]
    assert phone.locator("#basins a").all_text_contents()[-1] == "weekly"
    assert "Natural Earth" in phone.inner_text("#leaders")
    assert traces(phone, "map")["No driver"]["x"] == [13]


@contextmanager
def staying(page):
    """Yields the pages that it would have gone to, since loading one takes a second."""
    asked = []

    def refuse(route):
        asked.append("/".join(route.request.url.split("/")[-2:]))
        route.abort("aborted")

    with page.route("**/basins/*.html", refuse):
        yield asked


def test_a_phone_scrolls_over_the_map(phone):
    assert swipe_up(phone, "map") > 50


def test_basins_at_one_place_stand_apart(phone):
    at = marks(phone)
    assert math.dist(at[page_of("weekly")], at[page_of("broken")]) > 12


def test_a_tap_opens_the_basin_under_it_or_offers_those_that_are_near(phone):
    with staying(phone) as asked:
        for name in ("noise", "wet", "warm"):
            phone.touchscreen.tap(*marks(phone)[page_of(name)])
            phone.wait_for_timeout(350)
        assert asked == [page_of("noise"), page_of("wet")]
        offered = phone.locator(".map .choice a").all_text_contents()
        assert offered == ["warm La Nièvre à l'Étoile", "flashy Dry Creek"]
        phone.touchscreen.tap(*marks(phone)[page_of("flashy")])
        phone.wait_for_timeout(100)
        assert asked[2:] == [page_of("flashy")]
    press(phone, "map", "Show all")


@pytest.fixture(scope="module")
def long_overview(study, tmp_path_factory, browser):
    """On a phone, with many more basins, each at a place of its own."""
    folder, read = tmp_path_factory.mktemp("long"), Study.read(study)
    places = np.random.default_rng(0).uniform((44, 0), (52, 13), (COPIES, 2)).round(2)
    rows = (f"copy {n},,{lat},{lon}\n" for n, (lat, lon) in enumerate(places))
    (folder / "gauges.csv").write_text(GAUGES + "".join(rows), "utf-8")
    read = read.model_copy(update={"gauges": (str(folder / "gauges.csv"),)})
    with Store.of(read) as store, pytest.MonkeyPatch.context() as patch:
        snapshot = store.snapshot()
        copies = {f"copy {number}": snapshot.basins["warm"] for number in range(COPIES)}
        snapshot = replace(snapshot, basins=copies | snapshot.basins)
        patch.setattr(pages, "basin_page", lambda *_: '<a href="../index.html">Overview</a>')
        write_report(read, store, snapshot, alerts_of(read, snapshot, now()), folder)
    with opened(browser, folder / "index.html", PHONE) as page:
        yield page


def test_a_crowded_map_shows_names_each_clear_of_other_names_and_marks(long_overview):
    read = """names => names.map(name => {
        const {left, top, right, bottom} = name.getBoundingClientRect();
        return [name.getAttribute("href"), [left, top, right, bottom]];
    })"""
    assert long_overview.locator(".map .plot a, .map .textpoint").count() > 1
    press(long_overview, "map", "Zoom in")
    at = {page: Point(place) for page, place in marks(long_overview).items()}
    names = long_overview.locator(".map .plot a, .map .textpoint").evaluate_all(read)
    shapes = {page: box(*corners) for page, corners in names}
    assert len(shapes) > 3
    assert not any(one.overlaps(other) for one, other in combinations(shapes.values(), 2))
    for page, shape in shapes.items():
        assert min(at, key=lambda other: shape.distance(at[other])) == page


def found(page, words):
    page.fill("#search", words)
    return page.locator("#basins a").all_text_contents()


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("ELLEN", ["wet"]),
        ("no skill", ["noise"]),
        ("copy 149 heat", ["copy 149"]),
        ("nile", []),
        ("nievre l’etoile", ["warm"]),
        ("100", ["copy 100"]),
        ("2021", []),
    ],
)
def test_search_goes_by_names_and_words_and_not_by_accents(long_overview, words, names):
    assert found(long_overview, words) == names


def test_sorting_reaches_rows_that_are_not_shown(long_overview):
    page = long_overview
    assert len(found(page, "")) == 100
    page.locator("th button").first.click()
    assert found(page, "")[:13] == ["broken", *(f"copy {number}" for number in range(12))]
    page.locator("th button").first.click()
    assert found(page, "")[:3] == ["wet", "weekly", "warm"]
    page.get_by_role("button", name="Show them all").click()
    for descending in (False, True):
        page.get_by_role("button", name="Skill").click()
        skills = list(map(float, page.locator("#basins td:nth-child(4)").all_text_contents()))
        assert skills == sorted(skills, reverse=descending)
        assert len(skills) == COPIES + 8 and len(set(skills)) > 3


def test_going_back_keeps_the_search_and_the_sort(long_overview):
    page = long_overview
    while page.locator("#basins thead th").first.get_attribute("aria-sort") != "descending":
        page.locator("th button").first.click()
    names = found(page, "copy 14")
    page.locator("#basins a").first.click()
    page.go_back()
    assert page.input_value("#search") == "copy 14"
    assert page.locator("#basins a").all_text_contents() == names
    assert names[0] == "copy 149"


STORM = [70.0, 30.0]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Two gauges on one river, and what each of two nights issued for the upper one.

    On the second, the upper model is fitted anew, the lower gauge is silent, and a storm is due.
    """
    folder, nights = tmp_path_factory.mktemp("desk"), []
    lower = RIVER.assign(flow=(RIVER.flow.shift(1) + river(900, 1).flow / 4).round(3))
    (folder / "reaches.csv").write_text("upstream,downstream\nupper,lower\n")
    (folder / "gauges.csv").write_text(
        "id,name,lat,lon,flood\nupper,Ash at Mill,46,8,12\nlower,Ash at Sea,45,9,500\n"
    )
    keys = {"leads": 2, "gauges": "gauges.csv", "upstream": "reaches.csv"}
    keys |= {"levels": {"flood": {"above": "flood"}}, "units": {"flow": "m3/s", "rain": "mm"}}
    for end in (500, 502):
        frames = {"upper": RIVER[:end], "lower": lower[:end].assign(flow=lower.flow[:501])}
        if end == 502:
            days = {"issue_time": RIVER.index[end - 1], "valid_time": RIVER.index[end : end + 2]}
            pd.DataFrame({**days, "rain": STORM}).to_csv(folder / "upper.csv", index=False)
            keys["weather_forecasts"] = "{basin}.csv"
        records = compute(path := write_study(folder, frames, **keys))
        nights.append(records["upper"]["forecast"]["issued"])
    write_pages(path)
    return folder / "results/study-report", *nights


def test_a_phones_first_screen_tells_of_levels_feeds_and_drivers(desk, browser):
    report, _, tonight = desk
    chance = percent(tonight[1]["levels"]["flood"])
    with opened(browser, report / "index.html", PHONE) as page:
        assert page.locator(".glance").evaluate("own => own.getBoundingClientRect().bottom") < 640
        levels, feeds, drivers = page.locator(".card").all_inner_texts()
        assert "1 basin may pass a level" in levels and "Ash at Mill, flood: " in levels
        assert f"{chance} on {tonight[1]['time']}" in levels
        assert "in 1 basin" in feeds and "Ash at Sea: no new data" in feeds
        assert "rain leads in 1 of 2 basins, and clearly in 1" in drivers
        assert "the flow above: a driver in 1, raising in 1" in drivers
        assert page.locator(".old").count() == 0
        drawn = traces(page, "map")
        assert (drawn["Reach"]["x"], drawn["May pass a level"]["x"]) == ([8, 8.5, 9, None], [8])


def test_a_page_shows_what_was_issued_with_the_level_and_the_coming_rain(desk, browser):
    report, earlier, tonight = desk
    with opened(browser, report / page_of("upper"), 1200) as page:
        drawn, record = traces(page, "forecast"), traces(page, "hydrograph")["Forecast 1 day ahead"]
        for one, name in zip(earlier, ("1 day", "2 days"), strict=True):
            before = drawn[f"Issued {name} before"]
            assert (before["x"], before["y"]) == ([one["time"]], [one["value"]])
        issued = record["y"][record["x"].index(earlier[0]["time"])]
        assert issued == pytest.approx(earlier[0]["value"], rel=1e-4)
        came = page.locator("#issued tbody tr").last.locator("th, td").all_text_contents()
        assert came[:2] == [earlier[0]["time"], f"{RIVER.flow.iloc[500]:g}"]

        rain = drawn["Rain forecast"]
        assert (rain["x"], rain["y"]) == ([one["time"] for one in tonight], STORM)
        assert page.text_content(".forecast .shape-label-text") == "flood, 12"
        assert "no weather forecast" not in page.inner_text("#forecast")
        assert "False alarms" in page.inner_text("#trust")
        assert page.inner_text("#river") == "Below: lower Ash at Sea (No new data)"
        assert page.get_attribute("#river a", "href") == f"../{page_of('lower')}"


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
    write_pages(path)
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


def test_a_log_scale_for_a_paper_keeps_its_zeros(study):
    with Store.of(Study.read(study)) as store:
        past = store.history("flashy")
    drawing = time_figures.full_record(past.current.record, past.hydrograph())
    _, flow = redrawn(drawing | {"log": True}).axes
    assert flow.get_yscale() == "symlog" and flow.get_ylim()[0] < 0
