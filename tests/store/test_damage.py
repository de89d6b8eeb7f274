"""A damaged file, rows that cannot be read, and backups."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import sqlalchemy as sa
import typer

import tefs
from flows.cli import forecast, maintain, read_results
from tefs.clock import now
from tefs.config.study import Study
from tefs.monitor.watch import Watch
from tefs.pipeline.plan import Plan
from tefs.pipeline.predict import predictions
from tefs.pipeline.worker import run_on_worker
from tefs.store import damage, database, schema
from tefs.store.rows import pack
from tests.store.support import QUICK, ROUND, alerts, connection_to, contents, opened
from tests.support import basin, command, compute, write_study

KEYS = QUICK | {"reselect_after": "100d"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Basin a has two results, and b has one."""
    folder = tmp_path_factory.mktemp("original")
    compute(write_study(folder, {"a": basin(130)[:120]}, **QUICK))
    compute(write_study(folder, {"a": basin(130)[:125], "b": basin(120)}, **QUICK))
    with opened(study := write_study(folder, {}, **KEYS)) as store:
        store.save_round("a", "unfinished", 0, ROUND)
    return study


@pytest.fixture
def on_sqlite(original, tmp_path):
    return shutil.copytree(original.parent, tmp_path / "own") / original.name


@pytest.fixture
def study(on_sqlite, either_store):
    """The same rows in each kind of database."""
    opened(on_sqlite).close()
    rows = contents(f"sqlite:///{file_of(on_sqlite)}")
    file_of(on_sqlite).unlink()
    with connection_to(either_store) as connection:
        for table in schema.metadata.sorted_tables:
            if own := [row._asdict() for row in rows[table.name]]:
                connection.execute(table.insert(), own)
                if "id" in table.c and connection.dialect.name == "postgresql":
                    connection.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', 100)")
        connection.execute(schema.studies.delete())
    return on_sqlite


def file_of(study):
    return study.parent / "results/tefs.db"


def checked(study):
    try:
        maintain.check(study)
    except typer.Exit as stop:
        return stop.exit_code
    return 0


def overwritten(content):
    """The page at which the table of forecasts starts, which few commands read."""
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.deserialize(content)
        query = "SELECT rootpage - 1 FROM sqlite_master WHERE name = 'tefs_forecasts'"
        start = 4096 * connection.execute(query).fetchone()[0]
    return content[:start] + b"\xff" * 4096 + content[start + 4096 :]


HARMS = {
    "500 bytes": lambda content: content[:-500],
    "1 byte": lambda content: content[:-1],
    "half": lambda content: content[: len(content) // 2],
    "all but 1 byte": lambda content: content[:1],
    "a page": overwritten,
    "the header": lambda content: bytes(50) + content[50:],
    "a definition": lambda content: content.replace(b"CREATE TABLE", b"CREATE \xff\xfeBLE", 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_file_is_named_and_left_alone(on_sqlite, harm, tmp_path, capsys):
    file, saved = file_of(on_sqlite), tmp_path / "saved.db"
    maintain.backup(on_sqlite, saved)
    good = saved.read_bytes()
    file.write_bytes(damaged := HARMS[harm](file.read_bytes()))
    for use in (compute, tefs.history, forecast.predict, lambda s: maintain.backup(s, saved)):
        with pytest.raises(tefs.StoreError, match=r"is damaged.*latest backup"):
            use(on_sqlite)
    assert "is damaged" in alerts(on_sqlite)[None, "broken"]
    assert checked(on_sqlite) == 1
    assert (file.read_bytes(), saved.read_bytes()) == (damaged, good)
    shutil.copy(saved, file)
    assert checked(on_sqlite) == 0
    assert not alerts(on_sqlite)


def test_the_commands_on_a_store_that_lost_its_last_500_bytes(on_sqlite):
    file_of(on_sqlite).write_bytes(damaged := file_of(on_sqlite).read_bytes()[:-500])
    for arguments in (["run", "--force"], ["status"]):
        assert "cut short" in command(*arguments, on_sqlite, status=2).stderr
    assert file_of(on_sqlite).read_bytes() == damaged


def test_a_garbled_time_of_a_run_is_an_alert(on_sqlite):
    write_study(on_sqlite.parent, {}, schedule="0 6 * * *", **KEYS)
    with closing(sqlite3.connect(on_sqlite.parent / "results/tefs.db")) as connection, connection:
        connection.execute("UPDATE tefs_runs SET finished = 'yesterday'")
    with Watch(on_sqlite) as watch:
        watch.read_store()
        assert [alert.kind for alert in watch.alerts(watch.copies.read())] == ["broken"]


def test_a_large_store_is_read_through_before_the_first_write(on_sqlite, monkeypatch):
    monkeypatch.setattr(database, "_SMALL_BYTES", 0)
    file_of(on_sqlite).write_bytes(overwritten(file_of(on_sqlite).read_bytes()))
    with opened(on_sqlite) as store, pytest.raises(tefs.StoreError, match="is damaged"):
        store.start_run()


def test_what_a_killed_writer_left_is_no_damage(on_sqlite, tmp_path):
    with closing(sqlite3.connect(file_of(on_sqlite))) as writer:
        writer.execute("PRAGMA cache_size = 1")
        writer.execute("UPDATE tefs_models SET model = hex(randomblob(200000))")
        left = shutil.copytree(on_sqlite.parent, tmp_path / "left")
    assert (left / "results/tefs.db-journal").stat().st_size
    assert checked(left / on_sqlite.name) == 0


def spoil(url, table, column, text, where="1 = 1"):
    with connection_to(url) as connection:
        update = sa.text(f'UPDATE tefs_{table} SET "{column}" = :text WHERE {where}')
        return connection.execute(update, {"text": text}).rowcount


CELLS = [
    ("results", "summary", "id = 2"),
    ("results", "watch", "id = 1"),
    ("rounds", "step", "result_id = 2 AND number = 0"),
    *(("models", column, "result_id = 2") for column in ("model", "predictions", "hydrograph")),
    *(("feeds", column, "basin = 'a'") for column in ("verdict", "seen")),
    ("forecasts", "values", "id = 1"),
    ("saved_rounds", "round", "number = 0"),
]
TEXTS = ['"!not base64"', '"bm90IHpsaWI="', '{"other": 1}', "[1]", "5", f'"{pack([1])}"']


def test_each_kind_of_unreadable_cell_is_found(study, either_store):
    # PostgreSQL holds only valid JSON, and differs in nothing else.
    texts = [*TEXTS, "{not JSON", b"\xff"] if either_store.startswith("sqlite") else TEXTS[2:3]
    for table, column, where in CELLS:
        with connection_to(either_store) as connection:
            query = f'SELECT CAST("{column}" AS TEXT) FROM tefs_{table} WHERE {where}'
            good = connection.exec_driver_sql(query).scalar_one()
        with opened(study) as store:
            for text in texts:
                spoil(either_store, table, column, text, where)
                assert [one[:2] for one in store.read_all()] == [("a", table)], (column, text)
            spoil(either_store, table, column, good, where)
            assert not store.read_all()


def test_unreadable_rows_cost_those_rows_and_force_mends_them(study, either_store, caplog, capsys):
    for table, column, where in CELLS[1:]:
        assert spoil(either_store, table, column, TEXTS[1], where) == 1
    (message,) = alerts(study).values()
    assert "of a (feeds, forecasts, models, results, rounds, saved_rounds)" in message
    assert "`tefs run --force`" in message
    with opened(study) as store:
        errors = [one.error for one in predictions(Study.read(study), store)]
    assert errors == ["The stored model cannot be read. `tefs run --force` refits it.", None]
    assert tefs.history(study).basin.tolist() == ["b", "a"]
    assert "Left out as unreadable: 1 row of a (results)" in caplog.text
    assert set(tefs.history(study, "predictions").basin) == {"b"}
    assert len(tefs.history(study, "forecasts")) == 2
    assert checked(study) == 1

    before = contents(either_store)
    compute(study, force=True)
    assert (alerts(study), checked(study)) == ({}, 0)
    after = contents(either_store)
    assert all(row in after["tefs_results"] for row in before["tefs_results"])


@pytest.mark.slow
def test_a_plain_run_replaces_an_unreadable_result_and_still_tells(on_sqlite, tmp_path):
    spoil(f"sqlite:///{file_of(on_sqlite)}", "results", "summary", "{", "id = 2")
    read_results.report(on_sqlite)
    maintain.backup(on_sqlite, saved := tmp_path / "saved.db")
    with pytest.raises(tefs.StoreError, match="was not replaced"):
        maintain.backup(on_sqlite, saved)
    assert [own["state"] for own in compute(on_sqlite).values()] == ["computed", "unchanged"]
    assert "of a (results)" in alerts(on_sqlite)[None, "broken"]
    assert tefs.history(on_sqlite, "forecasts").run.tolist() == [2, 2, 1]


def test_what_a_worker_or_check_finds_is_known_to_status(on_sqlite, monkeypatch):
    monkeypatch.setattr(damage.Inspection, "sample_rows", lambda store: None)
    url = f"sqlite:///{file_of(on_sqlite)}"
    spoil(url, "forecasts", "values", "[", "id = 1")
    spoil(url, "models", "model", "{}", "result_id = 3")
    study = Study.read(write_study(on_sqlite.parent, {"a": basin(130)}, **KEYS))
    assert not alerts(on_sqlite)
    with opened(on_sqlite) as store:
        (job,) = Plan(study, store, 2, now()).jobs
        history = replace(job.history_in(store), unreadable=[])
        store.save({"a": run_on_worker(study, job, history, 60, job.basin).rows})
    assert "1 row of a (forecasts)" in alerts(on_sqlite)[None, "broken"]
    assert checked(on_sqlite) == 1
    assert "b (models)" in alerts(on_sqlite)[None, "broken"]


def test_a_backup_during_a_write_is_of_one_moment_and_restores(
    study, either_store, tmp_path, monkeypatch
):
    before, saved = contents(either_store), tmp_path / "backups/saved.db"
    with opened(study) as store, store.database.writing() as connection:
        connection.execute(schema.models.delete())
        maintain.backup(study, saved)
    assert contents(f"sqlite:///{saved}") == before
    assert list(saved.parent.iterdir()) == [saved]
    monkeypatch.delenv("TEFS_STORE")
    shutil.copy(saved, file_of(study))
    assert {own["state"] for own in compute(study).values()} == {"unchanged"}
    assert (alerts(study), checked(study)) == ({}, 0)


def test_a_backup_refuses_to_do_harm(on_sqlite, tmp_path):
    file, saved = file_of(on_sqlite), tmp_path / "saved.db"
    (link := tmp_path / "link.db").symlink_to(file)
    for out in (file, link, Path(f"{file}-journal"), on_sqlite, tmp_path):
        with pytest.raises(tefs.InputError):
            maintain.backup(on_sqlite, out)
    maintain.backup(on_sqlite, saved)
    with Watch(on_sqlite) as watch, watch.copies.editing() as logbook:
        watch.record(logbook)
    file.unlink()
    with pytest.raises(tefs.StoreError, match="has no run"):
        maintain.backup(on_sqlite, tmp_path / "new.db")
    with opened(on_sqlite) as store:
        store.start_run()
    with pytest.raises(tefs.StoreError, match="was not replaced"):
        maintain.backup(on_sqlite, saved)
    assert checked(on_sqlite) == 1
    assert not (tmp_path / "new.db").exists()


def test_sqlite_on_a_network_disk_is_warned_of(on_sqlite, monkeypatch, capsys):
    disk = SimpleNamespace(mountpoint=str(on_sqlite.parent), fstype="nfs4")
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [disk])
    assert checked(on_sqlite) == 0
    assert capsys.readouterr().err.count("network disk") == 1
