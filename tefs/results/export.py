"""Stored results as tables: for pandas, spreadsheets and NetCDF."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tefs.errors import InputError, suggestion
from tefs.results.record import Result
from tefs.results.store import Store
from tefs.selection.steps import in_order
from tefs.study.basins import find_basins
from tefs.study.model import Study
from tefs.writing import replacing

Rows = Iterator[dict[str, Any]]
_NESTED = ("te_by_lag", "response")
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


def _drivers(result: Result) -> Rows:
    for driver in result.record.drivers:
        yield {
            **{key: value for key, value in vars(driver).items() if key not in _NESTED},
            "lags": "; ".join(map(str, driver.lags)),
            "stand_ins": "; ".join(map(str, driver.stand_ins)),
            "carries": "; ".join(map(str, driver.carries)),
        }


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
    for values in zip(*result.predictions.values(), strict=True):
        yield dict(zip(result.predictions, values, strict=True))


TABLES: dict[str, Callable[[Result], Rows]] = {
    "results": _results,
    "drivers": _drivers,
    "rounds": _rounds,
    "predictions": _predictions,
}
_OF_ALL_RUNS = ("results", "drivers")


def history(study: str | os.PathLike[str], table: str = "results") -> pd.DataFrame:
    """A study's stored results as a DataFrame, newest first.

    The tables `results` and `drivers` cover every run; `rounds` and `predictions`, the newest
    result of each basin.
    """
    if table not in TABLES:
        raise InputError(f"There is no table '{table}'. {suggestion(table, TABLES)}")
    with Store.of(Study.read(Path(study)), create=False) as store:
        if table in _OF_ALL_RUNS:
            results = store.results(rounds=False)
        else:
            results = list(store.newest(rounds=True, predictions=True).values())
    keys = ["run", "time_stored", "basin"]
    rows = [
        {key: getattr(result.record, key) for key in keys} | row
        for result in results
        for row in TABLES[table](result)
    ]
    frame = pd.DataFrame(rows, columns=None if rows else keys)
    return frame.assign(time_stored=pd.to_datetime(frame["time_stored"], utc=True))


def export(study: Path, out: Path, table: str) -> int:
    """Write a table as CSV or NetCDF, by the ending of `out`, and return its number of rows."""
    if out.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"{out}: end the name in .csv or .nc, to say which format to write.")
    if out.resolve() in {file.resolve() for file in _input_files(study)}:
        raise InputError(f"{out} is one of the study's own files. Write the export elsewhere.")
    frame = history(study, table)
    with replacing(out) as draft:
        if out.suffix.lower() == ".csv":
            frame.map(_not_a_formula).to_csv(draft, index=False)
        else:
            _typed(frame).rename_axis("row").to_xarray().to_netcdf(draft)
    return len(frame)


def _input_files(study: Path) -> list[Path]:
    with suppress(InputError):
        return [file for basin in find_basins(Study.read(study)) for file in basin.files]
    return []


def _not_a_formula(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula. An apostrophe marks it as text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """NetCDF has no time zones, and no type for a column of None."""
    frame = frame.assign(time_stored=frame["time_stored"].dt.tz_localize(None))
    kinds = {
        name: float if column.isna().all() else object
        for name, column in frame.items()
        if column.dtype.kind == "O"
    }
    return frame.astype(kinds)
