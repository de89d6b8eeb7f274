"""Of an address's answers, the latest that has a row for a date decides its value."""

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.basin.file_series import FileSeries
from tefs.io.read.field import Field


def are_of_one_address(one: Field, other: Field) -> bool:
    a, b = one.source, other.source
    return bool(a.answer and b.answer) and a.prefix == b.prefix and a.answer != b.answer


def within_values(seconds: Ints, values: Floats) -> Bools:
    """The rows from the first value to the last.

    A gap between them is a value that was withdrawn. Outside them, services pad an answer with
    gaps for the days that they no longer have, or do not have yet.
    """
    known = seconds[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(seconds), bool)
    return (seconds >= known.min()) & (seconds <= known.max())


def standing_rows(pieces: list[FileSeries], keys: Ints, rows: Ints) -> Ints:
    """`rows` without those that are replaced. They, and `keys`, are of the pieces end to end."""
    sources = [piece.field.source for piece in pieces]
    if sum(bool(source.answer) for source in sources) < 2:
        return rows
    sizes = [len(piece.stamps.seconds) for piece in pieces]
    inside = np.concatenate([within_values(p.stamps.seconds, p.reduced.values) for p in pieces])
    answer = np.repeat([source.answer for source in sources], sizes)
    rank = (answer + inside * answer.max())[rows]
    address = np.repeat(np.unique([s.prefix for s in sources], return_inverse=True)[1], sizes)
    _, place = np.unique(keys[rows] * len(pieces) + address[rows], return_inverse=True)
    best = np.zeros(len(rows), np.int64)
    np.maximum.at(best, place, rank)
    return rows[rank == best[place]]
