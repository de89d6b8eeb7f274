"""Basins that vanish, and studies that meet in one store."""

import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import tefs
from flows.cli import maintain
from tefs.clock import now
from tefs.config.study import Study
from tefs.monitor.watch import Watch
from tefs.pipeline import plan
from tefs.pipeline.predict import predictions
from tefs.store.writes import SaveError
from tests.store.support import QUICK, alerts, contents, opened
from tests.support import basin, compute, write_study

pytestmark = pytest.mark.slow


def test_a_vanished_basin_is_told_until_it_returns_or_is_accepted(tmp_path, either_store, capsys):
    study = write_study(tmp_path, {"a": basin(120), "b": basin(120)}, **QUICK)
    compute(study)
    with opened(study) as store:
        store.set_basins(["a", "b", "never read"], [])
        store.save({"never read": [SaveError("It is empty.")]})
    (tmp_path / "data/b.csv").rename(tmp_path / "b.csv")
    for _ in range(2):
        compute(study)
        assert list(alerts(study)) == [("b", "basin-gone")]
    shutil.copy(tmp_path / "b.csv", tmp_path / "data")
    assert compute(study)["b"]["state"] == "unchanged"
    assert not alerts(study)

    (tmp_path / "data/b.csv").unlink()
    compute(study)
    maintain.accept(study, "b")
    assert "'b' has left the study" in capsys.readouterr().out
    compute(study)
    assert not alerts(study)
    assert tefs.history(study, "accepted")[["basin", "kind"]].values.tolist() == [["b", "gone"]]
    assert set(tefs.history(study).basin) == {"a", "b"}


def test_a_basin_that_an_edit_takes_out_raises_nothing(tmp_path):
    compute(write_study(tmp_path, {"a": basin(120), "b": basin(120)}, **QUICK))
    study = write_study(tmp_path, {}, basins="data/a*.csv", **QUICK)
    with opened(study) as store:
        # This run breaks off before it has listed the basins.
        store.start_run()
    compute(study)
    assert not alerts(study)


def test_a_long_table_that_is_cut_between_two_gauges(tmp_path, capsys):
    table = pd.concat([basin(120).assign(gauge=name) for name in "abc"])
    compute(study := write_study(tmp_path, {"all": table}, **QUICK))
    cut = pd.concat([basin(120).assign(gauge=name) for name in "ab"])
    cut.iloc[-1, 2] = 500
    compute(write_study(tmp_path, {"all": cut}, **QUICK))
    assert set(alerts(study)) == {("b", "suspect-data"), ("c", "basin-gone")}
    maintain.accept(study)
    assert "left the study: c." in capsys.readouterr().out
    assert set(alerts(study)) == {("b", "suspect-data")}


def test_the_last_gauge_of_a_long_table_keeps_its_name(tmp_path):
    def write(*gauges):
        table = pd.concat([basin(120).assign(gauge=name) for name in gauges])
        return write_study(tmp_path, {"all": table}, **QUICK)

    whole = compute(write("007", "010"))
    cut = compute(study := write("007"))
    assert (list(cut), cut["007"]["warnings"]) == (["007"], whole["007"]["warnings"])
    assert list(alerts(study)) == [("010", "basin-gone")]
    with opened(study) as store:
        assert [(one.basin, one.error) for one in predictions(store.study, store)] == [
            ("007", None)
        ]
    compute(write("007", "010"))
    assert not alerts(study)


def test_a_basin_that_moves_into_an_unopened_file_is_never_gone(tmp_path, monkeypatch):
    compute(study := write_study(tmp_path, {"a": basin(120), "b": basin(120)}, **QUICK))
    (tmp_path / "data/b.csv").unlink()
    table = pd.concat([basin(120).assign(gauge=name) for name in "ab"])
    write_study(tmp_path, {"a": table}, **QUICK)
    monkeypatch.setattr(plan, "MANY_BASINS", 0)
    with opened(study) as store:
        assert plan.Plan(Study.read(study), store, 2, now()).names == ["a", "b"]


def start(study):
    with opened(study) as store:
        store.finish_run(store.start_run())


def two_studies(folder, north="a", south="a"):
    return [
        write_study(folder / side, {name: basin(5)})
        for side, name in (("north", north), ("south", south))
    ]


def test_north_and_south_cannot_share_a_name(tmp_path, either_store):
    north, south = two_studies(tmp_path)
    start(north)
    before = contents(either_store)
    for refused in (start, maintain.accept):
        with pytest.raises(tefs.StoreError, match=r"north/study.yaml.*south/study.yaml.*`name`"):
            refused(south)
    assert "belongs to" in alerts(south)[None, "broken"]
    assert contents(either_store) == before
    start(shutil.copy(north, north.with_name("namesake.yaml")))
    start(write_study(south.parent, {}, name="south"))


def test_of_two_first_runs_one_is_refused(tmp_path, either_store):
    with ThreadPoolExecutor() as threads:
        runs = [threads.submit(start, study) for study in two_studies(tmp_path)]
    (refusal,) = filter(None, (run.exception() for run in runs))
    assert "belongs to" in str(refusal)
    assert len(contents(either_store)["tefs_runs"]) == 1


def test_a_study_that_was_moved_finds_its_own(tmp_path, either_store, monkeypatch, capsys):
    north, south = two_studies(tmp_path, south="b")
    start(north)
    start(moved := north.parent.rename(tmp_path / "moved") / north.name)
    monkeypatch.setattr(socket, "gethostname", lambda: "a new container")
    start(moved)
    moved.unlink()
    with pytest.raises(tefs.StoreError, match="tefs accept"):
        start(south)
    maintain.accept(south)
    assert "takes over the name" in capsys.readouterr().out
    start(south)


def test_a_folder_that_is_copied_with_its_store_works_at_once(tmp_path):
    start(study := write_study(tmp_path / "old", {"a": basin(5)}))
    for copy, name in (("same", "a"), ("other", "b")):
        folder = shutil.copytree(study.parent, tmp_path / copy)
        (folder / "data/a.csv").rename(folder / f"data/{name}.csv")
        start(folder / study.name)


def test_a_lost_store_can_be_accepted(tmp_path, capsys):
    start(study := write_study(tmp_path, {"a": basin(5)}))
    with Watch(study) as watch, watch.copies.editing() as logbook:
        watch.record(logbook)
    (tmp_path / "results/tefs.db").write_bytes(b"")
    assert "they are gone" in alerts(study)[None, "broken"]
    maintain.accept(study)
    assert "has lost" in capsys.readouterr().out
    start(study)
    assert not alerts(study)
