"""Group files into basins: a gauge's record, and the drivers whose names and dates fit it.

Each file that holds the target is a basin. Another file goes to a basin if it has that basin's id
in its name, or else shares words of its path, and their dates overlap. A file that fits no one
basin, such as a grid, goes to all.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from pathlib import Path, PurePosixPath

from tefs.errors import InputError
from tefs.io.describe import describe
from tefs.io.files import is_zarr, may_be_data, require_file
from tefs.io.folders import data_files
from tefs.io.options import ReadOptions
from tefs.io.read.field import bare_id
from tefs.io.read.names import names_gauged_flow

_DATE = re.compile(r"(?<![^\W_])((?:19|20)\d\d)((?:[-_]?[01]\d)?(?:[-_]?[0-3]\d)?)(?![^\W_])")
_WORD = re.compile(r"[^\W_]+")
_NO_PLACE = {"data", "daily", "monthly", "hourly", "meteo", "weather", "climate", "forcing", "obs"}
_FLOW_UNITS = re.compile(r"m\W*[3³]|cf|ft|mm|l\W*s|cumec|ML", re.IGNORECASE)
_REPEATS_NAMED = 3


@dataclass(frozen=True, eq=False)
class Contents:
    path: Path
    label: str
    """The path below the folder that all the files share."""
    units: dict[str, str | None]
    """The name of each series, and its units."""
    start: str
    end: str
    has_members: bool

    @cached_property
    def undated(self) -> str:
        """The label without its ending and its dates. A year outside the record is an id."""
        text = self.label.lower().removesuffix(".gz").rsplit(".", 1)[0]
        first, last = int(self.start[:4]), int(self.end[:4])
        is_span = sum(not rest for _, rest in _DATE.findall(text)) > 1

        def without_date(found: re.Match[str]) -> str:
            is_date = is_span or len(found[2]) >= 4 or last - 1 <= int(found[1]) <= first + 1
            return "" if is_date else found[0]

        return _DATE.sub(without_date, text)

    @cached_property
    def words(self) -> set[str]:
        return set(_WORD.findall(self.undated)) - _NO_PLACE

    @cached_property
    def ids(self) -> dict[str, str]:
        """The gauge ids in the file's name, keyed by their form without leading zeros."""
        words = _WORD.findall(self.undated.rpartition("/")[2])
        ids = (word for word in words if word.isdecimal() or len(re.findall(r"\d", word)) > 2)
        return {bare_id(each): each for each in ids}


def contents_of(paths: Sequence[Path], options: ReadOptions) -> tuple[list[Contents], list[str]]:
    """What each file holds, at any depth in the folders, and the errors of unreadable ones."""
    files = list(dict.fromkeys(file for path in paths for file in _files(path)))
    if not files:
        raise InputError(f"{paths[0]} holds no data file. Name the files, or their folder.")
    root = os.path.commonpath([file.absolute().parent for file in files])
    found, errors = [], []
    for file in files:
        try:
            read = describe([file], options)
        except InputError as error:
            errors.append(str(error))
            continue
        label = file.absolute().relative_to(root).as_posix()
        units = {name: facts["units"] for name, facts in read["variables"].items()}
        span = read["start"][:10], read["end"][:10]
        found.append(Contents(file, label, units, *span, bool(read["members"])))
    if not found:
        raise InputError(errors[0])
    return found, errors


def _files(path: Path) -> Iterator[Path]:
    if is_zarr(path):
        yield path
    elif path.is_dir():
        yield from data_files(path)
        for inner in sorted(path.iterdir()):
            # A link may lead back up the tree.
            is_folder = inner.is_dir() and not (inner.is_symlink() or is_zarr(inner))
            if is_folder and may_be_data(inner.name):
                yield from _files(inner)
    else:
        require_file(path)
        yield path


@dataclass(eq=False)
class BasinFiles:
    target: str
    records: list[Contents]
    """The target's files, oldest first."""
    drivers: list[Contents] = field(default_factory=list)

    @property
    def gauge(self) -> Contents:
        return self.records[0]

    def overlaps(self, file: Contents) -> bool:
        return any(file.start <= own.end and own.start <= file.end for own in self.records)


def flow_in(file: Contents) -> str | None:
    for name, units in file.units.items():
        if names_gauged_flow(name) and (not units or _FLOW_UNITS.search(units)):
            return name
    name, *others = file.units
    is_bare = not others and re.fullmatch(r"column_\d+|value", name, re.IGNORECASE)
    return name if is_bare and re.search("flow|discharge|_q_", file.path.name.lower()) else None


def grouped(files: list[Contents], target: str) -> tuple[list[BasinFiles], list[str]]:
    """The basins, and notes on the files that were left out or given to several."""
    notes: list[str] = []
    targets = _targets(files, target)
    groups = _gauges(targets, notes)
    drivers = [file for file in files if file not in targets]
    everywhere = set.intersection(*(file.words for file in files))
    owners = {file: _owners(file, groups, everywhere) for file in drivers}
    # Of two files of the same series, the one whose path is more like the gauge's is its own.
    best: dict[tuple[BasinFiles, frozenset[str]], float] = defaultdict(float)
    for file, own in owners.items():
        for group, likeness in own.items():
            best[group, frozenset(file.units)] = max(best[group, frozenset(file.units)], likeness)
    # Where some places have a file of these series, one that fits no gauge is another place's.
    local = {frozenset(file.units) for file in drivers if owners[file]}
    for file in drivers:
        series = frozenset(file.units)
        fitting = [group for group, own in owners[file].items() if own == best[group, series]]
        if not fitting and series not in local:
            fitting = [group for group in groups if not _is_of_another_gauge(file, group.gauge)]
        receivers = [group for group in fitting if group.overlaps(file)]
        for group in receivers:
            group.drivers.append(file)
        if not receivers:
            reason = "it has no date in common with the target" if fitting else "it fits no gauge"
            notes.append(f"{file.label} is left out: {reason}.")
        elif len(receivers) > 1:
            notes.append(
                f"{file.label} is given to {len(receivers)} basins. Check that it fits them."
            )
    notes += _keep_one_forcing(groups)
    complete = [group for group in groups if group.drivers or len(group.gauge.units) > 1]
    for group in (group for group in groups if group not in complete):
        notes.append(f"{group.gauge.label} has no drivers{', and is left out' * bool(complete)}.")
    return complete or groups, notes


def _keep_one_forcing(groups: list[BasinFiles]) -> list[str]:
    """Where several folders give a gauge the same series, as CAMELS' three forcings do, keep one.

    Otherwise the versions of the rain would compete as candidates.
    """
    rivals: list[tuple[BasinFiles, dict[Contents, str]]] = []
    for group in groups:
        alike = defaultdict(list)
        for file in group.drivers:
            if file.ids.keys() & group.gauge.ids.keys():
                alike[frozenset(name.lower() for name in file.units)].append(file)
        for files in alike.values():
            folders = [PurePosixPath(file.label).parent.parts for file in files]
            depth = len(PurePosixPath(os.path.commonpath([file.label for file in files])).parts)
            own = {file: "/".join(at[: depth + 1]) for file, at in zip(files, folders, strict=True)}
            # Folders of successive years are one forcing.
            overlap = max(file.start for file in files) < min(file.end for file in files)
            if overlap and len(set(own.values())) > 1:
                rivals.append((group, own))
    # The one that serves the most gauges, then the one that goes on longest, then the first.
    ends: dict[str, list[str]] = defaultdict(list)
    for _, own in rivals:
        for folder, end in {folder: file.end for file, folder in own.items()}.items():
            ends[folder].append(end[:4])
    best = sorted(sorted(ends), key=lambda own: (len(ends[own]), max(ends[own])), reverse=True)
    notes = {}
    for group, own in rivals:
        taken, *others = (folder for folder in best if folder in own.values())
        group.drivers = [file for file in group.drivers if own.get(file, taken) == taken]
        notes[taken, *others] = (
            f"There are {len(others) + 1} forcings, each with the same series. {taken or '.'} is "
            f"taken, and not {' or '.join(other or '.' for other in others)}. To take another, "
            "name its folder and that of the gauges."
        )
    return list(notes.values())


def _targets(files: list[Contents], target: str) -> dict[Contents, str]:
    """The files that hold a gauge's target, under any spelling, and its name in each."""
    holders = [file for file in files if target in file.units]
    is_flow = any(flow_in(file) == target for file in holders)
    known = {gauge for file in holders for gauge in file.ids}
    weather = {name for file in holders for name in file.units}

    def spelling(file: Contents) -> str | None:
        if known & file.ids.keys():
            return None
        if is_flow and (flow := flow_in(file)):
            return flow
        # A reanalysis has runoff too, but it does not repeat the gauge's own weather.
        others = ["runoff"] if is_flow and weather & file.units.keys() else []
        alike = (name for name in file.units if name.lower() in (target.lower(), *others))
        # A small q beside a flow Q is humidity.
        return next((name for name in alike if len(name) > 1), None)

    names = {file: target if target in file.units else spelling(file) for file in files}
    return {file: name for file, name in names.items() if name}


def _gauges(targets: dict[Contents, str], notes: list[str]) -> list[BasinFiles]:
    """Files that differ only by the dates in their names, and follow on, are one record."""
    pieces: dict[tuple[str, str], list[Contents]] = defaultdict(list)
    copies: dict[tuple[str, ...], Contents] = {}
    groups, repeats = [], []
    # Of one record in two formats, the one that states more units is kept.
    for file in sorted(targets, key=lambda file: -sum(map(bool, file.units.values()))):
        copies.setdefault((file.path.stem, file.start, file.end, targets[file]), file)
    for file, target in targets.items():
        first = copies[file.path.stem, file.start, file.end, target]
        if first.path.suffix != file.path.suffix:
            repeats.append(f"{file.label} is left out: it seems to be {first.label} again.")
        else:
            pieces[file.undated, target].append(file)
    if len(repeats) > _REPEATS_NAMED:
        repeats[1:] = [f"So are {len(repeats) - 1:,} more files, which repeat others."]
    notes += repeats
    for (_, target), own in pieces.items():
        last = None
        for file in sorted(own, key=lambda file: file.start):
            if not last or file.end <= last.end or int(file.start[:4]) > int(last.end[:4]) + 1:
                groups.append(BasinFiles(target, []))
            groups[-1].records.append(last := file)
    return groups


def _owners(
    file: Contents, groups: list[BasinFiles], everywhere: set[str]
) -> dict[BasinFiles, float]:
    """The basins whose gauge's path is most like the file's. A shared id outweighs any words."""
    words = file.words - everywhere
    shared = {
        group: (len(file.ids.keys() & group.gauge.ids), len(words & group.gauge.words))
        for group in groups
    }
    ids, count = most = max(shared.values())
    best = (group for group in groups if shared[group] == most != (0, 0))
    return {
        group: inf if ids else count
        for group in best
        if not _is_of_another_gauge(file, group.gauge)
    }


def _is_of_another_gauge(file: Contents, gauge: Contents) -> bool:
    """Whether they have different ids of one kind. A rain station's id is of another kind."""

    def kinds(own: Contents) -> set[str]:
        pattern = re.sub(r"\d+", "#", own.undated.rpartition("/")[2])
        return (
            {pattern, *(re.sub(r"\d", "#", each) for each in own.ids.values())}
            if own.ids
            else set()
        )

    return not file.ids.keys() & gauge.ids and bool(kinds(file) & kinds(gauge))
