"""The series of `tefs.select`, with cells and seasons made by the same rules as those of files."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tefs.arrays import Floats
from tefs.errors import InputError, suggestion
from tefs.io.align.amounts import usual_method
from tefs.io.classes import flag_classes, places_among
from tefs.io.options import Region, region_from
from tefs.io.read.names import cell_method, long_name_of
from tefs.io.warning_log import WarningLog
from tefs.series.frames import TARGET, Columns, joined, missing_code_warnings, tables_of, times_of
from tefs.series.series import Series, Variable
from tefs.settings import Settings, matches
from tefs.timeline.calendars import Stamps, from_date, stamps_of
from tefs.timeline.resample import Method
from tefs.timeline.seasons import Seasons, gap_notes, is_yearly, years_of
from tefs.timeline.steps import find_periods

_SERIES_AT_ONCE = 2048


def series_to_select(
    X: Any,
    y: Any,
    settings: Settings,
    cells_region: Any = None,
    sums: Sequence[str] = (),
    means: Sequence[str] = (),
) -> Series:
    tables, notes = tables_of(y, X=X), WarningLog()
    tables["X"] = _wanted_cells(
        tables["X"], region_from(cells_region, Path(), "cells_region"), notes
    )
    warnings = missing_code_warnings(tables)
    if settings.task != "regression" and settings.threshold is None:
        tables[TARGET] = _with_flag_meanings(tables[TARGET])
    if settings.season:
        tables = _by_season(tables, settings, {"mean": means, "sum": sums}, notes)
    elif sums or means:
        raise InputError("sums and means say how a season is made. Give `season`, or drop them.")
    else:
        tables = _by_year(tables, notes)
    return joined(tables, [*warnings, *notes.sentences()])


def _with_flag_meanings(target: Columns) -> Columns:
    if target.labels or not (classes := flag_classes(target.variables[0].attrs)):
        return target
    places = places_among(classes, target.values, "The target")
    return replace(target, values=places, labels=tuple(classes.values()))


def _wanted_cells(table: Columns, region: Region | None, notes: WarningLog) -> Columns:
    """Drop the cells that have no value, such as land in a sea's grid, or lie outside `region`."""
    if not table.places:
        if region is None:
            return table
        raise InputError("cells_region: X has no grid. Give it latitudes and longitudes.")
    cells = np.flatnonzero([name in table.places for name in table.names])
    kept = ~np.isnan(np.fmax.reduce(table.values, axis=1, initial=np.nan)[cells])
    if region is not None:
        # Slow to import.
        from tefs.io.basin.outline import read_outline
        from tefs.io.basin.weights import points_inside

        lat, lon = np.array([place[1:] for place in table.places.values()]).T
        inside = points_inside(read_outline(region, None, notes), lon, lat)
        kept &= np.isin(np.arange(len(cells)), inside)
    if not kept.any():
        where = " inside cells_region, whose order is west, south, east, north" * bool(region)
        raise InputError(f"No cell of X has a value{where}.")
    if kept.all():
        return table
    wanted = np.ones(len(table.names), bool)
    wanted[cells] = kept
    return replace(
        table,
        names=list(compress(table.names, wanted)),
        values=table.values[wanted],
        places=dict(compress(table.places.items(), kept)),
        variables=list(compress(table.variables, wanted)),
    )


def _stamps(table: Columns, role: str) -> tuple[Stamps, Any] | None:
    """The sorted stamps, and the row of each. Whole numbers such as 1950 are years."""
    index = table.index
    if (times := times_of(index, role)) is not None:
        stamps = stamps_of(times)
    elif index is not None and _holds_years(index):
        years = index.to_numpy().astype(np.int64)
        stamps = Stamps(from_date(years, np.ones_like(years), np.ones_like(years))[0])
    else:
        return None
    order = np.argsort(stamps.seconds)
    return stamps.take(order), slice(None) if (np.diff(order) > 0).all() else order


def _holds_years(index: pd.Index) -> bool:
    is_whole = index.dtype.kind in "iu" and index.is_unique
    return is_whole and len(index) > 0 and index.min() >= 1000 and index.max() < 2400


def _by_year(tables: dict[str, Columns], notes: WarningLog) -> dict[str, Columns]:
    """Yearly series are matched by their years, wherever in them they are dated."""
    indexes = {role: table.index for role, table in tables.items() if table.index is not None}
    if len(indexes) < len(tables) or indexes["X"].equals(indexes[TARGET]):
        return tables
    if all(times_of(index, role) is None for role, index in indexes.items()):
        return tables
    paired = {}
    for role, table in tables.items():
        if not (dated := _stamps(table, role)) or not is_yearly(find_periods(dated[0]).step):
            return tables
        index = pd.Index((years_of(dated[0]) - 1970).astype("datetime64[Y]").astype("M8[s]"))
        paired[role] = replace(table, values=table.values[:, dated[1]], index=index)
    notes.add("The series are yearly, and at lag 0 each value goes with those of the same year")
    return paired


def _by_season(
    tables: dict[str, Columns],
    settings: Settings,
    named: dict[Method, Sequence[str]],
    notes: WarningLog,
) -> dict[str, Columns]:
    known = {variable.name for table in tables.values() for variable in table.variables}
    for method, patterns in named.items():
        for glob in (glob for glob in patterns if not any(matches(n, [glob]) for n in known)):
            raise InputError(f"{method}s: no series matches '{glob}'. {suggestion(glob, known)}")
    dated = {role: _required_stamps(tables, role) for role in tables}
    target, own = str(tables[TARGET].names[0]), dated[TARGET][0]
    seasons = Seasons(settings.season, settings.candidate_season, target, own, find_periods(own))
    notes.add(seasons.pairing(target))

    def yearly(role: str, table: Columns) -> Columns:
        (stamps, order), is_target = dated[role], role == TARGET
        season, periods = seasons.target if is_target else seasons.candidates, find_periods(stamps)
        plan = seasons.plan(target if is_target else role, stamps, periods, season)
        if table.labels:
            plan.refuse_classes(target)
        rows: dict[Variable, list[int]] = {}
        for row, variable in enumerate(table.variables):
            rows.setdefault(variable, []).append(row)
        values = np.empty((len(table.names), len(seasons.years)))
        incomplete = np.empty(values.shape, bool)
        for variable, which in rows.items():
            method = _method(variable, named, table.values[which[0], order])
            for start in range(0, len(which), _SERIES_AT_ONCE):
                some = which[start : start + _SERIES_AT_ONCE]
                values[some], incomplete[some] = plan.apply(table.values[some][:, order], method)
            notes.add(seasons.treatment(stamps, periods.step, season, method), variable.name)
            for text, count in gap_notes(values[which], incomplete[which]):
                notes.add(text, f"{variable.name} ({count})")
        if np.isnan(values).all():
            raise InputError(
                f"There is no complete {season.words()} in {role}, from {seasons.years[0]} to "
                f"{seasons.years[-1]}. Check its dates, and its gaps."
            )
        return replace(table, values=values, index=pd.Index(seasons.time))

    return {role: yearly(role, table) for role, table in tables.items()}


def _required_stamps(tables: dict[str, Columns], role: str) -> tuple[Stamps, Any]:
    """A plain array takes the dates of a table of its length, as it does without seasons."""
    own = tables[role]
    for table in tables.values() if own.index is None else [own]:
        if table.values.shape[1] == own.values.shape[1] and (dated := _stamps(table, role)):
            return dated
    raise InputError(f"season: {role} has no dates. Give it an index of dates or of years.")


def _method(variable: Variable, named: dict[Method, Sequence[str]], values: Floats) -> Method:
    for method, patterns in named.items():
        if matches(variable.name, patterns):
            return method
    attrs = variable.attrs
    units = str(attrs.get("units", ""))
    return usual_method(
        variable.name, long_name_of(attrs), units, cell_method(attrs), lambda: values
    )
