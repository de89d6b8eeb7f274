"""Workbooks and Parquet files, as cells of text."""

import datetime
import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.errors import quietly, suggestion
from tefs.io import limits
from tefs.io.read.field import Source
from tefs.io.read.tables.table import Table, unique_names

_REMEDY = "Split the table."
_Sheets = dict[str, Iterable[Iterable[Any]]]  # The rows of each, read when they are gone through.


def sheet_texts(path: Path, source: Source) -> Iterator[tuple[str, str]]:
    """The name of each sheet that may be meant, and its rows as tab-separated text."""
    opened = _old_sheets(path) if source.decisions["format"] == "xls" else _sheets(path, source)
    with opened as sheets:
        source.decisions["sheets"] = list(sheets)
        wanted = source.options.sheet
        if wanted is not None and wanted not in sheets:
            raise source.error(f"there is no sheet '{wanted}'. {suggestion(wanted, sheets)}")
        for name in [wanted] if wanted else sheets:
            with quietly():
                rows = [list(map(_cell_text, row)) for row in sheets[name]]
            width = max(map(len, rows), default=0)
            limits.check_limit(source.label, width * len(rows), limits.VALUES, "cells", _REMEDY)
            yield name, "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows)


@contextmanager
def _sheets(path: Path, source: Source) -> Iterator[_Sheets]:
    import openpyxl  # Slow to import, and seldom needed.

    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check_limit(source.label, size, limits.TABLE_BYTES, "unpacked bytes", _REMEDY)
    with path.open("rb") as file:
        with quietly():  # openpyxl remarks on styles and extensions that it passes over.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record the wrong size.
        yield {sheet.title: sheet.values for sheet in book.worksheets}


@contextmanager
def _old_sheets(path: Path) -> Iterator[_Sheets]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    # xlrd would print its remarks among the command's output.
    content, remarks = path.read_bytes(), io.StringIO()
    with xlrd.open_workbook(file_contents=content, logfile=remarks, ragged_rows=True) as book:
        yield {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Fractions of a day do not hold whole seconds exactly.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else " ".join(str(value).replace('"', "'").split())


def parquet_table(path: Path, source: Source) -> Table:
    import pyarrow.parquet as pq  # Slow to import, and seldom needed.

    with pq.ParquetFile(path) as file:
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        limits.check_limit(source.label, width, limits.COLUMNS, "columns", _REMEDY)
        limits.check_limit(source.label, rows * width, limits.VALUES, "cells", _REMEDY)
        stored = file.read(use_threads=False)
    if not rows:
        raise source.error("there are no rows of data. Export or fetch the file again.")
    columns, orders = {}, {}
    for name, column in zip(unique_names(stored.column_names), stored.columns, strict=True):
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            source.set_aside[name] = "not numbers"
            continue
        if pa.types.is_dictionary(column.type) and column.type.ordered:
            orders[name] = [str(word).strip() for word in column.chunk(0).dictionary.to_pylist()]
        if pa.types.is_boolean(column.type) or pa.types.is_floating(column.type):
            column = column.cast(pa.float64())
        text = column.cast(pa.string()).combine_chunks().fill_null("")
        columns[name] = pc.utf8_trim_whitespace(text)
    return Table(source, columns, np.arange(1, rows + 1), orders=orders)
