"""`tefs init` groups files as a person would."""

import re

import numpy as np
import pandas as pd
import pytest

from tefs.config.basins import find_basins, split_members
from tefs.config.study import Study
from tefs.pipeline.load import read_series
from tefs.scaffold.starter_study import starter_study
from tests.support import basin, command, compute

WHOLE = basin(1100)
FLOW, WEATHER, INDEX = WHOLE[["flow"]], WHOLE[["rain", "heat"]], WHOLE[["wind"]]


def init(folder, files, *flags):
    """Each basin's files, and what was printed."""
    for name, frame in files.items():
        path = folder / "data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_xarray().to_netcdf(path) if name.endswith(".nc") else frame.to_csv(path)
    shown = command("init", "data", *flags, cwd=folder).stdout
    study = Study.read(folder / "study.yaml")
    found = {
        one.name: {file.relative_to(folder / "data").as_posix() for file in one.files}
        for one in split_members(study, find_basins(study))
    }
    return found, " ".join(shown.split())


@pytest.mark.slow
def test_camels_folders_go_by_gauge_id(tmp_path):
    flows = [f"flow/01/{gauge}_streamflow.csv" for gauge in ("01022500", "01031500")]
    forcings = [f"daymet/01/{gauge}_forcing.csv" for gauge in ("01022500", "01031500", "01047000")]
    files = dict.fromkeys(flows, FLOW) | dict.fromkeys(forcings, WEATHER)
    files["attributes/topo.csv"] = WEATHER.describe()
    found, shown = init(tmp_path, files)
    assert found == {"01022500": {flows[0], forcings[0]}, "01031500": {flows[1], forcings[1]}}
    assert "01047000_forcing.csv is left out" in shown and "topo.csv" in shown
    records = compute(tmp_path / "study.yaml")
    assert [record["selected"] for record in records.values()] == [["rain", "heat"]] * 2


def test_of_several_forcings_one_is_taken(tmp_path):
    forcings = {
        "daymet": WEATHER,
        "maurer": WEATHER[:900],
        "nldas": WEATHER.rename(columns=str.upper),
    }
    files = {f"forcing/{name}/01/0102_lump_{name}.csv": own for name, own in forcings.items()}
    files |= {"flow/01/0102_streamflow.csv": FLOW, "forcing/wind/0102.csv": INDEX}
    found, shown = init(tmp_path, files)
    assert found == {"0102": {name for name in files if not re.search("maurer|nldas", name)}}
    assert "3 forcings, each with the same series. forcing/daymet is taken" in shown


def test_caravan_folders_hold_each_basin_twice(tmp_path):
    names = [f"{kind}/ch_{gauge}.{kind}" for kind in ("csv", "nc") for gauge in (2020, 2034)]
    found, shown = init(tmp_path, dict.fromkeys(names, WHOLE))
    assert found == {"ch_2020": {names[0]}, "ch_2034": {names[1]}}
    assert "again" in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "basins"),
    [
        (
            {"elbe_q.csv": FLOW, "elbe_met.csv": WEATHER, "oder_q.csv": FLOW}
            | {"oder_met.csv": WEATHER, "rhine_met.csv": WEATHER, "nao.csv": INDEX},
            [{"elbe_q.csv", "elbe_met.csv", "nao.csv"}, {"oder_q.csv", "oder_met.csv", "nao.csv"}],
        ),
        (
            {"a/q.csv": FLOW, "a/met.csv": WEATHER, "b/q.csv": FLOW, "b/met.csv": WEATHER},
            [{"a/q.csv", "a/met.csv"}, {"b/q.csv", "b/met.csv"}],
        ),
        (
            {"q/ID_1.csv": FLOW, "met/ID_1.csv": WEATHER, "met/ID_12.csv": INDEX},
            [{"q/ID_1.csv", "met/ID_1.csv"}],
        ),
        (
            {"a.csv": WHOLE, "b.csv": WHOLE.rename(columns={"flow": "Q"})},
            [{"a.csv"}, {"b.csv"}],
        ),
        (
            {"q_2020.csv": FLOW.loc["2020"], "q_2021.csv": FLOW.loc["2021"], "met.csv": WEATHER},
            [{"q_2020.csv", "q_2021.csv", "met.csv"}],
        ),
        (
            {"6335020_q.csv": FLOW, "station_00433.csv": WEATHER, "6335050_met.csv": INDEX},
            [{"6335020_q.csv", "station_00433.csv"}],
        ),
        (
            {"q.csv": FLOW.loc["2020"], "new.csv": WEATHER.loc["2022"], "met.csv": INDEX},
            [{"q.csv", "met.csv"}],
        ),
        (
            {f"gb_{gauge}_20200101-20230104.csv": WHOLE for gauge in (2021, 2022)},
            [{"gb_2021_20200101-20230104.csv"}, {"gb_2022_20200101-20230104.csv"}],
        ),
        (
            {"a.csv": WHOLE, "b.csv": WHOLE.rename(columns={"flow": "runoff"})},
            [{"a.csv"}, {"b.csv"}],
        ),
        (
            {
                "rhine_upper_q.csv": FLOW,
                "rhine_upper_met.csv": WEATHER,
                "saar_upper_met.csv": WEATHER,
            }
            | {"nao.csv": INDEX},
            [{"rhine_upper_q.csv", "rhine_upper_met.csv", "nao.csv"}],
        ),
        (
            {"q/01022500.csv": FLOW, "met/1022500.csv": WEATHER},
            [{"q/01022500.csv", "met/1022500.csv"}],
        ),
    ],
    ids=lambda files: next(iter(files)) if isinstance(files, dict) else "",
)
def test_files_are_grouped(tmp_path, files, basins):
    assert list(init(tmp_path, files, "--target", "flow")[0].values()) == basins


def test_a_basins_own_folder_is_named_whole(tmp_path):
    init(tmp_path, {"q.csv": FLOW, "met.csv": WEATHER})
    assert Study.read(tmp_path / "study.yaml").basins == ("data",)


def test_a_gauge_that_is_alone_in_a_folder_keeps_its_id(tmp_path):
    found, _ = init(tmp_path, {"aus/aus_102101.csv": WHOLE, "lamah/lamah_1145.csv": WHOLE})
    assert list(found) == ["aus_102101", "lamah_1145"]


def test_of_one_record_in_two_formats_the_one_with_units_is_kept(tmp_path):
    (tmp_path / "data/netcdf").mkdir(parents=True)
    dataset = WHOLE.to_xarray()
    dataset.flow.attrs["units"] = "mm/d"
    dataset.to_netcdf(tmp_path / "data/netcdf/gb_68005.nc")
    assert init(tmp_path, {"csv/gb_68005.csv": WHOLE})[0] == {"gb_68005": {"netcdf/gb_68005.nc"}}


def test_a_table_for_each_variable_with_a_column_for_each_gauge(tmp_path):
    days, gauges = pd.date_range("2020-01-01", periods=30, name="date"), ["mill", "007", "town"]
    for scale, name in ((1, "flow"), (10, "rain")):
        table = pd.DataFrame(scale * np.arange(90.0).reshape(30, 3), days, gauges)
        table[gauges[:: 1 if name == "flow" else -1]].to_csv(tmp_path / f"{name}.csv")
    text, guessed, _ = starter_study(out := tmp_path / "study.yaml", [tmp_path], None, None, {})
    out.write_text(text)
    assert guessed == "'flow' as the target and 3 basins"
    for at, one in enumerate(find_basins(Study.read(out))):
        series = read_series(one)
        assert (one.name, series.names, series.target[1]) == (gauges[at], ["rain"], 3 + at)
        assert series.parts[0][0].tolist() == (10 * series.target).tolist()
