"""Which files make a basin: a gauge's record, and the drivers whose names and dates go with it."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from math import inf

from tefs.study.contents import Contents

# A small q is humidity.
_FLOW = re.compile(r"^((?i:(stream)?flow|discharge|q_?obs)|Q)(\b|_)|00060")
_FLOW_UNITS = re.compile(r"m\W*[3³]|cf|ft|mm|l\W*s|cumec|ML", re.IGNORECASE)
_REPEATS_TOLD = 3


@dataclass(eq=False)
class Group:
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
        if _FLOW.search(name) and (not units or _FLOW_UNITS.search(units)):
            return name
    name, *others = file.units
    is_bare = not others and re.fullmatch(r"column_\d+|value", name, re.IGNORECASE)
    return name if is_bare and re.search("flow|discharge|_q_", file.path.name.lower()) else None


def grouped(files: list[Contents], target: str) -> tuple[list[Group], list[str]]:
    """And what a user should know: the files that were left out, or given to every basin."""
    notes: list[str] = []
    targets = _targets(files, target)
    groups = _gauges(targets, notes)
    drivers = [file for file in files if file not in targets]
    everywhere = set.intersection(*(file.words for file in files))
    owners = {file: _owners(file, groups, everywhere) for file in drivers}
    # Of two files of the same series, the one whose path is more like the gauge's is its own.
    best: dict[tuple[Group, frozenset[str]], float] = defaultdict(float)
    for file, own in owners.items():
        for group, likeness in own.items():
            best[group, frozenset(file.units)] = max(best[group, frozenset(file.units)], likeness)
    # Where some places have a file of these series, one that fits no gauge is another place's.
    local = {frozenset(file.units) for file in drivers if owners[file]}
    for file in drivers:
        series = frozenset(file.units)
        fitting = [group for group, own in owners[file].items() if own == best[group, series]]
        if not fitting and series not in local:
            fitting = [group for group in groups if not _is_elsewhere(file, group.gauge)]
        takers = [group for group in fitting if group.overlaps(file)]
        for group in takers:
            group.drivers.append(file)
        if not takers:
            reason = "it has no date in common with the target" if fitting else "it fits no gauge"
            notes.append(f"{file.label} is left out: {reason}.")
        elif len(takers) > 1:
            notes.append(f"{file.label} is given to {len(takers)} basins. Check that it fits them.")
    complete = [group for group in groups if group.drivers or len(group.gauge.units) > 1]
    for group in (group for group in groups if group not in complete):
        notes.append(f"{group.gauge.label} has no drivers{', and is left out' * bool(complete)}.")
    return complete or groups, notes


def _targets(files: list[Contents], target: str) -> dict[Contents, str]:
    """The target by another name is another river's, unless its file has a known gauge's id."""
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


def _gauges(targets: dict[Contents, str], notes: list[str]) -> list[Group]:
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
    if len(repeats) > _REPEATS_TOLD:
        repeats[1:] = [f"So are {len(repeats) - 1:,} more files, which repeat others."]
    notes += repeats
    for (_, target), own in pieces.items():
        last = None
        for file in sorted(own, key=lambda file: file.start):
            if not last or file.end <= last.end or int(file.start[:4]) > int(last.end[:4]) + 1:
                groups.append(Group(target, []))
            groups[-1].records.append(last := file)
    return groups


def _owners(file: Contents, groups: list[Group], everywhere: set[str]) -> dict[Group, float]:
    """Those with whose gauge the file shares the most words of its path. An id outweighs any."""
    words = file.words - everywhere
    shared = {
        group: (len(file.ids.keys() & group.gauge.ids), len(words & group.gauge.words))
        for group in groups
    }
    ids, count = most = max(shared.values())
    best = (group for group in groups if shared[group] == most != (0, 0))
    return {group: inf if ids else count for group in best if not _is_elsewhere(file, group.gauge)}


def _is_elsewhere(file: Contents, gauge: Contents) -> bool:
    """Their ids are of one kind, and differ. A rain station's id says nothing of the river."""

    def kinds(own: Contents) -> set[str]:
        pattern = re.sub(r"\d+", "#", own.undated.rpartition("/")[2])
        return (
            {pattern, *(re.sub(r"\d", "#", each) for each in own.ids.values())}
            if own.ids
            else set()
        )

    return not file.ids.keys() & gauge.ids and bool(kinds(file) & kinds(gauge))
