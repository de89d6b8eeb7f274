"""GRIB 1 and 2."""

import subprocess
import sys
import zipfile

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.read.arrays import grib_process
from tests.io.files import inspect, load, save, time_axis, warned, write, write_series
from tests.io.grib import LAT, LON, T2M, TP, message, write_grib

REGION = (-0.2, 45.1, 0.3, 45.45)
FIRST = pd.Timestamp("2001-01-01")
CELLS = np.arange(12.0).reshape(3, 4)


def hour(count):
    return FIRST + pd.Timedelta(hours=count)


@pytest.fixture
def flow(tmp_path):
    return write_series(tmp_path / "flow.csv", q=[1.0, 3, 2])


@pytest.mark.slow
@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("product", ["ERA5", "ERA5-Land"])
def test_grib_and_netcdf_give_the_same_basin_series(tmp_path, flow, edition, product):
    rng = np.random.default_rng(0)
    rain, heat = rng.gamma(0.5, 1e-3, (72, 3, 4)), rng.normal(280, 3, (72, 3, 4))
    heat[:, 1, 1] = np.nan
    if product == "ERA5":  # Forecasts from 06 and 18 UTC.
        stored, ends = rain, (np.arange(72) - 6) % 12 + 1
        starts = ends - 1
    else:
        stored = rain.reshape(3, 24, 3, 4).cumsum(axis=1).reshape(rain.shape)
        starts, ends = np.zeros(72, int), np.arange(72) % 24 + 1
    messages = []
    for at in range(72):
        steps = starts[at], ends[at]
        messages.append(message(edition, TP, hour(at + 1 - ends[at]), stored[at], steps))
        messages.append(message(edition, T2M, hour(at + 1), heat[at]))
    grib = write_grib(tmp_path / "era5.grib", messages)
    dims = ("valid_time", "latitude", "longitude")
    dataset = xr.Dataset(
        {
            "tp": (dims, stored, {"units": "m", "GRIB_stepType": "accum"}),
            "t2m": (dims, heat, {"units": "K", "GRIB_stepType": "instant"}),
        },
        {"latitude": LAT, "longitude": LON}
        | time_axis(np.arange(1, 73), "hours since 2001-01-01", "valid_time"),
    )
    netcdf = save(dataset, tmp_path / "era5.nc")
    before = set(tmp_path.iterdir())

    for files, target in (([flow], "q"), ([], "tp"), ([], "t2m")):
        one, other = (load(*files, path, target=target, region=REGION) for path in (grib, netcdf))
        xr.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-8)
    cells = load(flow, grib, cells=True)
    assert_allclose(cells["tp"].T, rain.reshape(3, 24, 12).sum(axis=1), rtol=1e-5)
    assert not warned(cells, "cells were averaged")
    assert list(inspect(grib, netcdf, prefer="first")["variables"]) == ["tp", "t2m"]
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, CELLS),
        ({"jPointsAreConsecutive": 1}, CELLS.T),
        (
            {
                "jScansPositively": 1,
                "latitudeOfFirstGridPointInDegrees": LAT[-1],
                "latitudeOfLastGridPointInDegrees": LAT[0],
            },
            CELLS[::-1],
        ),
        (
            {
                "iScansNegatively": 1,
                "longitudeOfFirstGridPointInDegrees": LON[-1],
                "longitudeOfLastGridPointInDegrees": LON[0],
            },
            CELLS[:, ::-1],
        ),
        ({"alternativeRowScanning": 1}, np.array([CELLS[0], CELLS[1, ::-1], CELLS[2]])),
    ],
)
def test_cells_in_any_order(tmp_path, keys, values):
    path = write_grib(tmp_path / "a", [message(2, T2M, hour(n), values, **keys) for n in (0, 1)])
    for box, expected in (((0.45, 45.45, 0.55, 45.55), 3), ((-0.3, 45.2, -0.2, 45.3), 4)):
        assert_allclose(load(path, target="t2m", region=box)["t2m"], expected)


def test_levels_become_variables(tmp_path):
    messages = [
        message(1, 130, hour(n), CELLS * 0 + level + n, typeOfLevel="isobaricInhPa", level=level)
        for n in (1, 0)
        for level in (500, 850)
    ]
    data = load(write_grib(tmp_path / "a.grib", messages), target="t_level500")
    assert_allclose(data.to_array(), [[500, 501], [850, 851]])


def test_days_that_end_at_six(tmp_path, flow):
    messages = [message(2, TP, hour(24 * n + 6), CELLS * 0 + n, (0, 24)) for n in range(3)]
    path = write_grib(tmp_path / "a.grib", messages)
    assert_allclose(load(flow, path)["tp"], [np.nan, 0, 1])
    assert "from 06:00 (GRIB" in inspect(path)["variables"]["tp"]["period"]


def test_totals_that_restart_every_six_hours(tmp_path, flow):
    amounts = np.random.default_rng(0).gamma(1, size=(12, 2))
    messages = [
        message(2, TP, FIRST, CELLS * 0 + total, (6 * run, 6 * run + 3 * (n + 1)))
        for run, totals in enumerate(amounts.cumsum(axis=1))
        for n, total in enumerate(totals)
    ]
    data = load(flow, write_grib(tmp_path / "a.grib", messages))
    assert_allclose(data["tp"], amounts.reshape(3, 8).sum(axis=1), rtol=1e-5)


def test_a_few_hours_are_not_passed_off_as_the_day(tmp_path, flow):
    messages = [message(1, TP, hour(6 * n), CELLS * (n % 3), (5, 6)) for n in range(12)]
    assert warned(load(flow, write_grib(tmp_path / "a", messages)), "only a part of each step")


def test_in_an_archive_and_behind_a_heading(tmp_path):
    messages = [message(1, T2M, hour(n), CELLS * 0 + n) for n in range(2)]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data.grib", b"HTXA50 ECMF 010000\r\r\n" + b"\0\0".join(messages))
    assert_array_equal(load(tmp_path / "a.zip", target="t2m")["t2m"], [0, 1])


def test_what_cannot_be_read_is_named(tmp_path):
    whole = message(2, T2M, FIRST, CELLS)
    reduced = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib2")
    cases = {
        r"a\.grib cannot be read as GRIB.*fetch": [whole, whole[:-20]],
        "conflicting values.*2001-01-01": [whole, message(2, T2M, FIRST, CELLS + 1)],
        "'t' lies on a reduced_gg grid.*Fetch": [eccodes.codes_get_message(reduced)],
    }
    for text, messages in cases.items():
        with pytest.raises(InputError, match=text):
            inspect(write_grib(tmp_path / "a.grib", messages))


def test_a_message_that_lost_its_start_is_warned_of(tmp_path):
    messages = [message(2, T2M, hour(n), CELLS) for n in range(3)]
    messages[1] = b"X" + messages[1][1:]
    data = load(write_grib(tmp_path / "a.grib", messages), target="t2m")
    assert warned(data, f"damaged message at byte {len(messages[0])}")


@pytest.mark.parametrize(
    ("fault", "words"),
    [("os.abort()", "crashed on it"), ("any(iter(int, 1))", "did not finish it")],
)
def test_a_fault_of_eccodes_fails_only_that_file(tmp_path, monkeypatch, capfd, fault, words):
    path = write_grib(tmp_path / "a.grib", [message(2, T2M, hour(n), CELLS) for n in range(2)])
    program = f"""
import os, sys, types
sys.modules["numpy"] = types.SimpleNamespace(finfo=lambda _: sys.float_info, float32=None)
sys.modules["eccodes"] = eccodes = types.ModuleType("eccodes")
eccodes.codes_grib_new_from_file = lambda file: (print("complaint", flush=True), {fault})
eccodes.__getattr__ = lambda name: lambda *_: None
exec(open({str(grib_process._PROGRAM)!r}).read().replace("5.0, 5e-6", "0.05, 0"))
"""
    with monkeypatch.context() as patch:
        patch.setattr(grib_process, "_PROGRAM", write(tmp_path / "faulty.py", program))
        patch.setattr(grib_process, "_decoder", grib_process._Decoder())
        with pytest.raises(InputError, match=rf"a\.grib .*message 1: ecCodes {words}.*fetch"):
            inspect(path)
    assert capfd.readouterr() == ("", "")


def test_a_decoder_that_has_died_is_replaced(tmp_path):
    path = write_grib(tmp_path / "a.grib", [message(2, T2M, FIRST, CELLS)])
    before = inspect(path)
    grib_process._decoder._process.kill()
    assert inspect(path) == before


@pytest.mark.slow
def test_eccodes_stays_out_of_the_process_that_has_proj(tmp_path):
    """Both bring a PROJ of their own, and a clash crashes the process, at the latest on exit."""
    grib = write_grib(tmp_path / "a.grib", [message(2, T2M, FIRST, CELLS)])
    netcdf = save(xr.Dataset({"q": ("time", [1.0, 2])}, time_axis([0, 1])), tmp_path / "a.nc")
    script = f"""
import sys
from pathlib import Path
from tefs.io.describe import describe
from tefs.io.options import ReadOptions
describe([Path({str(netcdf)!r})], ReadOptions())
describe([Path({str(grib)!r})], ReadOptions())
assert "eccodes" not in sys.modules and "pyproj" not in sys.modules
import pyogrio, pyproj
print(round(pyproj.Transformer.from_crs(4326, 32632).transform(45, 9)[0]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "500000\n"), done.stderr
