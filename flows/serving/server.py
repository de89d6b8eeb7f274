"""The Prefect API that a command talks to: the user's, or a private one that it starts.

Prefect reads its settings when imported, so `prefect_api` is entered first. The private server
then starts while this process imports Prefect. It is our own subprocess, since Prefect's ephemeral
server loses task records, and ours ends with its parent even after SIGKILL.
"""

import errno
import logging
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import httpx
import locket

from flows import LOOPBACK
from flows.serving.log_folder import on_local_disk, shared_folder
from flows.serving.user_settings import CLIENT_PASSWORD, SERVER_PASSWORD, user_settings
from flows.terminal import tell
from tefs.errors import InputError
from tefs.folders import on_network

_START_SECONDS, _STOP_SECONDS = 180, 10
_NEARLY_FULL_BYTES = 2**20
_REFUSED = httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN
# Our own lines say what a user needs. Prefect's still reach its server.
_QUIET = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
_SERVER = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # Written one by one, task runs hold SQLite's lock so often that flows wait a second to start.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    # An empty list: Prefect reads "" and "false" as "delete old events".
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": ",",
    # Its default is a minute, which would delay the first runs of a frequent schedule.
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
}
_WITHOUT_UI = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
}


@dataclass(frozen=True)
class Api:
    wait: Callable[[], None]
    """Returns once it answers."""
    name: str = "The Prefect server at PREFECT_API_URL"
    remedy: str = "Check that it is running, and that its disk is not full."
    fault: Callable[[], str | None] = lambda: None
    """Why a private server has ended or cannot go on, if so."""
    private: bool = False
    open_to_all: bool = False
    """Whether it is a private server without a password."""


@contextmanager
def prefect_api(home: Path | None = None, ui_port: int | None = None) -> Iterator[Api]:
    """Sets PREFECT_API_URL, to the user's server or to a private one.

    With `ui_port` a private server has its UI and its scheduler, on that port if it is free, and
    the user's password if there is one. Without, it is for us alone, and gets a random one.
    """
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    # Prefect would print a traceback for each batch of log lines that it cannot send.
    logging.raiseExceptions = False
    user = user_settings()
    if user.api_url:
        os.environ["PREFECT_API_URL"] = user.api_url
        yield Api(_check_users_server)
        return
    password = f"tefs:{secrets.token_urlsafe(32)}" if ui_port is None else user.server_password
    _set_password(password)
    with _private_server(home or shared_folder(), ui_port) as api:
        yield replace(api, open_to_all=not password)


def _set_password(password: str | None) -> None:
    """In variables, which the server and scheduled runs inherit and other users cannot read."""
    if not password:
        # Prefect takes an empty one for a password, which its own client then does not send.
        os.environ.pop(SERVER_PASSWORD, None)
    elif password.isascii():
        os.environ[SERVER_PASSWORD] = os.environ[CLIENT_PASSWORD] = password
    else:
        raise InputError(f"Prefect can only check a password in ASCII. Change {SERVER_PASSWORD}.")


@contextmanager
def _private_server(own_home: Path, ui_port: int | None) -> Iterator[Api]:
    if "PREFECT_HOME" not in os.environ:
        own_home = on_local_disk(own_home)
        os.environ["PREFECT_HOME"] = str(own_home)
    elif on_network(Path(os.environ["PREFECT_HOME"]).expanduser()):
        tell(
            "warning: PREFECT_HOME is on a network file system, where Prefect's SQLite database "
            "can be corrupted. Unset it, or name a local folder."
        )
    home = Path(os.environ["PREFECT_HOME"]).expanduser()
    log_path = home / "server.log"
    with ExitStack() as stack:
        try:
            home.mkdir(parents=True, exist_ok=True)
            # Two servers that start on a new database race on its migrations.
            starting = stack.enter_context(ExitStack())
            starting.enter_context(locket.lock_file(home / "starting.lock"))
            log = stack.enter_context(log_path.open("w"))
        except OSError as error:
            raise InputError(
                f"Cannot use {home} for Prefect: {error.strerror}. Set PREFECT_HOME."
            ) from None
        settings = _SERVER | (_WITHOUT_UI if ui_port is None else {})
        settings["PREFECT_UI_STATIC_DIRECTORY"] = str(home / "ui")
        mode = "api-only" if ui_port is None else "with-ui"
        arguments = [str(ui_port or 0), mode, str(own_home)]
        server = subprocess.Popen(
            # -P keeps a `flows` folder in the working directory from hiding ours.
            [sys.executable, "-P", "-m", "flows.serving.server_process", *arguments],
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Ctrl-C is for us: the server must outlive the runs that report to it.
            start_new_session=True,
        )
        stack.callback(_stop, server)
        assert server.stdout is not None
        url = os.environ["PREFECT_API_URL"] = (
            f"http://{LOOPBACK}:{server.stdout.readline().decode().strip()}/api"
        )
        bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        os.environ["no_proxy"] = ",".join(filter(None, [bypassed, LOOPBACK]))
        wait = partial(_wait_for, server, url, log_path, starting.close)
        fault = partial(_fault, server, log_path)
        try:
            yield Api(wait, "Prefect's server", f"See {log_path}.", fault, private=True)
        except Exception:
            _send_last_records()
            raise
        _send_last_records()


def _wait_for(
    server: subprocess.Popen[bytes], url: str, log: Path, started: Callable[[], None]
) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.HTTPError):
            httpx.get(f"{url}/health", timeout=5).raise_for_status()
            started()
            return
        time.sleep(0.1)
    raise InputError(
        _disk_fault(server, log.parent)
        or f"Prefect's server did not start: see {log}. That folder holds no results, "
        "so it can be deleted; or set PREFECT_API_URL to a server of yours."
    )


def _fault(server: subprocess.Popen[bytes], log: Path) -> str | None:
    if (status := server.poll()) is None:
        with suppress(OSError):
            disk = shutil.disk_usage(log.parent)
            # Some file systems give no size.
            return _disk_fault(server, log.parent) if 0 < disk.total <= disk.used else None
        return None
    how = f"was killed by signal {-status}" if status < 0 else f"has stopped, with status {status}"
    return _disk_fault(server, log.parent) or f"Prefect's server {how}. See {log}."


def _disk_fault(server: subprocess.Popen[bytes], home: Path) -> str | None:
    is_full = server.returncode == errno.ENOSPC
    with suppress(OSError):
        is_full = is_full or shutil.disk_usage(home).free < _NEARLY_FULL_BYTES
    if not is_full:
        return None
    return (
        f"Prefect's server cannot write its log in {home}: the disk is full, or is failing. "
        "Make room there. That folder holds no results, so it can be deleted."
    )


def _check_users_server() -> None:
    from prefect import get_client

    try:
        address = httpx.URL(os.environ["PREFECT_API_URL"]).copy_with(userinfo=b"")
    except httpx.InvalidURL:
        raise InputError(
            "PREFECT_API_URL is not an address. Write it as http://host:4200/api."
        ) from None
    try:
        with get_client(sync_client=True) as client:
            if client.api_healthcheck() is None:
                # The health route asks for no password.
                client.read_flow_runs(limit=1)
                return
    except httpx.HTTPError as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in _REFUSED:
            raise InputError(
                f"The Prefect server at {address} refused the login. Set {CLIENT_PASSWORD} to "
                "its user:password, or PREFECT_API_KEY for Prefect Cloud."
            ) from None
    raise InputError(
        f"No Prefect server answers at {address} (PREFECT_API_URL, from the variable or Prefect's "
        "settings). Start it, or set the variable to nothing to use a private one."
    )


def _send_last_records() -> None:
    """Prefect sends logs and task runs in the background. The server stores them as it stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_STOP_SECONDS)
    EventsWorker.drain_all(timeout=_STOP_SECONDS)


def _stop(server: subprocess.Popen[bytes]) -> None:
    server.terminate()
    try:
        server.communicate(timeout=_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        server.kill()
        server.communicate()
