"""Tell measurements from identifiers, flags and spare parts of the date.

tefs does not use columns of text, identifiers, quality flags, coordinates or row numbers. Nor does
it use columns that repeat a part of the date, such as the day of the year. Quality flags include
FLUXNET's `_QC` columns and the reliability and quality columns of MODIS.

- To read such a column as data, name it in `keep`.
- To use a quality flag as a possible driver, you can also name it in `candidates`, in full or by a
  glob such as `*_QC`.
- A column of text with up to 20 different words can be the target. The words are then treated as
  classes.

Classes keep the order of an ordered categorical, in Parquet or in pandas. Without one, the usual
words are put in order: dry before normal before wet, low before high, and mild before severe. Other
labels are sorted by name, with their numbers by size, so `D2` comes before `D10`.

Constant and empty columns are read, but cannot be selected. `tefs inspect` names them in a warning.

**Several basins or variables in one column**

A table may hold the rows of many basins, with a column of basin ids. The ids are read as text, so
`01022500` keeps its leading zero.

A table may also hold many variables in one column of values. A second column must then say which
variable each row belongs to. tefs recognises that column by the name `variable`, `parameter` or
`element`, or by entries such as `PRCP` and `TMAX`. GHCN-Daily's CSV files therefore need no header.
One table may have both a basin column and a variable column, and a column of units.

A USGS file of several sites gives a basin for each. USGS numbers each site's series, and tefs drops
that number, so the daily flow of all the sites is `00060_00003`.

In a table of forecasts, each lead and each member of an ensemble is a series, dated by the time of
issue. With columns for the issue and the valid time, the rain 24 hours ahead is `rain_step24`. With
a column of leads alone it is `rain_lead1`, and a member adds an ending such as `_member3`.
"""

import re

import numpy as np
import pyarrow.compute as pc

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.io.place import LATITUDE, LONGITUDE
from tefs.io.read import names
from tefs.io.read.field import Source
from tefs.io.read.names import is_named
from tefs.io.read.tables.clock import ZONE_COLUMN
from tefs.io.read.tables.dates import DateColumn, is_compact_date, is_date, parse_dates
from tefs.io.read.tables.numbers import Numbers
from tefs.io.read.tables.scenes import features
from tefs.io.read.tables.table import Cells, Table, Timing, encode, fits
from tefs.settings import matches, setting
from tefs.timeline.calendars import DAY, YEAR_DAYS, from_date, to_date

_FLAG_LEVELS = 32
_STATISTIC = r"stat(istic)?_(id|cd|code)|statistic"
_NUMBER_OF_SERIES = r".*_(number|num|no|nr)"


def find_roles(
    table: Table, numbers: dict[str, Numbers | None], timing: Timing, endings: Cells | None
) -> tuple[dict[str, str], str | None, str | None]:
    """Why each column that is no data is set aside; and those that name basin and variable."""
    reasons = {
        name: reason
        for name, column in numbers.items()
        if (reason := _reason_to_set_aside(table, name, column, timing))
    }
    moments = timing.seconds
    if endings is not None:
        # Rows of one time but of different leads or members are no repeats.
        position, distinct = encode(endings)
        moments = moments * len(distinct) + position
    basin, quantity = _find_keys(table, moments, reasons)
    if not basin and not table.source.options.basin_column and (regions := features(table)):
        basin = "region of system:index"
        table.columns[basin] = regions
    if quantity and not table.has_header:
        # The value follows the name of its variable. What comes after it qualifies it.
        order = list(table.columns)
        after = [name for name in order[order.index(quantity) :] if numbers.get(name)]
        after = [n for n in after if n not in reasons and not matches(n, table.source.options.keep)]
        reasons |= {name: "flag" for name in after[1:] if _is_code_list(numbers[name])}
    if quantity:
        numbered = (name for name in numbers if is_named(name, _NUMBER_OF_SERIES))
        reasons |= {
            name: "identifier"
            for name in numbered
            if _goes_with(table, name, quantity) and not matches(name, table.source.options.keep)
        }
    keys = {basin: "names the basin", quantity: "names the variable"}
    return reasons | {name: reason for name, reason in keys.items() if name}, basin, quantity


def _goes_with(table: Table, name: str, key: str) -> bool:
    """Whether each entry of the column `key` has one entry in the other."""
    (own, cells), (position, keys) = encode(table.columns[name]), encode(table.columns[key])
    return len(np.unique(position * len(cells) + own)) == len(keys)


def _is_code_list(numbers: Numbers | None) -> bool:
    levels = np.unique(numbers.values[~np.isnan(numbers.values)]) if numbers else np.empty(0)
    return len(levels) <= _FLAG_LEVELS and not (levels % 1).any()


def _reason_to_set_aside(
    table: Table, name: str, numbers: Numbers | None, timing: Timing
) -> str | None:
    options = table.source.options
    if matches(name, options.ignore):
        return "ignored"
    if numbers is None:
        return "text"
    if matches(name, options.keep):
        return None
    values = numbers.values[np.isfinite(numbers.values)]
    is_whole = bool((values == np.round(values)).all())
    if not len(values) and names.is_nameless(name) and name != "value":
        return "no name and no values"
    if not len(values) and is_named(name, names.UNIT):
        return "text"
    if is_named(name, ZONE_COLUMN):
        return "time zone"
    if _follows_the_year(numbers, timing) or (is_whole and _is_date_part(name, numbers, timing)):
        return "part of the date"
    is_coordinate = is_named(name, LATITUDE) or is_named(name, LONGITUDE)
    is_coordinate |= name in ("x", "y") and list(table.columns)[:2] == ["x", "y"]
    if is_coordinate and len(np.unique(values)) <= max(1, len(values) / 10):
        return "coordinate"
    if _is_quality(table, name, values, is_whole):
        return "flag"
    if not is_whole:
        return None
    if is_named(name, names.ROW_NUMBER) and len(values) > 2 and (np.diff(values) == 1).all():
        return "row number"
    if _is_identifier(table, name, values, timing):
        return "identifier"
    # Q_RR qualifies RR, but Q_obs is a flow.
    qualifies = name[0] in "qQ" and name[1:].removeprefix("_") in table.columns
    levels = _FLAG_LEVELS if is_named(name, names.FLAG) else 10 * qualifies
    return "flag" if levels and len(np.unique(values)) <= levels else None


def _is_quality(table: Table, name: str, values: Floats, is_whole: bool) -> bool:
    """Flags that take many values: bit fields, and the share of a day's readings that are good."""
    suffix = re.fullmatch(r"(.+)[_ .-](?:qc|qa|flag)", name, re.IGNORECASE)
    if suffix and not is_whole and (suffix[1] in table.columns or name.endswith("_QC")):
        shares = values[values > -99]
        return bool(((shares >= 0) & (shares <= 1)).all())
    # With no flow beside it, flow_qc is a flow that has been checked.
    return is_whole and bool(
        is_named(name, names.BIT_FIELD) or (suffix and suffix[1] in table.columns)
    )


def _follows_the_year(numbers: Numbers, timing: Timing) -> bool:
    """As a decimal date or a water year does."""
    years = 1970 + timing.seconds / (YEAR_DAYS["standard"] * DAY)
    return bool((np.abs(numbers.values - years) < 1.01).all())


def _is_date_part(name: str, numbers: Numbers, timing: Timing) -> bool:
    if is_named(name, names.SPARE_DATE_PART):
        return True
    may_be_time = names.is_nameless(name) or names.names_time(name)
    if may_be_time and _is_other_clock(numbers.values, timing.seconds):
        return True
    if names.names_time(name):
        return bool((numbers.values > 180_000).any())  # A second date, as YYYYMM or longer.
    # MM may be a month or millimetres, and DD a day or a direction.
    for part in ("month", "day", "hour"):
        if is_named(name, rf"{names.DATE_PARTS[part][0]}|(.*_)?{part}(_.*)?"):
            _, month, day = to_date(timing.seconds)
            actual = {"month": month, "day": day, "hour": timing.seconds % DAY // 3600}
            return bool((numbers.values == actual[part]).all())
    return False


def _is_other_clock(values: Floats, seconds: Ints) -> bool:
    """The same times in another zone: their dates as YYYYMMDD, or their times of day as HHMM."""
    if np.isnan(values).any() or not 0 < np.ptp(values) <= values.max() < 10**8:
        return False
    whole = values.astype(np.int64)
    days, exists = from_date(whole // 10_000, whole // 100 % 100, whole % 100)
    ahead = (whole // 100 * 3600 + whole % 100 * 60 - seconds) % DAY
    is_clock = whole.max() <= 2400 and not np.ptp(ahead)
    return bool(is_clock or (exists & (np.abs(days - seconds) < 2 * DAY)).all())


def _is_identifier(table: Table, name: str, values: Floats, timing: Timing) -> bool:
    if is_named(name, names.IDENTIFIER) or not len(values):
        return is_named(name, names.IDENTIFIER)
    if table.has_header:
        return bool(np.ptp(values) == 0 and fits(table.columns[name][:1], r"0\d{4,}")[0])
    order = list(table.columns)
    is_before_date = timing.columns[0] in order[order.index(name) + 1 :]
    return is_before_date and len(np.unique(values)) <= max(1, len(values) / 10)


def _find_keys(
    table: Table, seconds: Ints, reasons: dict[str, str]
) -> tuple[str | None, str | None]:
    """The columns of a long table that name the basin of each row, and its quantity."""
    given = table.source.options.basin_column
    labels = [name for name, why in reasons.items() if why in ("text", "identifier")]
    labels = [name for name in labels if len(pc.unique(table.columns[name])) > 1]
    if given:
        basin = None if given == "none" else table.find(given, setting("basin_column"))
    else:
        named = [name for name in labels if is_named(name, names.BASIN)]
        # A column with an id for every row numbers the rows.
        named = [n for n in named if len(pc.unique(table.columns[n])) <= len(seconds) / 2]
        basin = min(named, key=lambda name: "name" in name.lower(), default=None)
    # Variables that share no date are still not one series.
    quantity = table.quantity or next((n for n in labels if is_named(n, names.QUANTITY)), None)
    quantity = None if quantity == basin else quantity
    if (np.diff(seconds) > 0).all():
        return basin, quantity

    def distinct(*keys: str | None) -> int:
        combined = np.unique(seconds, return_inverse=True)[1]
        for key in filter(None, keys):
            positions, cells = encode(table.columns[key])
            combined = combined * len(cells) + positions
        return len(np.unique(combined))

    quantities = [n for n in table.columns if is_named(n, names.QUANTITY) and n != basin]
    quantity = quantity or next(
        (n for n in quantities if distinct(basin, n) > distinct(basin)), None
    )
    # A day's least and greatest temperature are two series.
    for name in (n for n in table.columns if is_named(n, _STATISTIC)):
        if quantities and distinct(basin, quantity, name) > distinct(basin, quantity):
            quantity = quantity or quantities[0]
            parts = table.columns[quantity], table.columns[name]
            table.columns[quantity] = pc.binary_join_element_wise(*parts, "_")
    others = [n for n in labels if n not in (basin, quantity) and _may_be_key(table, n)]
    if np.ptp(seconds):  # Then an id for every row is no basin's.
        others = [n for n in others if len(pc.unique(table.columns[n])) < len(seconds)]
    kinds = [name for name in others if not quantity and _lists_variables(table, name)]

    def telling_apart(quantity: str | None) -> str | None:
        if basin or given or distinct(quantity) >= 0.75 * len(seconds):
            return basin
        places = (name for name in others if name not in kinds)
        return next((n for n in places if distinct(quantity, n) > 0.95 * len(seconds)), None)

    place = telling_apart(quantity)
    for kind in kinds[:1]:
        if distinct(place) < distinct(place, kind):
            return telling_apart(kind), kind
    return place, quantity


def _may_be_key(table: Table, name: str) -> bool:
    is_other = any(is_named(name, kind) for kind in (names.FLAG, names.UNIT, ZONE_COLUMN))
    return not is_other and not is_date(table.columns[name][0].as_py())


def _lists_variables(table: Table, name: str) -> bool:
    """By its entries, or because they have different units, which basins do not."""
    entries = pc.unique(table.columns[name])[:200].to_pylist()
    units = (other for other in table.columns if is_named(other, names.UNIT))
    return any(is_named(entry, names.MEASUREMENT) for entry in entries) or any(
        len(pc.unique(table.columns[unit])) > 1 and _goes_with(table, unit, name) for unit in units
    )


def dated_otherwise(table: Table, timing: Timing, measured: list[str]) -> dict[str, InputError]:
    """An error for each column that belongs to a second table, with its own dates, beside it."""
    blocks: list[tuple[list[str], list[str]]] = []  # Columns of dates, and the values after them.
    is_measured = set(measured)
    for name in table.columns:
        if name in is_measured:
            if blocks:
                blocks[-1][1].append(name)
        elif name in timing.columns or _holds_dates(table, name):
            if not blocks or blocks[-1][1]:
                blocks.append(([], []))
            blocks[-1][0].append(name)
    faults = {}
    for dates, values in blocks:
        is_other = values and set(dates).isdisjoint(timing.columns)
        if is_other and (row := _first_other_period(table, dates[0], timing)) is not None:
            for name in values:
                faults[name] = table.source.error(
                    f"'{name}' follows the dates in '{dates[0]}', which are not those in "
                    f"'{timing.columns[0]}'. Save it with its dates in a file of its own, or, if "
                    f"they do not date it, name '{dates[0]}' in {setting('ignore')}.",
                    table.lines[row],
                )
    return faults


def _holds_dates(table: Table, name: str) -> bool:
    first = table.columns[name][0].as_py()
    return (
        (names.names_time(name) or names.is_nameless(name) or is_named(name, r"dat(e|um)\d+"))
        and bool(is_date(first) or (is_compact_date(first) and not names.is_nameless(name)))
        and not matches(name, table.source.options.ignore)
    )


def _first_other_period(table: Table, name: str, timing: Timing) -> int | None:
    """The first row that this column dates differently. A constant date does not count."""
    rows = np.flatnonzero(~fits(table.columns[name], ""))
    scratch = Source(table.source.label, table.source.options)
    try:
        other, _ = parse_dates(DateColumn(name, table.columns[name].take(rows), scratch))
    except InputError:
        return None
    own, stamps = timing.seconds[rows], np.unique(timing.seconds)
    if len(stamps) < 2 or len(np.unique(other)) <= max(len(np.unique(own // DAY)) / 2, 1):
        return None
    step = max(np.median(np.diff(stamps)), 0 if (other % DAY).any() else DAY)
    return next(iter(rows[np.abs(other - own) >= step].tolist()), None)
