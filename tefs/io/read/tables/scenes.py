"""Tables of satellite scenes, whose dates may be inside a label and may be repeated."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from tefs.io.read.names import is_named
from tefs.io.read.tables.given_format import inside_text
from tefs.io.read.tables.table import Cells, Table, Timing, encode, fits
from tefs.timeline.calendars import DAY

_YEAR = r"(?:19|20)\d\d"
_MONTH = rf"{_YEAR}[-_.]?(?:0[1-9]|1[0-2])"
_DAY = rf"{_MONTH}[-_.]?[0-3]\d"
# The fullest first. Two digits after an underscore number a feature, and are no hour.
_STAMPS = (rf"{_DAY}(?:t?(?:\d\d){{1,3}}|_[0-2]\d[0-5]\d)", _DAY, rf"{_YEAR}[0-3]\d\d", _MONTH)
LABEL = rf"(?=.*[_:a-z])(?=[\w./: -]{{6,200}}$){inside_text('|'.join(_STAMPS))}"
_EARTH_ENGINE = r"system_(index|time_start)"
_OF_SCENES = r"(.*_)?(scene|tile|satellite|spacecraft|ndvi|evi|nd[wsm]i|savi|lai|fa?par)(_.*)?"
_FEATURE = r"_(?P<feature>\d{1,5}|[0-9a-f]{20})$"


def dates_in_labels(cells: Cells) -> Cells | None:
    """The digits of the date in each of such labels as 2015_01_17_0 and LC08_044034_20140318."""
    for stamp in map(inside_text, _STAMPS):
        if fits(cells, stamp).all():
            dates = pc.extract_regex(cells, f"(?i)^{stamp}$").field("date")
            return pc.replace_substring_regex(dates, r"\D", "")
    return None


def features(table: Table) -> Cells | None:
    """Earth Engine ends its index with the number of the region, where it was given several."""
    labels = table.columns.get("system:index")
    if labels is None or not fits(labels, rf".*\d{{4}}.*{_FEATURE}").all():
        return None
    # What is left must still hold the date, or the number was its day.
    dates, left = map(dates_in_labels, (labels, pc.replace_substring_regex(labels, _FEATURE, "")))
    numbers = pc.extract_regex(labels, _FEATURE).field("feature")
    is_apart = dates is not None and left is not None and dates.equals(left)
    return numbers if is_apart and len(pc.unique(numbers)) > 1 else None


def by_scene_date(table: Table, timing: Timing, keys: list[str]) -> Timing:
    """Mark a table of scenes so that its repeated dates are averaged, and not an error.

    `keys` are the columns that tell basins or variables apart.
    """
    dates = timing.seconds // DAY
    if (np.diff(dates) > 0).all():
        return timing
    days, position = np.unique(dates, return_inverse=True)
    for key in keys:
        position = position * len(table.lines) + encode(table.columns[key])[0]
    counts = np.unique(position, return_counts=True)[1]
    if len(days) < 3 or counts.max() == 1:
        return timing
    gap = np.median(np.diff(days))
    is_export = any(is_named(name, _EARTH_ENGINE) for name in table.columns)
    is_named_so = any(is_named(name, _OF_SCENES) for name in table.columns)
    # No gauge is read every few days, and on some of them twice.
    is_orbit = gap <= 16 and gap != 7 and 3 <= np.sum(counts > 1) < 0.9 * len(counts)
    is_orbit = is_orbit and not (timing.seconds % DAY).any()
    if not is_export and not (gap > 1 and (is_named_so or is_orbit)):
        return timing
    table.source.decisions["repeated_dates"] = "averaged"
    # The tiles of one pass are seconds apart.
    return replace(timing, seconds=timing.seconds // DAY * DAY) if gap > 1 else timing
