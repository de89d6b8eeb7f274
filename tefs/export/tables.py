"""Stored results as DataFrames, and their export to CSV or NetCDF.

The columns of `maps` and `regions`:

- *`variable`, `lat`, `lon`:* The cell.
- *`te`, `correlation`:* Its transfer entropy, and its correlation with the target at its strongest
  lag.
- *`significant`:* Whether it is significant, with the false-discovery rate held to `alpha`.
- *`selected`:* Whether it is a driver.
- *`region`:* The number of the first region that has the cell, or 0.
- *`region_drivers`:* The drivers of all the regions that have it.

- *`region`, `driver`, `variable`:* Its number, its selected cell, and that cell's grid.
- *`sign`:* 1 if the driver raises the target, -1 if it lowers it, and otherwise 0.
- *`stability`:* How often one of its cells is selected from resampled data.
- *`cells`:* Its number of cells.
- *`west`, `south`, `east`, `north`:* The centres of its outermost cells. Where longitudes start
  again within it, `west` is the larger number.

In NetCDF, `maps` lies on the axes `basin`, `variable`, `lat` and `lon`, with CF attributes. Cells
that form no rows and columns, as on a rotated grid, are listed along `row` with their `lat` and
`lon`. The NetCDF file of `results` holds the maps too, as `map_te`, `map_correlation` and so on.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tefs.config.basins import expand, find_basins
from tefs.config.study import Study
from tefs.errors import InputError, suggestion
from tefs.export import netcdf
from tefs.export.drivers import Rows, flat, memory, responses
from tefs.export.shares import share_rows
from tefs.forecasting.summary import MEDIAN
from tefs.selection.steps import in_order
from tefs.store import Store
from tefs.store.grids import eastward, regions_on, variable_of
from tefs.store.record import Record, Result, StoredForecast, subject_of
from tefs.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _results(result: Result) -> Rows:
    record = result.record
    yield {
        "target": record.target,
        "selected": "; ".join(map(str, record.selected)),
        "train_rows": record.rows.train,
        "test_rows": record.rows.test,
        **{
            f"{model}_{metric}": value
            for model, scores in record.scores.items()
            for metric, value in scores.items()
        },
    }


def _listed(field: str) -> Callable[[Result], Rows]:
    return lambda result: map(flat, getattr(result.record, field))


def _rounds(result: Result) -> Rows:
    for number, (step, taken) in enumerate(
        in_order(result.record.steps, result.record.declined), 1
    ):
        for feature, te in step.scores.items():
            p_value = (
                step.p_value if feature == step.feature else (step.p_values or {}).get(feature)
            )
            outcome = {"taken": taken and feature == step.feature, "te": te, "p_value": p_value}
            yield {"round": number, "action": step.action, "feature": feature, **outcome}


def _predictions(result: Result) -> Rows:
    """Least squares, and the forecast model's shortest lead."""
    forecasts: dict[str, dict[str, float]] = {}
    if result.record.forecast and result.model:
        model = result.basin_model
        names = [netcdf.PROBABILITY + own for own in model.model.layout.classes or ()]
        names = names or list(netcdf.QUANTILE_COLUMNS)
        for time, values in zip(model.tested.time, model.tested.forecast.T.tolist(), strict=True):
            forecasts[time] = {"lead": min(model.model.leads)} | dict(
                zip(names, values, strict=True)
            )
    for values in zip(*result.predictions.values(), strict=True):
        row = dict(zip(result.predictions, values, strict=True))
        yield row | forecasts.get(row["time"], {})


def _skill(result: Result) -> Rows:
    if forecasts := result.record.forecast:
        for test in forecasts.tested:
            for model, scores in test.scores.items():
                yield {"on": "test", "lead": test.lead, "model": model, "rows": test.rows, **scores}
        for own in forecasts.verified:
            yield {
                "on": "issued",
                "lead": own.lead,
                "model": "selected",
                "rows": own.rows,
            } | own.scores


def _cells(result: Result) -> Rows:
    """A row for each grid cell. `region` is a number, so that a NetCDF viewer can draw it."""
    record = result.record
    numbers = {region.driver: number for number, region in enumerate(record.regions, 1)}
    for variable, cells in record.maps.items():
        regions = regions_on(record, variable)
        for at, (lat, lon) in enumerate(zip(cells.lat, cells.lon, strict=True)):
            drivers = [region.driver for region, inside in regions if inside[at]]
            yield {
                "variable": variable,
                "lat": lat,
                "lon": lon,
                "te": cells.te[at],
                "correlation": cells.correlation[at] if cells.correlation else None,
                "significant": cells.significant[at] if cells.significant else None,
                "selected": cells.selected[at],
                "region": numbers[drivers[0]] if drivers else 0,
                "region_drivers": "; ".join(map(str, drivers)),
            }


def _regions(result: Result) -> Rows:
    """Across the date line, `west` may be the larger number, as in a GeoJSON box."""
    for number, region in enumerate(result.record.regions, 1):
        lat, lon = np.array(region.cells, dtype=float).T
        along = eastward(lon)
        yield {
            "region": number,
            "driver": region.driver,
            "variable": variable_of(region),
            "sign": region.sign,
            "stability": region.stability,
            "cells": len(region.cells),
            "west": lon[along.argmin()],
            "south": lat.min(),
            "east": lon[along.argmax()],
            "north": lat.max(),
        }


def _forecast(entry: StoredForecast, record: Record) -> dict[str, Any]:
    row = {"target": record.target, "units": record.units, "lead": entry.lead, "time": entry.time}
    if not entry.classes:
        known = {"last_value": entry.last, "climatology": entry.climatology[0]}
        quantiles = dict(zip(netcdf.QUANTILE_COLUMNS, entry.values, strict=True))
        return row | {"value": entry.values[MEDIAN], "observed": entry.observed} | known | quantiles
    # A class that the training rows lacked has no name here.
    names = [*entry.classes, "another class"]
    chances = dict(zip(names, entry.values, strict=False))
    return row | {
        "value": max(chances, key=chances.__getitem__),
        "observed": None if entry.observed is None else names[int(entry.observed)],
        "last_value": names[int(entry.last)],
        **{netcdf.PROBABILITY + name: chance for name, chance in chances.items()},
    }


_OF_ALL_RUNS: dict[str, Callable[[Result], Rows]] = {
    "results": _results,
    "drivers": _listed("drivers"),
}
_OF_THE_NEWEST: dict[str, Callable[[Result], Rows]] = {
    "rounds": _rounds,
    "predictions": _predictions,
    "skill": _skill,
    "maps": _cells,
    "regions": _regions,
    "responses": responses,
    "memory": memory,
    **{name: _listed(name) for name in ("same_step", "always", "groups", "comparison")},
}
TABLES = (*_OF_ALL_RUNS, "forecasts", "accepted", "shares", *_OF_THE_NEWEST)
_KEYS = ["run", "time_stored", "basin"]


def history(study: str | os.PathLike[str], table: str = "results") -> pd.DataFrame:
    """A study's stored results as a DataFrame, newest first.

    Parameters
    ----------
    study
        The path of the study file.
    table
        `results`, `drivers` and `forecasts` cover every run. `rounds`, `predictions`, `skill`,
        `maps`, `regions`, `same_step`, `always`, `groups` and `comparison` cover the newest
        result of each basin. So do `shares`, which has a row for each basin and candidate with the
        basin's attributes, and the curves in `responses` and `memory`. `accepted` lists what
        `tefs accept` declared real.

    Examples
    --------
    After `tefs run study.yaml`, on a study of one basin:

    >>> import tefs
    >>> tefs.history("study.yaml", "drivers")[["run", "basin", "feature", "shape"]]
       run  basin feature   shape
    0    1  alder    rain  raises
    1    1  alder    heat  lowers
    """
    if table not in TABLES:
        raise InputError(f"There is no table '{table}'. {suggestion(table, TABLES)}")
    with Store.for_reading(Study.read(Path(study))) as store:
        own = {"forecasts": _forecasts, "accepted": _accepted, "shares": share_rows}.get(table)
        return _frame(list(own(store) if own else _of_results(store, table)))


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=None if rows else _KEYS)
    return frame.assign(time_stored=pd.to_datetime(frame["time_stored"], utc=True))


def _of_results(store: Store, table: str) -> Rows:
    if table in _OF_ALL_RUNS:
        results = store.results(rounds=False)
    else:
        newest = store.newest(rounds=table == "rounds", predictions=table == "predictions")
        results = iter(newest.values())
    for result in results:
        for row in (_OF_ALL_RUNS | _OF_THE_NEWEST)[table](result):
            yield {key: getattr(result.record, key) for key in _KEYS} | row


def _forecasts(store: Store, newest_subject: bool = False) -> Rows:
    if entries := store.forecasts():
        records = {result.id: result.record for result in store.results(rounds=False)}
        started, basins = store.run_starts(), store.basins_of_results()
        # Where a result is unreadable, another of the same subject describes its forecasts.
        alike = {(record.basin, subject_of(record)): record for record in records.values()}
        for entry in (entry for entry in entries if entry.result_id not in records):
            if record := alike.get((basins[entry.result_id or 0], entry.subject)):
                records[entry.result_id or 0] = record
        entries = [entry for entry in entries if entry.result_id in records]
    if newest_subject:
        subjects = {records[entry.result_id or 0].basin: entry.subject for entry in entries}
        entries = [e for e in entries if e.subject == subjects[records[e.result_id or 0].basin]]
    for entry in sorted(entries, key=lambda entry: -(entry.run_id or 0)):
        record, run = records[entry.result_id or 0], entry.run_id or 0
        yield dict(zip(_KEYS, (run, started[run], record.basin), strict=True)) | _forecast(
            entry, record
        )


def _accepted(store: Store) -> Rows:
    for row in store.acceptances():
        who = {"time_stored": row.time, "basin": row.basin, "accepted_by": row.accepted_by}
        for finding in row.findings:
            yield who | {key: finding[key] for key in finding if key not in ("state", "files")}


def export(study: Path, out: Path, table: str) -> int:
    """Write a table as CSV or NetCDF, by the ending of `out`, and return its number of rows."""
    if out.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"{out}: end the name in .csv or .nc, to say which format to write.")
    if out.resolve() in {file.resolve() for file in _input_files(study)}:
        raise InputError(f"{out} is one of the study's own files. Write the export elsewhere.")
    frame = history(study, table)
    with replacing(out) as draft:
        if out.suffix.lower() == ".csv":
            frame.map(not_a_formula).rename(columns=not_a_formula).to_csv(draft, index=False)
        else:
            with Store.of(Study.read(study), create=False) as store:
                records = {name: result.record for name, result in store.newest().items()}
                if table == "forecasts":
                    frame = _frame(list(_forecasts(store, newest_subject=True)))
                with_maps = table == "results" and any(r.maps for r in records.values())
                maps = _frame(list(_of_results(store, "maps"))) if with_maps else None
            own = {"forecasts": netcdf.as_forecasts, "maps": netcdf.as_maps}
            dataset = own.get(table, netcdf.as_rows)(frame, records)
            if maps is not None:
                dataset = netcdf.with_maps(dataset, netcdf.as_maps(maps, records))
            dataset.to_netcdf(draft)
    return len(frame)


def _input_files(path: Path) -> list[Path]:
    with suppress(InputError):
        study = Study.read(path)
        weather = (own.replace("{basin}", "*") for own in study.weather_forecasts)
        patterns = filter(None, [*study.gauges, study.upstream, *weather])
        others = [file for pattern in patterns for file in expand(study, pattern)]
        return [*others, *(file for basin in find_basins(study) for file in basin.files)]
    return []


def not_a_formula(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula. An apostrophe marks it as text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
