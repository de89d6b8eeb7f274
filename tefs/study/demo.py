"""Simulated basins with known drivers, for `tefs demo`. None of this is observed data."""

from pathlib import Path

import numpy as np
import pandas as pd

from tefs.arrays import Floats
from tefs.errors import InputError
from tefs.systems import autoregressive
from tefs.writing import replacing, write_text

TRUE_DRIVERS = {
    "dry-plain": ["rain", "soil_moisture"],
    "rainy-hills": ["rain"],
    "snowy-peaks": ["rain", "temperature"],
    "spring-fed": [],
}
_NETCDF = ("dry-plain", "snowy-peaks")
_UNITS = {"flow": "m3 s-1", "rain": "mm", "temperature": "degC", "wind": "m s-1"}
_MARK = "# Simulated basins, written by `tefs demo`."
_STUDY = f"""\
{_MARK}
name: demo
basins: data/*
target: flow
lags: 3
target_lags: 2
schedule: "0 6 * * *"
"""
_DAYS = pd.date_range("2019-01-01", "2024-12-31", name="time")


def write_demo(folder: Path) -> Path:
    """Write the basins and their study, unless an earlier demo has. Returns the study's path."""
    study = folder / "study.yaml"
    if study.is_file() and study.read_bytes().startswith(_MARK.encode()):
        return study
    if study.exists() or (folder / "data").exists():
        raise InputError(f"{folder} has a study or data of its own. Name an empty folder.")
    for seed, name in enumerate(TRUE_DRIVERS):
        basin = _basin(name, np.random.default_rng(seed))
        with replacing(folder / "data" / f"{name}.{'nc' if name in _NETCDF else 'csv'}") as draft:
            if name in _NETCDF:
                dataset = basin.to_xarray().assign_attrs(source="Simulated by `tefs demo`")
                for variable, units in _UNITS.items():
                    dataset[variable].attrs["units"] = units
                dataset.to_netcdf(draft)
            else:
                draft.write_text("# Simulated by `tefs demo`\n" + basin.to_csv(index_label="date"))
    write_text(study, _STUDY)
    return study


def _basin(name: str, random: np.random.Generator) -> pd.DataFrame:
    days = len(_DAYS)
    summer = -np.cos(2 * np.pi * _DAYS.day_of_year.to_numpy() / 365.25)

    def weather(memory: float) -> Floats:
        return autoregressive(random.standard_normal(days), memory)

    wetness = weather(0.5)
    rain = (wetness > 0.3) * random.gamma(0.9, 6.0, days)
    temperature = 6 + 9 * summer + 4 * weather(0.75)
    soil = 0.3 + 0.07 * weather(0.9)
    inflow = {
        "rainy-hills": 0.45 * np.roll(rain, 1) + 0.25 * np.roll(rain, 2),
        # Snow melts only above freezing, and dry soil swallows rain.
        "snowy-peaks": 0.25 * np.roll(rain, 1) + 0.4 * np.maximum(np.roll(temperature, 2), 0),
        "dry-plain": 8 * np.roll(rain, 1) * np.maximum(np.roll(soil, 1) - 0.25, 0),
        "spring-fed": 0.5 * summer,
    }[name]
    flow = 15 + autoregressive(inflow + 1.5 * random.standard_normal(days), 0.7)
    series = {
        "flow": flow,
        "rain": rain,
        "temperature": temperature,
        "soil_moisture": soil,
        # Decoys: one goes with the rain, one with the season, and one follows the river.
        "humidity": 70 + 8 * wetness + 5 * weather(0.6),
        "radiation": 160 + 90 * summer + 30 * weather(0.5),
        "level_downstream": 0.1 * np.roll(flow, 1) + 0.1 * weather(0.3),
        "wind": np.exp(1 + 0.4 * weather(0.4)),
    }
    return pd.DataFrame(series, _DAYS).round(3)
