"""Weather forecasts as a user gives them in xarray, put in the order in which they were issued."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, listing, suggestion
from tefs.forecasting.weather_errors import without_lost_members

_FORM = (
    "Give a Dataset over (time, lead) or (time, lead, member), where time is when a value is due"
)


def by_issue(weather: Any, names: Sequence[Hashable], times: Any, steps: int) -> Floats:
    """(names, steps ahead, members, t): the values from step t on, as forecast just before it."""
    if isinstance(weather, xr.DataArray) and len(names) == 1 and weather.name in (None, names[0]):
        weather = weather.to_dataset(name=names[0])
    if not isinstance(weather, xr.Dataset):
        raise InputError(f"weather is a {type(weather).__name__}. {_FORM}.")
    for name in names:
        if name not in weather:
            raise InputError(f"weather has no '{name}'. {suggestion(name, list(weather))}")
        if (dims := set(weather[name].dims)) - {"member"} != {"time", "lead"}:
            raise InputError(
                f"'{name}' in weather is over {listing(sorted(map(str, dims)))}. {_FORM}."
            )
    array = weather[list(names)].to_dataarray("name")
    array = array if "member" in array.dims else array.expand_dims("member")
    values = array.transpose("name", "lead", "member", "time").to_numpy().astype(float)
    if np.isinf(values).any():
        raise InputError("weather has an infinite value. Correct it, or make it NaN.")
    due = _steps_of(weather, pd.Index(times))
    coming = np.full((len(names), steps, values.shape[2], len(times)), np.nan)
    for at, lead in enumerate(_leads(weather, times).tolist()):
        if 1 <= lead <= steps:
            known = np.flatnonzero(due >= lead - 1)
            coming[:, lead - 1][..., due[known] - lead + 1] = values[:, at][..., known]
    return without_lost_members(coming)


def _steps_of(weather: xr.Dataset, times: pd.Index) -> Ints:
    """Where each of its times is among those of the series, or −1."""
    own = weather.get_index("time")
    if isinstance(times, pd.DatetimeIndex) and isinstance(own, pd.DatetimeIndex):
        # xarray holds times with a zone in UTC.
        times, own = (one.tz_convert(None) if one.tz else one for one in (times, own))
        is_within = (own > times[0]) & (own < times[-1])
        if is_within.any() and not own[is_within].isin(times).all():
            stray = own[is_within & ~own.isin(times)][0]
            raise InputError(
                f"weather has the time {stray}, which is between two steps of y. Bring it to the "
                "steps of y, with the sum of an amount such as rain."
            )
    if own.has_duplicates:
        raise InputError(f"weather has the time {own[own.duplicated()][0]} twice. Drop one.")
    return times.get_indexer(own)


def _leads(weather: xr.Dataset, times: Any) -> Ints:
    leads = weather["lead"].to_numpy() if "lead" in weather.coords else None
    if leads is None:
        return np.arange(1, weather.sizes["lead"] + 1)
    if leads.dtype.kind == "m" and isinstance(index := pd.Index(times), pd.DatetimeIndex):
        leads = leads / (index[1] - index[0]).to_timedelta64()
    if leads.dtype.kind not in "iuf" or (leads % 1).any() or len(set(leads)) < len(leads):
        raise InputError("The leads of weather must be whole numbers of steps: 1 is the next step.")
    return leads.astype(np.int64)
