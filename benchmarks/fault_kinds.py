"""The faults of `benchmarks.faults`.

Each one breaks something and tries the night's run. It yields while the watching command looks,
and then mends what it broke, as an operator would.
"""

import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from threading import Thread
from typing import Any, Literal

import psutil
import yaml

from benchmarks.fault_rig import (
    Done,
    Receiver,
    Site,
    mount,
    mounted,
    serving,
    small_disk,
)
from tests.forked import MAIN

_PAGE = 4096
_SHORT_TIMEOUT = "timeout: 10s"


@dataclass(frozen=True)
class Night:
    site: Site
    random: Random
    seconds: float
    """How long the twin's run took tonight."""
    requests: int
    """How many that run sent to PostgreSQL."""


@dataclass(frozen=True)
class Strike:
    detail: str = ""
    victim: Site | None = None
    """The study that must raise the alarm, if it is not the usual one."""
    after_the_run: bool = False
    """The run went well, so its heartbeat was true."""
    is_restored: bool = False
    """Last night's backup is a sound store, so `status` may say so before the next run."""
    is_kill: bool = False
    left_no_trace: bool = False
    """The run was killed before it had written anything."""


Striking = Callable[[Night], Iterator[Strike]]


@dataclass(frozen=True)
class Fault:
    name: str
    strike: Callable[[Night], AbstractContextManager[Strike]]
    alerts: tuple[str, ...]
    """A post of any of these kinds tells of it."""
    only_on: Literal["sqlite", "postgresql", None]
    is_slow: bool

    @property
    def is_of_delivery(self) -> bool:
        """The study is sound. Its data is revised that night, so that there is an alert to lose."""
        return self.alerts == ("revised-data",)


FAULTS: list[Fault] = []


def _fault(*alerts: str, only_on: Any = None, is_slow: bool = False) -> Callable[[Striking], None]:
    def add(strike: Striking) -> None:
        name = strike.__name__.replace("_", "-")
        FAULTS.append(Fault(name, contextmanager(strike), alerts, only_on, is_slow))

    return add


@contextmanager
def _filled(disk: Path, free: int = 0) -> Iterator[None]:
    ballast = disk / "ballast"
    with ballast.open("wb", buffering=0) as file:
        with suppress(OSError):
            while True:
                file.write(bytes(2**20))
        file.truncate(max(file.tell() - free, 0))
    yield
    ballast.unlink()


@contextmanager
def _rewritten(file: Path, text: str) -> Iterator[None]:
    sound = file.read_text()
    file.write_text(text)
    yield
    file.write_text(sound)


@_fault("broken", only_on="sqlite")
def disk_full(night: Night) -> Iterator[Strike]:
    free = night.random.choice([0, 0, 1, 2, 4, 8]) * _PAGE
    with _filled(night.site.results, free):
        night.site.run()
        yield Strike(f"{free} bytes free")


@_fault("broken")
def read_only(night: Night) -> Iterator[Strike]:
    def switch(on: bool) -> None:
        if postgres := night.site.postgres:
            name = postgres.direct.database
            postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {on}")
        else:
            mount(
                "--options-mode=ignore", "-o", f"remount,r{'o' if on else 'w'}", night.site.results
            )

    switch(on=True)
    night.site.run()
    yield Strike()
    switch(on=False)


@_fault("broken", only_on="postgresql")
def postgres_stops(night: Night) -> Iterator[Strike]:
    assert night.site.postgres
    relay, request = night.site.postgres.relay, night.random.randrange(night.requests)
    relay.stop_at = relay.requests + request
    night.site.run()
    relay.stop_at = 0
    yield Strike(f"at request {request} of about {night.requests}")
    relay.stop_at = float("inf")


def _keys(text: str) -> set[str] | None:
    """With those of mappings within. None if the text is not a YAML mapping."""

    def within(value: Any) -> set[str]:
        items = value.items() if isinstance(value, dict) else ()
        return {f"{key}.{inner}" for key, own in items for inner in {"", *within(own)}}

    try:
        return within(yaml.safe_load(text)) or None
    except yaml.YAMLError:
        return None


def _mistyped(night: Night, is_wanted: Callable[[set[str] | None], bool]) -> Iterator[Strike]:
    """One character is added, dropped or replaced. Not in an address, which nobody could guess."""
    random, sound = night.random, night.site.study.read_text()
    addresses = {at for found in re.finditer(r"http\S+\n", sound) for at in range(*found.span())}
    places = sorted(set(range(len(sound))) - addresses)
    while True:
        at, typed = random.choice(places), random.choice(["", *"aest \t\n:-[{\"'"])
        text = sound[:at] + typed + sound[at + random.randrange(2) :]
        if is_wanted(_keys(text)):
            break
    with _rewritten(night.site.study, text):
        night.site.run()
        yield Strike(repr(text[max(at - 10, 0) : at + 10]))


@_fault("broken")
def bad_yaml(night: Night) -> Iterator[Strike]:
    yield from _mistyped(night, lambda keys: keys is None)


@_fault("broken")
def bad_key(night: Night) -> Iterator[Strike]:
    known = _keys(night.site.study.read_text()) or set()
    yield from _mistyped(night, lambda keys: bool(keys and keys - known))


@_fault("basin-gone")
def file_vanishes(night: Night) -> Iterator[Strike]:
    file = night.random.choice([night.site.own_file, night.site.long_table])
    away = file.rename(night.site.folder / "away")
    night.site.run()
    yield Strike(file.name)
    away.rename(file)


@_fault("basin-gone")
def table_cut(night: Night) -> Iterator[Strike]:
    lines = night.site.long_table.read_text().splitlines(keepends=True)
    last_gauge = lines[-1].rpartition(",")[2]
    first_only = "".join(line for line in lines if not line.endswith(last_gauge))
    with _rewritten(night.site.long_table, first_only):
        night.site.run()
        yield Strike()


def _damaged(night: Night, damage: Callable[[], object], detail: str = "") -> Iterator[Strike]:
    """Before the run, or after it, so that the watching command alone must find it."""
    is_after = night.random.random() < 0.5
    for step in (night.site.run, damage) if is_after else (damage, night.site.run):
        step()
    detail += "after the run" if is_after else "before the run"
    yield Strike(detail, after_the_run=is_after, is_restored=True)
    night.site.restore()


@_fault("broken")
def last_bytes_lost(night: Night) -> Iterator[Strike]:
    """PostgreSQL's files are its own, so there the newest result loses the end of its summary."""
    site, lost = night.site, night.random.randint(1, 500)

    def cut() -> None:
        if site.postgres:
            site.postgres.execute(
                f"UPDATE tefs_results SET summary = to_json(left(summary #>> '{{}}', -{lost})) "
                "WHERE id = (SELECT max(id) FROM tefs_results)"
            )
        else:
            os.truncate(site.store_file, site.store_file.stat().st_size - lost)

    yield from _damaged(night, cut, f"{lost} bytes, ")


@_fault("broken")
def store_emptied(night: Night) -> Iterator[Strike]:
    site = night.site
    empty = site.postgres.drop_tables if site.postgres else lambda: os.truncate(site.store_file, 0)
    yield from _damaged(night, empty)


@_fault("broken", "failed")
def namesake(night: Night) -> Iterator[Strike]:
    """The newcomer must be refused and told why. The study itself must notice nothing."""
    site = night.site
    site.run()
    with serving(Receiver()) as receiver:
        folder = site.folder.with_name(f"{site.folder.name}-south")
        other = replace(site, folder=folder, receiver=receiver)
        shutil.copy(site.own_file, other.own_file.with_name("southern.csv"))
        other.run()
        yield Strike(victim=other)
    shutil.rmtree(folder)


def _traces(site: Site) -> object:
    """It changes when anything is written to the results' folder or to the store."""
    files = {file: file.read_bytes() for file in site.results.iterdir() if file.is_file()}
    tables = ("tefs_runs", "tefs_studies") if site.postgres else ()
    return files, [site.postgres.execute(f"TABLE {one}") for one in tables if site.postgres]


@_fault("failed")
def killed(night: Night) -> Iterator[Strike]:
    site, share = night.site, night.random.random()

    def kill() -> None:
        with suppress(psutil.NoSuchProcess):
            process = site.running()
            time.sleep(share * night.seconds)
            process.kill()

    before = _traces(site)
    site.pid_file.unlink()
    (killer := Thread(target=kill)).start()
    site.run()
    killer.join()
    yield Strike(
        f"at {share:.0%} of the twin's time", is_kill=True, left_no_trace=_traces(site) == before
    )


@_fault("revised-data")
def killed_in_post(night: Night) -> Iterator[Strike]:
    receiver = night.site.receiver
    receiver.state = state = night.random.choice(["up", "hanging up"])
    usual, receiver.before_answering = (
        receiver.before_answering,
        lambda: night.site.running().kill(),
    )
    night.site.run()
    receiver.state, receiver.before_answering = "up", usual
    yield Strike("the receiver has the post" if state == "up" else "the post is lost")


@_fault("revised-data")
def receiver_down(night: Night) -> Iterator[Strike]:
    night.site.receiver.state = state = night.random.choice(["hanging up", "unavailable"])
    night.site.run()
    yield Strike(state)
    # A further run clears the alert before it was ever delivered.
    night.site.run()
    night.site.receiver.state = "up"


@_fault("revised-data")
def receiver_drips(night: Night) -> Iterator[Strike]:
    night.site.receiver.state = "dripping"
    night.site.run()
    yield Strike()
    night.site.receiver.state = "up"


def _with_short_timeout(site: Site) -> AbstractContextManager[None]:
    return _rewritten(site.study, re.sub("timeout: .*", _SHORT_TIMEOUT, site.study.read_text()))


@_fault("failed", "overdue")
def file_hangs(night: Night) -> Iterator[Strike]:
    """While a file is leased, whoever opens it waits, for 45 seconds, as on a dead network disk."""
    signal.signal(signal.SIGIO, signal.SIG_IGN)
    with _with_short_timeout(night.site), night.site.own_file.open("r+") as file:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        night.site.run()
        yield Strike()


@_fault("failed", "overdue")
def no_worker_comes(night: Night) -> Iterator[Strike]:
    from flows.cluster.connect import local_cluster

    with _with_short_timeout(night.site), local_cluster(1) as cluster:
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.1)
        night.site.run("--force", f"--scheduler={cluster.scheduler_address}")
        yield Strike()


@_fault("broken")
def report_unwritable(night: Night) -> Iterator[Strike]:
    with mounted(night.site.report, "--bind", "-o", "ro", night.site.report):
        night.site.run()
        yield Strike()


@contextmanager
def _served(site: Site, schedule: str) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """`tefs serve` with a Prefect server of its own, and the disk of that server."""
    arguments = ["serve", site.study.name, f"--scheduler={site.scheduler}", "--port=0"]
    log = site.folder / "serve.log"
    with (
        _rewritten(site.study, f'{site.study.read_text()}schedule: "{schedule}"\n'),
        small_disk(site.folder / "prefect", 128) as disk,
        log.open("w") as output,
        subprocess.Popen(
            [sys.executable, "-c", MAIN, *arguments],
            cwd=site.folder,
            env=site.environment | {"PREFECT_API_URL": "", "PREFECT_HOME": str(disk)},
            stdout=output,
            stderr=output,
        ) as serve,
    ):
        try:
            _wait(lambda: "Serving" in log.read_text() or serve.poll() is not None, 300)
            if "Serving" not in log.read_text():
                raise RuntimeError(f"`tefs serve` did not start:\n{log.read_text()}")
            yield serve, disk
        finally:
            serve.terminate()
            _wait(lambda: serve.poll() is not None, 30)
            serve.kill()
            site.done.append(Done(arguments, serve.wait(), "", log.read_text()))


def _wait(condition: Callable[[], object], seconds: float) -> str:
    start = time.monotonic()
    while not condition() and time.monotonic() < start + seconds:
        time.sleep(0.2)
    return f"waited {time.monotonic() - start:.0f} s"


@_fault("failed", "broken", is_slow=True)
def prefect_dies(night: Night) -> Iterator[Strike]:
    far_off = datetime.now(UTC) + timedelta(hours=12)
    with _served(night.site, f"0 {far_off.hour} * * *") as (serve, _):
        for child in psutil.Process(serve.pid).children():
            if "flows.serving.server_process" in child.cmdline():
                child.kill()
        yield Strike(_wait(lambda: serve.poll() is not None, 30))


@_fault("failed", "broken", is_slow=True)
def prefect_disk_full(night: Night) -> Iterator[Strike]:
    """It may take a run or two before the server's files must grow."""
    with _served(night.site, "* * * * *") as (serve, disk), _filled(disk):
        yield Strike(_wait(lambda: serve.poll() is not None, 300))
