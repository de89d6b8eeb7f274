"""Compiles a kernel once per install, where that is possible.

The code is compiled on first use, and saved for later runs. It is saved in `NUMBA_CACHE_DIR` if you
set that variable, or else beside the package or in your cache folder. If none of these can be
written, every process compiles the code again.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_name
from numba import njit
from numba.core.codegen import get_host_cpu_features

_CPU_OVERRIDES = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"


def compiled(**options: Any) -> Callable[[Any], Any]:
    """As `njit(cache=True, nogil=True)`, which fails where it cannot write its cache.

    The result is called from Python, and not from another kernel.
    """

    def decorate(function: Any) -> Any:
        # numba names its files after the function. It notices no change in the files that a
        # kernel calls into, and two kinds of CPU that compile at once can swap their code.
        function.__qualname__ += f"_{_edition()}"
        kernel = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # No folder is writable.
            kernel.enable_caching()

        @wraps(kernel, updated=())
        def call(*arguments: Any) -> Any:
            try:
                return kernel(*arguments)
            except OSError:  # The disk is full. The kernel is compiled by now, and not yet run.
                return kernel(*arguments)

        return call

    return decorate


@cache
def _edition() -> str:
    """A hash of every estimator's source, and of the CPU that is compiled for."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    cpu = get_host_cpu_name(), get_host_cpu_features(), *map(os.getenv, _CPU_OVERRIDES)
    return hashlib.sha256(repr((sources, cpu)).encode()).hexdigest()[:12]
