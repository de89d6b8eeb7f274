"""The files and the study that `tefs demo` writes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tefs.arrays import Floats
from tefs.errors import InputError
from tefs.systems import autoregressive
from tefs.writing import replacing, write_text

UNITS = {
    "flow": "m³/s",
    "rain": "mm",
    "temperature": "°C",
    "humidity": "%",
    "pressure": "hPa",
    "radiation": "W/m²",
    "wind": "m/s",
    "level_downstream": "m",
}
_DAYS = pd.date_range("2018-01-01", "2024-12-31", name="time")
_FIRST_DAY = "2019-01-01"  # The year before is a warm-up, which fills the soil and the snow.
_MELT_PER_DEGREE = 3.5
_ARCHIVED_DAYS = 366
_STORM, _SHOWERS = (30, 70, 30, 5), (0, 2, 0, 1)
_GAUGE_ERROR, _RAIN_ERROR = 0.03, 0.45


@dataclass(frozen=True)
class Catchment:
    area_km2: float
    mean_temperature: float
    wet_share: float
    """The share of days with rain."""
    wet_summer: float
    """How much wetter the summer is than the year. Negative for a wet winter."""
    soil_mm: float
    evaporation_mm: float
    quick_share: float
    quick_rate: float


def river(catchment: Catchment, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    summer = -np.cos(2 * np.pi * (_DAYS.day_of_year.to_numpy() - 15) / 365.25)

    def weather(persistence: float) -> Floats:
        return autoregressive(random.standard_normal(len(_DAYS)), persistence)

    storminess = weather(0.55)
    raininess = storminess + catchment.wet_summer * summer
    excess = np.maximum(raininess - np.quantile(raininess, 1 - catchment.wet_share), 0)
    rain = (1 + 8 * excess) * (excess > 0) * random.gamma(2.5, 0.45, len(_DAYS))
    temperature = catchment.mean_temperature + 8 * summer + 3 * weather(0.75) - 0.5 * storminess
    demand = catchment.evaporation_mm * (1 + 0.85 * summer)
    # The rain gauge stands for the whole catchment only roughly.
    fallen = rain * np.exp(_RAIN_ERROR * weather(0))
    runoff = _runoff(_rain_and_melt(fallen, temperature), demand, catchment)
    # Some of the water reaches the gauge on the same day, and the rest on the next.
    runoff = 0.3 * runoff + 0.7 * np.roll(runoff, 1)
    if catchment.quick_share:
        runoff *= np.exp(_GAUGE_ERROR * weather(0.5))
    else:
        # A deep spring, which the weather of the last few days does not reach.
        runoff = runoff.mean() * np.exp(np.cumsum(weather(0)) / 250 - 0.08 * summer)
    flow = runoff * catchment.area_km2 / 86.4
    series = {
        "flow": flow,
        "rain": rain.round(1),
        "temperature": temperature.round(1),
        # The rest are decoys: four go with the rain or the season, and one follows the river.
        "humidity": np.clip(72 + 9 * storminess - 6 * summer + 5 * weather(0.6), 15, 100).round(),
        "pressure": (1013 - 7 * storminess + 4 * weather(0.8)).round(1),
        "radiation": ((150 + 95 * summer) * np.exp(0.1 * weather(0.3) - 0.2 * storminess)).round(),
        "wind": np.exp(1.1 + 0.2 * storminess + 0.3 * weather(0.4)).round(1),
        "level_downstream": (0.5 * np.roll(flow, 2) ** 0.4 + 0.08 * weather(0.8) + 1).round(2),
    }
    return pd.DataFrame(series, _DAYS)[_FIRST_DAY:].round(3)


def _rain_and_melt(rain: Floats, temperature: Floats) -> Floats:
    water, snow = np.where(temperature < 0, 0, rain), 0.0
    for day, degrees in enumerate(temperature):
        melt = min(snow, _MELT_PER_DEGREE * max(degrees, 0))
        snow += rain[day] * (degrees < 0) - melt
        water[day] += melt
    return water


def _runoff(water: Floats, demand: Floats, catchment: Catchment) -> Floats:
    """In mm a day."""
    rates = np.array([catchment.quick_rate, 0.02])
    shares = np.array([catchment.quick_share, 1 - catchment.quick_share])
    soil, stores, runoff = catchment.soil_mm / 2, np.array([0.0, 10.0]), np.empty(len(water))
    for day, inflow in enumerate(water):
        wetness = min(soil / catchment.soil_mm, 1)
        stores += shares * inflow * wetness**2
        soil += inflow * (1 - wetness**2) - demand[day] * wetness
        runoff[day] = rates @ stores
        stores -= rates * stores
    return runoff


def weather_forecasts(
    observed: pd.DataFrame, coming_rain: Sequence[float], seed: int
) -> pd.DataFrame:
    """A run for each day of the last year, whose errors grow with the lead."""
    random, leads = np.random.default_rng(seed), np.arange(1, len(coming_rain) + 1)
    issues = np.arange(len(observed))[-_ARCHIVED_DAYS:, None]
    rain = np.r_[observed.rain, coming_rain][issues + leads]
    temperature = np.pad(observed.temperature, (0, len(leads)), "edge")[issues + leads]
    errors = random.standard_normal((2, *rain.shape)) * np.sqrt(leads)
    errors[:, -1] = 0
    columns = {
        "rain": np.maximum(np.sqrt(rain) + 0.4 * errors[0], 0) ** 2,
        "temperature": temperature + 0.8 * errors[1],
    }
    index = pd.MultiIndex.from_product(
        [observed.index[issues[:, 0]], leads], names=["issued", "lead_days"]
    )
    return pd.DataFrame({name: own.ravel().round(1) for name, own in columns.items()}, index)


TRUE_DRIVERS = {
    "dry-plain": ["rain"],
    "rainy-hills": ["rain"],
    "snowy-peaks": ["rain", "temperature"],
    "spring-fed": [],
}
_CATCHMENTS = {
    # Area, temperature, wet days, wet summer, soil, evaporation, quick share and its rate.
    "dry-plain.nc": Catchment(2400, 18, 0.16, -0.4, 110, 3.2, 0.85, 0.55),
    "rainy-hills.csv": Catchment(620, 15, 0.5, -0.2, 160, 1.7, 0.6, 0.35),
    "snowy-peaks.nc": Catchment(450, 2, 0.45, 0.1, 120, 1.1, 0.6, 0.25),
    "spring-fed.csv": Catchment(300, 13, 0.4, 0, 200, 1.8, 0, 0),
}
_HIGH_VALLEY = Catchment(280, 3, 0.45, 0, 130, 1.1, 0.6, 0.28)
_SIMULATED = "Simulated by `tefs demo`"
_MARK = "# Simulated basins, written by `tefs demo`."
_STUDY = f"""\
{_MARK}
name: demo
basins: data/*
gauges: gauges.csv
target: flow
units: {{flow: m³/s, rain: mm}}
schedule: "0 6 * * *"
leads: 3
weather_forecasts: weather/{{basin}}.csv
levels:
  flood: {{above: flood_flow}}
"""
_GAUGES = f"""\
# {_SIMULATED}. The places are made up.
gauge_id,lat,lon,flood_flow
dry-plain,44.2,9.9,250
rainy-hills,44.9,8.6,90
snowy-peaks,45.9,8.1,100
spring-fed,45.2,10.4,15
"""
_CUBIC_FEET = 35.31


def write_demo(folder: Path) -> Path:
    """Write the basins and their study, unless an earlier demo has. Returns the study's path."""
    study = folder / "study.yaml"
    if study.is_file() and study.read_bytes().startswith(_MARK.encode()):
        return study
    files = {f"data/{name}": river(own, n) for n, (name, own) in enumerate(_CATCHMENTS.items())}
    # The fault for the checks to catch.
    files["data/dry-plain.nc"].loc["2024-12-26":"2024-12-28", "flow"] *= _CUBIC_FEET
    # For the tutorial: a basin whose agency has other names for the series.
    other_names = {"flow": "Q", "rain": "P", "temperature": "T"}
    files["high-valley.csv"] = river(_HIGH_VALLEY, len(files))
    for seed, (name, basin) in enumerate(list(files.items())):
        # The flood for the forecasts to foresee.
        coming = _STORM if (stem := Path(name).stem) == "rainy-hills" else _SHOWERS
        files[f"weather/{stem}.csv"] = weather_forecasts(basin, coming, seed)
    files["high-valley.csv"] = files["high-valley.csv"].rename(columns=other_names)
    if any((folder / name).exists() for name in (study.name, "data", "gauges.csv", *files)):
        raise InputError(f"{folder} has a study or data of its own. Name an empty folder.")
    for name, basin in files.items():
        _write(folder / name, basin)
    write_text(folder / "gauges.csv", _GAUGES)
    write_text(study, _STUDY)
    return study


def _write(path: Path, basin: pd.DataFrame) -> None:
    if path.suffix == ".csv":
        table = basin.rename_axis("date") if basin.index.nlevels == 1 else basin
        write_text(path, f"# {_SIMULATED}\n{table.to_csv()}")
        return
    dataset = basin.to_xarray().assign_attrs(source=_SIMULATED)
    for variable, units in UNITS.items():
        dataset[variable].attrs["units"] = units
    with replacing(path) as draft:
        dataset.to_netcdf(draft)
