"""A basin's files for a worker: their hash, and their bytes if it cannot see them itself."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from tefs.config.basins import Basin, member_ids
from tefs.errors import InputError
from tefs.io.files import input_files
from tefs.pipeline.fingerprint import fingerprint

Value = TypeVar("Value")
# The scheduler holds the bytes until the basin is done. Of larger files, only the series are sent.
_MOST_BYTES = 2**24


class NotSeenError(Exception):
    """The worker lacks the files, or has others in their place."""


@dataclass(frozen=True)
class Parcel:
    basin: Basin
    digest: str
    contents: dict[Path, bytes]

    @classmethod
    def of(cls, basin: Basin, with_files: bool) -> "Parcel | None":
        """None if the files cannot be read, or are too large to send."""
        with suppress(InputError, OSError):
            digest = fingerprint(basin).digest
            files = input_files(basin.paths) if with_files else []
            if sum(file.stat().st_size for file in files) <= _MOST_BYTES:
                return cls(basin, digest, {file: file.read_bytes() for file in files})
        return None

    def hand_to(self, work: Callable[[Basin], Value]) -> Value:
        if not self.contents:
            return work(self._verified(self.basin))
        with tempfile.TemporaryDirectory(prefix="tefs-") as folder:
            # Messages name files by their last parts, which must stay as they are.
            shared = Path(os.path.commonpath([os.path.abspath(p.parent) for p in self.basin.paths]))  # noqa: PTH100

            def moved(path: Path) -> Path:
                return Path(folder, os.path.relpath(path, shared.parent))

            for file, content in self.contents.items():
                moved(file).parent.mkdir(parents=True, exist_ok=True)
                moved(file).write_bytes(content)
            region, of_cells = (
                moved(own) if isinstance(own, Path) else own
                for own in (self.basin.region, self.basin.cells_region)
            )
            files = tuple(map(moved, self.basin.files))
            basin = replace(self.basin, files=files, region=region, cells_region=of_cells)
            return work(self._verified(basin))

    def _verified(self, basin: Basin) -> Basin:
        with suppress(InputError):
            if fingerprint(basin).digest == self.digest:
                return basin
        raise NotSeenError


def members_seen(parcels: list[Parcel]) -> dict[str, list[str] | None]:
    """By name. Those that this worker cannot see, or that fail in any way, are left out."""
    found = {}
    for parcel in parcels:
        with suppress(Exception):
            found[parcel.basin.name] = parcel.hand_to(member_ids)
    return found
