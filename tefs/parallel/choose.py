"""The pool for a caller's `client` and `threads`."""

from numbers import Integral
from typing import TYPE_CHECKING

from tefs.errors import InputError
from tefs.parallel.pool import LocalPool, Pool

if TYPE_CHECKING:
    from distributed import Client


def pool_for(client: "Client | None", threads: int | None = None) -> Pool:
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(f"threads is {threads!r}: give a whole number from 1 up, or None for all.")
    if client is None:
        return LocalPool(threads)
    if not hasattr(client, "submit"):
        raise InputError("client must be a `distributed.Client`, such as `Client(address)`.")
    from tefs.parallel.cluster import Cluster

    return Cluster(client, threads)
