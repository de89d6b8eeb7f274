"""Forecasts that are given the coming weather, on real rivers.

python -m benchmarks.weather_forecasts [observed] [archives]
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.ensemble import HistGradientBoostingRegressor

import tefs
from benchmarks.common import in_parallel, print_table, reference_data, run_parts

PIECE_DAYS = 1826


def as_it_came(X: pd.DataFrame, steps: int) -> xr.Dataset:
    """Observed weather, as a forecast that is always right."""
    return X.rename_axis("time").to_xarray().expand_dims(lead=np.arange(1, steps + 1))


def by_due_date(issued: xr.Dataset, first_lead_after: int) -> xr.Dataset:
    """From (time of issue, lead). Lead 1 is due so many days after its issue."""
    days = (np.timedelta64(n - 1 + first_lead_after, "D") for n in issued.lead.values.astype(int))
    leads = [issued.isel(lead=at).assign_coords(time=issued.time + d) for at, d in enumerate(days)]
    return xr.concat(leads, "lead", join="outer")


def scored(forecast: xr.DataArray, y: pd.Series, lead: int, start: object) -> tuple[float, float]:
    """Skill over the last value, and the share that fell in the 90% band."""
    band = forecast.sel(lead=lead).to_pandas().reindex(y.index)
    rows = band.assign(y=y, last=y.shift(lead))[start:].dropna()
    skill = 1 - (rows[0.5] - rows.y).abs().mean() / (rows["last"] - rows.y).abs().mean()
    return skill, rows.y.between(rows[0.05], rows[0.95]).mean()


def boosted(X: pd.DataFrame, y: pd.Series, weather: xr.Dataset, lead: int, start: object) -> float:
    """The skill of what a user would try: default boosting on raw lags and the coming weather."""
    past = [own.shift(lag) for own in (X, y) for lag in range(lead, lead + 3)]
    names = list(weather)
    came = [X[names].shift(lag) for lag in range(lead)]
    given = [
        weather.sel(lead=lead - lag).to_dataframe()[names].reindex(y.index).shift(lag)
        for lag in range(lead)
    ]
    training = (y.index < start) & y.notna()
    model = HistGradientBoostingRegressor(random_state=0)
    model.fit(pd.concat(past + came, axis=1)[training].to_numpy(), y[training])
    median = model.predict(pd.concat(past + given, axis=1).to_numpy())
    errors = pd.DataFrame({"own": median - y, "last": y.shift(lead) - y})[start:].dropna().abs()
    return 1 - errors.own.mean() / errors["last"].mean()


def _piece_scores(piece: pd.DataFrame) -> list[dict[str, float]]:
    X, y, start = piece.drop(columns="flow"), piece.flow, piece.index[int(0.75 * len(piece))]
    training, weather = piece.index < start, as_it_came(X, 3)
    model = tefs.Forecaster([1, 3], ahead=list(X)).fit(X[training], y[training])
    given = model.predict(X, y, weather.sel(time=slice(start - pd.Timedelta("3D"), None)))
    without = model.predict(X, y)
    return [
        {
            "lead": lead,
            "Given the weather": scored(given, y, lead, start)[0],
            "Without it": scored(without, y, lead, start)[0],
            "Default boosting, given it": boosted(X, y, weather, lead, start),
        }
        for lead in (1, 3)
    ]


def observed(countries: Sequence[str] = ("france", "us")) -> None:
    """One five-year piece of each river, taking the four pieces in turn."""
    rows = []
    for country in countries:
        files = sorted((reference_data() / "rivers" / country).glob("*.csv"))
        rivers = (pd.read_csv(file, index_col=0, parse_dates=True) for file in files)
        pieces = [one[at % 4 * PIECE_DAYS :][:PIECE_DAYS] for at, one in enumerate(rivers)]
        scores = pd.DataFrame([row for own in in_parallel(_piece_scores, pieces) for row in own])
        medians = scores.groupby("lead").median().round(3)
        rows += [[country, len(pieces), lead, *own] for lead, own in medians.iterrows()]
    print_table(["Rivers", "Count", "Days ahead", *medians.columns], rows)


def hoopla() -> tuple[pd.DataFrame, pd.Series, xr.Dataset, str]:
    folder = reference_data() / "rivers/forecasts"
    table = pd.read_csv(folder / "hoopla_observed.csv", index_col=0, parse_dates=True)
    names = ["precipitation", "temperature"]
    issued = xr.load_dataset(folder / "hoopla_forecast.nc")[names]
    weather = by_due_date(issued.rename(issue_time="time", lead_days="lead"), 1)
    return table[names], table.flow, weather, "2015-01-15"


def graphcast() -> tuple[pd.DataFrame, pd.Series, xr.Dataset, str]:
    table = xr.load_dataset(reference_data() / "inputs/basins/lamah_1145.nc").to_dataframe()
    names = {"total_precipitation_sum": "rain", "temperature_2m_mean": "temperature"}
    path = reference_data() / "rivers/forecasts/graphcast_lamah_1145.nc"
    issued = xr.load_dataset(path, decode_timedelta=False).squeeze(drop=True)
    issued = issued.rename(date="time", lead_time="lead", graphcast_total_precipitation="rain")
    table = table.rename(columns=names)[:"2017-12-31"].astype(float)
    return table[list(names.values())], table.streamflow, by_due_date(issued, 0), "2016-01-15"


def archives() -> None:
    """Real forecasts, given to models that have learnt from observed weather alone."""
    rows = []
    for archive in (hoopla, graphcast):
        X, y, weather, start = archive()
        training = y.index < start
        model = tefs.Forecaster([1, 3, 5], ahead=list(weather)).fit(X[training], y[training])
        given, without = model.predict(X, y, weather), model.predict(X, y)
        for lead in (1, 3, 5):
            skill, covered = scored(given, y, lead, start)
            others = scored(without, y, lead, start)[0], boosted(X, y, weather, lead, start)
            skills = (f"{own:.3f}" for own in (skill, *others))
            rows.append([archive.__name__, lead, *skills, f"{covered:.1%}"])
    headers = ["Given the forecast", "Without it", "Default boosting, given it", "In the 90% band"]
    print_table(["Archive", "Days ahead", *headers], rows)


if __name__ == "__main__":
    run_parts(observed, archives)
