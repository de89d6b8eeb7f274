"""The Dask cluster of a run: the user's, one in a batch queue, or one on this machine."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask.config
from distributed import Client, LocalCluster, Security

from flows import LOOPBACK
from flows.cluster.batch_queue import batch_jobs
from flows.terminal import tell
from tefs.config.study import Study
from tefs.errors import ClusterError
from tefs.numerics.threads import usable_cores
from tefs.parallel.cluster import Cluster

_CONNECT_SECONDS = 10


@contextmanager
def dask_pool(
    scheduler: str | None, workers: int | None, study: Study | None = None
) -> Iterator[Cluster]:
    # Dask logs a traceback for each worker that it replaces, and at many an orderly shutdown.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        # Data travels in tasks on purpose, so that Dask can send it again.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"})
        )
        # Either flag overrides the study's key.
        if study and study.cluster is not None and not (scheduler or workers):
            _serve_no_pages()
            jobs = stack.enter_context(batch_jobs(study))
            # The scheduler is in this process, so data gains nothing by passing through it.
            client = stack.enter_context(
                Client(jobs.cluster, set_as_default=False, direct_to_workers=True)
            )
            yield Cluster(client, while_empty=jobs.raise_if_given_up)
            return
        if not scheduler:
            # Whoever reaches a cluster can run code on it, and any user of a machine reaches it.
            security = Security.temporary()
            address = stack.enter_context(local_cluster(workers, security)).scheduler_address
            pool = Cluster(stack.enter_context(_connect(address, security)))
            pool.warm_up()
            yield pool
            return
        client = stack.enter_context(_connect(scheduler))
        if not client.nthreads():
            tell("Waiting for a Dask worker")
        yield Cluster(client)


def _serve_no_pages() -> None:
    # Nobody reads the profile, which samples every task. Local workers inherit these settings.
    dask.config.set({"distributed.worker.profile.enabled": False})
    # The pages of status and logs are served to anyone, with TLS or without.
    dask.config.set({f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")})


def local_cluster(workers: int | None, security: Security | None = None) -> LocalCluster:
    _serve_no_pages()
    # Dask would give up on a dead worker whose successor needs 15 s to start on a busy machine.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    # The dashboards listen on every interface unless each is told otherwise.
    with _interrupts_held():
        return LocalCluster(
            n_workers=workers or usable_cores(),
            threads_per_worker=1,
            host=LOOPBACK,
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit this. A terminal sends them its Ctrl-C too, and it is for us to stop them."""
    if sys.platform == "win32":
        yield
        return
    # Python's tracker frees Dask's locks after an abrupt exit, and need not warn that it does.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    # Starting it lifts the hold.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _connect(address: str, security: Security | None = None) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. Check the "
            "address, that `dask scheduler` runs there, and for tls:// Dask's TLS settings."
        ) from None
