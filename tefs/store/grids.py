"""Where a record's cells and regions lie, for its maps and its exports."""

import re

import numpy as np

from tefs.arrays import Bools, Floats
from tefs.selection.result import Region
from tefs.store.record import Record

MOST_PLACES = 20
"""For each cell with a value, in a grid that is still worth its axes."""
_PLACE_AND_LAG = re.compile(r"@[-+.\de]+,[-+.\de]+(?=[^@]*$)|\[t(-\d+)?\]$")


def variable_of(region: Region) -> str:
    """The map of sst@0,175_mean_3[t-1] is sst_mean_3."""
    return _PLACE_AND_LAG.sub("", str(region.driver))


def regions_on(record: Record, variable: str) -> list[tuple[Region, Bools]]:
    """Each with the cells of the variable's map that it has."""
    cells = record.maps[variable]
    places = list(zip(cells.lat, cells.lon, strict=True))
    own = [(r, set(r.cells)) for r in record.regions if variable_of(r) == variable]
    return [(region, np.array([place in area for place in places])) for region, area in own]


def has_axes(lat: Floats, lon: Floats) -> bool:
    """Whether the cells lie in rows of one latitude and columns of one longitude."""
    counts = len(np.unique(lat)), len(np.unique(lon))
    return counts[0] * counts[1] <= MOST_PLACES * len(lat) and min(counts) <= max(len(lat) / 2, 1)


def eastward(lon: Floats, whole: Bools | None = None) -> Floats:
    """Longitudes that rise without a jump from the western edge, which is at the widest gap.

    Cells that circle the globe are cut where they are fewest, and then far from those of `whole`,
    which are not cut through.
    """
    columns, column, counts = np.unique(lon % 360, return_inverse=True, return_counts=True)
    gaps = np.diff(columns, prepend=columns[-1] - 360)
    first = gaps.argmax()
    if gaps[first] < min(1.5 * np.median(gaps), 90):
        cut = np.zeros(len(columns)) if whole is None else np.bincount(column, whole)
        turns = np.exp(1j * np.radians(columns))
        nearness = (turns.conj() * (cut @ turns)).real
        first = np.lexsort((nearness, counts, cut))[0]
    return columns[column] + 360 * (column < first) - 360 * (columns[first] >= 180)
