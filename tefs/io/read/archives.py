"""Unpack archives into a temporary folder, within the limits."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from tefs.errors import InputError
from tefs.io import limits
from tefs.io.read.formats import DOCUMENTS, format_of_bytes, reading

_STREAMS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
ARCHIVES = ("zip", "tar", *_STREAMS)
_REMEDY = "Unpack it yourself and name the files that you need."
_on_disk: "weakref.WeakSet[Unpacked]" = weakref.WeakSet()


def delete_unpacked() -> None:
    """For a process that ends at once, without finalizing its objects."""
    for unpacked in list(_on_disk):
        unpacked.delete()


class Unpacked:
    """The contents of an archive, which are deleted together with this object."""

    def __init__(self, path: Path, kind: str, label: str, outer: "Unpacked | None" = None) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="tefs-"))
        self._finalizer = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        _on_disk.add(self)
        self.depth: int = outer.depth + 1 if outer else 1
        self._label = label
        # Archives inside an archive draw on the same allowance.
        self._written: list[int] = outer._written if outer else [0]
        limits.check_limit(label, self.depth, limits.ARCHIVE_DEPTH, "nested archives", _REMEDY)
        with reading(label, f"a {kind} archive"):
            self._unpack(path, kind)

    def delete(self) -> None:
        self._finalizer()

    def _unpack(self, path: Path, kind: str) -> None:
        if kind == "zip":
            with zipfile.ZipFile(path) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
                self._check(len(entries), sum(entry.file_size for entry in entries))
                for entry in entries:
                    self._write(entry.filename, archive.open(entry))
        elif kind == "tar":
            with tarfile.open(path, "r:") as tar:
                for count, member in enumerate(tar, 1):
                    self._check(count, member.size)
                    # Links and devices are never made.
                    if member.isfile() and (stream := tar.extractfile(member)):
                        self._write(member.name, stream)
        else:
            self._write(path.stem, _STREAMS[kind](path))

    def _check(self, members: int, more_bytes: int) -> None:
        limits.check_limit(self._label, members, limits.ARCHIVE_MEMBERS, "members", _REMEDY)
        total = self._written[0] + more_bytes
        limits.check_limit(self._label, total, limits.UNPACKED_BYTES, "unpacked bytes", _REMEDY)

    def _write(self, name: str, stream: IO[bytes]) -> None:
        inner = PurePosixPath(name.replace("\\", "/"))
        destination = self.folder / inner
        if not destination.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(
                f"{self._label}: the member '{name}' lies outside the archive. "
                "Make the archive again with relative names."
            )
        destination.parent.mkdir(parents=True, exist_ok=True)
        with stream, destination.open("wb") as output:
            is_table = None
            while block := stream.read(2**22):
                if is_table is None:
                    is_table = format_of_bytes(block) in ("text", *DOCUMENTS)
                self._check(1, len(block))
                self._written[0] += output.write(block)
                if is_table:
                    place = f"{self._label}/{inner}"
                    limits.check_limit(place, output.tell(), limits.TABLE_BYTES, "bytes", _REMEDY)
