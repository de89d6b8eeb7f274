"""From a basin's files to one dataset on one regular time axis."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from tefs.arrays import Floats
from tefs.data.align.aligner import Aligner
from tefs.data.align.cells import lazy_cells
from tefs.data.align.records import Record, group_pieces, join_pieces, possible_names
from tefs.data.basin.reduce import Basin
from tefs.data.notes import Notes
from tefs.data.options import ReadOptions, Region, matches, setting
from tefs.data.read.grid import Grid
from tefs.data.read.model import Field, Members, Source
from tefs.data.read.sources import open_sources
from tefs.errors import InputError, listing, suggestion


def load_basin(
    files: Sequence[Path],
    options: ReadOptions,
    *,
    target: str,
    candidates: Sequence[str] = (),
    region: Region | None = None,
    member: str | None = None,
    cells: bool = False,
) -> xr.Dataset:
    """The target and the candidates, as floats on the target's regular time axis.

    `candidates` are globs, and none means all. Grids are averaged over `region`; with `cells`,
    those of candidates stay lazy (cell, time) arrays instead. `member` picks one basin of a
    long table or a basin dimension. The attributes are `warnings`, `step` and `step_seconds`.
    """
    notes = Notes()
    basin = Basin(notes, region, options.region_crs, member)
    with open_sources(files, options, read_later=cells) as sources:
        ids = _target_members(sources, target)
        _check_member(basin, ids, target)
        if member and not any(isinstance(f.space, Members) for s in sources for f in s.fields):
            notes.add(f"No file holds several basins, so the member '{member}' picks nothing")
        patterns = [target, *(candidates or ["*"])]
        records = read_records(sources, basin, options, patterns, ids, target)
        _check_names(records, sources, target, candidates)
        aligner = Aligner(records[target], options.step, len(records), notes)
        variables: dict[str, xr.DataArray | xr.Variable] = {}
        for name, record in records.items():
            attrs = {"units": record.field.units} if record.field.units else {}
            if cells and name != target and isinstance(record.field.space, Grid):
                variables[name] = lazy_cells(record, aligner).assign_attrs(attrs)
            else:
                variables[name] = xr.Variable("time", aligner.series(record), attrs, fastpath=True)
    if records[target].field.labels:
        variables[target].attrs["labels"] = _labels(records[target], variables[target].values)
    used = {piece.field.source for record in records.values() for piece in record.pieces}
    return xr.Dataset(variables, {"time": aligner.time}).assign_attrs(
        warnings=warnings_of([source for source in sources if source in used], notes),
        step=aligner.step.words,
        step_seconds=float(aligner.step.seconds),
    )


def members(files: Sequence[Path], options: ReadOptions, *, target: str) -> list[str]:
    """The ids of the basins that share the target's table or dimension, if there are several."""
    with open_sources(files, options) as sources:
        return _target_members(sources, target)


def read_records(
    sources: list[Source],
    basin: Basin,
    options: ReadOptions,
    patterns: Sequence[str] = ("*",),
    target_ids: Sequence[str] = (),
    target: str | None = None,
) -> dict[str, Record]:
    """The records whose names fit a pattern, in file order. No other values are read."""
    namesakes: dict[str, list[Field]] = defaultdict(list)
    for field in (field for source in sources for field in source.fields):
        if field.labels is None or field.name == target:
            namesakes[field.name].append(field)
    records = {}
    for fields in namesakes.values():
        names = possible_names(fields[0])[:1]
        if len(fields) > 1:
            names = [name for field in fields for name in possible_names(field)]
        if not any(matches(name, patterns) for name in names):
            continue
        pieces = [basin.piece(field) for field in _fields_of_basin(fields, basin, target_ids)]
        pieces = [piece for piece in pieces if len(piece.stamps.seconds)]
        if not pieces:
            basin.notes.add(f"There are no rows for '{basin.member}' of", fields[0].name)
            continue
        for name, group in group_pieces(pieces, options.prefer).items():
            if name != fields[0].name:
                basin.notes.add("Series of one name in different files were kept apart", name)
            if matches(name, patterns) or matches(fields[0].name, patterns):
                # The axis has this name.
                name = possible_names(group[0].field)[1] if name == "time" else name
                records[name] = join_pieces(name, group, options.prefer, basin.notes)
    return records


def warnings_of(sources: list[Source], notes: Notes) -> list[str]:
    of_files = [f"{warning}." for source in sources for warning in source.warnings]
    warnings = list(dict.fromkeys(of_files + notes.sentences()))
    # A record in a thousand files would say each thing a thousand times.
    alike: dict[str, list[str]] = defaultdict(list)
    labels = {source.label for source in sources}
    for warning in warnings:
        label, _, text = warning.partition(": ")
        alike[text if label in labels else warning].append(label)
    return [
        text if files[0] not in labels else f"{listing(files)}: {text}"
        for text, files in alike.items()
    ]


def _labels(target: Record, codes: Floats) -> tuple[str, ...] | None:
    if len({piece.field.labels for piece in target.pieces}) > 1:
        raise InputError(
            f"The files have different classes of '{target.name}'. Put them in one file."
        )
    if (codes % 1 > 0).any():
        raise InputError(
            f"The classes of '{target.name}' cannot be averaged. Give one for each step."
        )
    return target.field.labels


def _fields_of_basin(fields: list[Field], basin: Basin, target_ids: Sequence[str]) -> list[Field]:
    """Leave out tables of the target's basins that lack this one; their mean is no stand-in."""
    known = {each.lstrip("0") for each in target_ids}
    return [
        field
        for field in fields
        if not isinstance(field.space, Members)
        or basin.position_in(field.space) is not None
        or known.isdisjoint(each.lstrip("0") for each in field.space.ids)
    ]


def _target_members(sources: list[Source], target: str) -> list[str]:
    spaces = [
        field.space
        for source in sources
        for field in source.fields
        if isinstance(field.space, Members) and target in possible_names(field)
    ]
    return list(dict.fromkeys(each for space in spaces for each in space.ids))


def _check_member(basin: Basin, ids: list[str], target: str) -> None:
    if ids and basin.member is None:
        raise InputError(
            f"'{target}' is given for {len(ids)} basins: {listing(ids)}. "
            "Name one with --member, or run the files as a study, which takes each in turn."
        )
    if ids and basin.position_in(Members("", ids)) is None:
        raise InputError(
            f"'{target}' has no basin '{basin.member}'. {suggestion(basin.member, ids)}"
        )


def _check_names(
    records: dict[str, Record], sources: list[Source], target: str, candidates: Sequence[str]
) -> None:
    def unknown(name: str, role: str) -> InputError:
        for source in sources:
            if name in source.set_aside:
                return source.error(
                    f"the {role} '{name}' was set aside ({source.set_aside[name]}). "
                    f"If it holds measurements, name it in {setting('keep')}."
                )
        own_names = {record.field.name for record in records.values()}
        fields = [f for source in sources for f in source.fields if f.labels is None]
        unread = [f.name for f in fields if f.name not in own_names]
        files = listing(source.label for source in sources)
        hint = suggestion(name, [*records, *unread])
        return InputError(f"No variable fits the {role} '{name}' in {files}. {hint}")

    if target not in records:
        namesakes = [name for name, record in records.items() if record.field.name == target]
        if namesakes:
            raise InputError(
                f"Several files have their own '{target}'. Name one of {listing(namesakes)} as the "
                f"target, or set {setting('prefer')} if they are versions of one record."
            )
        raise unknown(target, "target")
    names = [name for record in records.values() for name in (record.name, record.field.name)]
    for pattern in candidates:
        if not any(matches(name, [pattern]) for name in names):
            raise unknown(pattern, "candidate")
