"""Join the fields of one series, from all files and members, into an array of runs and leads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import listing
from tefs.io import limits
from tefs.io.basin.file_series import FileSeries, choose_rows
from tefs.io.basin.reduce import BasinReducer
from tefs.io.read.field import Field, Members
from tefs.settings import setting
from tefs.timeline.calendars import Stamps

_IN_UTC = ("netcdf", "zarr", "GRIB")


@dataclass(frozen=True, eq=False)
class Leads:
    """The runs of one series that their files describe alike."""

    field: Field  # One of them.
    issued: Ints
    leads: Ints  # Seconds from the issue to the valid time, or to the end of a stated period.
    starts: Ints | None  # (runs, leads): seconds from the issue to the start of that period.
    is_given: Bools  # (runs, leads)
    members: list[str]
    values: Floats  # (runs, leads, members)


def is_in_utc(field: Field) -> bool:
    return field.source.decisions["format"] in _IN_UTC or field.stamps.zone.standard is not None


def gather(fields: Sequence[Field], basin: BasinReducer) -> Iterator[Leads]:
    alike: dict[object, list[FileSeries]] = defaultdict(list)
    for field in _of_basin(fields, basin):
        stamps = field.stamps
        placing = stamps.closing, stamps.bounds is None, stamps.basis, field.source.keeps_stamps
        key = field.units, field.statistic, field.step_type, is_in_utc(field), placing
        alike[key].append(basin.piece(field))
    for pieces in alike.values():
        yield _joined(pieces, basin)


def _of_basin(fields: Sequence[Field], basin: BasinReducer) -> list[Field]:
    """The mean of other basins is no forecast for this one, so their files are left out."""

    def has_basin(space: object) -> bool:
        if not isinstance(space, Members) or space.position(basin.member) is not None:
            return True
        return basin.region is not None and space.lon is not None and space.lat is not None

    if own := [field for field in fields if has_basin(field.space)]:
        return own
    space = fields[0].space
    assert isinstance(space, Members)
    raise fields[0].source.error(
        f"'{space.dimension}' has no basin '{basin.member}', only {listing(space.ids)}. Give the "
        f"basin one of these as its name or `member`, or a {setting('region')} if they are "
        "stations. If they are the members of an ensemble, call them member."
    )


def _times(piece: FileSeries) -> Ints:
    """The issue of each row, and the seconds from it to the start and to the end of the row."""
    stamps, field = piece.stamps, piece.field
    periods = np.stack([stamps.seconds] * 2) if stamps.bounds is None else stamps.bounds.T
    if field.issued is None:
        field.source.warn("it has no time of issue, so is one run that begins with its first value")
        issued = np.full(len(stamps.seconds), periods.min())
    else:
        issued = field.issued if piece.rows is None else field.issued[piece.rows]
    return np.vstack([issued, periods - issued])


def _joined(pieces: list[FileSeries], basin: BasinReducer) -> Leads:
    field = pieces[0].field
    # Members mostly share their stamps, which then need placing only once.
    times = {stamps: _times(piece) for stamps, piece in {p.stamps: p for p in pieces}.items()}
    issued, leads = (np.unique(np.concatenate([t[at] for t in times.values()])) for at in (0, 2))
    members = list(dict.fromkeys(piece.field.realization for piece in pieces))
    shape = len(issued), len(leads), len(members)
    remedy = "Keep fewer runs, leads or members."
    limits.check_limit(field.source.label, int(np.prod(shape)), limits.VALUES, "values", remedy)
    starts, is_given = np.zeros(shape[:2], np.int64), np.zeros(shape[:2], bool)
    places = {}
    for stamps, (issue, start, end) in times.items():
        at = np.searchsorted(issued, issue), np.searchsorted(leads, end)
        starts[at], is_given[at] = start, True
        places[stamps] = np.ravel_multi_index(at, shape[:2]) * len(members)
    keys = np.concatenate([places[p.stamps] + members.index(p.field.realization) for p in pieces])
    found = np.concatenate([piece.reduced.values for piece in pieces])
    if np.bincount(keys).max() > 1:
        kept = _without_repeats(pieces, times, keys, found, basin)
        keys, found = keys[kept], found[kept]
    values = np.full(shape, np.nan)
    values.flat[keys] = found
    stated = None if field.stamps.bounds is None else starts
    return Leads(field, issued, leads, stated, is_given, members, values)


def _without_repeats(
    pieces: list[FileSeries],
    times: dict[Stamps, Ints],
    keys: Ints,
    values: Floats,
    basin: BasinReducer,
) -> Ints:
    firsts = np.cumsum([0, *(len(piece.stamps.seconds) for piece in pieces)])

    def locate(position: int) -> tuple[str, str]:
        at = int(np.searchsorted(firsts, position, "right")) - 1
        piece, row = pieces[at], position - firsts[at]
        run = Stamps(times[piece.stamps][0], piece.stamps.calendar).text(row)
        when = f"{piece.stamps.text(row)} in the run of {run}"
        return piece.field.source.place(piece.lines, row), when

    field = pieces[0].field
    # An address's later answer has the revisions that its earlier ones lack.
    answers = np.repeat([piece.field.source.answer for piece in pieces], np.diff(firsts))
    latest = np.zeros(keys.max() + 1, np.int64)
    np.maximum.at(latest, keys, answers)
    prefer, is_latest = field.source.options.prefer, answers == latest[keys]
    prefer = prefer or ("the address" if answers.any() else None)
    return choose_rows(keys, values, prefer, locate, field.name, basin.notes, is_latest)
