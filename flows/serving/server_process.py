"""Prefect's server on the loopback address, for as long as the process that started it lives.

Run as `python -m flows.serving.server_process PORT with-ui|api-only OWN_HOME`. It prints the
port that it took. OWN_HOME is the folder that tefs keeps for Prefect's log. It exits
with the status ENOSPC if its disk is full or failing.
"""

import asyncio
import errno
import logging
import os
import socket
import sys
import threading
from contextlib import nullcontext
from typing import Any

from flows import LOOPBACK
from flows.serving.startup import loading

_SHUTDOWN_SECONDS = 3


def _exit_on_disk_fault(context: Any) -> None:
    """Prefect would go on, and answer each request with an error that names no cause."""
    name = getattr(context.original_exception, "sqlite_errorname", "")
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        logging.error("The database cannot be written: %s", context.original_exception)
        os._exit(errno.ENOSPC)


def _in_turn(app: Any) -> Any:
    """One request at a time, since SQLite refuses a write that overlaps another's transaction."""
    turn = asyncio.Lock()

    async def serve(scope: dict[str, Any], receive: Any, send: Any) -> None:
        async with turn if scope["type"] == "http" else nullcontext():
            await app(scope, receive, send)

    return serve


def _is_ours(own_home: str) -> bool:
    """Whether the database is our own log, from which runs older than 90 days are deleted.

    PREFECT_HOME, a variable, a profile or a .env file can each lead Prefect to a user's database
    instead, so the test is on the database that it will really open.
    """
    from prefect.settings import get_current_settings

    url = get_current_settings().server.database.connection_url
    ours = f"sqlite+aiosqlite:///{own_home}/prefect.db"
    return url is not None and url.get_secret_value() == ours


def _vacuumed_at_start(app: Any) -> Any:
    """Prefect's service that deletes old runs does not run in a server without a scheduler."""
    from prefect.server.database import provide_database_interface
    from prefect.server.services.db_vacuum import vacuum_old_flow_runs

    async def serve(scope: dict[str, Any], receive: Any, send: Any) -> None:
        async def vacuum_and_send(message: dict[str, Any]) -> None:
            # The database is migrated by now, and no request has been taken.
            if message["type"] == "lifespan.startup.complete":
                try:
                    await vacuum_old_flow_runs(db=provide_database_interface())
                except Exception:
                    logging.exception("Old runs were not deleted. The next start tries again.")
            await send(message)

        await app(scope, receive, vacuum_and_send if scope["type"] == "lifespan" else send)

    return serve


def main(port: int, with_ui: bool, own_home: str) -> None:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError:
        listener = socket.create_server((LOOPBACK, 0))
    # Accepted connections inherit it. Without it, each reply waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    print(port, flush=True)
    origin = f"http://{LOOPBACK}:{port}"
    os.environ["PREFECT_API_URL"] = f"{origin}/api"
    # The server may have no login, so pages from other sites must not be able to call it.
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = f"{origin},http://localhost:{port}"

    with loading():
        import sqlalchemy
        import uvicorn
        from prefect.server.api.server import create_app
        from prefect.settings import temporary_settings

        app = create_app(ephemeral=not with_ui, final=True)
    sqlalchemy.event.listen(sqlalchemy.Engine, "handle_error", _exit_on_disk_fault)
    ours = _is_ours(own_home)
    if ours and not with_ui:
        app = _vacuumed_at_start(app)
    config = uvicorn.Config(
        _in_turn(app), log_level="error", timeout_graceful_shutdown=_SHUTDOWN_SECONDS
    )
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        # The pipe closes however the parent ends, SIGKILL included.
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    vacuum: Any = {"server.services.db_vacuum.enabled": "events,flow_runs"}
    with temporary_settings(vacuum) if ours else nullcontext():
        server.run(sockets=[listener])
    # Its database is closed, and unloading Prefect would take a second more.
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "with-ui", sys.argv[3])
