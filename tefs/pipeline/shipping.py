"""Sending a basin to a worker: its files' hash, and their bytes if the worker cannot see them."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from tefs.config.basins import Basin
from tefs.errors import InputError
from tefs.io.files import input_files
from tefs.pipeline.fingerprint import fingerprint

Value = TypeVar("Value")
# The scheduler holds the bytes until the basin is done. Of larger files, only the series are sent.
_MOST_BYTES = 2**24


class OtherFilesError(Exception):
    """The worker lacks the files, or has others in their place."""


@dataclass(frozen=True)
class ShippedBasin:
    basin: Basin
    digest: str
    contents: dict[Path, bytes]

    @classmethod
    def of(cls, basin: Basin, with_files: bool) -> "ShippedBasin | None":
        """None if the files cannot be read, or are too large to send."""
        with suppress(InputError, OSError):
            digest = fingerprint(basin).digest
            files = input_files(basin.paths) if with_files else []
            if sum(file.stat().st_size for file in files) <= _MOST_BYTES:
                return cls(basin, digest, {file: file.read_bytes() for file in files})
        return None

    def run_with(self, work: Callable[[Basin], Value]) -> Value:
        """On the worker: call `work` with the basin, once its files are known to be the same."""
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
            weather = tuple(map(moved, self.basin.forecasting.weather_files))
            forecasting = replace(self.basin.forecasting, weather_files=weather)
            basin = replace(
                self.basin,
                files=files,
                region=region,
                cells_region=of_cells,
                forecasting=forecasting,
            )
            return work(self._verified(basin))

    def _verified(self, basin: Basin) -> Basin:
        with suppress(InputError):
            if fingerprint(basin).digest == self.digest:
                return basin
        raise OtherFilesError
