"""Find when each row of a table of forecasts was issued, when it is valid, and for which member."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Floats, Ints
from tefs.io import limits
from tefs.io.read.leads import ISSUED, LEAD, MEMBER, UNIT, VALID, valid_times
from tefs.io.read.names import END_OF_PERIOD, QUANTITY, is_named, names_time, plain
from tefs.io.read.tables.clock import stated_offsets
from tefs.io.read.tables.dates import DateColumn, is_compact_date, is_date, written_dates
from tefs.io.read.tables.layout import is_number
from tefs.io.read.tables.table import Cells, Table, Timing, encode
from tefs.io.read.tables.text import whole_rows
from tefs.io.read.tables.timing import find_timing, with_clock
from tefs.timeline.calendars import DAY, Stamps
from tefs.timeline.zones import Zone

_APART = r"(?:^|[\s_.-]+|(?=\+))"
_BRACKET = r"(?P<bracket> ?[(\[].*[)\]])?"
# As in rain_lead1, rain_d1, rain_24h, rain t+1 or plain 1.
_LEAD_COLUMN = re.compile(
    rf"(?P<stem>.*?){_APART}(?P<word>(?:{LEAD}|{UNIT}|t|l)[\s_]?)?\+?(?P<number>\d+)"
    rf"[\s_]?(?P<unit>{UNIT})?(?:[\s_]ahead)?{_BRACKET}",
    re.IGNORECASE,
)
_MEMBER_COLUMN = re.compile(
    rf"(?P<stem>.*?){_APART}(?:{MEMBER}|mem|m)[\s_]?(?P<number>\d+){_BRACKET}", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class RunRows:
    table: Table  # With a row for each lead and member, and without the columns that say so.
    timing: Timing  # Its seconds are the valid times.
    stamps: Stamps
    issued: Ints | None
    members: Cells

    @property
    def keys(self) -> Cells:
        """Equal for the rows of one run and member."""
        issued = pa.array(self.timing.seconds * 0 if self.issued is None else self.issued)
        return pc.binary_join_element_wise(issued.cast(pa.string()), self.members, " ")


def run_rows(table: Table) -> RunRows:
    table = _with_member_rows(_without_cut_row(table))
    dated = [name for name, cells in table.columns.items() if _has_dates(name, cells)]
    issue = next((name for name in dated if is_named(name, ISSUED)), None)
    others = sorted((n for n in dated if n != issue), key=lambda n: not is_named(n, VALID))
    lead = next((n for n in table.columns if is_named(n, LEAD) and n not in dated), None)
    if not lead and len(dated) < 2 and not any(is_named(name, VALID) for name in others):
        table, lead = _with_lead_rows(table, dated, is_sure=bool(issue))
    if issue and not (lead or others):
        raise table.source.error(
            f"'{issue}' says when it was issued, but nothing says how far ahead a value lies. "
            "Add a column such as lead_days or valid_time."
        )
    member = next((name for name in table.columns if is_named(name, MEMBER)), None)
    members = table.columns[member] if member else pa.repeat("", len(table.lines))
    rest = {name: cells for name, cells in table.columns.items() if name not in (lead, member)}
    if len(dated) < 2:
        timing = find_timing(replace(table, columns=rest))
        issued, due, bounds = _from_one_date(table, timing, lead)
    else:
        timing, issued, bounds = _from_dates(replace(table, columns=rest), issue, others)
        due = timing.seconds
    zone = Zone()
    # Days keep their dates. Hours are put in UTC, where the table says how.
    if np.ptp(due % DAY) and (offsets := stated_offsets(table, timing)) is not None:
        due, zone = due - offsets, Zone(0)
        bounds = None if bounds is None else bounds - offsets[:, None]
        if issued is not None:
            start = Timing(issued, [issue or timing.columns[0]], "")
            own = stated_offsets(table, start)
            issued = issued - (offsets if own is None else own)
    closing = table.source.options.stamps == "end"
    basis = None if bounds is None else "its start and end"
    kept = {name: c for name, c in rest.items() if name in timing.columns or name not in dated}
    # A file may hold one variable, and still name it in a column.
    quantity = table.quantity or next((name for name in kept if is_named(name, QUANTITY)), None)
    return RunRows(
        replace(table, columns=kept, quantity=quantity),
        replace(timing, seconds=due),
        Stamps(due, closing=closing, bounds=bounds, basis=basis, zone=zone),
        issued,
        members,
    )


def _has_dates(name: str, cells: Cells) -> bool:
    first = cells[0].as_py()
    is_time = names_time(name) or is_named(name, f"{ISSUED}|{VALID}")
    is_serial = is_time and not is_named(name, LEAD) and re.fullmatch(r"\d{5,14}(\.\d*)?", first)
    return bool(is_date(first) or (is_time and is_compact_date(first)) or is_serial)


def _without_cut_row(table: Table) -> Table:
    rows = whole_rows(table, list(table.columns))
    columns = {name: cells[: len(rows)] for name, cells in table.columns.items()}
    return replace(table, columns=columns, lines=table.lines[rows], lengths=None)


def _from_one_date(
    table: Table, timing: Timing, lead: str | None
) -> tuple[Ints | None, Ints, None]:
    if not lead:
        return None, timing.seconds, None
    leads, units = _leads(table, lead)
    reached = valid_times(timing.seconds, leads, lead, units, "standard", table.source)
    if is_named(date := timing.columns[0], VALID):
        return 2 * timing.seconds - reached, timing.seconds, None
    if not is_named(date, ISSUED):
        table.source.warn(f"'{date}' was taken as the time of issue; if not, call it valid_time")
    return timing.seconds, reached, None


def _from_dates(
    table: Table, issue: str | None, others: list[str]
) -> tuple[Timing, Ints | None, Ints | None]:
    """The valid times, the issue times and any periods, from several columns of dates."""
    read = {
        name: written_dates(DateColumn(name, table.columns[name], table.source, table.lines))
        for name in filter(None, (issue, *others))
    }
    end = next((name for name in others if is_named(name, END_OF_PERIOD)), None)
    others = [name for name in others if name != end] or others
    if not issue and len(others) > 1:
        issue = min(reversed(others), key=lambda name: read[name][0].mean())
    valid = next(name for name in others if name != issue)
    timing = Timing(read[valid][0], [valid], read[valid][1])
    timing = with_clock(table, timing, [name for name in table.columns if name not in read])
    # An end that is only a date may be the last day of the period, or the day after.
    is_period = end and end != valid and (read[end][0] > timing.seconds).all()
    bounds = np.column_stack([timing.seconds, read[end][0]]) if end and is_period else None
    return timing, read[issue][0] if issue else None, bounds


def _leads(table: Table, name: str) -> tuple[Floats, str | None]:
    """Numbers, or durations such as 24h and '1 days 06:00:00'; and their unit if it is stated."""
    position, texts = encode(table.columns[name])
    are_numbers = is_number(texts[0])
    if are_numbers:
        leads = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    else:
        spelled = [re.sub(r"(?<=\d)d$", "D", re.sub(r"(?<=^)(\d+)H$", r"\1h", t)) for t in texts]
        durations = ["" if is_number(text) else text for text in spelled]
        leads = pd.Series(pd.to_timedelta(durations, errors="coerce").total_seconds() / 3600)
    for at in np.flatnonzero(~(leads.abs().to_numpy(float) < 1e6))[:1]:
        text = f"'{texts[at][:40]}' in '{name}' is not a lead. Give a number, or one such as 24h."
        raise table.source.error(text, table.lines[np.argmax(position == at)])
    return leads.to_numpy(float)[position], table.units.get(name) if are_numbers else "hours"


def _with_member_rows(table: Table) -> Table:
    found = {n: match for n in table.columns if (match := _MEMBER_COLUMN.fullmatch(n[:100]))}
    if len(found) < 2 or any(is_named(name, MEMBER) for name in table.columns):
        return table
    parts = {name: (_stem(match), str(int(match["number"]))) for name, match in found.items()}
    # Beside its members, a series under its bare name is the control run.
    parts |= {stem: (stem, "0") for stem, _ in parts.values() if stem in table.columns}
    return _as_rows(table, parts, "member")


def _with_lead_rows(table: Table, dated: list[str], is_sure: bool) -> tuple[Table, str | None]:
    """Unless a column is named as the issue, soil_1 and soil_2 beside rain are no leads."""
    found = {n: match for n in table.columns if (match := _LEAD_COLUMN.fullmatch(n[:100]))}
    found = {name: match for name, match in found.items() if name not in dated}
    measured = [n for n, cells in table.columns.items() if "." in cells[0].as_py()]
    is_sure |= any(is_named(match["word"] or "", LEAD) for match in found.values())
    is_sure |= len(found) > 1 and set(measured) <= {*found, *dated}
    if not (found and is_sure and table.has_header):
        return table, None
    units = {plain(match["unit"] or match["word"] or "") for match in found.values()}
    units = {word for unit in units for word in unit.split("_") if re.fullmatch(UNIT, word)}
    if len(units) > 1:
        raise table.source.error(
            f"its columns count leads in {' and '.join(sorted(units))}. Use one unit for all."
        )
    lead = "_".join(["lead", *units])
    parts = {name: (_stem(match), str(int(match["number"]))) for name, match in found.items()}
    return _as_rows(table, parts, lead), lead


def _stem(match: re.Match[str]) -> str:
    return (match["stem"] or "value") + (match["bracket"] or "")


def _as_rows(table: Table, parts: dict[str, tuple[str, str]], key: str) -> Table:
    """`parts` gives the series of each such column, and its entry in the new column `key`."""
    column_of = {part: name for name, part in parts.items()}
    if len(column_of) < len(parts):
        name = next(name for name, part in parts.items() if column_of[part] != name)
        both = f"'{name}' and '{column_of[parts[name]]}'"
        raise table.source.error(f"{both} are the same {key} of one series. Remove one.")
    stems, entries = (list(dict.fromkeys(side)) for side in zip(*column_of, strict=True))
    count, blank = len(table.lines), pa.repeat("", len(table.lines))
    size = count * len(entries) * (len(table.columns) - len(parts) + len(stems))
    limits.check_limit(table.source.label, size, limits.VALUES, "cells", "Split the table.")
    rows = np.tile(np.arange(count), len(entries))
    columns = {name: cells.take(rows) for name, cells in table.columns.items() if name not in parts}
    columns[key] = pa.array(entries).take(np.arange(len(entries)).repeat(count))
    for stem in stems:
        own = (table.columns.get(column_of.get((stem, entry), ""), blank) for entry in entries)
        columns[stem] = pa.concat_arrays(list(own))
    units = {parts.get(name, (name,))[0]: unit for name, unit in table.units.items()}
    return replace(table, columns=columns, lines=table.lines[rows], units=units)
