"""Makes a Dask worker's process fit for our batches."""

import ctypes
import os
import platform

_DASKS_THRESHOLD = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_KEPT_BYTES, _LARGEST_REUSED = 2**27, 2**25


def reuse_freed_memory() -> None:
    """Dask has glibc hand every freed array back to the system, and faulting the pages in again
    takes longer than our arithmetic on them. A threshold of the user's own is left alone."""
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_")
    if threshold == _DASKS_THRESHOLD and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
