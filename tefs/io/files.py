"""What a file's name says of it, and the files behind a path."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from tefs.errors import InputError
from tefs.io.answers import is_copy, label_of

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
OUTLINES = (".geojson", ".shp", ".gpkg")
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
    return not _NOT_DATA.search(name) and not name.lower().endswith(OUTLINES + _SIDECARS)


def is_document(name: str) -> bool:
    """True for JSON and XML, whose names do not tell a service's answer from notes."""
    stem, _, ending = name.rpartition(".")
    is_note = _NOT_DATA.search(f"{stem}.") or "metadat" in stem.lower()
    return ending.lower() in ("json", "xml") and not is_note


def file_labels(files: Sequence[Path]) -> dict[Path, str]:
    """Each file's name, after as many of its folders as tell it from its namesakes.

    The folder that namesakes share is called `.`, so the labels hold wherever that is moved.
    """
    labels = {file: label_of(file) for file in files}
    by_name = defaultdict(list)
    for file in (file for file in labels if not is_copy(file)):
        by_name[file.name].append(file)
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
