"""Find a text table's header, and the meanings, units and missing codes in the text around it."""

import re
from dataclasses import dataclass, field

from tefs.io.read.field import Source
from tefs.io.read.names import DATE_PARTS, UNIT, is_named, names_time
from tefs.io.read.tables.dates import is_date
from tefs.io.read.tables.layout import WHITESPACE, TextLayout, is_value, split
from tefs.settings import setting

_HEADER_ROWS = 5
_UNIT = (
    r"(?:[kcmµ]?m|(?:milli|centi)?met(?:er|re)s?|in|inch(?:es)?|ft|feet|[km]?g|ml|l|s|sec|h|hr|"
    r"hours?|d|days?|month|yr|[hk]?pa|mb|mbar|[km]?[wj]|(?:°|º|deg(?:rees?)?[ _]?)[cfk]?|[ck]|"
    r"(?:\w+ )?celsius|%|percent|cfs|cms|cumecs?|pp[mb]|units?|none|1|-)(?:\*\*|\^)?(?:-?\d|[²³])?"
)
_UNITS = rf"(?:0\.0*1 ?)?{_UNIT}(?:[ /.*·]{_UNIT}){{0,5}}"
is_unit = re.compile(_UNITS, re.IGNORECASE).fullmatch
_IS_UNIT = re.compile(rf"{_UNITS}|[\[(].*[\])]", re.IGNORECASE).fullmatch
_IS_WIDTH_OR_RULE = re.compile(r"\d+[sdn]|[-=_:]{2,}").fullmatch
_IS_TITLE = re.compile(r"[^,;|\t]*").fullmatch
_IS_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d)?").fullmatch
_LONGEST_LINE = 600
_MENTIONS_MISSING = re.compile(r"missing|no[ _-]?data|fill[ _]?value|fehl|manquant", re.IGNORECASE)
_CODE = re.compile(r"(?<![\w.-])(?:(?:-\d+|9{3,}|8{3,})(?:\.\d+)?|99\.9+(?! ?%))(?![\w-])")
_ENTRY = re.compile(r"(?:\d+- ?\d+ +)?(?P<name>\w.*?)(?:[=:;,\t]|  | - )(?P<text>.+)")
_CONTINUED = re.compile(r"\n {6,}(?![^\n]{0,20}[=:])")
# In brackets, after 'in', or as the last field.
_UNIT_PLACES = (r"[(\[](?:in )?([^()\[\]]+)[)\]]", r"\bin ((?:0\.0*1 )?[^\s,;)]+)", r"([^;,\t]+)$")
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_MEANING_KEY = r"(parameter|variable|quantity)(_?name)?|parametertype_name|.*zeitreihe"


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]
    units: list[str] = field(default_factory=list)


def find_header(
    above: list[str], first_row: list[str], layout: TextLayout, source: Source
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
            if not given and any(names_time(name) for row in rows for name in row.names):
                break  # What stands above the gap is another table.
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
    # A spreadsheet pads a title to the width of the table.
    is_title = not any(header.names[1:]) and _IS_TITLE(header.names[0])
    if is_title and (
        len(header.names) == 1 or (layout.width > 2 and not names_time(header.names[0]))
    ):
        return None
    below = [row for row in rows if row.line > header.line]
    if not given and (stray := _row_of_data(header, below, first_row, layout)):
        upper = next((row for row in rows if row.line == stray.line - 1), None)
        if not upper or not (names := _with_sites(upper.names, stray.names, layout)):
            raise source.error(
                f"'{stray.names[layout.stamp_field]}' is not a date like those below it. Correct "
                f"the row, or give the line of the names with {setting('header')}.",
                stray.line,
            )
        header = Header(upper.line, names)
    units = next((row.names for row in below if _is_units(row.names)), [])
    if layout.separator == WHITESPACE and not units:
        units = _units_after_date(header.names, "".join(above[header.line :][:1]).split())
    return Header(header.line, header.names, [unit.strip("[]()") for unit in units])


def _with_sites(names: list[str], sites: list[str], layout: TextLayout) -> list[str] | None:
    """Names from two rows: a variable that spans several columns, and the number of each site."""
    after = layout.stamp_field + 1
    variables = names[after:]
    for at in range(1, len(variables)):
        variables[at] = variables[at] or variables[at - 1]
    pairs = [f"{name}_{site}" for name, site in zip(variables, sites[after:], strict=False)]
    is_needed = len(set(variables)) < len(variables) == len(set(pairs))
    # HYPE's files have a zero where the date would be, even with one site.
    corner = sites[layout.stamp_field]
    is_heading = corner == "0" or (is_needed and not re.search(r"\d", corner))
    if is_heading and all(variables) and all(map(str.isdigit, sites[after:])):
        return [name or other for name, other in zip(names[:after], sites, strict=False)] + pairs
    return None


def _row_of_data(
    header: Header, below: list[Header], first_row: list[str], layout: TextLayout
) -> Header | None:
    """A first row whose date is faulty must not pass for a line of the header."""
    # Names may be gauge numbers or depths, but then the time column has no digit in its own.
    is_data = any(map(str.isdigit, "".join(header.names[layout.stamp_field :][:1])))
    words = {name for name in header.names if name and not is_value(name)}
    is_data |= not any(map(names_time, words)) and not words.isdisjoint(first_row)
    other_values = max(sum(map(is_value, first_row)) - 1, 1)
    for row in below + [header] * is_data:
        is_like_a_row = sum(map(is_value, row.names)) >= other_values
        if len(row.names) >= layout.width and is_like_a_row:
            return row
    return None


def _fields(line: str, layout: TextLayout) -> list[str]:
    line = line.lstrip(" ").lstrip("#")
    fields = split(line, layout.separator)
    if layout.separator == WHITESPACE and len(fields) > layout.width:
        # Aligned names may have single spaces in them, or units after them.
        for gap in (r"\t|\s{2,}", r"\s+(?![\[(\s])"):
            if len(wider := re.split(gap, line.strip())) == layout.width:
                return wider
    return fields


def _line_up(fields: list[str], first_row: list[str], layout: TextLayout) -> list[str] | None:
    """A name for each field of a row, if this line can be a header at all."""
    count, after = len(fields), layout.stamp_field + 1
    has_clock = layout.separator == WHITESPACE and _IS_CLOCK("".join(first_row[after : after + 1]))
    # A date and its time of day may share one name.
    with_clock = [*fields[:after], "time", *fields[after:]]
    if has_clock and count == layout.fullest - 1:
        return with_clock
    # Rows may leave off their empty ends, and others go on with a remark.
    is_whole = count in layout.widths and count >= layout.fullest and not any(map(is_value, fields))
    if count == layout.width or is_whole:
        return fields
    time = "".join(fields[layout.stamp_field : after])
    is_in_place = (names_time(time) or time == "system:index") and not any(map(is_date, fields))
    if count > layout.width:
        years = (name for name, cell in zip(fields, first_row, strict=False) if len(cell) == 4)
        is_in_place = is_in_place or (not layout.is_dated and any(map(names_time, years)))
        has_spare_ends = is_in_place or not any(fields[layout.width :])
        return fields if has_spare_ends and layout.separator != WHITESPACE else None
    if not any(first_row[count:]) and count > 1 and len(first_row) >= layout.width:
        return fields
    if count == layout.width - layout.span + 1:
        return [*fields[:after], *[""] * (layout.span - 1), *fields[after:]]
    if has_clock and (count == layout.width - 1 or count + 1 in layout.widths):
        return with_clock
    if is_in_place and count >= max(layout.fullest, 2) and not has_clock:
        return fields
    # R leaves out the name of the first column. A lone word is more likely a title.
    is_shifted = not is_in_place and (layout.stamp_field > 0 or not any(map(names_time, fields)))
    is_shifted = is_shifted and count == layout.width - 1 and count > 1
    return ["", *fields] if is_shifted and count not in layout.widths else None


def _units_after_date(names: list[str], words: list[str]) -> list[str]:
    """Line up a row of units that has no entries for the date columns, as between spaces."""
    bare = names[: max(len(names) - len(words), 0)]
    parts = "|".join(part[0] for part in DATE_PARTS.values())
    is_in_line = bare and all(names_time(name) or is_named(name, parts) for name in bare)
    return [""] * len(bare) + words if is_in_line and all(map(_IS_UNIT, words)) else []


def _is_units(fields: list[str]) -> bool:
    filled = [field for field in fields if field and not names_time(field)]
    return 2 * sum(bool(_IS_UNIT(field)) for field in filled) > len(filled)


def _likeliest_names(rows: list[Header]) -> Header:
    def score(row: Header) -> tuple[int, ...]:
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

    return max(rows, key=score)


def _report_misfit(header: Header, layout: TextLayout, source: Source) -> None:
    counts = f"has {len(header.names)} names, but the rows have {layout.width} fields"
    if layout.separator == WHITESPACE:
        source.warn(f"line {header.line} {counts}, so the columns are named by position")
        return
    if len(header.names) > layout.width:
        remedy = f"If they leave out their last ones, set {setting('header')} to {header.line}."
        raise source.error(f"the header {counts}. {remedy}", header.line)
    raise source.error(
        f"the header {counts}. Put numbers with a decimal comma in quotes, or set "
        f"{setting('header')} to 0 to name the columns by position.",
        header.line,
    )


def declared_codes(above: list[str], footer: list[str]) -> tuple[float, ...]:
    declaring = [line for line in above + footer if _MENTIONS_MISSING.search(line)]
    declaring += [line for line in footer[:1] if _CODE.fullmatch(line.strip(" \t,;"))]
    return tuple(float(code) for line in declaring for code in _CODE.findall(line))


def read_legend(preamble: list[str]) -> dict[str, str]:
    """The text after each name, from lines such as 'RH = daily rain (in 0.1 mm)'."""
    text = "\n".join(line[:_LONGEST_LINE].replace('"', "").lstrip("#%!/") for line in preamble)
    legend = {}
    for line in _CONTINUED.sub(" ", text).split("\n"):
        entry = _ENTRY.match(line[:_LONGEST_LINE].strip())
        if entry and re.search(r"[^\W\d]|%", entry["text"]):
            # As in 'series,units,mm'.
            if (inner := _ENTRY.match(entry["text"])) and is_named(inner["name"], UNIT):
                entry = inner
            legend[entry["name"].strip()] = entry["text"].strip(" \t=:;,")
    return legend


def meaning_and_unit(
    legend: dict[str, str], name: str, is_alone: bool
) -> tuple[str | None, str | None]:
    """From the legend. If the table has one series, lines such as 'Unit: mm' apply to it."""

    def stated(key: str) -> str | None:
        return next((legend[each] for each in legend if is_alone and is_named(each, key)), None)

    meaning = legend.get(name) or stated(_MEANING_KEY)
    texts = [text for text in (legend.get(name), stated(UNIT), meaning) if text]
    # HYPE's first line gives the unit of all its columns.
    texts += re.findall(r"; unit=([^;]+);", legend.get("model", ""))
    found = (each for text in texts for place in _UNIT_PLACES for each in re.findall(place, text))
    in_name = [each.strip(" .") for each in _UNIT_IN_NAME.findall(name)]
    known = filter(is_unit, [*in_name, *(each.strip(" .") for each in found if each.strip("1- "))])
    # Brackets may as well hold a place or a source.
    like_units = (each for each in in_name if re.search(r"[/°%²³^]|-\d", each))
    return meaning, next(known, next(like_units, None))
