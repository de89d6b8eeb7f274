"""What is known of real climate records, asked as a user would: from the files, by options."""

import tempfile
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from benchmarks.common import reference_data
from benchmarks.short_records import pearson
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin, basin_at
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tefs.pipeline.load import lag_series, read_series
from tefs.store.record import Record

Signs = dict[Hashable, int]
"""Of each series that is found, with the cells of its region."""
NINO, MONSOON = "indices/nina34.anom.data", "all_india_monsoon.csv"
SEA, WIND, AUSTRALIA = "HadISST_sst_5x5.nc", "NCEP_wind10m_5x5.nc", "precip_au_son.nc"


@dataclass(frozen=True)
class Question:
    files: Sequence[str | Path]
    keys: dict[str, Any]
    is_right: Callable[[Signs], bool]

    @property
    def basin(self) -> Basin:
        files = [reference_data() / "climate" / name for name in self.files]
        return basin_at(files, Analysis.model_validate(self.keys), None)

    def record(self) -> Record:
        return analyse(self.basin, LocalPool(1)).record


def by_selection(question: Question) -> Signs:
    record = question.record()
    signs: Signs = {driver.series: driver.sign for driver in record.drivers}
    for region in record.regions:
        variable = str(region.driver).partition("@")[0]
        signs |= {f"{variable}@{lat:g},{lon:g}": region.sign for lat, lon in region.cells}
    return signs


def by_correlation(question: Question) -> Signs:
    """Pearson's test with Bonferroni's correction, on the same rows, at the shortest lag."""
    lagged = lag_series(question.basin, read_series(question.basin))
    X = lagged.columns(range(lagged.feature_count), lagged.train)[:, 0].T
    y, names = lagged.outcome.values[lagged.train], lagged.feature_names()
    return {names[at]: int(np.sign(np.cov(X[:, at], y)[0, 1])) for at in pearson(X, y)}


def spi(rain: pd.Series, months: int) -> pd.Series:
    """Trailing totals as normal scores, from a gamma distribution for each calendar month."""

    def scores(totals: pd.Series) -> np.ndarray:
        return special.ndtri(stats.gamma.cdf(totals, *stats.gamma.fit(totals, floc=0)))

    totals = rain.rolling(months).sum().dropna() + 1e-3
    return totals.groupby(totals.index.month).transform(scores)


def shuffled_boulder(seed: int, **keys: Any) -> Question:
    """SPI-6 of Boulder's rain, with each calendar month's years in random order."""
    path = reference_data() / "climate/Boulder.precip.1897-2014.nc"
    with xr.open_dataset(path, decode_times=False) as file:
        rain = np.random.default_rng(seed).permuted(file["PRECIP"].values.reshape(-1, 12), axis=0)
    monthly = pd.Series(rain.ravel(), pd.date_range("1897", periods=rain.size, freq="MS"))
    table = Path(tempfile.mkdtemp(prefix="tefs-spi-"), "boulder.csv")
    pd.DataFrame({"rain": monthly, "spi": spi(monthly, 6)}).to_csv(table, index_label="date")
    return Question([table], {"target": "spi", **keys}, lambda signs: signs == {"rain": 1})


def shuffled_australia(seed: int) -> Question:
    """Its 29 springs that have sea temperatures, in random order."""
    with xr.open_dataset(reference_data() / "climate" / AUSTRALIA) as file:
        rain = file["precip"].squeeze().to_series()["1991":]
    table = Path(tempfile.mkdtemp(prefix="tefs-shuffled-"), "rain.csv")
    shuffled = np.random.default_rng(seed).permutation(rain)
    pd.DataFrame({"year": rain.index.year, "rain": shuffled}).to_csv(table, index=False)
    keys = {"target": "rain", "season": "9-11", "cells": True}
    return Question([table, SEA], keys, lambda signs: not signs)


def questions() -> dict[str, Question]:
    spring = {"target": "precip", "season": "9-11"}
    monsoon = {"target": "departure_percent", "season": "6-9"}
    winter = {"target": "value", "season": "12-2", "candidate_season": "6-8", "cells": True}
    return {
        "A warm central Pacific lowers Australia's spring rain": Question(
            [AUSTRALIA, SEA], spring | {"cells": True}, lambda s: s.get("sst@0,180") == -1
        ),
        "ENSO lowers that rain, over 70 years": Question(
            [AUSTRALIA, "enso_son.nc"], spring, lambda signs: [*signs.values()] == [-1]
        ),
        "Summer westerlies at 5°N, 155°E raise winter's Niño 3.4": Question(
            [NINO, WIND], winter, lambda signs: signs.get("u@5,155") == 1
        ),
        "The same summer's Niño 3.4 lowers India's monsoon": Question(
            [MONSOON, NINO], monsoon, lambda signs: signs == {"value": -1}
        ),
        "The spring's Niño 3.4 does not": Question(
            [MONSOON, NINO], monsoon | {"candidate_season": "3-5"}, lambda signs: not signs
        ),
        "Niño 3.4 lowers central India's rain, month by month": Question(
            ["indices/indiamon.data", NINO],
            {"target": "indiamon:value", "lags": "0-3", "months": "6-9"},
            lambda signs: [*signs.values()] == [-1],
        ),
        "Rain raises its own SPI-6": shuffled_boulder(0),
        "The same, with `lags: 6`": shuffled_boulder(0, lags=6),
    }
