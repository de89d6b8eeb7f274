import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, nullcontext
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from uuid import uuid4

import httpx
import pytest
import sqlalchemy as sa
from hypothesis import settings

import tasks  # noqa: F401  (turns Prefect's telemetry off)
from flows.serving.server import _SERVER, _WITHOUT_UI
from flows.serving.user_settings import CLIENT_PASSWORD, SERVER_PASSWORD
from tests.support import wait_until

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
_SHARED_SERVER = pytest.StashKey()
_SLOW_FIXTURES = {
    "prefect_server",
    "_dask_address",
    "postgres_url",
    "either_store",
    "reference_data",
    "browser",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Long files go first, so that the last ones to finish are short."""
    for item in items:
        if _SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
    first = "serve run cluster default forecasts recovery relevance access docs health bad_feeds"
    first = f"{first} outputs store short_records report many damage failures deployments".split()
    order = {f"test_{name}": at for at, name in enumerate(first)}
    items.sort(key=lambda item: order.get(item.path.stem, len(first)))
    # What was imported never dies, so the garbage collector need not search it.
    gc.freeze()


def unavailable(reason):
    """Skip for want of something outside the project; CI must have it all."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("TEFS_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("TEFS_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    """The tests must not reach a server or a store of the person who runs them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("MPLBACKEND", "Agg")
        servers = "PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH", "TEFS_STORE"
        for name in (*servers, "TEFS_NOTIFY", "PREFECT_API_KEY", CLIENT_PASSWORD, SERVER_PASSWORD):
            patch.delenv(name, raising=False)
        yield


@contextmanager
def serving_prefect(**variables):
    with (
        tempfile.TemporaryDirectory() as home,
        subprocess.Popen(
            [sys.executable, "-m", "flows.serving.server_process", "0", "api-only", home],
            env=os.environ | _SERVER | _WITHOUT_UI | {"PREFECT_HOME": home} | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        ) as server,
    ):
        yield f"http://127.0.0.1:{server.stdout.readline().strip()}/api", home


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """With xdist, one Prefect server starts at once, and serves all the test processes."""
    config = node.config
    if config.option.markexpr == "not slow":
        return
    if _SHARED_SERVER not in config.stash:
        config.add_cleanup((stack := ExitStack()).close)
        config.stash[_SHARED_SERVER] = stack.enter_context(serving_prefect())
    node.workerinput["prefect"] = config.stash[_SHARED_SERVER]


@pytest.fixture(scope="session")
def _prefect_server(pytestconfig):
    shared = getattr(pytestconfig, "workerinput", {}).get("prefect")
    with nullcontext(shared) if shared else serving_prefect() as (url, home):
        wait_until(lambda: httpx.get(f"{url}/health", timeout=120).is_success)
        yield url, Path(home)


@pytest.fixture
def prefect_server(_prefect_server, monkeypatch):
    """One real server for the commands of many tests: its address and its folder."""
    monkeypatch.setenv("PREFECT_API_URL", _prefect_server[0])
    return _prefect_server


@pytest.fixture(scope="session")
def _dask_address():
    from flows.cluster.connect import local_cluster

    with local_cluster(2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def shared(prefect_server, _dask_address):
    """The flag that sends a run to the Dask workers, and the Prefect server, of many tests."""
    return f"--scheduler={_dask_address}"


@pytest.fixture
def receiver():
    """A webhook, and a heartbeat. It answers with its `status`, or else its `answer`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status, headers = server.answer(body)
            if status == 200:
                server.received.append(body)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

        def do_GET(self):
            server.beats.append(self.path)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.received, server.beats = 200, [], []
        server.answer = lambda body: (server.status, {})
        server.url = f"http://127.0.0.1:{server.server_port}/token123"
        Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def postgres_url():
    """A new, empty database."""
    given = os.environ.get("TEFS_TEST_POSTGRES")
    if not given:
        unavailable("TEFS_TEST_POSTGRES does not hold the URL of a PostgreSQL server")
    url, name = sa.make_url(given), f"tefs_{uuid4().hex}"
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT"
    )
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture(params=["sqlite", "postgresql"])
def either_store(request, tmp_path, monkeypatch):
    """Sets TEFS_STORE, to each kind of database in turn."""
    sqlite = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/store.db" if sqlite else request.getfixturevalue("postgres_url")
    monkeypatch.setenv("TEFS_STORE", url)
    return url
