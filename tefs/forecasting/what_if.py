"""A basin's forecasts for coming values that a user sets, such as 80 mm of rain tomorrow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tefs.arrays import Floats
from tefs.config.analysis import Analysis
from tefs.errors import InputError, listing
from tefs.forecasting.basin_model import BasinModel
from tefs.forecasting.issue import with_values
from tefs.forecasting.summary import QUANTILES, Issued
from tefs.forecasting.weather_model import WeatherModel
from tefs.series.series import Series, Window

Coming = Mapping[str, Sequence[float]]


def coming_from(texts: Sequence[str]) -> Coming:
    """From texts such as rain=0,80,20."""
    coming = {}
    for text in texts:
        name, _, listed = text.rpartition("=")
        try:
            values = [float(value) for value in listed.split(",")]
        except ValueError:
            values = [np.nan]
        if not name or name in coming or not np.isfinite(values).all():
            raise InputError(
                f"--set {text}: name each series once, with its values from the next step on, "
                "as in rain=0,80,20."
            )
        coming[name] = values
    return coming


def what_if(
    issued: list[Issued], stored: BasinModel, clean: Series, analysis: Analysis, coming: Coming
) -> list[Issued]:
    """The model is fitted now, on the whole record, since any series may be the one that is set."""
    for name in coming.keys() - stored.inputs.drivers.keys():
        clean.position(name, "--set")
    drivers = {name: Window(name) for name in coming} | stored.inputs.drivers
    inputs, leads = replace(stored.inputs, drivers=drivers), tuple(stored.model.leads)
    start = clean.newest + 1
    series = inputs.prepared(inputs.sources(clean)).between(0, start + leads[-1])
    layout = stored.model.layout
    lags = {"lags": layout.lags, "target_lags": layout.target_lags}
    seasonal = analysis.seasonal or bool(analysis.anomalies)
    settings = analysis.model_copy(update=lags | {"seasonal": seasonal})
    ahead = tuple(range(len(coming)))
    model = WeatherModel.fit(series.between(0, start), settings, leads, ahead)
    # The values are supposed, so they have no errors.
    model = replace(model, errors=replace(model.errors, spread=0 * model.errors.spread))
    weather = np.full((len(coming), leads[-1], 1, series.steps), np.nan)
    for at, values in enumerate(coming.values()):
        weather[at, : len(values), 0, start] = values[: leads[-1]]
    by_lead = model.predict(series, weather, QUANTILES)
    classes = model.by_lead[leads[0]].layout.classes
    warning = " ".join(_warnings(coming, series.read(ahead), leads[-1]))
    return [
        one if one.error else with_values(one, by_lead[one.lead][1][:, 0], classes, warning)
        for one in issued
    ]


def _warnings(coming: Coming, observed: Floats, steps: int) -> list[str]:
    warnings = [f"This supposes the values of {listing(coming)} that were set."]
    for (name, values), past in zip(coming.items(), observed, strict=True):
        low, high = np.nanmin(past), np.nanmax(past)
        if not low <= min(values[:steps]) <= max(values[:steps]) <= high:
            warnings.append(
                f"The model has only seen {name} from {low:.3g} to {high:.3g}, "
                "and may understate what lies beyond."
            )
        if len(values) > steps:
            warnings.append(f"Values of {name} after lead {steps} were not used; see `leads`.")
    return warnings
