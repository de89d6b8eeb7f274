"""From a basin's files to one dataset on one regular time axis."""

from collections.abc import Sequence, Set
from pathlib import Path

import xarray as xr

from tefs.arrays import Floats
from tefs.errors import InputError, listing, storable, suggestion
from tefs.io.align.aligner import Aligner, SeasonAligner, without_whole_years
from tefs.io.align.amounts import is_rain
from tefs.io.align.cells import lazy_cells
from tefs.io.align.gather import read_records
from tefs.io.align.records import TimeSeries
from tefs.io.align.timing_check import is_flow, steps_before_rain
from tefs.io.basin.reduce import BasinReducer, locate
from tefs.io.options import ReadOptions, Region
from tefs.io.read.field import Members, Source, bare_id, possible_names
from tefs.io.read.gauge_columns import take_columns_as_gauges
from tefs.io.read.grid import Grid
from tefs.io.read.sources import open_sources
from tefs.io.warning_log import WarningLog, warnings_of
from tefs.settings import matches, setting
from tefs.timeline.steps import Step


def load_basin(
    files: Sequence[Path],
    options: ReadOptions,
    *,
    target: str,
    candidates: Sequence[str] = (),
    suffixes: Sequence[str] = (),
    region: Region | None = None,
    member: str | None = None,
    cells: bool = False,
    cells_region: Region | None = None,
    season: tuple[int, ...] = (),
    candidate_season: tuple[int, ...] = (),
    beyond: int = 0,
) -> xr.Dataset:
    """The target and the candidates, as floats on the target's regular time axis.

    `candidates` are globs, and none means all. One may name series that will be derived, by
    one of the `suffixes`, and their sources are then read. Grids are averaged over `region`; with
    `cells`, those of candidates stay lazy (cell, time) arrays instead, of `cells_region` if that
    is given. `member` picks one basin of a long table or a basin dimension. With a `season`, the
    axis has one a year. It goes on for `beyond` steps after the target's last.
    The attributes are `warnings`, `step` and `step_seconds`.
    """
    notes = WarningLog()
    basin = BasinReducer(
        notes,
        region,
        options.region_crs,
        member,
        only_mean=target if cells else None,
        cells_region=cells_region,
    )
    with open_sources(files, options) as sources:
        take_columns_as_gauges(sources, target)
        ids = _target_members(sources, target)
        _check_member(basin, ids, target)
        if member and not any(
            isinstance(field.space, Members) or field.site == bare_id(member)
            for source in sources
            for field in source.fields
        ):
            notes.add(f"No file holds several basins, so the member '{member}' picks nothing")
        candidates = [name for glob in candidates for name in _to_read(glob, sources, suffixes)]
        patterns = [target, *(candidates or ["*"])]
        records = read_records(sources, basin, options, patterns, ids, target)
        _check_names(records, sources, target, candidates)
        records = without_whole_years(records, target, notes) if season else records
        aligner = (
            SeasonAligner(records[target], season, candidate_season, notes, beyond)
            if season
            else Aligner(records[target], options.step, len(records), notes, beyond)
        )
        variables: dict[str, xr.DataArray | xr.Variable] = {}
        for name, record in records.items():
            attrs = {"units": record.field.units} if record.field.units else {}
            if cells and name != target and isinstance(record.field.space, Grid):
                variables[name] = lazy_cells(record, aligner, notes).assign_attrs(attrs)
            else:
                variables[name] = xr.Variable("time", aligner.series(record), attrs, fastpath=True)
    if cells_region and all(variable.ndim == 1 for variable in variables.values()):
        notes.add(f"No candidate is a grid, so {setting('cells_region')} limits nothing")
    if records[target].field.labels:
        variables[target].attrs["labels"] = _labels(records[target], variables[target].values)
    used = {piece.field.source for record in records.values() for piece in record.pieces}
    dataset = xr.Dataset(variables, {"time": aligner.time})
    fields = [record.field for record in records.values()]
    dataset.encoding["place"] = locate(records[target].field, fields, basin)
    dataset.encoding["clock"] = aligner.clock
    dataset.encoding["rains"] = [name for name, record in records.items() if is_rain(record)]
    dataset.encoding["coarser"] = [
        name
        for name, record in records.items()
        if isinstance(aligner, Aligner) and aligner.is_coarser(record)
    ]
    if is_flow(records[target].field):
        _check_timing(dataset, target, aligner.step, notes)
    by_file: dict[str, list[str]] = {storable(source.file): [] for source in sources}
    for name, record in records.items():
        for piece in record.pieces:
            by_file[storable(piece.field.source.file)].append(name)
    dataset.encoding["by_file"] = by_file
    return dataset.assign_attrs(
        warnings=warnings_of([source for source in sources if source in used], notes),
        step=aligner.step.words,
        step_seconds=float(aligner.step.seconds),
    )


def members(
    files: Sequence[Path], options: ReadOptions, *, target: str, known: Set[str] = frozenset()
) -> list[str]:
    """The ids of the basins that share the target's table or dimension, if there are several.

    A table's only id is given too, if it is one of the `known`.
    """
    with open_sources(files, options) as sources:
        take_columns_as_gauges(sources, target)
        sites = {f.site for source in sources for f in source.fields if target in possible_names(f)}
        return _target_members(sources, target) or sorted(n for n in known if bare_id(n) in sites)


def _check_timing(dataset: xr.Dataset, target: str, step: Step, notes: WarningLog) -> None:
    for name in (name for name in dataset.encoding["rains"] if dataset[name].ndim == 1):
        if early := steps_before_rain(dataset[target].values, dataset[name].values, step.seconds):
            notes.add(
                f"'{target}' rises before the rain, by {early} × {step.words}, so one of the two "
                f"may be dated wrongly. Check {setting('stamps')} and {setting('zone')} for",
                name,
            )


def _to_read(pattern: str, sources: list[Source], suffixes: Sequence[str]) -> list[str]:
    def fitting(ends: Sequence[str]) -> list[str]:
        by_field = (
            [n for n in possible_names(field) if any(matches(n + end, [pattern]) for end in ends)]
            for source in sources
            for field in source.fields
            if field.labels is None
        )
        return [names[0] for names in by_field if names]

    return [pattern] if fitting([""]) else fitting(suffixes) or [pattern]


def _labels(target: TimeSeries, codes: Floats) -> tuple[str, ...] | None:
    if len({piece.field.labels for piece in target.pieces}) > 1:
        raise InputError(
            f"The files have different classes of '{target.name}'. Put them in one file."
        )
    if (codes % 1 > 0).any():
        raise InputError(
            f"The classes of '{target.name}' cannot be averaged. Give one for each step."
        )
    return target.field.labels


def _target_members(sources: list[Source], target: str) -> list[str]:
    spaces = [
        field.space
        for source in sources
        for field in source.fields
        if isinstance(field.space, Members) and target in possible_names(field)
    ]
    return list(dict.fromkeys(each for space in spaces for each in space.ids))


def _check_member(basin: BasinReducer, ids: list[str], target: str) -> None:
    if ids and basin.member is None:
        raise InputError(
            f"'{target}' is given for {len(ids)} basins: {listing(ids)}. "
            "Name one with --member, or run the files as a study, which takes each in turn."
        )
    if ids and Members("", ids).position(basin.member) is None:
        raise InputError(
            f"'{target}' has no basin '{basin.member}'. {suggestion(basin.member, ids)}"
        )


def _check_names(
    records: dict[str, TimeSeries], sources: list[Source], target: str, candidates: Sequence[str]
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
        if "_mean_" in name or "_sum_" in name:
            hint += " A derived series needs its window in `trailing_means` or `trailing_sums`."
        return InputError(f"No variable fits the {role} '{name}' in {files}. {hint}")

    if target not in records:
        namesakes = [name for name, record in records.items() if record.field.name == target]
        if namesakes:
            raise InputError(
                f"Several files have their own '{target}'. Name one of {listing(namesakes)} as the "
                f"target, or set {setting('prefer')} if they are versions of one record. "
                "If they are different basins, give each its own entry under `basins`."
            )
        raise unknown(target, "target")
    names = [name for record in records.values() for name in (record.name, record.field.name)]
    for pattern in candidates:
        if not any(matches(name, [pattern]) for name in names):
            raise unknown(pattern, "candidate")
