"""Hand each file to the reader of its format."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from tefs.errors import InputError, listing, suggestion
from tefs.io.answers import answers_in, is_copy
from tefs.io.files import file_labels, is_document, is_zarr, may_be_data, require_file
from tefs.io.options import ReadOptions, RunOptions
from tefs.io.read.archives import ARCHIVES, Unpacked
from tefs.io.read.arrays.variables import read_arrays
from tefs.io.read.ecmwf import close_periods, mark_totals
from tefs.io.read.field import Source
from tefs.io.read.formats import DOCUMENTS, format_of, reading
from tefs.io.read.gauges_of_answers import share_gauges
from tefs.io.read.nested.series import read_document
from tefs.io.read.nested.sidecars import with_answers
from tefs.io.read.runs import separate_leads
from tefs.io.read.tables.cache import cached_table
from tefs.io.read.tables.fields import read_table
from tefs.settings import matches, setting

_TABLES = ("text", "xls", "xlsx", "parquet", *DOCUMENTS)
_METADATA = re.compile(r"metadat|^(sources|stations|elements)\.", re.IGNORECASE)


@contextmanager
def open_sources(files: Sequence[Path], options: ReadOptions) -> Iterator[list[Source]]:
    """The sources in these files. No file stays open, or unpacked, afterwards."""
    labels = file_labels(files)
    if not labels:
        raise InputError("There is no data file to read. Name at least one.")
    uses = Counter(path.name for path in labels)
    with ExitStack() as stack:
        sources = []
        for path, label in labels.items():
            prefix = path.name if uses[path.name] == 1 else f"{path.parent.name}/{path.name}"
            for source in read_file(path, label, options.for_file(path.name)):
                source.file, source.prefix = label, prefix + source.label.removeprefix(label)
                stack.callback(source.discard)
                stack.callback(source.release)
                sources.append(source)
        if not isinstance(options, RunOptions):
            separate_leads(sources)
        yield sources


def read_file(path: Path, label: str, options: ReadOptions) -> list[Source]:
    """The copy of an address gives the sources of all its answers."""
    if not is_copy(path):
        return _read(path, label, options)
    sources = []
    for number, file in answers_in(path).items():
        for source in _read(file, label, options):
            source.answer = number
            sources.append(source)
    share_gauges(sources)
    return sources


def _read(
    path: Path, label: str, options: ReadOptions, archive: Unpacked | None = None
) -> list[Source]:
    with reading(label, "a file"):
        if not is_zarr(path):
            require_file(path)
        kind = format_of(path)
    if kind in ARCHIVES:
        return _read_archive(Unpacked(path, kind, label, archive), label, options)
    source = Source(label, options, {"format": kind})
    # `stamps: start` is also the default, so it overrides a convention only under `per_file`.
    own = [keys for glob, keys in options.per_file.items() if matches(path.name, [glob])]
    source.keeps_stamps = options.stamps == "start" and any("stamps" in keys for keys in own)
    if archive and kind not in _TABLES:
        source.discard = archive.delete  # Arrays are read later, so their file must stay till then.
    if kind in _TABLES:
        source = cached_table(path, source, read_document if kind in DOCUMENTS else read_table)
    elif kind in ("netcdf", "zarr"):
        read_arrays(path, source)
    elif kind == "GRIB":
        from tefs.io.read.arrays.grib import read_grib  # Slow to import, and seldom needed.

        read_grib(path, source)
    else:
        raise source.error(
            f"its format is {kind}, which is not read as data. "
            "Fetch or save the series as CSV, xlsx, Parquet, JSON, XML, NetCDF, Zarr or GRIB."
        )
    if source.holds_runs:
        mark_totals(source)
        _rename(source)
    else:
        _rename(source)
        close_periods(source)
    return [source]


def _rename(source: Source) -> None:
    new_names = {f.name: source.options.rename.get(f.name, f.name) for f in source.fields}
    for name, count in Counter(new_names.values()).items():
        if count > 1:
            both = listing(f"'{old}'" for old, new in new_names.items() if new == name)
            raise source.error(
                f"`rename` would call several series '{name}': {both}. "
                "Leave one out with `ignore`, or rename under `per_file`."
            )
    source.fields = [replace(field, name=new_names[field.name]) for field in source.fields]


def _read_archive(archive: Unpacked, label: str, options: ReadOptions) -> list[Source]:
    found = {path.relative_to(archive.folder).as_posix(): path for path in _walk(archive.folder)}
    chosen = _choose_members(found, label, options)
    largest = max(chosen, key=lambda name: found[name].stat().st_size)
    sources: list[Source] = []
    failures = []
    for name in chosen:
        path = found[name]
        inner = label if name == "." else f"{label}/{name}"
        try:
            sources += _read(path, inner, options.for_file(path.name), archive)
        except InputError as error:
            # Archives carry notes beside their data, which need not be tables.
            if name == largest or options.archive_member or format_of(path) != "text":
                for source in sources:
                    source.release()
                raise
            failures.append(f"A member was left out. {str(error).rstrip('.')}")
    sources[0].warnings += failures
    sources[0].decisions["archive_members_left_out"] = [n for n in found if n not in chosen]
    return sources


def _walk(path: Path) -> Iterator[Path]:
    if path.is_file() or is_zarr(path):
        yield path
    else:
        for inner in sorted(path.iterdir()):
            yield from _walk(inner)


def _choose_members(found: dict[str, Path], label: str, options: ReadOptions) -> list[str]:
    patterns = options.archive_member
    if patterns and len(found) > 1:
        chosen = [n for n in found if matches(n, patterns) or matches(found[n].name, patterns)]
        if not chosen:
            raise InputError(
                f"{label}: no member fits {setting('archive_member')} '{patterns[0]}'. "
                + suggestion(patterns[0], found)
            )
        return chosen
    files = [path for path in found.values() if may_be_data(path.name)]
    taken = set(with_answers(files, [path for path in found.values() if is_document(path.name)]))
    data = [name for name, path in found.items() if path in taken]
    if not data:
        raise InputError(f"{label} holds no data file. If it is an outline, pass it as --region.")
    return [name for name in data if not _METADATA.search(found[name].name)] or data
