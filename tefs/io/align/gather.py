"""Gather the wanted fields of all sources into the basin's records."""

from collections import defaultdict
from collections.abc import Sequence

from tefs.errors import suggestion
from tefs.io.align.clock import share_clock
from tefs.io.align.records import TimeSeries, group_pieces, join_pieces
from tefs.io.basin.file_series import average_repeats
from tefs.io.basin.reduce import BasinReducer
from tefs.io.options import ReadOptions
from tefs.io.read.field import Field, Members, Source, bare_id, possible_names
from tefs.io.read.names import asks_for
from tefs.settings import matches, setting


def read_records(
    sources: list[Source],
    basin: BasinReducer,
    options: ReadOptions,
    patterns: Sequence[str] = ("*",),
    target_ids: Sequence[str] = (),
    target: str | None = None,
) -> dict[str, TimeSeries]:
    """The records whose names fit a pattern, in file order. No other values are read."""
    _note_unused(sources, basin)
    share_clock(sources, target)
    namesakes: dict[str, list[Field]] = defaultdict(list)
    flags = [f for s in sources for f in s.flags if f.name != target and asks_for(f.name, patterns)]
    for field in [field for source in sources for field in source.fields] + flags:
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
        pieces = [average_repeats(p, basin.notes) for p in pieces if len(p.stamps.seconds)]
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


def _note_unused(sources: list[Source], basin: BasinReducer) -> None:
    """Warn of options that match nothing. A study's basins need not have the same columns."""
    fields = [field for source in sources for field in source.fields]
    if basin.region is not None and not any(field.space for field in fields):
        basin.notes.add("No file has a grid or stations, so the region is used only for the map")
    names = [field.name for field in fields] + [n for source in sources for n in source.set_aside]
    for key in ("ignore", "keep", "sums", "means", "running_totals"):
        for pattern in dict.fromkeys(p for s in sources for p in getattr(s.options, key)):
            if not any(matches(name, [pattern]) for name in names):
                hint = suggestion(pattern, names).removesuffix(".")
                basin.notes.add(f"Nothing fits '{pattern}' in {setting(key)}. {hint}")


def _fields_of_basin(
    fields: list[Field], basin: BasinReducer, target_ids: Sequence[str]
) -> list[Field]:
    """Leave out tables of the target's basins that lack this one; their mean is no stand-in."""
    known = set(map(bare_id, target_ids))
    return [
        field
        for field in fields
        if not isinstance(field.space, Members)
        or field.space.position(basin.member) is not None
        or known.isdisjoint(map(bare_id, field.space.ids))
    ]
