"""Alerts, posted to a real receiver on this machine."""

import os
import time
from datetime import timedelta
from email.utils import format_datetime
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from tefs.clock import now
from tefs.config.study import Study
from tefs.monitor import outbox
from tefs.monitor.health import Alert
from tefs.monitor.watch import Watch
from tefs.store import Store
from tests import forked
from tests.support import basin, command, write_study


def notify(path, alerts):
    with Watch(path) as watch:
        with watch.copies.editing() as logbook:
            logbook.study = watch.name(logbook)
            outbox.enter(logbook, alerts, watch.receivers, is_complete=True)
        return " ".join(outbox.deliver(watch.copies, watch.receivers)) or None


@pytest.fixture
def send(tmp_path, receiver):
    return partial(notify, write_study(tmp_path, {}, alerts={"webhook": receiver.url}))


@pytest.fixture
def waits(monkeypatch):
    """The sender's pauses. Its clock moves only by them, and at once."""
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: sum(pauses))
    monkeypatch.setattr("tefs.monitor.outbox.time", clock)
    return pauses


def failures(count):
    return [Alert(f"b{number}", "failed", "It is empty.") for number in range(count)]


def basins(receiver):
    return [body["basin"] for body in receiver.received]


def test_the_webhook_fires_once_for_each_new_alert(tmp_path, receiver, either_store):
    path = write_study(tmp_path, {}, alerts={"webhook": receiver.url})
    failed, stale = Alert("a", "failed", "first"), Alert("a", "stale-data", "old")
    with Store.of(Study.read(path)) as store:
        store.start_run()
    receiver.status = 500
    warning = notify(path, [failed])
    assert warning == "The webhook failed (HTTP 500). Alerts that will be sent again: 1."
    receiver.status = 200
    for raised in ([failed], [Alert("a", "failed", "reworded"), stale], [stale], [failed, stale]):
        # As on another machine, or in a new container: only the store remembers.
        (tmp_path / "results/.study.yaml.logbook").unlink()
        assert notify(path, raised) is None
    assert [(body["study"], body["kind"]) for body in receiver.received] == [
        ("rivers", "failed"),
        ("rivers", "stale-data"),
        ("rivers", "failed"),
    ]


def test_a_run_notifies_and_survives_a_webhook_that_fails(tmp_path, receiver, shared):
    frame = basin()
    frame.iloc[-12:, 2] = np.nan
    path = write_study(tmp_path, {"a": frame}, alerts={"webhook": receiver.url})
    receiver.status = 503
    done = command("run", path, shared)
    assert "The webhook failed" in done.stderr
    assert "token123" not in done.stdout + done.stderr
    receiver.status = 200
    command("status", path, "--notify", status=1)
    assert [body["kind"] for body in receiver.received] == ["missing-data"]


@pytest.mark.parametrize(
    ("kind", "posts"), [("revised-data", 2), ("drivers-changed", 2), ("suspect-data", 1)]
)
def test_another_event_is_another_alert(send, receiver, kind, posts):
    for message in ("first", "first", "second"):
        send([Alert("a", kind, message)])
    assert len(receiver.received) == posts


@pytest.mark.slow
@pytest.mark.parametrize("headers", [{"Retry-After": "1"}, {}], ids=["told", "untold"])
def test_a_receiver_that_allows_one_a_second_gets_them_all(send, receiver, waits, headers):
    def limited(_):
        return (200, {}) if sum(waits) >= len(receiver.received) else (429, headers)

    receiver.answer = limited
    assert send(failures(10)) is None
    assert basins(receiver) == [alert.basin for alert in failures(10)]


def test_a_pause_is_really_waited_out(send, receiver):
    opens = time.monotonic() + 1
    receiver.answer = lambda _: (200, {}) if time.monotonic() > opens else (429, {})
    assert (send(failures(1)), basins(receiver)) == (None, ["b0"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "header", "least", "most"),
    [
        (429, "30", 30, 30),
        (503, "7", 7, 7),
        (429, "soon", 1, 1),
        (429, "-5", 1, 1),
        (429, None, 9, 99),
    ],
)
def test_retry_after_is_honoured(send, receiver, waits, status, header, least, most):
    header = header or format_datetime(now() + timedelta(seconds=99), usegmt=True)
    receiver.answer = lambda _: (200, {}) if waits else (status, {"Retry-After": header})
    assert send(failures(1)) is None
    assert least <= sum(waits) <= most


def test_a_long_wait_is_left_to_the_next_call(send, receiver, waits):
    asked = []
    receiver.answer = lambda body: asked.append(body) or (429, {"Retry-After": "3600"})
    assert "too long a wait). Alerts that will be sent again: 3." in send(failures(3))
    assert (len(asked), waits) == (1, [])
    receiver.answer = lambda _: (200, {})
    assert (send(failures(3)), basins(receiver)) == (None, ["b0", "b1", "b2"])


@pytest.mark.slow
@pytest.mark.parametrize("status", [400, 429, 500])
def test_a_refused_alert_holds_up_no_other(send, receiver, waits, status):
    receiver.answer = lambda body: (status if body["basin"] == "b0" else 200, {})
    assert f"(HTTP {status}). Alerts that will be sent again: 1." in send(failures(3))
    receiver.answer = lambda _: (200, {})
    assert (send(failures(3)), basins(receiver)) == (None, ["b1", "b2", "b0"])


def test_ctrl_c_during_a_pause_loses_no_alert(send, receiver, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    clock = SimpleNamespace(sleep=interrupt, monotonic=time.monotonic)
    monkeypatch.setattr("tefs.monitor.outbox.time", clock)
    receiver.answer = lambda _: (429 if receiver.received else 200, {})
    with pytest.raises(KeyboardInterrupt):
        send(failures(3))
    receiver.answer = lambda _: (200, {})
    assert (send(failures(3)), basins(receiver)) == (None, ["b0", "b1", "b2"])


def test_hundreds_of_basins_make_one_digest(send, receiver):
    raised = [*failures(500), Alert("b7", "stale-data", "Old."), Alert(None, "failed", "No disk.")]
    receiver.status = 500
    assert "sent again: 502" in send(raised)
    receiver.status = 200
    assert [send(raised), send(raised)] == [None, None]
    digest, stale, whole = receiver.received
    assert (digest["basin"], digest["kind"], len(digest["basins"])) == (None, "failed", 500)
    assert digest["text"].startswith("rivers: 500 basins: failed: b0, b1, ")
    assert digest["text"].endswith("and 488 more. `tefs status` shows each. In b0: It is empty.")
    assert stale == {
        "id": stale["id"],
        "study": "rivers",
        "basin": "b7",
        "kind": "stale-data",
        "message": "Old.",
        "text": "rivers: b7: stale-data: Old.",
    }
    assert whole["text"] == "rivers: all basins: failed: No disk."


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "status --notify",
        "status --prometheus",
        "history",
        "report",
        "predict",
        "export --out a.csv",
    ],
)
def test_a_command_that_reads_makes_no_store_and_posts_nothing(tmp_path, receiver, arguments):
    path = write_study(tmp_path, {"a": basin()}, alerts={"webhook": receiver.url})
    (tmp_path / "results").mkdir()
    name, *flags = arguments.split()
    done = forked.run([name, str(path), *flags], tmp_path, dict(os.environ))
    assert "Traceback" not in done.stderr
    assert ("set TEFS_STORE" in done.stderr) == ("--notify" in flags)
    assert (list(tmp_path.rglob("*.db")), receiver.received) == ([], [])
