"""Commands as forks of one process that has imported everything, which saves seconds on each."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

MAIN = "from flows.cli import main\nmain()"
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.preloaded"])


def run(arguments, cwd, environment, before="", timeout=300):
    """`tefs` with these arguments, after the Python statements in `before`."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        given = arguments, cwd or Path.cwd(), environment, f"{before}\n{MAIN}", streams
        (process := _CONTEXT.Process(target=_as_command, args=given)).start()
        process.join(timeout)
        process.kill()
        process.join()
        texts = [stream.read_text() for stream in streams]
    return subprocess.CompletedProcess(arguments, process.exitcode, *texts)


def _as_command(arguments, cwd, environment, program, streams):
    import prefect.context

    for number, stream in enumerate(streams, 1):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    # Prefect read its settings when it was imported.
    prefect.context.GLOBAL_SETTINGS_CONTEXT = prefect.context.root_settings_context()
    sys.argv = ["tefs", *arguments]
    exec(program, {})
