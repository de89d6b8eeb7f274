"""Addresses outside a study: downloaded once, and kept until the process ends."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from tefs.clock import now
from tefs.errors import InputError
from tefs.io.fetch.address import Address, is_address
from tefs.io.fetch.copy import Downloader, Use
from tefs.io.options import ReadOptions, Region, region_from
from tefs.io.warning_log import WarningLog


def local_paths(
    names: Iterable[str | PathLike[str]],
    options: ReadOptions,
    say: Callable[[str], None] = lambda _: None,
) -> list[Path]:
    """Each path as it is, and for each address a path that the readers take like a file's.

    `options` are those that the files will be read with. A failed download is an `InputError`.
    """
    return [_download(name, options, say) if is_address(name) else Path(name) for name in names]


def local_region(value: Any, options: ReadOptions, key: str = "region") -> Region | None:
    """Like `region_from`, in the working folder, and the outline may be an address."""
    if is_address(value):
        return _download(value, outline_check(options.region_crs), lambda _: None)
    return region_from(value, Path(), key)


def outline_check(crs: str | None) -> Callable[[Path], object]:
    from tefs.io.basin.outline import read_outline

    return lambda file: read_outline(file, crs, WarningLog())


def _download(text: str, use: Use, say: Callable[[str], None]) -> Path:
    address, folder = Address(text), Path(tempfile.mkdtemp(prefix="tefs-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if fault := Downloader(folder, now().date(), say=say).update(address, use):
        raise InputError(f"Cannot download {address.label}: {fault}.")
    return address.copy_in(folder)
