"""Coming values that a user sets, such as 80 mm of rain tomorrow."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tefs.errors import InputError, listing
from tefs.forecasting.given import Given, GivenWeather
from tefs.series.series import Series

Supposed = Mapping[str, Sequence[float]]


def supposed_from(texts: Sequence[str]) -> Supposed:
    """From texts such as rain=0,80,20."""
    supposed = {}
    for text in texts:
        name, _, listed = text.rpartition("=")
        try:
            values = [float(value) for value in listed.split(",")]
        except ValueError:
            values = [np.nan]
        if not name or name in supposed or not np.isfinite(values).all():
            raise InputError(
                f"--set {text}: name each series once, with its values from the next step on, "
                "as in rain=0,80,20."
            )
        supposed[name] = values
    return supposed


def as_given(supposed: Supposed, series: Series, steps: int) -> GivenWeather:
    by_name = {
        name: Given(np.array([*values, *[np.nan] * steps])[:steps, None])
        for name, values in supposed.items()
    }
    return GivenWeather(by_name, warnings=tuple(_warnings(supposed, series, steps)))


def _warnings(supposed: Supposed, series: Series, steps: int) -> Iterator[str]:
    if supposed:
        yield f"This supposes the values of {listing(supposed)} that were set."
    for name, values in supposed.items():
        past = series.read([series.position(name, "--set")])[0]
        low, high = np.nanmin(past), np.nanmax(past)
        if not low <= min(values[:steps]) <= max(values[:steps]) <= high:
            yield (
                f"The model has only seen {name} from {low:.3g} to {high:.3g}, "
                "and may understate what lies beyond."
            )
        if len(values) > steps:
            yield f"Values of {name} after lead {steps} were not used; see `leads`."
