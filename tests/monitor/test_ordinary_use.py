"""What operators do every day raises no false alarm, loses no alert and shows no token."""

import pytest

from tefs.config.addresses import NOTIFY
from tefs.monitor import outbox
from tefs.monitor.health import Alert
from tefs.monitor.logbook import Copies
from tefs.monitor.receivers import Receiver
from tefs.monitor.watch import Watch
from tefs.monitor.watched_run import WatchedRun
from tefs.store import Store
from tests.store.support import QUICK, alerts
from tests.support import basin, compute, write_study

pytestmark = pytest.mark.slow


def run(path):
    """Returns the kinds of alert that it posts."""
    posts = []
    with WatchedRun(path, print, [Receiver("A list", "list", posts.append)]).going():
        compute(path)
    return [post["kind"] for post in posts]


@pytest.mark.parametrize(
    ("keys", "variable"),
    [
        ("heartbeat: https:/127.0.0.1/token123", ""),
        ("notify: json//127.0.0.1/token123", ""),
        ("webhook: !https://127.0.0.1/token123", ""),
        ("", "json:/127.0.0.1/token123"),
    ],
)
def test_a_mistyped_address_is_not_quoted(tmp_path, monkeypatch, keys, variable):
    monkeypatch.setenv(NOTIFY, variable)
    path = write_study(tmp_path, {})
    path.write_text(f"{path.read_text()}alerts:\n  missing_share: 0.2\n  {keys}\n")
    assert "token123" not in alerts(path)[None, "broken"]


def test_a_new_name_is_no_loss_of_results(tmp_path):
    for name in ("study", "north"):
        path = write_study(tmp_path, {"a": basin(120)}, name=name, **QUICK)
        assert (run(path), alerts(path)) == ([], {})


def test_a_revision_that_an_interrupted_run_found_is_told_by_the_next(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(write_study(tmp_path, {"a": (frame := basin(120))}, reselect_after=50, **QUICK))
    frame.iloc[100, 0] += 0.3
    path = write_study(tmp_path, {"a": frame}, reselect_after=50, **QUICK)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "finish_run", interrupt)
        run(path)
    assert (run(path), run(path), alerts(path)) == (["revised-data"], [], {})


def test_a_run_tells_of_its_failure_after_another_machine_took_it_for_dead(tmp_path):
    path = write_study(tmp_path, {})
    with pytest.raises(OSError, match="No disk"), WatchedRun(path, print).going():
        with Watch(path) as watch, watch.copies.editing() as logbook:
            logbook.running = []
        raise OSError("No disk")
    assert alerts(path) == {(None, "failed"): "No disk"}


def test_an_account_that_may_only_read_raises_no_alarm(
    tmp_path, monkeypatch, postgres_url, receiver
):
    monkeypatch.setenv("TEFS_STORE", postgres_url)
    run(path := write_study(tmp_path, {"a": basin(120)}, alerts={"webhook": receiver.url}, **QUICK))
    monkeypatch.setenv("PGOPTIONS", "-c role=pg_read_all_data")
    with Watch(path) as watch:
        watch.read_store()
        watch.notify()
    assert (receiver.received, alerts(path)) == ([], {})


def test_a_watcher_elsewhere_does_not_outrank_a_run_that_failed(tmp_path):
    here, elsewhere = (Copies(tmp_path / name / "study.yaml", None) for name in "ab")
    with here.editing() as logbook:
        logbook.faults["store"] = "It is down."
    for _ in range(2):
        with elsewhere.editing() as logbook:
            outbox.enter(logbook, [Alert(None, "broken", "It is down.")], [], is_complete=False)
    assert here.read().version > elsewhere.read().version == 1
