"""However a table is saved it reads the same; however it is damaged, the error is ours."""

import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tests.io.files import grid_dataset, inspect, load, save, write_series

DATE_FORMATS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d %b %Y",
    "%Y/%m/%d %H:%M",
]
NAMES = ["débit", "rain (mm)", "T °C"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("variants")


@pytest.mark.slow
@settings(max_examples=300)
@given(
    seed=st.integers(0, 1000),
    days=st.sampled_from([8, 45]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    date_format=st.sampled_from(DATE_FORMATS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    blank=st.sampled_from(["", "NA", "#N/A", "-9999", "-"]),
    extras=st.sets(st.sampled_from(["title", "units", "gap", "totals", "pad", "mirror", "spare"])),
)
def test_saved_variants_give_the_same_values(
    folder, seed, days, separator, decimal, date_format, encoding, line_end, quoting, blank, extras
):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(days, 3)) * [900, 5, 0.5]).round(rng.integers(1, 5))
    values[np.isin(values, [-9, -9.9, -9.99, -1.2345])] = 0
    values[rng.integers(days), rng.integers(3)] = np.nan
    dates = pd.date_range("2003-02-02", periods=days)
    rows = [["Date", *NAMES]] + [["", "m³/s", "mm", "°C"]] * ("units" in extras)
    for date, row in zip(dates, values, strict=True):
        cells = [blank if np.isnan(value) else str(value).replace(".", decimal) for value in row]
        rows.append([date.strftime(date_format), *cells])
    rows += [["Total", "1", "2", "3"]] * ("totals" in extras)
    rows[4:4] = [[""] * 4] * ("gap" in extras)
    rows = [[f" {cell} " if "pad" in extras else cell for cell in row] for row in rows]
    rows = [row[:: -1 if "mirror" in extras else 1] + [""] * ("spare" in extras) for row in rows]
    rows[:0] = [["Gauge 12, exported 2024-03-01"], []] * ("title" in extras)
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    (folder / "t.csv").write_bytes(text.getvalue().encode(encoding))
    if days < 12 and date_format in ("%d/%m/%Y", "%m/%d/%Y"):
        with pytest.raises(InputError, match="day and month are ambiguous"):
            load(folder / "t.csv", target=NAMES[0])
        return
    data = load(folder / "t.csv", target=NAMES[0])
    assert sorted(data) == sorted(NAMES)
    assert_array_equal(data.time, dates)
    assert_array_equal(data[NAMES].to_array().T, values)


@pytest.fixture(scope="module")
def originals(folder):
    text = write_series(folder / "a.csv", q=np.arange(20) / 4, p=np.arange(20)).read_bytes()
    frame = pd.read_csv(folder / "a.csv", parse_dates=["date"])
    frame.to_excel(folder / "a.xlsx")
    frame.to_parquet(folder / "a.parquet")
    grid = grid_dataset(np.ones((5, 2, 2)), [0, 1], [0, 1])
    save(grid, folder / "a.nc", format="NETCDF3_CLASSIC")
    stored = {kind: (folder / f"a.{kind}").read_bytes() for kind in ("xlsx", "parquet", "nc")}
    return stored | {"csv": text, "gz": gzip.compress(text, mtime=0)}


@pytest.mark.parametrize("kind", ["csv", "gz", "xlsx", "parquet", "nc"])
@given(
    where=st.integers(0, 999),
    lost=st.sampled_from([0, 1, 7, 10**6]),
    noise=st.binary(max_size=4) | st.text('0129,.-"\n e', max_size=4).map(str.encode),
)
def test_damage_gives_a_result_or_a_message(folder, originals, kind, where, lost, noise):
    start = where * len(originals[kind]) // 1000
    path = folder / f"damaged.{kind}"
    path.write_bytes(originals[kind][:start] + noise + originals[kind][start + lost :])
    try:
        found = inspect(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert json.loads(json.dumps(found, allow_nan=False))["steps"] > 0
