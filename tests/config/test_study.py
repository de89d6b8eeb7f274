import pandas as pd
import pytest

from tefs import InputError
from tefs.config.analysis import Analysis
from tefs.config.basins import find_basins, split_members
from tefs.config.study import Study
from tefs.settings import part_of, validated
from tests.support import basin, compute, document, write_study

START = "basins: data/*.csv\ntarget: flow\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "po.yaml").write_text(text, encoding=encoding)
        return Study.read(tmp_path / "po.yaml")

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_are_read_as_they_were_meant(read, encoding):
    study = read(
        "basins:\n  01022500: a.csv\n  no: {files: [b.csv, c.csv], region: [1, 2, 3, 4]}\n"
        "target: Höhe\nlags: 0-2\ntarget_lags: [1, 4]\ntest_from: 2015-02-30\nbudget: 1e-6\n"
        "standardize: no\nmonths: 12,1,2\nmissing: -1\nk:\nalerts: {stale_after: 36h}\n",
        encoding,
    )
    assert (study.name, study.target, list(study.basins)) == ("po", "Höhe", ["01022500", "no"])
    assert (study.lags, study.target_lags, study.months) == ((0, 1, 2), (1, 4), (1, 2, 12))
    assert (study.test_from, study.budget, study.standardize) == ("2015-02-30", 1e-6, False)
    assert study.alerts.stale_after.total_seconds() == 36 * 3600
    assert find_basins(study)[1].region == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "target_lag: 3", "Unknown key 'target_lag'. Did you mean 'target_lags'?"),
        (START + "alerts: {webhok: x}", "Unknown key 'alerts.webhok'. Did you mean 'webhook'?"),
        ("target: q\nbasins: {a: {files: x, regoin: y}}", "Did you mean 'region'?"),
        ("basins: x", "'target' is required"),
        ("target: q", "'basins' is required"),
        (START + "lags: 3\nlags: 4", "line 4: 'lags' is given twice"),
        (START + "lags: three", "lags is 'three': write a number"),
        (START + "test_from: 01/02/2015", "year-month-day"),
        (START + "schedule: daily", "five cron fields"),
        (START + "schedule: 0 0 30 2 *", "five cron fields"),
        (START + "threshold: 3\nlog_target: true", "takes no log_target"),
        (START + "alerts: on", "write keys under it"),
        (START + "timezone: Mars", "IANA"),
        (START + "candidates: *.x", "line 3: not valid YAML"),
        (START + "name: !!python/object/apply:os.getcwd []", "not allowed"),
        (START + "name: " + "[" * 5000, "nested more than 10 deep"),
        ("a: &a [*a]", "expand too far"),
        ("- just\n- a list", "holds no study"),
        ("", "holds no study"),
        ("\0\1", "not a text file"),
    ],
    ids=lambda value: value[-30:].strip("\0\1"),
)
def test_a_bad_study_names_the_file_and_the_fault(read, text, message):
    with pytest.raises(InputError) as raised:
        read(text)
    assert "po.yaml" in str(raised.value)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "store: [postgresql://u:hunter2@h/d]",
        "stor: postgresql://u:hunter2@h/d",
        "alerts: {webhook: example.org/hunter2}",
        'store: "postgresql://u:hunter2@h/d',
    ],
)
def test_a_bad_study_shows_no_password(read, text):
    with pytest.raises(InputError) as raised:
        read(START + text)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    "keys",
    [
        "",
        "preset: paper",
        "preset: paper\nalpha: 0.01\nestimator: auto",
        "budget: inf\ntarget_lags: 0",
    ],
)
def test_stored_settings_rebuild_the_analysis(read, keys):
    analysis = part_of(read(START + keys), Analysis)
    assert validated(Analysis, analysis.differences()).model_dump() == analysis.model_dump()


@pytest.mark.slow
def test_basins_are_files_folders_or_members(tmp_path):
    path = write_study(tmp_path / "a [b]", {"one": basin()}, basins="data/*")
    data = path.parent / "data"
    (data / "two").mkdir()
    basin()[["flow"]].to_csv(data / "two/flow.csv")
    basin().drop(columns="flow").to_xarray().to_netcdf(data / "two/weather.nc")
    pd.concat({"007": basin(), "008": basin(seed=1)}, names=["basin_id"]).to_csv(data / "long.csv")
    (data / "README.md").write_text("Simulated.")
    study = Study.read(path)
    assert [one.name for one in split_members(study, find_basins(study))] == [
        "007",
        "008",
        "one",
        "two",
    ]
    records = compute(path)
    assert (
        records["007"]["steps"]
        == records["one"]["steps"]
        == records["two"]["steps"]
        != records["008"]["steps"]
    )
    assert {record["state"] for record in compute(path).values()} == {"unchanged"}


def test_two_basins_of_one_name_or_none_at_all_are_refused(tmp_path):
    path = write_study(tmp_path, {"one": basin()}, basins="data/*")
    basin().to_xarray().to_netcdf(tmp_path / "data/one.nc")
    with pytest.raises(InputError, match="2 basins would be named 'one'"):
        find_basins(Study.read(path))
    with pytest.raises(InputError, match="nothing matches 'dat/"):
        find_basins(Study.read(write_study(tmp_path, {}, basins="dat/*")))


@pytest.mark.slow
def test_only_what_changed_is_computed(tmp_path, monkeypatch):
    def states(force=False):
        return [
            record["state"][0]
            for _, record in sorted(compute(tmp_path / "study.yaml", force).items())
        ]

    write_study(tmp_path, {"a": basin(), "b": basin(seed=1)})
    assert states() == ["c", "c"]
    write_study(
        tmp_path, {"a": basin()}, schedule="0 6 * * *", alerts={"error_ratio": 3}, alpha=0.05
    )
    assert states() == ["u", "u"]
    write_study(tmp_path, {"b": basin(401, seed=1), "c": basin()})
    assert states() == ["u", "c", "c"]
    assert states(force=True) == ["c", "c", "c"]
    write_study(tmp_path, {}, lags=3)
    assert states() == ["c", "c", "c"]
    monkeypatch.setattr("tefs.pipeline.fingerprint.METHOD_VERSION", 0)
    assert states() == ["c", "c", "c"]


def test_a_folder_with_two_outlines_is_that_basins_fault_alone(tmp_path):
    path = write_study(tmp_path, {"one": basin()}, basins="data/*")
    (tmp_path / "data/two").mkdir()
    for name in ("a.geojson", "b.geojson", "flow.csv"):
        (tmp_path / "data/two" / name).touch()
    one, two = find_basins(Study.read(path))
    assert (one.fault, "several outlines" in two.fault) == (None, True)
    assert (
        find_basins(Study.read(write_study(tmp_path, {}, basins="data/*", region="x.shp")))[1].fault
        is None
    )


def test_rename_gives_the_basins_one_name(tmp_path):
    spelt = basin().rename(columns={"flow": "Q", "rain": "prcp"})
    keys = {"rename": {"Q": "flow", "prcp": "rain"}, "candidates": ["rain", "heat"]}
    records = compute(write_study(tmp_path, {"a": basin(), "b": spelt}, **keys))
    assert records["a"]["steps"] == records["b"]["steps"]
    with pytest.raises(InputError, match=r"a\.csv.*several series 'rain': 'rain'.*'heat'"):
        compute(write_study(tmp_path, {}, rename={"heat": "rain"}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("candidates", "offered"),
    [
        (["rain"], {"rain", "rain_sum_5", "rain_sum_9"}),
        (["rain", "flow"], {"rain", "rain_sum_5", "rain_sum_9"}),
        (["heat", "rain_sum_5"], {"heat", "rain_sum_5"}),
        (["*_sum_5"], {f"{name}_sum_5" for name in ("rain", "heat", "wind", "cloud")}),
        (["[rh]*_9"], {"rain_sum_9", "heat_sum_9"}),
    ],
)
def test_candidates_can_name_derived_series(tmp_path, candidates, offered):
    path = write_study(tmp_path, {"a": basin()}, candidates=candidates, trailing_sums=[5, 9])
    record = compute(path)["a"]
    assert set(record["steps"][0]["scores"]) == offered
    assert document("predict", path)[0]["value"] == record["forecast"]["issued"][0]["value"]


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [({}, "trailing_sums"), ({"trailing_sums": 5, "trailing_of": "heat"}, "trailing_of")],
)
def test_a_derived_series_that_is_not_made_is_explained(tmp_path, keys, remedy):
    with pytest.raises(InputError, match=remedy):
        compute(write_study(tmp_path, {"a": basin()}, candidates=["heat", "rain_sum_5"], **keys))


def test_a_files_own_units_win_and_a_renamed_target_keeps_either_name(tmp_path):
    stated = basin(150).rename(columns={"flow": "Q"}).to_xarray()
    stated.Q.attrs["units"] = "m3/s"
    stated.to_netcdf(tmp_path / "stated.nc")
    basins = {
        "stated": {"files": "stated.nc", "target": "Q"},
        "bare": "data/a.csv",
        "own": {"files": "data/a.csv", "units": {"flow": "l/s"}},
    }
    keys = {"basins": basins, "rename": {"Q": "flow"}, "units": {"flow": "mm/d"}}
    records = compute(write_study(tmp_path, {"a": basin(150)}, **keys))
    assert {name: (own["target"], own["units"]) for name, own in records.items()} == {
        "stated": ("flow", "m3/s"),
        "bare": ("flow", "mm/d"),
        "own": ("flow", "l/s"),
    }
