"""Read a file that holds a table: its cells, then its dates, then its columns of numbers."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, listing
from tefs.io import limits
from tefs.io.place import LATITUDE, LONGITUDE
from tefs.io.read import names
from tefs.io.read.field import Field, Members, Source, bare_id
from tefs.io.read.formats import reading
from tefs.io.read.tables.date_parts import unfold
from tefs.io.read.tables.decoding import decode
from tefs.io.read.tables.header import meaning_and_unit
from tefs.io.read.tables.layout import chosen_separator
from tefs.io.read.tables.numbers import Numbers, read_labels, read_numbers
from tefs.io.read.tables.roles import dated_otherwise, find_roles
from tefs.io.read.tables.scenes import by_scene_date
from tefs.io.read.tables.stored import parquet_table, sheet_texts
from tefs.io.read.tables.table import Table, encode
from tefs.io.read.tables.text import parse_text, whole_rows
from tefs.io.read.tables.timing import find_timing, stated_periods
from tefs.settings import setting
from tefs.timeline.calendars import Stamps


def read_table(path: Path, source: Source) -> None:
    kind = source.decisions["format"]
    with reading(source.label, "a table"):
        size = path.stat().st_size
        remedy = "Split the table, or convert it to NetCDF."
        limits.check_limit(source.label, size, limits.TABLE_BYTES, "bytes", remedy)
        if kind in ("xls", "xlsx"):
            _read_workbook(path, source)
        elif kind == "parquet":
            add_fields(parquet_table(path, source))
        else:
            separator = chosen_separator(source)
            add_fields(parse_text(decode(path.read_bytes(), source), separator, source))


def _read_workbook(path: Path, source: Source) -> None:
    """Read the first sheet that holds a dated table."""
    failures: list[tuple[int, InputError]] = []
    for name, text in sheet_texts(path, source):
        try:
            add_fields(parse_text(text, "\t", source))
        except InputError as error:
            failures.append((len(text), InputError(f"Sheet '{name}' of {error}")))
            source.warnings.clear()
            source.set_aside.clear()
            continue
        # A sheet of notes may be passed over, but not a faulty sheet of data.
        if all(size < len(text) for size, _ in failures):
            del source.decisions["separator"]
            source.decisions["sheet"] = name
            if len(source.decisions["sheets"]) > 1 and not source.options.sheet:
                source.warn(f"only the sheet '{name}' was read; choose with {setting('sheet')}")
            return
        break
    raise max(failures, key=lambda failure: failure[0])[1]


def add_fields(folded: Table) -> None:
    source = folded.source
    table, timing = unfold(folded, find_timing(folded))
    source.decisions |= {"time": timing.columns, "date_format": timing.date_format}
    numbers = read_numbers(table, [name for name in table.columns if name not in timing.columns])
    reasons, basin, quantity = find_roles(table, numbers, timing)
    source.set_aside |= reasons
    timing = by_scene_date(table, timing, [key for key in (basin, quantity) if key])
    data = {name: column for name, column in numbers.items() if column and name not in reasons}
    texts = [name for name, reason in reasons.items() if reason == "text" and not quantity]
    classes = {
        name: column
        for name in texts
        if (column := read_labels(table.columns[name], table.orders.get(name, ())))
    }
    flags = {n: c for n, c in numbers.items() if c and reasons.get(n) == "flag" and not quantity}
    if not data and not any(len(column.labels or ()) > 1 for column in classes.values()):
        found = listing(f"{name} ({reason})" for name, reason in reasons.items()) or "dates"
        raise source.error(
            f"there is no column of measurements, only {found}. "
            f"Check {setting('decimal')} and {setting('separator')}, or use {setting('keep')}."
        )
    for name, problem in dated_otherwise(table, timing, list(data)).items():
        data[name] = replace(data[name], problem=problem)
    rows = whole_rows(table, [n for n, c in data.items() if not np.isnan(c.values).all()])
    members = _members(table, basin, numbers)
    bounds = stated_periods(table, timing)
    site = None if members else _site(table, reasons)
    for label, subset in _rows_by_quantity(table, quantity, rows).items():
        stamps = Stamps(timing.seconds[subset], closing=source.options.stamps == "end")
        if bounds is not None:
            stamps = replace(stamps, bounds=bounds[subset], basis="its start and end")
        lines = table.lines[subset]
        space = members
        if members and members.of_row is not None:
            space = replace(members, of_row=members.of_row[subset])
        for name, column in (data | classes | flags).items():
            is_alone = len(data) == 1 and name in data
            meaning, unit = meaning_and_unit(table.legend, name, is_alone and not label)
            if label and is_alone and not unit:
                meaning, unit = meaning_and_unit(table.legend, label, False)
            (source.flags if name in flags else source.fields).append(
                Field(
                    source,
                    name if not label else label if len(data) == 1 else f"{label}_{name}",
                    stamps,
                    partial(_read, column, subset),
                    units=table.units.get(name) or column.unit or unit,
                    long_name=meaning,
                    space=space,
                    site=site,
                    lines=lines,
                    words=column.words,
                    labels=column.labels,
                )
            )


def _read(column: Numbers, rows: Ints, window: tuple[slice, ...]) -> Floats:
    if column.problem:
        raise InputError(str(column.problem))
    return column.values[rows[window]]


def _members(table: Table, basin: str | None, numbers: dict[str, Numbers | None]) -> Members | None:
    if basin is None:
        return None
    of_row, ids = encode(table.columns[basin])
    if "" in ids:
        line = table.lines[np.argmax(of_row == ids.index(""))]
        raise table.source.error(f"'{basin}' is empty. Name the basin in every row.", line)
    if len(ids) == 1:
        return None
    table.source.decisions |= {"basin_column": basin, "members": ids}
    first_rows = np.unique(of_row, return_index=True)[1]
    lon, lat = (
        next(
            (c.values[first_rows] for n, c in numbers.items() if c and names.is_named(n, axis)),
            None,
        )
        for axis in (LONGITUDE, LATITUDE)
    )
    return Members(basin, ids, lon, lat, of_row)


def _site(table: Table, reasons: dict[str, str]) -> str | None:
    for name, reason in reasons.items():
        is_nameless_id = reason == "identifier" and not table.has_header
        if is_nameless_id or (reason != "row number" and names.is_named(name, names.BASIN)):
            ids = encode(table.columns[name])[1]
            if len(ids) == 1:
                return bare_id(ids[0])
    return None


def _rows_by_quantity(table: Table, quantity: str | None, rows: Ints) -> dict[str, Ints]:
    if quantity is None:
        return {"": rows}
    positions, labels = encode(table.columns[quantity].take(rows))
    limits.check_limit(table.source.label, len(labels), limits.COLUMNS, "variables", "Split it.")
    return {label or quantity: rows[positions == n] for n, label in enumerate(labels)}
