"""Each way in which a feed fails, on a real river, through `run`, `status` and `predict`."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tefs
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.pipeline.fingerprint import fingerprint
from tefs.pipeline.load import read_series
from tefs.pipeline.shipping import ShippedBasin
from tefs.qc.screen import screen
from tests.support import basin, command, compute, document, write_study

KNOWN, ALL = 1400, 1460
KEYS = {"target": "Q", "lags": 3, "target_lags": 3, "max_features": 1}


@pytest.fixture(scope="module")
def fulda(reference_data):
    frame = pd.read_csv(reference_data / "inputs/basins/fulda_climate.csv", skiprows=[1])
    frame["date"] = pd.to_datetime(frame.date, dayfirst=True)
    return frame.set_index("date")[["tmean", "Prec", "Q"]][:ALL]


@pytest.fixture(scope="module")
def first_night(fulda, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fulda")
    compute(write_study(folder, {"a": fulda[:KNOWN]}, **KEYS))
    return folder


def changed(name, start, change):
    def text(frame):
        frame = frame.copy()
        frame.loc[frame.index[start:], name] = change(frame[name][start:])
        return frame.to_csv()

    return text


def kinds(path, status):
    return {
        one["kind"]: one["message"] for one in document("status", path, status=status)["alerts"]
    }


# The fault, words of its alert, and whether `predict` refuses.
FAULTS = {
    "gauge stuck": (
        changed("Q", KNOWN, lambda x: 21.5),
        "'Q', 1982-11-02 to 1982-12-30: it is stuck",
        1,
    ),
    "flow divided": (changed("Q", KNOWN, lambda x: x / 35.3), "ft³/s", 1),
    "flow multiplied": (changed("Q", -3, lambda x: x * 35.3), "ft³/s", 1),
    "rain spike": (changed("Prec", -1, lambda x: 6553.5), "'Prec', 1982-12-30: it has a spike", 0),
    "rain stuck": (changed("Prec", KNOWN, lambda x: 5.0), "stuck at 5", 0),
    "line cut": (lambda frame: frame.to_csv()[:-4], "cut short", 1),
    "file cut": (lambda frame: frame[: ALL // 3].to_csv(), "shrunk", 0),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_feed_is_caught_and_then_mended(fulda, first_night, tmp_path, shared, fault):
    text, words, refuses = FAULTS[fault]
    shutil.copytree(first_night, tmp_path, dirs_exist_ok=True)
    path, file = tmp_path / "study.yaml", tmp_path / "data/a.csv"
    file.write_text(text(fulda))
    unchecked = document("predict", path, status=refuses)
    assert words in command("run", path, shared).stderr
    alerts = kinds(path, 1)
    assert list(alerts) == ["suspect-data"]
    assert words in alerts["suspect-data"] and "tefs accept" in alerts["suspect-data"]
    (entry,) = document("predict", path, status=refuses)
    assert [entry] == unchecked
    assert words in entry["error" if refuses else "warning"]
    assert refuses or 5 < entry["value"] < 150
    assert compute(path)["a"]["state"] == "unchanged"
    assert tefs.history(path).run.tolist() == [1]

    file.write_text(fulda.to_csv())
    assert compute(path)["a"]["state"] == "computed"
    assert "suspect-data" not in kinds(path, 0)
    assert document("predict", path)[0]["warning"] is None


def test_a_revision_is_used_and_told_once(fulda, first_night, tmp_path, shared):
    shutil.copytree(first_night, tmp_path, dirs_exist_ok=True)
    revised = fulda.copy()
    revised.loc[fulda.index[200:1200], "Q"] *= 1.5
    path = write_study(tmp_path, {"a": revised}, reselect_after="100d", **KEYS)
    assert "1,000 of 'Q'" in document("predict", path)[0]["warning"]
    assert document("run", path, shared)["basins"][0]["state"] == "computed"
    assert "1,000 of 'Q', 1979-07-20 to 1982-04-14" in kinds(path, 1)["revised-data"]
    assert document("predict", path)[0]["warning"] is None
    assert compute(path)["a"]["state"] == "unchanged"
    assert kinds(path, 0) == {}


def test_accepted_data_is_used_and_the_acceptance_recorded(tmp_path, either_store):
    frame = basin()
    frame.iloc[395, 2] = 500
    path = write_study(tmp_path, {"a": frame[:390]})
    assert "No run has checked" in command("accept", path, "a", status=2).stderr
    compute(path)
    compute(write_study(tmp_path, {"a": frame}))
    text = (tmp_path / "data/a.csv").read_text()
    assert list(kinds(path, 1)) == ["suspect-data"]
    assert "Did you mean 'a'" in command("accept", path, "aa", status=2).stderr
    assert "Accepted: 'wind', 2021-01-30" in command("accept", path, "a").stdout
    assert kinds(path, 0) == {}
    record = compute(path)["a"]
    assert (record["state"], record["warnings"]) == ("computed", [])
    assert compute(path)["a"]["state"] == "unchanged"
    assert "Nothing in 'a'" in command("accept", path, "a").stdout
    accepted = tefs.history(path, "accepted")
    assert accepted[["basin", "series", "kind"]].values.tolist() == [["a", "wind", "spike"]]
    assert (tmp_path / "data/a.csv").read_text() == text


@pytest.mark.slow
def test_a_suspect_value_informs_no_selection(tmp_path):
    frame, gappy = basin(), basin()
    frame.iloc[100, 0], gappy.iloc[100, 0] = 6553.5, None
    records = compute(path := write_study(tmp_path, {"a": frame, "b": gappy}))
    assert records["a"]["steps"] == records["b"]["steps"]
    assert "'rain', 2020-04-10: it has a spike" in records["a"]["warnings"][0]
    assert kinds(path, 0) == {}
    options = tmp_path / "data/a.csv", "--target", "flow", "--lags", 2
    assert document("select", *options)["steps"] == records["a"]["steps"]
    assert document("select", *options, "--no-checks")["steps"] != records["a"]["steps"]


def test_a_line_cut_in_its_date_is_named(tmp_path):
    compute(path := write_study(tmp_path, {"a": basin()}))
    with (tmp_path / "data/a.csv").open("a") as file:
        file.write("2021-0")
    try:
        compute(path)
    except tefs.InputError as error:
        assert "2021-0" in str(error)
    assert "cut short" in kinds(path, 1)["suspect-data"]


@pytest.mark.slow
def test_a_cut_line_concerns_its_own_file_and_date(tmp_path):
    frame, files = basin().round(3), {"a": ["data/met.csv", "data/q.csv"]}
    tables = {"met": frame.drop(columns="flow")[:390], "q": frame[["flow"]]}
    compute(path := write_study(tmp_path, tables, basins=files))
    with (tmp_path / "data/met.csv").open("a") as file:
        file.write("2021-01-25,0.5,0.5,0.5,1")
    assert "no run has reported" in command("accept", path, "a", status=2).stderr
    compute(path)
    assert "'met.csv', 2021-01-25: the last line is cut" in kinds(path, 1)["suspect-data"]
    assert document("predict", path)[0]["time"] == "2021-02-04"


def namesakes(folder, flow="q/data.csv", weather="met/data.csv", **keys):
    """The file of flow never ends with a line break, and that of the weather does."""
    frame, files = basin(60).round(3), (folder / flow, folder / weather)
    texts = frame[["flow"]].to_csv().rstrip(), frame.drop(columns="flow").to_csv()
    for file, text in zip(files, texts, strict=True):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    return Basin("a", files, Analysis(target="flow", **keys))


def checked(one, baseline=None):
    return screen(read_series(one), one.files, "", baseline)


def append(file, text):
    file.write_text(file.read_text() + text)


@pytest.mark.parametrize(
    ("flow", "weather", "label"),
    [
        ("q/data.csv", "met/data.csv", "met/data.csv"),
        ("a/x/data.csv", "b/x/data.csv", "b/x/data.csv"),
        ("q/data.csv", "data.csv", "./data.csv"),
    ],
)
def test_files_of_one_name_are_checked_apart(tmp_path, flow, weather, label):
    baseline = checked(namesakes(tmp_path / "first", flow, weather)).baseline
    moved = namesakes(tmp_path / "second", flow, weather)
    append(moved.files[0], "\n2020-03-01,0.125")
    assert checked(moved, baseline).alerts == []
    append(moved.files[1], "2020-03-01,0.5,0.5,0.5,1")
    result = ShippedBasin.of(moved, with_files=True).run_with(lambda copy: checked(copy, baseline))
    assert [(alert.kind, alert.series) for alert in result.alerts] == [("cut", label)]
    assert result.clean.target[-1] == 0.125
    assert np.isnan(result.clean.parts[0][:, -1]).all()
    assert fingerprint(moved) != fingerprint(replace(moved, files=moved.files[::-1]))


def test_a_cut_file_that_gives_no_series_costs_no_value(tmp_path):
    one = namesakes(tmp_path, candidates=["flow"])
    append(one.files[1], "2020-03-01,0.5")
    result = checked(one)
    assert (len(result.alerts), result.last_value_is_suspect) == (1, False)


@pytest.mark.parametrize(
    ("flow", "added", "ending", "cut"),
    [
        ("flow.csv", "", "", ["flow.csv"]),
        ("data.csv", "", "", []),
        ("q/data.csv", "2020-03-01,0.5", "2020-03-01,0.5", []),
    ],
    ids=["unique", "namesake", "accepted"],
)
def test_endings_that_were_stored_by_bare_names(tmp_path, flow, added, ending, cut):
    one = namesakes(tmp_path, flow)
    seen, values = checked(one).baseline
    append(one.files[1], added)
    seen = replace(seen, endings={file.name: ending for file in one.files})
    assert [alert.series for alert in checked(one, (seen, values)).alerts] == cut


def test_series_of_namesakes_keep_the_names_that_stored_models_use(tmp_path):
    one = namesakes(tmp_path, "a/x/data.csv", "b/x/data.csv")
    basin(60, seed=1)[["flow", "rain"]].to_csv(one.files[0])
    assert {"1:rain", "2:rain"} < set(read_series(one).names)
