"""A table is parsed once, and never served stale."""

import gc
import gzip
import os
import time
import weakref
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tefs.config.analysis import Analysis
from tefs.io.load import load_basin, members
from tefs.io.options import ReadOptions
from tefs.io.read import sources
from tefs.io.read.sources import open_sources
from tefs.io.read.tables import cache
from tefs.io.read.tables.fields import read_table
from tests.io.files import DAYS, inspect, load, rows, write, write_series


@pytest.fixture
def parsed(monkeypatch):
    """The label of each table that is really parsed, starting from an empty cache."""
    labels = []

    def counted(path, source):
        labels.append(source.label)
        read_table(path, source)

    monkeypatch.setattr(cache, "_tables", {})
    monkeypatch.setattr(sources, "read_table", counted)
    return labels


def long_table(path, basins):
    lines = [f"{day},b{n},{n}.5" for n in range(basins) for day in DAYS]
    return write(path, "\n".join(["date,basin,q", *lines]))


def test_planning_and_loading_16_basins_parses_each_table_once(tmp_path, parsed):
    shared = write_series(tmp_path / "index.csv", nao=[3, 1, 2])
    basins = [[write_series(tmp_path / f"{n}.csv", q=[n, 20, 30]), shared] for n in range(16)]
    assert not any(members(files, ReadOptions(), target="q") for files in basins)
    assert [load(*files).q.values[0] for files in basins] == list(range(16))
    assert len(parsed) == len(set(parsed)) == 17


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.csv.gz"])
def test_other_formats_are_parsed_once(tmp_path, parsed, name):
    frame, path = pd.DataFrame({"date": DAYS, "q": [1.5, 2.5, 4]}), tmp_path / name
    save = {".xlsx": frame.to_excel, ".parquet": frame.to_parquet, ".gz": frame.to_csv}
    save[path.suffix](path, index=False)
    assert load(path).identical(load(path))
    assert len(parsed) == 1


def test_threads_parse_a_long_table_once_however_large(tmp_path, parsed, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2000)
    path = long_table(tmp_path / "all.csv", 24)
    own = [write_series(tmp_path / f"{n}.csv", DAYS[0], p=[n, 1, 2]) for n in range(24)]
    with ThreadPoolExecutor(8) as pool:
        flows = pool.map(lambda n: load(path, own[n], member=f"b{n}").q.values[0], range(24))
        assert list(flows) == [n + 0.5 for n in range(24)]
    assert parsed.count("all.csv") == 1
    load(long_table(tmp_path / "next.csv", 24), member="b0")
    assert "all.csv" not in [source.label for source, _ in cache._tables.values()]


@pytest.mark.parametrize("padding", [0, 2**23], ids=["small", "large"])
def test_a_file_rewritten_within_one_tick_is_parsed_again(tmp_path, parsed, monkeypatch, padding):
    def rewrite(form):
        return write(tmp_path / "a.csv", rows(form) + "\n#" + "x" * padding)

    path = rewrite("%Y-%m-%d,@.5")
    stat = path.stat()
    assert load(path).q.values[0] == 1.5
    assert rewrite("%Y-%m-%d,@.7").stat().st_size == stat.st_size
    monkeypatch.setattr(os, "fstat", lambda _: stat)
    monkeypatch.setattr(time, "time", lambda: stat.st_ctime + 1)
    assert load(path).q.values[0] == 1.7


def test_a_file_that_changes_while_it_is_parsed_is_not_kept(tmp_path, parsed, monkeypatch):
    path = write_series(tmp_path / "a.csv", q=[1, 2, 3])
    with monkeypatch.context() as patch:
        patch.setattr(
            sources, "read_table", lambda _, new: read_table(write_series(path, q=[7, 8, 9]), new)
        )
        assert load(path).q.values[0] == 7
    assert load(write_series(path, q=[1, 2, 3])).q.values[0] == 1


def test_only_reading_options_make_a_difference(tmp_path, parsed):
    path = write(tmp_path / "a.csv", "date,q,p\n01/02/2001,1,4\n02/02/2001,2,6\n03/02/2001,3,5")
    for target in "qp":
        load_basin([path], Analysis(target=target, date_format="%d/%m/%Y"), target=target)
    assert len(parsed) == 1
    assert load(path, date_format="%m/%d/%Y").attrs["step"] == "1 month"


def test_one_use_leaves_nothing_for_the_next(tmp_path, parsed):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", rows("%Y-%m-%d,@.5,4", "date,q,p"))
        archive.writestr("notes.txt", "No table.")
    swap = {"rename": {"q": "p", "p": "q"}}
    first = inspect(path, **swap)
    with open_sources([path], ReadOptions(**swap)) as (source,):
        assert len(source.warnings) == 1
        assert all(field.source is source for field in source.fields)
        source.warn("a remark")
        source.decisions["time"].clear()
        source.set_aside["x"] = "text"
        source.fields.pop().read((slice(None),))[:] = np.nan
    assert inspect(path, **swap) == first
    assert parsed.count("a.zip/a.csv") == 1


@pytest.mark.parametrize(("limit", "value"), [("_MOST_TABLES", 3), ("_MOST_BYTES", 3500)])
def test_old_tables_are_freed(tmp_path, parsed, monkeypatch, limit, value):
    monkeypatch.setattr(cache, limit, value)
    dates = []
    for n in range(8):
        path = tmp_path / f"{n}.csv.gz"
        path.write_bytes(gzip.compress(rows("%Y-%m-%d,@.5").encode()))
        with open_sources([path], ReadOptions()) as (source,):
            dates.append(weakref.ref(source.fields[0].stamps))
    gc.collect()
    assert [each() is not None for each in dates] == [False] * 5 + [True] * 3
