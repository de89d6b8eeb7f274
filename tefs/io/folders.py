"""Which files of a folder belong to a basin."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from tefs.errors import InputError, listing
from tefs.io.answers import is_copy
from tefs.io.files import OUTLINES, is_document, is_zarr, may_be_data
from tefs.io.options import Region

_GEOJSON_HEAD_BYTES = 2**16  # Enough to reach the first geometry.


def files_of(
    paths: Sequence[Path], region: Region | None, cells_region: Region | None = None
) -> tuple[list[Path], Region | None]:
    """The paths with each basin folder replaced by its files; and the region, or else the outline
    in the first folder."""
    folders = [path for path in paths if path.is_dir() and not (is_zarr(path) or is_copy(path))]
    try:
        files = [f for path in paths for f in (data_files(path) if path in folders else [path])]
        region = region or (outline_in(folders[0], cells_region) if folders else None)
    except OSError as error:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.") from None
    return [file for file in files if file not in (region, cells_region)], region


def data_files(folder: Path) -> list[Path]:
    """The data files and Zarr stores directly in a basin's folder."""
    paths = [path for path in folder.iterdir() if is_zarr(path) or path.is_file()]
    return data_among([path for path in paths if not _is_outline(path)])


def data_among(paths: Sequence[Path]) -> list[Path]:
    """In order, without notes. JSON and XML files are opened to see whether they hold series."""
    data = sorted(path for path in paths if may_be_data(path.name) or _is_geojson_series(path))
    if not (documents := sorted(path for path in paths if is_document(path.name))):
        return data
    from tefs.io.read.nested.sidecars import with_answers  # Slow to import.

    return with_answers(data, documents)


def outline_in(folder: Path, other_than: Region | None = None) -> Path | None:
    """The one basin outline in a folder, if it has any."""
    outlines = [path for path in sorted(folder.iterdir()) if _is_outline(path)]
    if isinstance(other_than, Path):
        outlines = [path for path in outlines if path.resolve() != other_than.resolve()]
    if len(outlines) > 1:
        raise InputError(
            f"{folder} holds several outlines: {listing(path.name for path in outlines)}. "
            "Name one with `region` (--region)."
        )
    return outlines[0] if outlines else None


def _is_outline(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file() or _is_geojson_series(path):
        return False
    if path.suffix.lower() != ".zip":
        return path.suffix.lower() in OUTLINES
    try:
        with zipfile.ZipFile(path) as archive:
            names = [Path(name).name for name in archive.namelist() if not name.endswith("/")]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False  # Taken for data, so that the reader reports the damage.
    has_outline = any(name.lower().endswith(OUTLINES) for name in names)
    return has_outline and not any(map(may_be_data, names))


def _is_geojson_series(path: Path) -> bool:
    """Some services give each reading as a feature at a point."""
    if path.suffix.lower() != ".geojson" or path.name.startswith(".") or not path.is_file():
        return False
    with path.open("rb") as file:
        if b"Polygon" in file.read(_GEOJSON_HEAD_BYTES):
            return False
    from tefs.io.read.nested.sidecars import holds_series  # Slow to import.

    return holds_series(path)
