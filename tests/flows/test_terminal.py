import time

from flows import terminal
from tests.support import wait_until


def test_a_long_silence_is_broken_and_a_short_one_is_not(monkeypatch, capsys):
    with terminal.breaking_silence("a: reading"):
        time.sleep(0.05)
    assert not capsys.readouterr().err

    monkeypatch.setattr(terminal, "_LONGEST_SILENCE_SECONDS", 0.01)
    with terminal.breaking_silence("a: reading"):
        told = wait_until(lambda: capsys.readouterr().err)
    assert told.startswith("a: reading, 0 seconds so far\n")
