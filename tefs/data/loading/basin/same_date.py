"""Average the rows that share a date, as the scenes of a satellite may."""

from dataclasses import replace

import numpy as np

from tefs.data.loading.basin.file_series import FileSeries, Reduced
from tefs.data.loading.read.model import Field
from tefs.data.loading.warning_log import WarningLog


def averages_repeats(field: Field) -> bool:
    prefer = field.source.options.prefer
    is_of_scenes = "repeated_dates" in field.source.decisions
    return prefer == "mean" or (is_of_scenes and prefer not in ("first", "last"))


def average_repeats(piece: FileSeries, notes: WarningLog) -> FileSeries:
    """The piece with one value for each stamp, if its rows of one date are to be averaged."""
    if not averages_repeats(piece.field) or piece.cells is not None:
        return piece
    _, rows, position = np.unique(piece.stamps.seconds, return_index=True, return_inverse=True)
    if len(rows) == len(position):
        return piece

    def reduce() -> Reduced:
        values = piece.reduced.values
        count = np.bincount(position, ~np.isnan(values))
        total = np.bincount(position, np.where(np.isnan(values), 0, values))
        text = f"{piece.field.source.label}: rows of the same date were averaged in"
        notes.add(text, f"{piece.field.name} ({np.sum(np.bincount(position) > 1)} dates)")
        return Reduced(total / np.where(count, count, np.nan), codes=piece.reduced.codes)

    lines = None if piece.lines is None else piece.lines[rows]
    return replace(piece, stamps=piece.stamps.take(rows), reduce=reduce, lines=lines)
