"""Pick the names and the units out of the lines above a table's first row."""

import re
from dataclasses import dataclass, field

from tefs.data.loading.read.model import Source
from tefs.data.loading.read.names import names_time
from tefs.data.loading.read.tables.dates import is_date
from tefs.data.loading.read.tables.layout import WHITESPACE, Layout, is_value, split
from tefs.settings import setting

_HEADER_ROWS = 5
_UNIT = (
    r"(?:[kcmµ]?m|in|inch(?:es)?|ft|feet|[km]?g|ml|l|s|sec|h|hr|d|day|month|yr|[hk]?pa|mb|mbar|"
    r"[km]?[wj]|(?:°|º|deg(?:rees?)?[ _]?)[cfk]?|[ck]|celsius|%|percent|cfs|cms|cumecs?|pp[mb]|"
    r"units?|none|1|-)(?:\*\*|\^)?(?:-?\d|[²³])?"
)
_IS_UNIT = re.compile(rf"{_UNIT}(?:[ /.*·]{_UNIT})*|[\[(].*[\])]", re.IGNORECASE).fullmatch
_IS_WIDTH_OR_RULE = re.compile(r"\d+[sdn]|[-=_:]{2,}").fullmatch
_IS_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d)?").fullmatch


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]
    units: list[str] = field(default_factory=list)


def find_header(
    above: list[str], first_row: list[str], layout: Layout, source: Source
) -> Header | None:
    """`above` holds every line before the first row of data."""
    given = source.options.header
    if given == 0:
        return None
    rows: list[Header] = []  # From the data upwards.
    misfit, is_nearest = None, True
    for number in range(len(above), (given or 1) - 1, -1):
        line = above[number - 1]
        fields = _fields(line, layout)
        if not any(fields):
            continue
        names = _line_up(fields, first_row, layout)
        is_comment = line.lstrip().startswith("#")
        has_time = any(map(names_time, fields)) and not any(map(is_date, fields))
        # A comment, or a line beyond other prose, must show that it belongs to the table.
        belongs = has_time or (is_nearest and (not is_comment or _is_units(fields)))
        if number == given or (names and belongs):
            rows.append(Header(number, names or fields))
        elif rows and not given:
            break
        elif not is_comment:
            if is_nearest and has_time and len(fields) > 1:
                misfit = Header(number, fields)
            is_nearest = False
        if len(rows) == _HEADER_ROWS and not given:
            break
    if not rows:
        if misfit:
            _report_misfit(misfit, layout, source)
        return None
    header = rows[-1] if given else _likeliest_names(rows)
    below = [row for row in rows if row.line > header.line]
    # Names may be gauge numbers or depths, but then the time column has no digit in its own.
    is_data = any(map(str.isdigit, "".join(header.names[layout.anchor :][:1])))
    other_values = max(sum(map(is_value, first_row)) - 1, 1)
    for row in [] if given else below + [header] * is_data:
        is_like_a_row = sum(map(is_value, row.names)) >= other_values
        if len(row.names) >= layout.width and is_like_a_row:
            raise source.error(
                f"'{row.names[layout.anchor]}' is not a date like those below it. Correct the "
                f"row, or give the line of the names with {setting('header')}.",
                row.line,
            )
    units = next((row.names for row in below if _is_units(row.names)), [])
    return Header(header.line, header.names, [unit.strip("[]()") for unit in units])


def _fields(line: str, layout: Layout) -> list[str]:
    line = line.lstrip(" ").lstrip("#")
    fields = split(line, layout.separator)
    if layout.separator == WHITESPACE and len(fields) > layout.width:
        # Aligned names may have single spaces in them, or units after them.
        for gap in (r"\t|\s{2,}", r"\s+(?![\[(\s])"):
            if len(wider := re.split(gap, line.strip())) == layout.width:
                return wider
    return fields


def _line_up(fields: list[str], first_row: list[str], layout: Layout) -> list[str] | None:
    """A name for each field of a row, if this line can be a header at all."""
    if len(fields) == layout.width:
        return fields
    if len(fields) > layout.width:
        # Rows may leave off their empty ends, but the time column must be where it is named.
        is_in_place = not any(fields[layout.width :]) or (
            names_time(fields[layout.anchor]) and not any(map(is_date, fields))
        )
        return fields if is_in_place and layout.separator != WHITESPACE else None
    if not any(first_row[len(fields) :]) and len(fields) > 1:
        return fields
    if len(fields) == layout.width - 1:
        after = layout.anchor + 1
        if layout.separator == WHITESPACE and _IS_CLOCK("".join(first_row[after : after + 1])):
            return [*fields[:after], "time", *fields[after:]]
        # R leaves out the name of the first column. A lone word is more likely a title.
        if len(fields) > 1 and (layout.anchor > 0 or not any(map(names_time, fields))):
            return ["", *fields]
    return None


def _is_units(fields: list[str]) -> bool:
    filled = [field for field in fields if field and not names_time(field)]
    return 2 * sum(bool(_IS_UNIT(field)) for field in filled) > len(filled)


def _likeliest_names(rows: list[Header]) -> Header:
    def merit(row: Header) -> tuple[int, ...]:
        filled = [name for name in row.names if name]
        is_decoration = all(map(_IS_WIDTH_OR_RULE, filled))
        is_full = len(set(filled)) >= max(2, len(row.names) - 1)
        has_time = any(map(names_time, filled))
        is_units = _is_units(filled) and not (has_time and row is rows[-1])
        units = sum(bool(_IS_UNIT(name)) for name in filled)
        return (
            not is_decoration,
            not is_units,
            is_full and has_time,
            is_full,
            -units * has_time,
            row.line,
        )

    return max(rows, key=merit)


def _report_misfit(header: Header, layout: Layout, source: Source) -> None:
    counts = f"has {len(header.names)} names, but the rows have {layout.width} fields"
    if layout.separator == WHITESPACE:
        source.warn(f"line {header.line} {counts}, so the columns are named by position")
        return
    raise source.error(
        f"the header {counts}. Put numbers with a decimal comma in quotes, or set "
        f"{setting('separator')} or {setting('header')}.",
        header.line,
    )
