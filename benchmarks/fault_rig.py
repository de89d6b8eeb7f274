"""What `benchmarks.faults` breaks: a study with a disk, a store and a receiver of its own."""

import json
import multiprocessing
import os
import select
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread
from typing import Any, Literal
from uuid import uuid4

import pandas as pd
import psutil
import sqlalchemy as sa

from tefs.json_form import Json
from tests import forked

Done = subprocess.CompletedProcess[str]
LOOPBACK = "127.0.0.1"
TOKEN = "tok5ecret7c1d9"
LONGEST_COMMAND_SECONDS = 150
# It has no `name`, as in two folders that share one by accident.
_STUDY = """\
basins: data/*.csv
target: flow
lags: 2
reselect_after: 10
alerts:
  webhook: {address}/alerts/{token}
  heartbeat: {address}/beat/{token}
timeout: 10m
"""
# More than the tests load before they fork, since a trial gives some 700 commands.
multiprocessing.set_forkserver_preload(["tests.preloaded", "psycopg", "dask.array", __name__])


def mount(*arguments: str | Path) -> None:
    subprocess.run(["mount", *arguments], check=True)


@contextmanager
def mounted(folder: Path, *arguments: str | Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    mount(*arguments, folder)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def small_disk(folder: Path, megabytes: int = 64) -> AbstractContextManager[Path]:
    return mounted(folder, "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs")


@contextmanager
def serving(server: ThreadingTCPServer) -> Iterator[Any]:
    with server:
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@dataclass(frozen=True)
class Post:
    body: Json
    taken: bool
    """Whether the receiver kept it. The sender may not have learnt that."""


class Receiver(ThreadingHTTPServer):
    """The webhook, and the monitor that waits for heartbeats."""

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), _Answer)
        self.posts: list[Post] = []
        self.beats = 0
        self.state: Literal["up", "hanging up", "unavailable", "dripping"] = "up"
        self.before_answering: Callable[[], None] = lambda: None

    def handle_error(self, *_: object) -> None:
        """Senders are killed, and give up, on purpose."""


class _Answer(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path != f"/alerts/{TOKEN}":
            self.send_error(404)
            return
        self.server.posts.append(Post(body, taken=self.server.state == "up"))
        self.server.before_answering()
        self._answer()

    def do_GET(self) -> None:
        self.server.beats += self.path == f"/beat/{TOKEN}"
        self._answer()

    def _answer(self) -> None:
        if self.server.state == "dripping":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            while self.server.state == "dripping":
                self.wfile.write(b"z")
                time.sleep(5)
        elif self.server.state != "hanging up":
            self.send_response(200 if self.server.state == "up" else 503)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class Relay(ThreadingTCPServer):
    """Stands before a server. From the request `stop_at` on, it drops every connection."""

    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        super().__init__((LOOPBACK, 0), _Relayed)
        self.target = host, port
        self.requests, self.stop_at = 0, float("inf")


class _Relayed(BaseRequestHandler):
    server: Relay

    def handle(self) -> None:
        relay, client = self.server, self.request
        with suppress(OSError), socket.create_connection(relay.target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while relay.requests < relay.stop_at:
                for source in select.select([client, server], [], [], 0.1)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    (server if source is client else client).sendall(data)
                    relay.requests += source is client


@dataclass(frozen=True)
class Postgres:
    """A database of its own, which the study reaches through the relay."""

    direct: sa.URL
    relay: Relay

    @property
    def url(self) -> str:
        relayed = self.direct.set(host=LOOPBACK, port=self.relay.server_address[1])
        return relayed.render_as_string(hide_password=False)

    def execute(self, *statements: str) -> list[Any]:
        """Returns the rows of the last."""
        return _execute(self.direct, "SET default_transaction_read_only = off", *statements)

    def drop_tables(self) -> None:
        self.execute("DROP SCHEMA public CASCADE", "CREATE SCHEMA public")

    def call(self, program: str, *arguments: str) -> None:
        address = self.direct._replace(drivername="postgresql", password=None)
        environment = os.environ | {"PGPASSWORD": self.direct.password or ""}
        subprocess.run([program, f"--dbname={address}", *arguments], env=environment, check=True)


def _execute(url: sa.URL, *statements: str) -> list[Any]:
    url = url.set(drivername="postgresql+psycopg")
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        *_, last = map(connection.exec_driver_sql, statements)
        return list(last) if last.returns_rows else []


@contextmanager
def new_postgres(server: sa.URL) -> Iterator[Postgres]:
    name = f"tefs_{uuid4().hex}"
    _execute(server, f"CREATE DATABASE {name}")
    try:
        with serving(Relay(server.host or LOOPBACK, server.port or 5432)) as relay:
            yield Postgres(server.set(database=name), relay)
    finally:
        _execute(server, f"DROP DATABASE {name} WITH (FORCE)")


@dataclass
class Site:
    """A study's folder, and the commands that its operator gives there."""

    folder: Path
    receiver: Receiver
    scheduler: str
    store_url: str
    postgres: Postgres | None
    done: list[Done] = field(default_factory=list)
    """Tonight's commands."""
    hung: list[Done] = field(default_factory=list)
    """Those of them that did not end by themselves."""

    def __post_init__(self) -> None:
        self.study, self.results = self.folder / "study.yaml", self.folder / "results"
        self.store_file, self.report = self.results / "tefs.db", self.results / "study-report"
        self.backup, self.dump = self.folder / "backup.db", self.folder / "backup.dump"
        self.own_file, self.long_table = (self.folder / f"data/{n}.csv" for n in ("own", "long"))
        self.pid_file = self.folder / "pid"
        self.own_file.parent.mkdir(parents=True)
        address = f"http://{LOOPBACK}:{self.receiver.server_port}"
        self.study.write_text(_STUDY.format(address=address, token=TOKEN))

    @property
    def environment(self) -> dict[str, str]:
        return os.environ | {"TEFS_STORE": self.store_url}

    def write_data(self, rivers: dict[str, pd.DataFrame]) -> None:
        """The first river has a file to itself. The others follow each other in a long table."""
        own, *others = rivers
        rivers[own].to_csv(self.own_file)
        long = pd.concat(rivers[name].assign(gauge=name) for name in others)
        long.to_csv(self.long_table)

    def tefs(self, command: str, *flags: str, before: str = "") -> Done:
        arguments, start = [command, self.study.name, *flags], time.monotonic()
        done = forked.run(arguments, self.folder, self.environment, before, LONGEST_COMMAND_SECONDS)
        self.done.append(done)
        if time.monotonic() - start >= LONGEST_COMMAND_SECONDS:
            self.hung.append(done)
        return done

    def run(self, *flags: str) -> Done:
        self.pid_file.unlink(missing_ok=True)
        leave_pid = f"import os\nos.symlink(str(os.getpid()), {str(self.pid_file)!r})"
        return self.tefs("run", f"--scheduler={self.scheduler}", *flags, before=leave_pid)

    def running(self) -> psutil.Process:
        """The process of the run, once it has one."""
        while not self.pid_file.is_symlink():
            time.sleep(0.002)
        return psutil.Process(int(self.pid_file.readlink().name))

    def back_up(self) -> Done:
        """`tefs backup` writes SQLite, so the manual advises `pg_dump` as well."""
        done = self.tefs("backup", f"--out={self.backup}")
        if self.postgres and done.returncode == 0:
            self.postgres.call("pg_dump", "--format=custom", f"--file={self.dump}")
        return done

    def restore(self) -> None:
        if self.postgres:
            self.postgres.drop_tables()
            self.postgres.call("pg_restore", str(self.dump))
        else:
            for file in self.results.glob("tefs.db*"):
                file.unlink()
            shutil.copyfile(self.backup, self.store_file)


@contextmanager
def new_site(folder: Path, scheduler: str, server: sa.URL | None) -> Iterator[Site]:
    """With its store on the PostgreSQL `server`, or else in SQLite."""
    with ExitStack() as stack:
        results = stack.enter_context(small_disk(folder / "results"))
        postgres = stack.enter_context(new_postgres(server)) if server else None
        url = postgres.url if postgres else f"sqlite:///{results}/tefs.db"
        yield Site(folder, stack.enter_context(serving(Receiver())), scheduler, url, postgres)
