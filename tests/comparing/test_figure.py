"""A driver's share against an attribute: in the overview, in a file, and in the terminal."""

import shutil
from xml.etree import ElementTree

import pytest

import tefs
from tests.report.conftest import browser  # noqa: F401
from tests.report.pages import PHONE, opened, traces
from tests.support import command

pytestmark = pytest.mark.slow
AREA = "=area (km/2) <b>"


def test_the_reader_picks_a_driver_and_an_attribute(sample, browser, tmp_path):  # noqa: F811
    command("report", sample, "--out", tmp_path)
    heat = tefs.history(sample, "shares").query("driver == 'heat' and status == 'selected'")
    with opened(browser, tmp_path / "index.html", PHONE) as page:
        assert page.get_by_label("against").locator("option").all_inner_texts() == [
            "snow",
            AREA,
        ]
        page.get_by_label("Share of").select_option("heat")
        page.get_by_label("against").select_option(AREA)
        drawn = traces(page, "shares")
        assert drawn["Selected"]["x"] == [94, 93, 92, 91, 90, None]
        assert drawn["Selected"]["y"] == pytest.approx(100 * heat.share, abs=0.051)
        assert drawn["Not selected"] == {
            "name": "Not selected",
            "x": [None, 98, 97, 96, 95],
            "y": [0] * 5,
        }
        assert page.text_content(".shares .xtitle") == AREA
        assert page.inner_text("#comparison [role=status]").endswith("in 9 basins.")
        assert page.inner_text("#unusual li").startswith("b00: rain is no driver here")
        page.locator(".shares .point").first.click(force=True)
        page.wait_for_url("**/basins/b06-*")


def test_the_figure_as_a_file(sample, tmp_path):
    def compare(driver, against, status):
        flags = "--driver", driver, "--against", against, "--out", tmp_path / "a.svg"
        return command("compare", sample, *flags, status=status)

    assert "Rank correlation -0.9" in compare("heat", AREA, 0).stdout
    texts = {own.text for own in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text")}
    assert texts >= {"Share of heat (%)", AREA}
    assert "Did you mean 'snow'?" in compare("heat", "snwo", 2).stderr


def test_the_terminal_counts_the_leaders_and_names_the_unusual(sample):
    shown = " ".join(command("compare", sample).stdout.split())
    assert "11 of 12" in shown and "6 of 11" in shown
    assert "result: 12 of 13. With attributes: 11. b00 is unusual: rain is no driver" in shown


def test_a_doubtful_attribute_costs_only_the_figure(sample, tmp_path):
    shutil.copytree(sample.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "snow.csv").write_text("id,lat,lon,snow\nb02,1,2,0.5\nb02,1,2,0.7\n")
    command("report", tmp_path / "study.yaml", "--out", tmp_path / "report")
    page = (tmp_path / "report/index.html").read_text()
    assert "snow.csv, line 3" in page and 'id="unusual"' in page and 'class="map"' in page
