"""The study that `tefs init` writes."""

import json
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from tefs.errors import InputError, listing, suggestion
from tefs.io.folders import data_files
from tefs.io.load import members
from tefs.io.options import ReadOptions, region_from
from tefs.io.read.names import names_gauged_flow
from tefs.scaffold.grouping import BasinFiles, Contents, contents_of, flow_in, grouped
from tefs.settings import validated

_LIKELY_TARGET = re.compile(
    r"flow|discharge|runoff|00060|^q(obs|_|\b)|vhi|ndvi|^column_|^value$", re.IGNORECASE
)
_TEMPLATE = """\
# Paths are relative to this file. `tefs select --help` explains the keys of the analysis.
name: {name}
basins:
{basins}
# The files hold: {variables}
target: {target}
{given}
leads: 3                   # forecast 1 to 3 steps ahead

# rename: {{Q: flow}}        # one name for series that the basins spell differently
# units: {{flow: m³/s}}      # for series whose files give none
# gauges: gauges.csv       # each basin's id, latitude and longitude, for the map
# candidates: ["rain*"]    # by default every other series
# test_from: 2015-01-01    # by default the last quarter of the rows
# by: season               # also compare the drivers between seasons
# alpha: 0.05              # the accepted chance of selecting any non-driver
# trailing_means: [4w, 12w]  # more candidates, for a long memory
# log_target: true         # for flashy rivers
# reselect_after: 30d      # in between, new rows only get forecasts, which is far cheaper
# schedule: "0 6 * * *"    # cron, for `tefs serve`
"""


def starter_study(
    out: Path, paths: list[Path], target: str | None, region: str | None, keys: dict[str, Any]
) -> tuple[str, str, list[str]]:
    """The text of a study of these files and folders, what was guessed, and notes on the files."""
    options = validated(ReadOptions, keys)
    files, errors = contents_of(paths, options)
    names = list(dict.fromkeys(name for file in files for name in file.units))
    by_gauge = _tables_by_gauge(files, target, options)
    names = [file.path.stem for file in by_gauge[::-1]] or names
    flows = Counter(filter(None, map(flow_in, files))).most_common(1)
    likely = [*(name for name, _ in flows), *filter(_LIKELY_TARGET.search, names), names[-1]]
    target = names[-1] if by_gauge else target or likely[0]
    if target not in names:
        hint = " ".join([suggestion(target, names), *errors[:1]])
        raise InputError(f"No file holds the target '{target}'. {hint}")
    groups, notes = ([], []) if by_gauge else grouped(files, target)
    notes += [f"A file is left out. {error}" for error in errors]

    def relative(path: Path) -> str:
        return Path(os.path.relpath(path, out.parent)).as_posix()

    entries = {group: _files_or_folders(group, paths) for group in groups}
    own_names = _names(entries)
    if by_gauge:
        listed = _yaml([relative(file.path) for file in by_gauge])
        gauges = map(_yaml, by_gauge[0].units)
        lines = [f"  {gauge}: {{files: {listed}, member: {gauge}}}" for gauge in gauges]
    elif all(
        len(own) == 1 and group.target == target and own_names[group] in (own[0].stem, own[0].name)
        for group, own in entries.items()
    ):
        lines = [f"  - {_yaml(relative(own[0]))}" for own in entries.values()]
        lines.append("# Each is a basin. A glob, such as data/*.csv, picks up new ones.")
    else:
        lines = []
        for group, own in entries.items():
            gauge = group.gauge
            ids = members([gauge.path], options, target=group.target) if gauge.has_members else []
            for member in ids or [""]:
                name = member if member not in own_names.values() else f"{gauge.path.stem} {member}"
                lines.append(f"  {_yaml(name or own_names[group])}:")
                lines.append(f"    files: {_yaml([relative(path) for path in own])}")
                lines += [f"    member: {_yaml(member)}"] * bool(member)
                lines += [f"    target: {_yaml(group.target)}"] * (group.target != target)
    if area := region_from(region, Path()):
        keys = {**keys, "region": relative(area) if isinstance(area, Path) else area}
    text = _TEMPLATE.format(
        name=_yaml(out.absolute().parent.name if out.stem == "study" else out.stem),
        basins="\n".join(lines),
        variables=listing(map(_yaml, dict.fromkeys([target, *names]))),
        target=_yaml(target),
        given="".join(f"{key}: {_yaml(value)}\n" for key, value in keys.items()),
    )
    count = sum(not line.startswith(("    ", "#")) for line in lines)
    layout = f"{count} basins" if count > 1 else "one basin"
    return text, f"'{target}' as the target and {layout}", notes


def _tables_by_gauge(
    files: list[Contents], target: str | None, options: ReadOptions
) -> list[Contents]:
    """Those with a column for each gauge, and the target's first. Empty for any other layout."""
    for file in files:
        stem = file.path.stem
        is_target = stem == target if target else names_gauged_flow(stem) and not flow_in(file)
        others = [
            own for own in files if own is not file and len(own.units.keys() & file.units) > 1
        ]
        if is_target and others and members([file.path], options, target=stem) == list(file.units):
            return [file, *others]
    return []


def _files_or_folders(group: BasinFiles, given: list[Path]) -> list[Path]:
    """A folder stands for its files if they are all the basin's, so that new ones are picked up."""
    files = [file.path for file in (*group.records, *group.drivers)]
    # A lone file that is named after its gauge lies where other gauges' files would.
    of_one_gauge = [
        [file.path]
        for file in (*group.records, *group.drivers)
        if file.ids.keys() & group.gauge.ids.keys()
        and not any(each in file.path.parent.name.lower() for each in file.ids.values())
    ]
    whole = {
        folder
        for folder in {file.parent for file in files}
        if any(map(folder.is_relative_to, given))
        and set(held := list(data_files(folder))) <= set(files)
        and held not in of_one_gauge
    }
    return list(dict.fromkeys(file.parent if file.parent in whole else file for file in files))


def _names(entries: dict[BasinFiles, list[Path]]) -> dict[BasinFiles, str]:
    """Name each basin by the id that its files share, else its first file, else its whole path."""
    names = {}
    for group, (first, *_) in entries.items():
        ids = group.gauge.ids
        shared = {ids[each] for file in group.drivers for each in file.ids if each in ids}
        own = first.stem if first == group.gauge.path else first.absolute().name
        names[group] = max(sorted(shared), key=len, default=own)
    uses = Counter(names.values())
    return {group: name if uses[name] == 1 else group.gauge.label for group, name in names.items()}


def _yaml(value: Any) -> str:
    """JSON is YAML, and safe for any name."""
    if isinstance(value, str) and re.fullmatch(r"\w[\w./-]*", value) and value.lower() != "null":
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)
