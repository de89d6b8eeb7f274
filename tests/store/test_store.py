"""The same tests for SQLite and PostgreSQL."""

import json
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations

import tefs
from tefs.json_form import to_json
from tefs.monitor.watch import Watch
from tefs.store import database, schema
from tefs.store.rows import ResultRows
from tefs.store.writes import SaveResult
from tests.store.support import ROUND, alerts, connection_to, contents, opened
from tests.support import answers, basin, command, compute, document, write_study

pytestmark = pytest.mark.slow

AWKWARD = "Robert'); DROP TABLE tefs_results;-- é%_"


@pytest.fixture
def study(tmp_path, either_store):
    return write_study(tmp_path, {AWKWARD: basin()})


def test_a_result_comes_back_whole(study):
    computed = compute(study)[AWKWARD]
    with opened(study) as store:
        (result,) = store.results(predictions=True)
    assert answers([to_json(result.record)]) == answers([computed])
    assert len(result.predictions["selected"]) == computed["rows"]["test"]
    assert result.record.version == tefs.__version__


def test_results_are_newest_first_and_studies_stay_apart(study, tmp_path):
    compute(study)
    compute(write_study(tmp_path, {AWKWARD: basin(410), "b": basin()}))
    with opened(study) as store:
        assert [(r.record.run, r.record.basin) for r in store.results()] == [
            (2, "b"),
            (2, AWKWARD),
            (1, AWKWARD),
        ]
        assert [result.record.run for result in store.newest().values()] == [2, 2]
        assert next(store.results(AWKWARD, limit=1)).record.data.steps == 410
    with opened(write_study(tmp_path, {}, name="other")) as store:
        assert list(store.results()) == []


def test_the_migrations_build_the_schema(study, either_store):
    opened(study).close()
    with connection_to(either_store) as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": schema.VERSION_TABLE}
        )
        assert compare_metadata(context, schema.metadata) == []


def test_reading_creates_nothing(study, either_store, tmp_path):
    with opened(study, create=False) as store:
        assert (list(store.results()), store.snapshot().basins) == ([], {})
    assert not (tmp_path / "store.db").exists()
    with connection_to(either_store) as connection:
        assert sa.inspect(connection).get_table_names() == []


def test_a_newer_store_is_refused_untouched(study, either_store):
    compute(study)
    with connection_to(either_store) as connection:
        connection.exec_driver_sql(f"UPDATE {schema.VERSION_TABLE} SET version_num = '99'")
    before = contents(either_store)
    assert "newer tefs-pipeline" in command("run", study, status=2).stderr
    assert contents(either_store) == before


def save_as(store, run, result, previous, **changed):
    rows = ResultRows.of(replace(result, **changed), result.changes, None, run)
    return store.save({result.record.basin: [SaveResult(rows, [], previous)]})


def test_runs_that_race_store_a_result_once(study):
    compute(study)
    with opened(study) as store:
        (first,) = store.results(predictions=True)

    def save(_):
        with opened(study) as own:
            return bool(save_as(own, own.start_run(), first, first.id, fingerprint="new"))

    with ThreadPoolExecutor(6) as threads:
        assert sorted(threads.map(save, range(6))) == [False] * 5 + [True]


@pytest.mark.parametrize("either_store", ["postgresql"], indirect=True)
def test_postgresql_need_not_have_its_usual_defaults(study, either_store):
    with connection_to(either_store) as connection:
        alter = f'ALTER DATABASE "{connection.engine.url.database}" SET'
        connection.exec_driver_sql(f"{alter} default_transaction_isolation = 'repeatable read'")
        connection.exec_driver_sql(f"{alter} client_encoding = 'SQL_ASCII'")
    test_runs_that_race_store_a_result_once(study)


def test_a_migration_can_alter_a_table_that_others_refer_to(study, either_store, monkeypatch):
    def migrate(connection):
        operations = Operations(MigrationContext.configure(connection))
        with operations.batch_alter_table("tefs_runs") as table:
            table.alter_column("started", nullable=True)

    compute(study)
    before = contents(either_store)
    monkeypatch.setattr(database, "FORMAT", "99")
    monkeypatch.setattr(database, "_migrate", migrate)
    with opened(study) as store, pytest.raises(tefs.StoreError, match=r"(?i)foreign key"):
        (first,) = store.results()
        save_as(store, 99, first, None, fingerprint="of no run")
    assert contents(either_store) == before


def test_a_full_disk_or_a_lost_connection_loses_nothing(study, either_store):
    compute(study)
    before = contents(either_store)
    sqlite = either_store.startswith("sqlite")

    def fail(_connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO tefs_models"):
            if sqlite:
                cursor.execute("PRAGMA max_page_count = 1")
            else:
                with connection_to(either_store) as other:
                    other.exec_driver_sql(
                        f"SELECT pg_terminate_backend({cursor.connection.info.backend_pid}, 5000)"
                    )

    with opened(study) as store:
        (first,) = store.results(predictions=True)
        large = {"time": [os.urandom(200_000).hex()]}
        sa.event.listen(sa.Engine, "before_cursor_execute", fail)
        try:
            with pytest.raises(
                tefs.StoreError, match="disk is full: make room" if sqlite else "connection"
            ):
                save_as(store, 1, first, first.id, fingerprint="new", predictions=large)
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", fail)
    assert contents(either_store) == before
    assert compute(study, force=True)[AWKWARD]["state"] == "computed"


def test_saved_rounds_belong_to_their_inputs_and_go_with_the_result(study):
    with opened(study) as store:
        for number in (0, 1, 1, 3):
            store.save_round(AWKWARD, "old", number, ROUND | {"rivals": [number]})
        assert [own["rivals"] for own in store.saved_rounds(AWKWARD, "old")] == [[0], [1]]
        assert store.saved_rounds(AWKWARD, "new") == []
        compute(study)
        assert store.saved_rounds(AWKWARD, "old") == []


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mysql://u:hunter2@127.0.0.1/d", "must be a URL such as"),
        ("hunter2", "must be a URL such as"),
        ("postgresql://u:a@hunter2@127.0.0.1/d", "%40"),
        ("postgresql://u:a@hunter2?b@127.0.0.1/d", "%40"),
        ("postgresql://u:a@b=hunter2@127.0.0.1/d", "%40"),
        ("postgresql://127.0.0.1/d?user=a@b&password=hunter2", "%40"),
        ("sqlite://results/tefs.db", "must be a URL such as"),
        ("sqlite:///study.yaml", "not a database"),
    ],
)
def test_a_store_that_cannot_be_opened_is_explained(tmp_path, url, message):
    with pytest.raises(tefs.StoreError, match=message) as raised:
        opened(write_study(tmp_path, {}, store=url))
    assert "hunter2" not in str(raised.value)


def restore(folder, dump):
    (folder / "results").mkdir()
    with closing(sqlite3.connect(file := folder / "results/tefs.db")) as connection:
        connection.executescript(Path(__file__).with_name(dump).read_text())
    return file


@pytest.mark.parametrize("number", [2, 3, 4])
def test_a_store_of_a_later_format_opens_whole(tmp_path, number):
    frame, keys = basin(240), {"leads": 2, "reselect_after": "100d"}
    frame.iloc[225, 2] = 500
    study = write_study(tmp_path, {"alder": frame[:230]}, **keys)
    restore(tmp_path, f"format_{number}.sql")
    assert document("history", study)[0]["scores"]["selected"]["r2"] == pytest.approx(0.8849446)
    issued = tefs.history(study, "forecasts")
    assert (issued.run.tolist(), issued.observed.count()) == ([3, 3, 2, 2, 1, 1], 4)
    assert tefs.history(study, "accepted").accepted_by.tolist() == ["operator"]
    assert len(tefs.history(study, "predictions")) == 55
    values = [entry["value"] for entry in document("predict", study)]
    assert values == pytest.approx(issued.value[:2].tolist())
    command("report", study)
    (page,) = (tmp_path / "results/study-report/basins").iterdir()
    assert ('class="hydrograph"' in page.read_text()) == (number >= 3)
    compute(write_study(tmp_path, {"alder": frame}, **keys))
    assert document("status", study)["healthy"]
    command("report", study)
    assert 'class="hydrograph"' in page.read_text()


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_conversion_takes_one_backup_and_leaves_a_sound_store(tmp_path, number, caplog):
    study, file = write_study(tmp_path, {}), restore(tmp_path, f"format_{number}.sql")
    before, saved = dumped(file), file.with_name(f"tefs.db.format-{number}.backup")
    saved.mkdir()
    with pytest.raises(tefs.StoreError, match="only after a backup"):
        opened(study)
    assert dumped(file) == before
    saved.rmdir()
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda _: opened(study).close(), range(2)))
    assert dumped(saved) == before
    assert caplog.text.count(str(saved)) == 1
    assert set(file.parent.iterdir()) == {file, saved}
    with opened(study) as store:
        assert not store.read_all()


def dumped(file):
    with closing(sqlite3.connect(file)) as connection:
        return list(connection.iterdump())


def test_an_alert_that_format_3_had_sent_is_not_posted_again(tmp_path, receiver):
    study = write_study(tmp_path, {}, alerts={"webhook": receiver.url, "max_data_age": "1d"})
    with closing(sqlite3.connect(restore(tmp_path, "format_3.sql"))) as connection, connection:
        sent = "('alder', 'stale-data', '')"
        connection.execute("INSERT INTO tefs_sent_alerts VALUES ('rivers', ?)", [sent])
        connection.execute("UPDATE tefs_basins SET error = 'It is new.'")
    for _ in range(2):
        with Watch(study) as watch:
            watch.read_store()
            assert watch.notify() == []
    assert ("alder", "stale-data") in alerts(study)
    assert [post["kind"] for post in receiver.received] == ["failed"]


def test_every_field_of_format_1_is_read_as_it_was_stored(tmp_path):
    study = write_study(tmp_path, {})
    with closing(sqlite3.connect(restore(tmp_path, "format_1.sql"))) as connection:
        rows = connection.execute("SELECT summary, watch FROM tefs_results ORDER BY id DESC")
        stored = [tuple(map(json.loads, row)) for row in rows]
    with opened(study) as store:
        results = list(store.results(rounds=False))
    for (summary, changes), result in zip(stored, results, strict=True):
        record = to_json(replace(result.record, scores={}))
        for old, new in zip(summary.pop("drivers"), record["drivers"], strict=True):
            assert old.items() <= new.items()
        assert summary.pop("data").items() <= record["data"].items()
        assert summary.items() <= record.items()
        assert to_json(result.changes)["established"] == changes["established"]
        assert [driver.shape for driver in result.record.drivers] == ["raises", "lowers"]


def test_undecodable_bytes_in_a_file_name_are_stored_and_read(tmp_path):
    compute(study := write_study(tmp_path, {"M\udcfcnchen": basin()}))
    (record,) = document("history", study)
    assert list(record["inputs"]) == ["M\udcfcnchen.csv"]


def test_a_store_of_format_1_opens_whole(tmp_path):
    study = write_study(tmp_path, {"alder": basin(240)})
    restore(tmp_path, "format_1.sql")
    newer, older = document("history", study)
    assert (newer["run"], older["run"], newer["selected"]) == (2, 1, ["rain", "heat"])
    assert list(newer["steps"][0]["scores"]) == ["rain", "heat", "wind", "cloud"]
    assert newer["scores"]["selected"]["r2"] == pytest.approx(0.8958000)
    assert len(tefs.history(study, "predictions")) == 50
    assert document("status", study)["healthy"]
    assert document("predict", study)[0]["time"] == "2020-08-28"
    assert "raises" in command("history", study, "--basin", "alder").stdout
    command("report", study)
    assert compute(study)["alder"]["state"] == "computed"
    assert document("status", study)["healthy"]
    command("export", study, "--table", "drivers", "--out", tmp_path / "drivers.csv")
    shares = tefs.history(study, "drivers").groupby("run").share.sum()
    assert shares.tolist() == pytest.approx([0, 0, 1])
