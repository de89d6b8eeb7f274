"""Tell the format of a file from its first bytes, since names mislead."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tefs.errors import InputError
from tefs.io.files import is_zarr


@contextmanager
def reading(label: str, kind: str) -> Iterator[None]:
    """Libraries raise every kind of exception on a damaged file; users get one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).split("\n")[0][:200]
        raise InputError(
            f"{label} cannot be read as {kind} ({cause or type(error).__name__}). "
            "If it is damaged or incomplete, fetch or save it again."
        ) from error


_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netcdf",
    (b"PK\x03\x04", b"PK\x05\x06"): "zip",
    (b"\x1f\x8b",): "gzip",
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): "bzip2",
    (b"\xfd7zXZ",): "xz",
    (b"PAR1\x15",): "parquet",
    (b"\x00\x00\x27\x0a",): "shapefile",
    (b"SQLite format 3",): "SQLite",
    (b"\xd0\xcf\x11\xe0",): "xls",
    (b"\x0e\x03\x13\x01",): "HDF4",
    (b"II*\x00", b"MM\x00*"): "TIFF",
    (b"%PDF",): "PDF",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "pickle",
    (b"version https://git-lfs",): "Git LFS pointer",
}
# A bulletin's heading may come first. The eighth byte is the edition.
_GRIB = re.compile(rb".{0,200}?GRIB...[\x01\x02]", re.DOTALL)
_MARKED_UP = {
    "HTML": re.compile(rb"(<\?xml[^>]*>\s*)?<(!doctype\s+)?html", re.IGNORECASE),
    "XML": re.compile(rb"<([?!]|[A-Za-z_][\w:.-]*[\s/>])"),
    # With a comment or a Markdown fence before it, it is refused, but under its own name.
    "JSON": re.compile(rb'((//|/\*|```).*\n\s*)?(\[\s*)*(\{\s*["}]|\[\s*["\[\]])'),
}
DOCUMENTS = ("JSON", "XML")


def format_of_bytes(head: bytes) -> str:
    for signatures, kind in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if _GRIB.match(head):
        return "GRIB"
    if head[257:262] == b"ustar":
        return "tar"
    # Without NUL and byte-order marks, UTF-16 and UTF-32 begin as ASCII does.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff\x1e \t\r\n")
    return next((kind for kind, start in _MARKED_UP.items() if start.match(text)), "text")


def format_of(path: Path) -> str:
    if is_zarr(path):
        return "zarr"
    with path.open("rb") as file:
        kind = format_of_bytes(file.read(512))
    if kind == "zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "xlsx" if "xl/workbook.xml" in archive.namelist() else kind
    return kind
