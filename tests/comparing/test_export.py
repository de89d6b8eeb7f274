"""The tables that set basins side by side."""

import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.export.tables import export
from tests.support import basin, compute, write_study

pytestmark = pytest.mark.slow


def test_a_rejected_candidate_has_a_share_of_0_and_an_absent_one_has_no_row(sample, caplog):
    table = tefs.history(sample, "shares").set_index(["basin", "driver"])
    assert len(table) == 23 and ("b01", "heat") not in table.index
    rejected, selected = table.loc["b03", "heat"], table.loc["b10", "heat"]
    assert (rejected.status, rejected.share, rejected.leads) == ("not selected", 0, False)
    assert rejected.p_value > 0.05 and pd.isna(rejected.share_low) and rejected.snow == 0.03
    assert (selected.status, selected.sign, selected.first_lag) == ("selected", 1, 2)
    assert 0.2 < selected.share_low < selected.share < selected.share_high < 0.8
    by_basin = table.groupby("basin")[["share", "leads"]].sum()
    assert by_basin.to_numpy().ravel() == pytest.approx([0, 0] + [1, 1] * 11)
    assert pd.isna(table.loc["b11", "heat"].snow)
    assert table.index[table.unusual != ""].tolist() == [("b00", "rain")]
    assert "No result, and so no rows: broken" in caplog.text


def test_attributes_stay_text_in_files(sample, tmp_path):
    export(sample, tmp_path / "out.csv", "shares")
    row = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (row["'=area (km/2) <b>"], row["share (attribute)"]) == ("lake", "'@0")
    export(sample, tmp_path / "out.nc", "shares")
    with xr.open_dataset(tmp_path / "out.nc") as dataset:
        assert dataset["area_km_2_b"].long_name == "=area (km/2) <b>"
        assert dataset["area_km_2_b"].values[[0, 2, -1]].tolist() == ["lake", "99.0", ""]
    with pytest.raises(tefs.InputError, match="the study's own files"):
        export(sample, sample.with_name("snow.csv"), "shares")


def test_the_curves_are_those_of_the_simulation(sample):
    response, memory = (
        tefs.history(sample, table).query("basin == 'b04' and driver == 'rain'")
        for table in ("responses", "memory")
    )
    slope = response.change.cov(response.value) / response.value.var()
    assert slope == pytest.approx(0.8, abs=0.15) and set(response.lag) == {1}
    assert memory.set_index("steps").effect.idxmax() == 1


def test_members_of_a_rejected_group_have_a_share_of_0(tmp_path):
    frames = {"a": basin(200), "b": basin(200, heat=0)}
    compute(path := write_study(tmp_path, frames, groups={"energy": ["h*"]}, always=["wind"]))
    table = tefs.history(path, "shares").query("basin == 'b'").set_index("driver")
    assert table.status.to_dict() == {
        "rain": "selected",
        "wind": "always",
        "cloud": "not selected",
        "heat": "not selected",
    }
