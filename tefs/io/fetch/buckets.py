"""Download from S3, Google Cloud, Azure, FTP and whatever else fsspec knows."""

from functools import partial
from pathlib import Path

import fsspec

from tefs.io.fetch.address import DownloadError
from tefs.io.fetch.transfer import PassingError, Received, Transfer, UnavailableError

# Each file system has its own word for what changes with a file's contents.
_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "LastModified", "modify", "created")
_CHUNK_BYTES = 2**20


def download(url: str, file: Path, version: dict[str, str], transfer: Transfer) -> Received | None:
    """None if `version` is still the newest."""
    scheme = url.partition("://")[0]
    try:
        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        raise DownloadError(f"{scheme}:// needs another package. {error}") from None
    except ValueError:
        raise DownloadError(f"{scheme}:// is no kind of address that fsspec knows") from None
    return transfer.attempt(partial(_get, url, file, version, transfer))


def _get(
    url: str, file: Path, version: dict[str, str], transfer: Transfer, deadline: float
) -> Received | None:
    try:
        # A file system that is kept would remember what an earlier run saw.
        system, path = fsspec.url_to_fs(url, skip_instance_cache=True)
        info = system.info(path)
        if info["type"] == "directory":
            raise DownloadError("it is a folder. Give the address of each file")
        newest = {key: str(info[key]) for key in _VERSION_KEYS if info.get(key)}
        if newest and newest == version:
            return None
        transfer.require_room(size := info.get("size") or 0)
        with system.open(path, "rb") as remote:
            transfer.save(iter(partial(remote.read, _CHUNK_BYTES), b""), file, deadline)
    except DownloadError:
        raise
    except FileNotFoundError:
        hint = ". An address takes no pattern" if "*" in url else ""
        raise DownloadError(f"there is no such file{hint}. Check the address") from None
    except PermissionError:
        raise DownloadError("access was refused. Check the credentials") from None
    except Exception as error:
        # Each file system's library has errors of its own.
        reason = str(error).split("\n")[0][:200] or type(error).__name__
        raise UnavailableError(f"the service is down or cannot be used ({reason})") from None
    if file.stat().st_size < size:
        raise PassingError("the answer was cut short")
    return Received(newest)
