"""The usual mistakes of a first day. None may pass without a word."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.config.study import Study
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions, region_from
from tefs.settings import Settings
from tests.support import basin, command, compute, document, split, write_study

X, y = split(basin())


@pytest.fixture
def table(tmp_path):
    basin().to_csv(tmp_path / "a.csv")
    return tmp_path / "a.csv"


def warnings_on(files, region=None, **keys):
    data = load_basin(files, ReadOptions(**keys), target="flow", region=region)
    return " ".join(data.attrs["warnings"])


@pytest.mark.parametrize("key", ["ignore", "keep", "sums", "means", "running_totals"])
def test_a_name_that_fits_nothing(table, key):
    assert warnings_on([table], **{key: "rian"}).endswith("Did you mean 'rain'?")
    assert "repeat the flag" in warnings_on([table], **{key: "rain,wind"})
    assert "Nothing fits" not in warnings_on([table], **{key: "ra*"})


@pytest.mark.slow
def test_a_region_that_is_unused_or_inside_out(table, tmp_path):
    assert "region is used only for the map" in warnings_on([table], (8, 45, 10, 47))
    axes = {"time": X.index.rename("time"), "lat": [45.0, 47.0], "lon": np.arange(0.0, 360, 10)}
    xr.DataArray(np.ones((400, 2, 36)), axes, name="snow").to_netcdf(grid := tmp_path / "grid.nc")
    assert "round the globe" in warnings_on([table, grid], (10, 45, 8, 47))
    assert warnings_on([table, grid], (170, 45, -170, 47)) == ""
    assert "longitude 8 to 10, latitude 45 to 47" in (
        command("inspect", grid, "--region", "8,45,10,47").stdout
    )
    with pytest.raises(tefs.InputError, match="west, south, east, north"):
        region_from("-67,48", tmp_path)


@pytest.mark.parametrize("copy", [(y * 0.029).round(3), np.exp(2 * y)], ids=["scaled", "unlogged"])
def test_the_target_in_other_units(copy):
    with_copy = X.assign(copy=copy)
    assert "gauge level: copy." in tefs.select(with_copy, y, lags=[0, 1]).warnings[0]
    kept = tefs.select(with_copy, y, lags=[0, 1], keep_copies=True)
    assert "'copy' moves exactly" in kept.warnings[0]
    assert tefs.select(X.assign(near=y + X.wind[::-1].values / 5), y, lags=[0, 1]).warnings == []


def test_doubtful_input_from_python():
    assert "-9999 in the target" in tefs.select(X, y.mask(y > 2, -9999)).warnings[0]
    undated = X.reset_index(drop=True)[100:], y.reset_index(drop=True)[:-100]
    assert "matched by position" in tefs.select(*undated).warnings[0]
    with pytest.raises(tefs.InputError, match="not its name"):
        tefs.select(basin(), "flow")


def test_months_run_over_the_new_year():
    assert Settings(months="11-2").months == (1, 2, 11, 12)


@pytest.mark.parametrize("text", ["basins: a\nlags:3\ntarget: b\n", "basins:\n\ta: b\n"])
def test_the_line_of_a_fault_in_yaml(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(tefs.InputError, match=r"line 2: .* not tabs; put a space"):
        Study.read(tmp_path / "study.yaml")


@pytest.mark.slow
def test_a_copied_edited_or_renamed_study(tmp_path):
    compute(path := write_study(tmp_path, {"a": basin()}))
    (copy := tmp_path / "copy.yaml").write_text(path.read_text())
    assert Study.read(path).namesakes() == []
    write_study(tmp_path, {}, horizon=2)
    assert Study.read(path).namesakes() == [copy]
    assert "change of settings" in document("predict", path)[0]["warning"]
    assert document("predict", copy)[0]["warning"] is None
    write_study(tmp_path, {}, target="rain")
    assert "another target" in document("predict", path, status=1)[0]["error"]
    assert "only of: rivers" in command("history", write_study(tmp_path, {}, name="new")).stderr


def test_scores_that_deserve_no_trust(tmp_path):
    turned = basin(rain=pd.Series(np.repeat([0.8, -0.8], [300, 100]), range(400)))
    assert "predicted worse" in compute(write_study(tmp_path, {"a": turned}))["a"]["warnings"][0]
    late = write_study(tmp_path, {}, test_from="2021-02-01")
    assert "only 3 held-out rows" in compute(late)["a"]["warnings"][0]
