"""Arrays, pandas and xarray objects as `Series`."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.io.classes import in_order
from tefs.series.dates import Dates, regular_axis
from tefs.series.series import Places, Series, Variable

TARGET = "the target"
# A whole-number index sparser than this is a set of labels, not a count of steps.
_SPARSEST_INDEX = 20
_DATE_LIKE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}")
_PACKED_DATE = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])(\d\d)?")
_USUAL_CODES = (-999, -999.9, -999.99, -9999, -99999, -32767, -32768)
_AMOUNTS = ("floating", "integer", "mixed-integer-float", "decimal")


@dataclass(frozen=True)
class Columns:
    names: list[Hashable]
    values: Floats
    """(series, steps)"""
    index: pd.Index | None
    variables: Sequence[Variable] = ()
    """The variable to which each series belongs, where there is an index."""
    places: Places = field(default_factory=dict)
    labels: tuple[str, ...] | None = None


def series_from(target: Any, **tables: Any) -> Series:
    """The target and the columns of the named tables, matched on their index if they have one."""
    given = tables_of(target, **tables)
    return joined(given, missing_code_warnings(given))


def tables_of(target: Any, **tables: Any) -> dict[str, Columns]:
    """Each table as `Columns`, under the name that messages use for it. The target is last."""
    if isinstance(target, str):
        raise InputError(f"Give the target's values, as table['{target}'], not its name.")
    outcome = _target_table(target)
    return {role: _table(table, role) for role, table in tables.items()} | {TARGET: outcome}


def joined(tables: dict[str, Columns], warnings: Sequence[str]) -> Series:
    dates, parts, notes = _matched(tables)
    *candidates, target = tables.values()
    names = [name for table in candidates for name in table.names]
    places = {name: place for table in candidates for name, place in table.places.items()}
    return Series(
        names,
        parts[:-1],
        parts[-1][0],
        str(target.names[0]),
        target.labels,
        dates,
        (*warnings, *notes),
        places,
    )


def on_one_axis(tables: dict[str, Any]) -> tuple[Dates | None, dict[str, Columns], list[str]]:
    """Tables without a target, on the same steps; and the warnings."""
    given = {role: _table(table, role) for role, table in tables.items()}
    dates, parts, notes = _matched(given)
    matched = {role: replace(given[role], values=parts[at]) for at, role in enumerate(given)}
    return dates, matched, missing_code_warnings(given) + notes


def _matched(tables: dict[str, Columns]) -> tuple[Dates | None, list[Floats], list[str]]:
    _require_equal_lengths(tables)
    dates, parts = _on_one_axis(tables)
    indexes = [table.index for table in tables.values() if table.index is not None]
    if dates is None and not all(indexes[0].equals(index) for index in indexes[1:]):
        return dates, parts, ["The series have different indexes, and were matched by position."]
    return dates, parts, []


def missing_code_warnings(tables: dict[str, Columns]) -> list[str]:
    return [
        f"{code:g} in {role} was taken as data. If it marks a gap, make it NaN."
        for role, table in tables.items()
        if np.fmin.reduce(table.values, axis=None, initial=0) <= max(_USUAL_CODES)
        for code in np.intersect1d(_USUAL_CODES, table.values[table.values < 0])
    ]


def _target_table(target: Any) -> Columns:
    if not hasattr(target, "dtype") and not hasattr(target, "columns"):
        target = np.asarray(target)
    values = target.values if isinstance(target, pd.Series) else target
    if _is_plain(values) and values.ndim == 1:
        name, index = (target.name, target.index) if values is not target else (None, None)
        name = "y" if name is None else name
        return Columns([name], _table(values, "").values, index, [Variable(str(name))])
    frame, variables, _ = _columns(target, TARGET)
    if frame.shape[1] != 1:
        raise InputError(f"The target must be one series, and it has {frame.shape[1]} columns.")
    column = frame.iloc[:, 0].infer_objects()
    labels = None
    if column.dtype.kind in "bOSU" and pd.api.types.infer_dtype(column) not in _AMOUNTS:
        words = column.astype(object).map(str, na_action="ignore")
        labels = in_order(words.dropna().unique(), _stated_order(target, frame.iloc[:, 0]))
        codes = pd.Index(labels).get_indexer(words)
        column = pd.Series(np.where(codes < 0, np.nan, codes), frame.index)
    name = "y" if frame.columns[0] == 0 else frame.columns[0]
    index = frame.index if _is_indexed(target) else None
    variables = [replace(variables[0], name="y")] if name == "y" else variables
    return Columns([name], _numbers(column.to_frame(name), TARGET), index, variables, {}, labels)


def _stated_order(target: Any, column: pd.Series) -> list[str]:
    """The order of a categorical's classes, if the user gave one. Otherwise pandas sorts them."""
    for kind in (getattr(target, "dtype", None), column.dtype):
        if isinstance(kind, pd.CategoricalDtype):
            is_stated = kind.ordered or not kind.categories.is_monotonic_increasing
            return list(map(str, kind.categories)) if is_stated else []
    return []


def _is_plain(table: Any) -> bool:
    """An array of numbers skips pandas, which would cost as much as a short round."""
    return (
        type(table) is np.ndarray
        and table.dtype.kind in "iuf"
        and table.ndim in (1, 2)
        and table.size > 0
    )


def _table(table: Any, role: str) -> Columns:
    if _is_plain(table):
        values = np.array(table.T, dtype=float, order="C", ndmin=2)
        return Columns(list(range(len(values))), values, None)
    frame, variables, places = _columns(table, role)
    if not frame.shape[1]:
        raise InputError(f"{role} has no columns.")
    for name, count in Counter(frame.columns).items():
        if count > 1:
            raise InputError(f"{role} has {count} columns named '{name}'. Rename or drop some.")
    index = frame.index if _is_indexed(table) else None
    return Columns(frame.columns.tolist(), _numbers(frame, role), index, variables, places)


def _is_indexed(table: Any) -> bool:
    return isinstance(table, pd.DataFrame | pd.Series) or hasattr(table, "dims")


def _columns(table: Any, role: str) -> tuple[pd.DataFrame, list[Variable], Places]:
    if hasattr(table, "dims"):
        from tefs.series.cells import columns_from_xarray

        return columns_from_xarray(table, role)
    frame = _as_frame(table, role)
    return frame, [Variable(str(name)) for name in frame.columns], {}


def _as_frame(table: Any, role: str) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame | pd.Series):
        return table if isinstance(table, pd.DataFrame) else table.to_frame()
    try:
        values = table if np.ma.isMaskedArray(table) else np.asarray(table)
        if values.ndim in (1, 2):
            return pd.DataFrame(values, copy=False)
    except ValueError:
        pass
    raise InputError(f"{role} must be a table with a row for each time step.")


def _numbers(frame: pd.DataFrame, role: str) -> Floats:
    kinds = set(frame.dtypes)
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return np.array(frame.to_numpy().T, dtype=float, order="C")  # A grid is copied only once.
    if not all(kind.kind in "biuf" for kind in kinds):
        for name, column in frame.items():
            if pd.api.types.infer_dtype(column) not in (*_AMOUNTS, "boolean", "empty"):
                raise InputError(
                    f"Column '{name}' of {role} holds {column.dtype} values, not real numbers. "
                    "Convert it, drop it, or, if it is the time, make it the index."
                )
        frame = frame.astype(object).where(frame.notna(), np.nan)
    return np.array(frame.to_numpy(dtype=float, na_value=np.nan).T, order="C")


def _require_equal_lengths(tables: dict[str, Columns]) -> None:
    """Only tables that all have dates can differ in length."""
    lengths = {role: table.values.shape[1] for role, table in tables.items()}
    dated = all(_times(table.index) is not None for table in tables.values())
    if 0 in lengths.values() or (len(set(lengths.values())) > 1 and not dated):
        counts = ", ".join(f"{role} has {length}" for role, length in lengths.items())
        raise InputError(
            f"The series need the same number of rows, one per step and at least one: {counts}."
        )


def _on_one_axis(tables: dict[str, Columns]) -> tuple[Dates | None, list[Floats]]:
    """Regular times, or None; and each table's values with NaN at the steps that it lacks."""
    indexes = {role: table.index for role, table in tables.items() if table.index is not None}
    dated = {
        role: at for role, index in indexes.items() if (at := times_of(index, role)) is not None
    }
    if not dated:
        steps = _counted_steps(indexes)
        return None, [_spread(table.values, steps) for table in tables.values()]

    first = next(iter(dated.values()))
    stamps = [dated.get(role, first) for role in tables]
    if len({type(times[0]) for times in stamps}) > 1:
        raise InputError("The series have different calendars. Convert them to one.")
    distinct, places = np.unique(np.concatenate(stamps), return_inverse=True)
    if len(distinct) == len(places) and len(tables) > 1:
        raise InputError("The series have no time stamp in common. Put them on one time index.")
    axis, positions = regular_axis(distinct)
    shares = np.split(positions[places], np.cumsum([len(times) for times in stamps])[:-1])
    parts = [
        _spread(t.values, at, len(axis.times))
        for t, at in zip(tables.values(), shares, strict=True)
    ]
    return axis, parts


def times_of(index: pd.Index | None, role: str) -> Any:
    """The dates of an index, or None if it holds something else."""
    if (times := _times(index)) is None:
        return None
    repeated = pd.Index(times).duplicated()
    if pd.isna(times).any() or repeated.any():
        fault = f"repeats {times[repeated][0]}" if repeated.any() else "has an empty date"
        raise InputError(f"The time index of {role} {fault}. Keep one row for each date.")
    return times


def _times(index: pd.Index | None) -> Any:
    if index is None or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        raise InputError("The index has several levels. Give one basin at a time, indexed by time.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index[0], date):
        index = pd.DatetimeIndex(index)
    elif isinstance(index[0], str):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except ValueError:
            return None
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(index) if hasattr(index[0], "calendar") else None
    if index.tz is not None:
        # Days are regular on the wall clock; hours are regular in UTC.
        wall = index.tz_localize(None)
        index = wall if wall.normalize().is_unique else index.tz_convert(None)
    return index.to_numpy().astype("datetime64[s]")


def _counted_steps(indexes: dict[str, pd.Index]) -> Ints | None:
    """Steps from a whole-number index with holes, as years have, or rows after `dropna`."""
    labelled = {role: i for role, i in indexes.items() if not i.equals(pd.RangeIndex(len(i)))}
    if not labelled:
        return None
    role, index = next(iter(labelled.items()))
    if not all(index.equals(other) for other in labelled.values()):
        raise InputError("The series have different indexes. Align them, or pass plain arrays.")
    remedy = "Sort it, convert it with `pandas.to_datetime`, or pass plain arrays in time order."
    if _DATE_LIKE.match(str(index[0])) and index.dtype.kind == "O":
        raise InputError(f"The index of {role} holds dates as text, such as {index[0]}. {remedy}")
    if index.dtype.kind in "iufm" and not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            f"The index of {role} does not rise, so its rows are out of order. {remedy}"
        )
    if index.dtype.kind not in "ium" or len(index) < 2:
        return None
    offsets = (index - index[0]).to_numpy().astype(np.int64)
    steps = offsets // np.gcd.reduce(offsets)
    if (
        steps[-1] >= len(steps)
        and index.dtype.kind != "m"
        and _PACKED_DATE.fullmatch(str(index[0]))
    ):
        raise InputError(
            f"The index of {role} holds dates as numbers, such as {index[0]}. {remedy}"
        )
    return steps if steps[-1] < _SPARSEST_INDEX * len(steps) else None


def _spread(values: Floats, steps: Ints | None, length: int | None = None) -> Floats:
    if steps is None:
        return values
    spread = np.full((len(values), length or steps[-1] + 1), np.nan)
    spread[:, steps] = values
    return spread
