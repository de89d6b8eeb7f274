import time
from pathlib import Path

import pytest

from flows import terminal
from tests.support import basin, command, compute, document, wait_until, write_study


def test_a_long_silence_is_broken_and_a_short_one_is_not(monkeypatch, capsys):
    with terminal.breaking_silence("a: reading"):
        time.sleep(0.05)
    assert not capsys.readouterr().err

    monkeypatch.setattr(terminal, "_LONGEST_SILENCE_SECONDS", 0.01)
    with terminal.breaking_silence("a: reading"):
        told = wait_until(lambda: capsys.readouterr().err)
    assert told.startswith("a: reading, 0 seconds so far\n")


FULL = "import os; os.dup2(os.open('/dev/full', os.O_WRONLY), {})\n"
NO_READER = "import os; ends = os.pipe(); os.close(ends[0]); os.dup2(ends[1], {})\n"
CLOSED = "import os, sys; os.close(1); os.close(2); sys.stdout = sys.stderr = None"
needs_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="Only Linux has /dev/full")


@needs_full
def test_lost_output_fails_no_run(tmp_path, shared):
    path = write_study(tmp_path, {"a": basin()})
    command("run", path, shared, before=NO_READER.format(1) + FULL.format(2))
    assert len(document("history", path)) == 1
    command("run", path, shared, before=CLOSED)
    (tmp_path / "data/a.csv").write_text("date,flow\n")
    told = command("run", path, shared, "--json", before=FULL.format(1), status=1).stderr
    assert "warning: Cannot write the output: No space left" in told


@needs_full
def test_a_result_that_is_lost_is_an_error_and_alerts_are_still_posted(tmp_path, receiver):
    keys = {"alerts": {"webhook": receiver.url, "max_data_age": "1d"}}
    compute(path := write_study(tmp_path, {"a": basin()}, **keys))
    for name, *flags in (["status", "--prometheus"], ["history", "--json"], ["history"]):
        told = command(name, path, *flags, before=FULL.format(1), status=2).stderr
        assert told == "error: Cannot write the output: No space left on device.\n"
    assert not command("history", path, before=NO_READER.format(1), status=1).stderr
    command("status", path, "--notify", before=NO_READER.format(1) + FULL.format(2), status=1)
    assert [post["kind"] for post in receiver.received] == ["stale-data"]
