"""The Dask cluster of a run whose workers are batch jobs.

If the interface has another name on the login node than on the others, `host` gives the login
node's address. With `host` and no `interface`, workers listen on every interface of their nodes.

The run's TLS key, and the jobs' logs unless `log_directory` keeps them, are in a hidden folder
under `results` that only the user can read. It is deleted when the run ends. The logs stay if no
job's workers connected, and all of it after `kill -9`, until the next run that submits jobs.
"""

import logging
import os
import re
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.config
import psutil
from distributed import Security

from flows import LOOPBACK
from flows.cluster.batch_jobs import SYSTEMS, Jobs
from flows.terminal import tell
from tefs.config.cluster_keys import ClusterKeys
from tefs.config.study import Study
from tefs.errors import ClusterError, InputError

# As on a local cluster: no pages of status and logs, and no profile.
_WORKER_VARIABLES = (
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES=[] DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False"
)
# The workers of jobs that end die one after another, and Dask hands a task from each to the next.
# By default it gives up on the task at the fourth.
_DEATHS_BLAMED_ON_A_TASK = 20
_KEY_FILE = "key-and-certificate.pem"
# dask-jobqueue writes paths into a shell script as they are.
_SAFE_IN_A_SCRIPT = re.compile(r"[\w/.,:@+=-]+")
# It would take a text for a list of characters. The last three are old names of the others.
_LISTS = (
    "job_script_prologue",
    "job_extra_directives",
    "job_directives_skip",
    "env_extra",
    "job_extra",
    "header_skip",
)
_SGE_RESERVES_NOTHING = (
    "warning: SGE reserves neither `cores` nor `memory`. Under `cluster`, ask for them by your "
    "site's names, such as `job_extra_directives: -pe smp 8` and `resource_spec: h_vmem=2G`."
)


@contextmanager
def batch_jobs(study: Study) -> Iterator[Jobs]:
    keys = study.cluster
    assert keys is not None
    module, _, name = SYSTEMS[keys.kind].cluster_class.rpartition(".")
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        cluster_class = getattr(import_module(module), name)
    except ImportError:
        raise InputError(
            f"{study.path}: the key `cluster` needs dask-jobqueue. Install tefs-pipeline with its "
            "`cluster` extra, or give --workers to run on this machine."
        ) from None
    # That import makes Ctrl-C exit as if all were well.
    if signal.getsignal(signal.SIGINT) is not on_interrupt:
        signal.signal(signal.SIGINT, on_interrupt)
    _check_resources(study, keys)
    folder = _private_folder(study, keys)
    with hangup_as_termination(), ExitStack() as tidying:
        tidying.callback(shutil.rmtree, folder, ignore_errors=True)
        logs = _beside(study, keys.log_directory) if keys.log_directory else folder
        _check_path(study, logs, "log_directory")
        options = _options(study, keys, folder)
        try:
            cluster = cluster_class(**options, log_directory=str(logs))
        except Exception as error:  # It checks few values, so a bad one can raise anything.
            reason = re.split(r"\. Very likely|, for example|\n", str(error))[0].rstrip(".")
            raise InputError(
                f"{study.path}: cluster: dask-jobqueue refuses these keys: {reason}. They are the "
                f"arguments of its {name}."
            ) from None
        with cluster, Jobs(cluster, SYSTEMS[keys.kind], keys.jobs, logs) as jobs:
            try:
                yield jobs
            finally:
                if jobs.logs_wanted and logs == folder:
                    tidying.pop_all()
                    (folder / _KEY_FILE).unlink(missing_ok=True)


def _setting(keys: ClusterKeys, key: str) -> Any:
    """From the study, or else from dask-jobqueue's own configuration."""
    given = keys.for_jobqueue()
    section = given.get("config_name", keys.kind)
    value = given.get(key) or dask.config.get(f"jobqueue.{section}.{key}", None)
    return value.splitlines() if key in _LISTS and isinstance(value, str) else value


def _check_resources(study: Study, keys: ClusterKeys) -> None:
    setting = partial(_setting, keys)
    processes, cores = setting("processes"), setting("cores")
    if processes and cores and processes > cores:
        raise InputError(
            f"{study.path}: cluster.processes is {processes}, and each needs a core. Lower it to "
            f"{cores}, or raise `cores`."
        )
    reserved = setting("resource_spec") or "-pe " in str(setting("job_extra_directives"))
    if keys.kind == "sge" and not reserved:
        tell(_SGE_RESERVES_NOTHING)


def _check_path(study: Study, path: Path | str, key: str) -> None:
    if not _SAFE_IN_A_SCRIPT.fullmatch(str(path)):
        raise InputError(
            f"{study.path}: a batch job cannot be given the path {path}. Under `cluster`, set "
            f"`{key}` to a path without spaces or brackets that the nodes see."
        )


def _options(study: Study, keys: ClusterKeys, folder: Path) -> dict[str, Any]:
    setting = partial(_setting, keys)
    python = str(setting("python") or sys.executable)
    # If it is not one file, it is a command with arguments, such as a container's.
    if shutil.which(python):
        _check_path(study, python, "python")
    # Dask's pages listen on every interface unless told otherwise, even with no dashboard.
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    scheduler["allowed_failures"] = _DEATHS_BLAMED_ON_A_TASK
    scheduler |= setting("scheduler_options") or {}
    if keys.host or not (setting("interface") or scheduler.keys() & {"host", "interface"}):
        scheduler["host"] = keys.host or LOOPBACK
    flags = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    # So does a worker, even where its scheduler does not.
    if scheduler.get("host") in (LOOPBACK, "localhost") and not setting("interface"):
        flags += ["--host", LOOPBACK]
    return keys.for_jobqueue() | {
        **{key: setting(key) for key in _LISTS},
        "scheduler_options": scheduler,
        "worker_extra_args": flags + (setting("worker_extra_args") or []),
        "python": f"env {_WORKER_VARIABLES} {python}",
        "security": _temporary_certificate(folder) if keys.security else None,
        "silence_logs": logging.CRITICAL,
    }


def _temporary_certificate(folder: Path) -> Security:
    made, path = Security.temporary(), folder / _KEY_FILE
    path.touch(0o600)
    path.write_text(made.tls_worker_key + made.tls_worker_cert)
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(path) for role in roles for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=str(path), **files)


def _beside(study: Study, path: str) -> Path:
    return study.path.parent / Path(os.path.expandvars(path)).expanduser()


def _private_folder(study: Study, keys: ClusterKeys) -> Path:
    """Named after this process, so that a later run can tell what an earlier one left behind."""
    parent = study.results_folder
    if keys.shared_temp_directory:
        parent = _beside(study, keys.shared_temp_directory)
    _check_path(study, parent, "shared_temp_directory")
    prefix = f".cluster-{socket.gethostname()}."
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for left in parent.iterdir():
            owner = re.fullmatch(rf"{re.escape(prefix)}(\d+)-\w+", left.name)
            if owner and not psutil.pid_exists(int(owner[1])):
                shutil.rmtree(left, ignore_errors=True)
        return Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    except OSError as error:
        raise ClusterError(
            f"Cannot write the cluster's certificate in {parent}: {error.strerror}. Under "
            "`cluster`, set `shared_temp_directory` to another folder that the nodes see."
        ) from None


@contextmanager
def hangup_as_termination() -> Iterator[None]:
    """In a flow SIGTERM raises an exception, so that we tidy up. SIGHUP would end us at once."""
    if (
        sys.platform == "win32"
        or threading.current_thread() is not threading.main_thread()
        # nohup has it ignored.
        or signal.getsignal(signal.SIGHUP) is not signal.SIG_DFL
    ):
        yield
        return
    signal.signal(signal.SIGHUP, _terminate)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGHUP) is _terminate:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)


def _terminate(*_: object) -> None:
    # Both the shell and the system send one, and the second must not cut the tidying short.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Writing to the terminal would now fail.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    signal.raise_signal(signal.SIGTERM)
