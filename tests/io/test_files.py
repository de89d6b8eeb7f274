"""Archives, folders and limits."""

import gzip
import pickle
import shutil
import tempfile
import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tefs.io import limits
from tefs.io.files import input_files
from tefs.io.folders import data_files, outline_in
from tefs.io.read.archives import Unpacked, delete_unpacked
from tests.io.files import inspect, load, save, series_dataset, warned, write, write_series

TABLE = "date,q\n2001-01-01,1\n2001-01-02,2\n"


def zipped(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path


def test_an_archive_named_like_netcdf(tmp_path, monkeypatch):
    inner = {
        f"{name}.nc": save(series_dataset([1, 2], name), tmp_path / name).read_bytes()
        for name in "qp"
    }
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert sorted(load(zipped(tmp_path / "data.nc", inner))) == ["p", "q"]
    assert not list(scratch.iterdir())


def test_data_among_notes(tmp_path):
    contents = {
        "d/q.txt": TABLE,
        "d/p.txt": TABLE.replace("q", "p"),
        "about.txt": "Hi",
        "metadata.txt": TABLE,
    }
    path = zipped(tmp_path / "a.zip", contents)
    assert [each["file"] for each in inspect(path)["files"]] == ["a.zip/d/p.txt", "a.zip/d/q.txt"]
    assert warned(load(path), "a.zip/about.txt")
    assert list(load(path, archive_member="q*")) == ["q"]


@pytest.mark.parametrize("kind", ["zip", "gztar", "bztar", "xztar"])
def test_packed_zarr(tmp_path, kind):
    series_dataset([1, 2]).to_zarr(tmp_path / "a.zarr", consolidated=False)
    packed = shutil.make_archive(tmp_path / "packed", kind, tmp_path / "a.zarr")
    assert_array_equal(load(tmp_path / packed)["q"], [1, 2])


def test_a_member_cannot_leave_the_temporary_folder(tmp_path):
    outside = tmp_path / "outside.csv"
    with pytest.raises(InputError, match="lies outside the archive"):
        load(zipped(tmp_path / "a.zip", {str(outside): TABLE}))
    assert not outside.exists()


@pytest.mark.parametrize(
    ("limit", "what"),
    [
        ("UNPACKED_BYTES", "unpacked bytes"),
        ("TABLE_BYTES", "bytes"),
        ("ARCHIVE_DEPTH", "archives"),
        ("COLUMNS", "columns"),
        ("TIME_STEPS", "time steps"),
        ("VALUES", "cells"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, what):
    path = tmp_path / "a.csv.gz.gz"
    path.write_bytes(gzip.compress(gzip.compress(f"{TABLE}2001-01-03,3".encode())))
    assert load(path).sizes["time"] == 3
    monkeypatch.setattr(limits, limit, 1)
    monkeypatch.setattr("tefs.io.read.tables.cache._tables", {})
    with pytest.raises(InputError, match=f"{what} are past the limit of 1"):
        load(path)


def test_a_mistyped_year_does_not_fill_the_memory(tmp_path):
    times = pd.to_datetime(["2001-01-01 00:00", "2001-01-01 00:01", "2201-01-01 00:02"])
    with pytest.raises(InputError, match="mistyped date"):
        load(write_series(tmp_path / "a.csv", times=times, q=[1, 2, 3]))


def test_paths_that_are_no_data(tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps([1]))
    for name, message in (("a.pkl", "pickle"), ("b.csv", "no such file"), (".", "not a regular")):
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


def test_the_files_of_a_folder(tmp_path):
    for name in ("q.csv", ".hidden.csv", "~$q.xlsx", "README.txt", "q.csv.part", "b.shp", "b.dbf"):
        write(tmp_path / name, "")
    (tmp_path / "g.zarr/t").mkdir(parents=True)
    inside = [write(tmp_path / "g.zarr" / name, "") for name in ("t/0", "zarr.json")]
    assert [path.name for path in data_files(tmp_path)] == ["g.zarr", "q.csv"]
    assert outline_in(tmp_path) == tmp_path / "b.shp"
    behind = input_files([tmp_path / "g.zarr", tmp_path / "b.shp"])
    assert behind == [tmp_path / "b.dbf", tmp_path / "b.shp", *inside]
    zipped(tmp_path / "other.zip", {"c.shp": "", "c.dbf": ""})
    with pytest.raises(InputError, match="several outlines"):
        outline_in(tmp_path)


def test_archives_in_use_can_be_deleted_before_an_abrupt_exit(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "date,q")
    unpacked = Unpacked(path, "zip", "a.zip")
    assert (unpacked.folder / "a.csv").exists()
    delete_unpacked()
    assert not unpacked.folder.exists()
