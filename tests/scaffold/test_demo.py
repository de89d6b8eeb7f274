"""The demo's rivers behave like rivers."""

import pytest
import xarray as xr

from tefs import InputError
from tefs.scaffold.demo import write_demo


def test_snow_holds_the_winters_water_and_soil_the_summers(tmp_path):
    write_demo(tmp_path)
    snowy, dry = (
        xr.load_dataset(tmp_path / f"data/{name}.nc").to_dataframe()
        for name in ("snowy-peaks", "dry-plain")
    )
    by_month = snowy.flow.groupby(snowy.index.month).mean()
    assert by_month.idxmax() in (3, 4, 5) and by_month.max() > 4 * by_month[1]
    totals = dry.groupby(dry.index.quarter).sum()
    assert (totals.flow / totals.rain)[1] > 3 * (totals.flow / totals.rain)[3]
    assert dry.flow.min() > 0 and dry.flow.quantile(0.99) > 20 * dry.flow.median()
    decoys = snowy[["humidity", "pressure", "wind"]].corrwith(snowy.rain)
    assert (decoys.abs() > 0.3).all()


@pytest.mark.parametrize("own", ["study.yaml", "gauges.csv", "high-valley.csv"])
def test_a_users_file_is_not_overwritten(tmp_path, own):
    (tmp_path / own).write_text("mine")
    with pytest.raises(InputError, match="Name an empty folder"):
        write_demo(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
