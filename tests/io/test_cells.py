"""A grid's cells as candidates: from xarray, and within `cells_region`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.errors import InputError
from tefs.pipeline.fingerprint import fingerprint
from tefs.pipeline.load import read_series
from tefs.pipeline.shipping import ShippedBasin
from tefs.series.in_memory import series_to_select
from tefs.settings import Settings
from tests.io.files import save, write_outline

ACROSS = ["sst@0,175", "sst@0,180", "sst@0,185"]


def ocean():
    coords = {"lon": np.arange(165, 200, 5), "lat": np.float32([0, 5.1])}
    coords["time"] = pd.date_range("1981", periods=480, freq="MS")
    values = np.random.default_rng(0).standard_normal((7, 2, 480))
    values[0, 0] = np.nan
    return xr.DataArray(values, coords, name="sst")


def test_select_takes_a_grid_and_knows_where_its_cells_lie():
    sst = ocean()
    y = -sst.sel(lat=0, lon=175, drop=True) + 0.3 * np.random.default_rng(1).standard_normal(480)
    result = tefs.select(sst, y.values, season="9-11", estimator="gaussian")
    assert result.selected == ["sst@0,175"] and result.rows == 39
    series = series_to_select(xr.Dataset({"sst": sst, "index": y}), y, Settings())
    assert len(series.names) == 14 and "sst@0,165" not in series.names
    assert series.places["sst@5.1,190"] == ("sst", 5.1, 190)
    (cell,) = series.read([series.names.index("sst@5.1,190")])
    np.testing.assert_array_equal(cell, sst[5, 1])


@pytest.mark.parametrize("box", [(172, -2, -172, 2), (172, -2, 188, 2), "-188,-2,-172,2"])
def test_cells_region_across_the_date_line(box):
    sst = ocean()
    assert series_to_select(sst, sst[1, 0], Settings(), box).names == ACROSS
    with pytest.raises(InputError, match="No cell of X has a value inside"):
        series_to_select(sst, sst[1, 0], Settings(), (0, 0, 10, 10))


def test_a_basins_rain_is_set_against_an_ocean(tmp_path):
    sst = ocean()
    rain = abs(sst).assign_coords(lon=np.arange(10, 45, 5)).rename("rain")
    save(sst, tmp_path / "sst.nc"), save(rain, tmp_path / "rain.nc")
    ring = [[172, -2], [-172, -2], [-172, 2], [172, 2]]
    outline = write_outline(tmp_path / "pacific.geojson", ring)
    analysis = Analysis(target="rain", cells=True, season="6-8", lags=1)
    basin = basin_at([tmp_path], analysis, (19, -1, 21, 1), cells_region=outline)
    series = ShippedBasin.of(basin, with_files=True).run_with(read_series)
    assert series.names == ACROSS
    assert series.target[0] == pytest.approx(rain[2, 0, 5:8].sum())
    assert series.read([2])[0, 1] == pytest.approx(sst[4, 0, 17:20].mean())

    boxes = [replace(basin, cells_region=box) for box in (None, (0, 0, 1, 1), (0, 0, 2, 2))]
    assert len({fingerprint(one).digest for one in boxes}) == 3
    with pytest.raises(InputError, match="holds the centre of no cell of 'sst'"):
        read_series(boxes[1])
    with pytest.raises(InputError, match="needs `cells`"):
        basin_at([tmp_path], Analysis(target="rain"), None, cells_region=outline)
