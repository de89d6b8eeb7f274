"""Which files on disk belong to a basin."""

import os
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from tefs.errors import InputError, listing
from tefs.io.options import Region

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_OUTLINES = (".geojson", ".shp", ".gpkg")
_NOT_DATA = re.compile(
    r"^([.~#]|__macosx|(readme|licen[cs]e|thumbs|desktop)(\.|$))"
    r"|(~|\.(tmp|temp|part|partial|crdownload|lock|bak|swp|md|rst|pdf|docx?|html?|xml|ya?ml|json"
    r"|png|jpe?g|py|r|ipynb|log|md5|idx|sha256|sbn|sbx|qix|qmd|qpj|gpkg-wal|gpkg-shm))$",
    re.IGNORECASE,
)


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zmetadata"))


def may_be_data(name: str) -> bool:
    """False for the names of hidden, temporary, descriptive and outline files."""
    return not _NOT_DATA.search(name) and not name.lower().endswith(_OUTLINES + _SIDECARS)


def file_labels(files: Sequence[Path]) -> dict[Path, str]:
    """Each file's name, after as many of its folders as tell it from its namesakes.

    The folder that namesakes share is called `.`, so the labels hold wherever that is moved.
    """
    labels = {file: file.name for file in files}
    by_name = defaultdict(list)
    for file, name in labels.items():
        by_name[name].append(file)
    for namesakes in (group for group in by_name.values() if len(group) > 1):
        shared = os.path.commonpath([os.path.abspath(file.parent) for file in namesakes])  # noqa: PTH100
        tails = {}
        for file in namesakes:
            parts = ".", *Path(os.path.relpath(file, shared)).parts
            tails[file] = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
        uses = Counter(tail for own in tails.values() for tail in own)
        labels |= {file: min(own, key=uses.__getitem__) for file, own in tails.items()}
    return labels


def input_files(paths: Sequence[Path]) -> list[Path]:
    """The regular files behind these paths: a Zarr store's chunks, a shapefile's sidecars."""
    found: set[Path] = set()
    for path in paths:
        if path.is_dir():
            found.update(inner for inner in path.rglob("*") if inner.is_file())
            continue
        require_file(path)
        found.add(path)
        if path.suffix.lower() == ".shp":
            found.update(
                other
                for other in path.parent.iterdir()
                if other.stem == path.stem and other.suffix.lower() in _SIDECARS
            )
    return sorted(found)


def require_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data in a file and name that.")


def files_of(
    paths: Sequence[Path], region: Region | None, cells_region: Region | None = None
) -> tuple[list[Path], Region | None]:
    """The paths with each basin folder replaced by its files; and the region, or else the outline
    in the first folder."""
    folders = [path for path in paths if path.is_dir() and not is_zarr(path)]
    try:
        files = [f for path in paths for f in (data_files(path) if path in folders else [path])]
        region = region or (outline_in(folders[0], cells_region) if folders else None)
    except OSError as error:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.") from None
    return [file for file in files if file not in (region, cells_region)], region


def data_files(folder: Path) -> list[Path]:
    """The data files and Zarr stores directly in a basin's folder."""
    return [
        path
        for path in sorted(folder.iterdir())
        if may_be_data(path.name) and (is_zarr(path) or (path.is_file() and not _is_outline(path)))
    ]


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
    if path.name.startswith(".") or not path.is_file():
        return False
    if path.suffix.lower() != ".zip":
        return path.suffix.lower() in _OUTLINES
    try:
        with zipfile.ZipFile(path) as archive:
            names = [Path(name).name for name in archive.namelist() if not name.endswith("/")]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False  # Taken for data, so that the reader reports the damage.
    has_outline = any(name.lower().endswith(_OUTLINES) for name in names)
    return has_outline and not any(map(may_be_data, names))
