"""Real downloads, against figures that were worked out separately."""

import json

import numpy as np
import pytest

from tefs.errors import InputError
from tefs.io.describe import describe
from tefs.io.load import load_basin, members
from tefs.io.options import ReadOptions

SNOW = "grids/snw_day_CanESM5_historical_r1i1p1f1_gn_19910101-20101231.nc"
GAUGE = "basins/Qobs_Matapedia_01BD009.nc"


@pytest.fixture(scope="module")
def inputs(reference_data):
    return reference_data / "inputs"


def test_every_file_is_described_as_expected(inputs, subtests):
    for facts in json.loads((inputs / "facts.json").read_text()):
        with subtests.test(facts["file"]):
            found = describe([inputs / facts["file"]], ReadOptions())
            json.dumps(found, allow_nan=False)
            for key in ("steps", "start", "end", "calendar"):
                assert found[key] == facts[key]
            for name, expected in facts["variables"].items():
                # The expected counts are of the stored array, before its two versions are merged.
                missing = 0 if "expver" in facts.get("shape", {}) else expected["missing"]
                assert found["variables"][name]["missing"] == missing
                mean = expected["mean"] and pytest.approx(expected["mean"], rel=1e-5)
                assert found["variables"][name]["mean"] == mean


def test_inputs_that_were_once_misread(inputs, subtests):
    folder = inputs / "made/second"
    for facts in json.loads((folder / "facts.json").read_text()):
        with subtests.test(facts["file"]):
            found = describe([folder / facts["file"]], ReadOptions())
            for key in ("steps", "start", "end"):
                assert found[key] == facts[key]
            figures = [
                (own["missing"], own["mean"])
                for name, own in found["variables"].items()
                if facts["column"] in (None, name)
            ]
            assert (facts["missing"], pytest.approx(facts["mean"], rel=1e-5)) in figures
            assert set(facts.get("set_aside", ())) <= set(found["files"][0]["set_aside"])
            if joined := facts.get("select"):
                files = [folder / name for name in (*joined["files"], facts["file"])]
                data = load_basin(files, ReadOptions(), target=joined["target"]).to_pandas()
                flow, (_, driver) = data.pop(joined["target"]), next(data.items())
                assert flow.corr(driver.shift(joined.get("selected_at_lag", 0))) ** 2 > 0.95


def test_basin_means(inputs, subtests):
    for pair in json.loads((inputs / "basin-means.json").read_text())["pairs"]:
        with subtests.test(f"{pair['grid']} over {pair['polygon']}"):
            found = describe(
                [inputs / pair["grid"]], ReadOptions(), region=inputs / pair["polygon"]
            )
            assert found["variables"][pair["variable"]]["mean"] == pytest.approx(
                pair["mean"], rel=1e-4
            )
            assert not [warning for warning in found["warnings"] if "cover" in warning]


def test_basin_outside_the_grid(inputs):
    with pytest.raises(InputError, match="lies outside the grid"):
        describe([inputs / SNOW], ReadOptions(), region=inputs / "polygons/salmon_river.geojson")


def test_months_with_different_stamps_join(inputs):
    found = describe(sorted(inputs.glob("grids/data_stream-moda*")), ReadOptions())
    assert found["steps"] == 240
    assert [variable["missing"] for variable in found["variables"].values()] == [0, 0]


def test_model_run_in_overlapping_files(inputs):
    files = sorted(inputs.glob("grids/tas_Amon_HadGEM2-ES_rcp85_r1i1p1_20*"))
    with pytest.raises(InputError, match=r"2099-12-16.*208012-209912.*209912-212411"):
        describe(files, ReadOptions())
    assert describe(files, ReadOptions(prefer="last"))["steps"] == 828


def test_forcing_with_headerless_flow(inputs):
    data = load_basin(sorted(inputs.glob("basins/01022500*")), ReadOptions(), target="column_5")
    assert data.sizes == {"time": 1096}
    assert list(data)[:2] == ["dayl(s)", "prcp(mm/day)"]
    assert len(data) == 8
    assert np.isfinite(data.to_array()).all()


def test_station_weather_with_its_gauge(inputs):
    files = [inputs / "basins/Matapedia_meteo_data_stations.nc", inputs / GAUGE]
    assert members(files, ReadOptions(), target="discharge") == []
    data = load_basin(files, ReadOptions(), target="discharge")
    assert data.sizes == {"time": 9131}
    assert data["pr"].dropna("time").time[-1] == np.datetime64("2020-12-31")
    assert any("over all 6" in warning for warning in data.attrs["warnings"])


def test_model_snow_for_a_gauge(inputs):
    region = inputs / "polygons/matapedia.geojson"
    data = load_basin(
        [inputs / GAUGE, inputs / SNOW], ReadOptions(), target="discharge", region=region
    )
    snow = data["snw"].sel(time=slice("1998", "2010"))
    leap_days = snow.time[snow.isnull()].dt.strftime("%Y-%m-%d").values.tolist()
    assert leap_days == ["2000-02-29", "2004-02-29", "2008-02-29"]
    assert any("left empty: 3" in warning for warning in data.attrs["warnings"])


def test_grid_cells_for_a_climate_index(inputs):
    files = [inputs / "stations/nina34.data", *sorted(inputs.glob("grids/data_stream-moda*"))]
    data = load_basin(files, ReadOptions(), target="value", cells=True)
    assert data["tp"].shape == (63 * 35, 900)
    assert data["t2m"][0].compute(scheduler="synchronous").count() == 216
