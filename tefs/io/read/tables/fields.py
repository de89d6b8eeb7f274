"""Read a file that holds a table: its cells, then its dates, then its columns of numbers."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, listing
from tefs.io import limits
from tefs.io.place import LATITUDE, LONGITUDE
from tefs.io.read import names
from tefs.io.read.field import Field, Members, Source, bare_id
from tefs.io.read.formats import reading
from tefs.io.read.tables.clock import read_clock
from tefs.io.read.tables.date_parts import unfold
from tefs.io.read.tables.decoding import decode
from tefs.io.read.tables.forecast_rows import split_forecasts
from tefs.io.read.tables.header import meaning_and_unit
from tefs.io.read.tables.layout import chosen_separator
from tefs.io.read.tables.numbers import Numbers, read_labels, read_numbers
from tefs.io.read.tables.roles import dated_otherwise, find_roles
from tefs.io.read.tables.run_rows import run_rows
from tefs.io.read.tables.scenes import by_scene_date
from tefs.io.read.tables.services import as_defined, tables_in
from tefs.io.read.tables.stored import parquet_table, sheet_texts
from tefs.io.read.tables.table import Cells, Table, Timing, encode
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
            texts = tables_in(decode(path.read_bytes(), source))
            while texts:  # So that a large text is freed once it is cut into cells.
                add_fields(parse_text(texts.pop(0), separator, source))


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
    if runs := run_rows(folded) if source.holds_runs else None:
        table, timing, endings = runs.table, runs.timing, runs.members
    else:
        table, timing = unfold(folded, find_timing(folded))
        timing, endings = split_forecasts(table, timing)
    source.decisions |= {"time": timing.columns, "date_format": timing.date_format}
    numbers = read_numbers(table, [name for name in table.columns if name not in timing.columns])
    reasons, basin, quantity = find_roles(table, numbers, timing, runs.keys if runs else endings)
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
    site = None if members else _site(table, reasons)
    keys = [table.columns[key] for key in (basin, quantity) if key] + [endings] * bool(endings)
    of_table = runs.stamps if runs else _stamps(table, timing, keys)
    for (label, ending), subset in _rows_by_series(table, quantity, endings, rows).items():
        stamps, unit_of_rows = (
            of_table.take(subset),
            _unit(table, subset) if len(data) == 1 else None,
        )
        lines = table.lines[subset]
        space = members
        if members and members.of_row is not None:
            space = replace(members, of_row=members.of_row[subset])
        for name, column in (data | classes | flags).items():
            is_alone = len(data) == 1 and name in data
            meaning, unit = meaning_and_unit(table.legend, name, is_alone and not label)
            if label and is_alone and not unit:
                meaning, unit = meaning_and_unit(table.legend, label, False)
            series = name if not label else label if len(data) == 1 else f"{label}_{name}"
            field = Field(
                source,
                series if runs else series + ending,
                stamps,
                partial(_read, column, subset),
                units=table.units.get(name)
                or column.unit
                or unit
                or (unit_of_rows if is_alone else None),
                long_name=meaning,
                space=space,
                site=site,
                issued=runs.issued[subset] if runs and runs.issued is not None else None,
                realization=ending if runs else "",
                lines=lines,
                words=column.words,
                labels=column.labels,
            )
            if name in data and (is_alone or table.service):
                field = as_defined(field, table, subset[0])
            (source.flags if name in flags else source.fields).append(field)


def _stamps(table: Table, timing: Timing, keys: list[Cells]) -> Stamps:
    stamps = read_clock(table, timing, _series_of_rows(keys, len(table.lines)))
    if (bounds := stated_periods(table, timing)) is None:
        return stamps
    bounds = bounds + (stamps.seconds - timing.seconds)[:, None]
    return replace(stamps, closing=False, bounds=bounds, basis="its start and end")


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


def _unit(table: Table, rows: Ints) -> str | None:
    """From a column of units, beside the only column of values."""
    for name in (name for name in table.columns if names.is_named(name, names.UNIT)):
        units = [unit for unit in pc.unique(table.columns[name].take(rows)).to_pylist() if unit]
        if len({unit.lower() for unit in units}) > 1:
            table.source.warn(
                f"one series has the units {listing(units)}, which were not converted"
            )
        return units[0] if len(units) == 1 else None
    return None


def _series_of_rows(keys: list[Cells], count: int) -> Ints:
    series = np.zeros(count, np.int64)
    for position, entries in map(encode, keys):
        series = series * len(entries) + position
    return series


def _rows_by_series(
    table: Table, quantity: str | None, endings: Cells | None, rows: Ints
) -> dict[tuple[str, str], Ints]:
    """By the name of the variable, and by what its lead and member add to that."""
    if quantity is None and endings is None:
        return {("", ""): rows}
    blank = pa.repeat("", len(table.lines))
    labels, endings = table.columns[quantity] if quantity else blank, endings or blank
    series = _series_of_rows([labels, endings], len(table.lines))[rows]
    order = np.argsort(series, kind="stable")
    cuts = np.flatnonzero(np.diff(series[order])) + 1
    limits.check_limit(table.source.label, len(cuts), limits.COLUMNS, "variables", "Split it.")
    return {
        (labels[own[0]].as_py() or quantity or "", endings[own[0]].as_py()): own
        for own in np.split(rows[order], cuts)
    }
