"""Forecasts for pandas and xarray."""

from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tefs.arrays import Floats
from tefs.errors import InputError, listing
from tefs.forecasting.model import Model
from tefs.forecasting.summary import QUANTILES
from tefs.forecasting.weather_given import by_issue
from tefs.forecasting.weather_model import WeatherModel
from tefs.series.dates import same_step
from tefs.series.frames import series_from
from tefs.series.series import Series
from tefs.settings import Settings, validated
from tefs.validation import Leads, one_or_many

# The band is fitted from 0.025 to 0.975, and says little of what is much rarer.
_RAREST = 0.01


class _Options(Settings):
    leads: Leads


class Forecaster:
    """Forecasts `y` from its own past and the past of every column of `X`, with a band.

    `X` and `y` may have any of the forms that `select` takes. `X` may have no columns.

    Parameters
    ----------
    leads
        How far ahead to forecast. 3 means 1, 2 and 3 steps; a sequence gives exact leads.
    lags
        The past values of each column of `X` that are used, written like `leads`.
    target_lags
        The past values of `y` that are used. With 0, none is.
    task
        "regression" or "classification". With "auto", `y` is classes if it holds words or has
        only two values.
    threshold
        Forecast whether `y` is below this value, as for a drought.
    seed
        Seeds the random numbers of the fit.
    quantiles
        The quantiles to forecast, from 0.01 to 0.99. Those beyond 0.025 and 0.975 are extrapolated.
    ahead
        The columns of `X` whose coming values `predict` will be given, as its `weather`.

    Attributes
    ----------
    models_
        After `fit`: the kind of model that each lead got.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(5)
    >>> X, y = system.X[system.drivers], system.y
    >>> forecaster = tefs.Forecaster(leads=2).fit(X[:250], y[:250])
    >>> forecast = forecaster.predict(X, y)
    >>> dict(forecast.sizes)
    {'time': 302, 'lead': 2, 'quantile': 7}
    >>> low, median, high = forecast.sel(time=300, lead=1, quantile=[0.05, 0.5, 0.95])
    >>> bool(low < median < high)
    True
    >>> figure = forecaster.plot(X, y)
    >>> tefs.Forecaster(quantiles=[0.2, 0.8]).fit(X, y).predict(X, y)["quantile"].values.tolist()
    [0.2, 0.8]
    """

    # For the pickles of earlier releases.
    _quantiles: tuple[float, ...] = QUANTILES
    _ahead: tuple[Hashable, ...] = ()
    _weather_model: WeatherModel | None = None

    def __init__(
        self,
        leads: Any = 3,
        *,
        lags: Any = 3,
        target_lags: Any = 3,
        task: str = "auto",
        threshold: float | None = None,
        seed: int = 0,
        quantiles: float | Sequence[float] = QUANTILES,
        ahead: Hashable | Sequence[Hashable] = (),
    ) -> None:
        self._quantiles, self._ahead = _checked(quantiles), tuple(dict.fromkeys(one_or_many(ahead)))
        options = {"leads": leads, "lags": lags, "target_lags": target_lags, "seed": seed}
        self._options = validated(_Options, options | {"task": task, "threshold": threshold})
        if "auto" in (self._options.lags, self._options.target_lags) or not self._options.leads:
            raise InputError(
                "A Forecaster needs leads and lags as numbers. `select` suggests lags."
            )

    def fit(self, X: Any, y: Any, weather: xr.Dataset | None = None) -> Self:
        """Learn from every row given.

        `weather` may hold past forecasts, as for `predict`. Their bias is then taken out of later
        ones, and their errors set the band. Without it, the errors are taken to be the usual ones.
        """
        series, leads = _series(X, y), self._options.leads
        ahead = tuple(series.position(name, "ahead") for name in self._ahead)
        archive = self._by_issue(weather, _times(series, y, series.steps + leads[-1]))
        self._model = Model.fit(series, self._options, leads)
        if ahead:
            archive = None if archive is None else archive[..., : series.steps]
            self._weather_model = WeatherModel.fit(
                series, self._options, leads, drivers=ahead, archive=archive
            )
        self._drivers = series.names
        self._step_days = series.dates and series.dates.step_days
        self._labelled = series.labels is not None
        self.models_ = {lead: model.kind for lead, model in self._model.leads.items()}
        return self

    def predict(self, X: Any, y: Any, weather: xr.Dataset | None = None) -> xr.DataArray:
        """(time, lead, quantile) in the units of `y`; for classes, (time, lead, class).

        `time` is when the value falls due, and runs on past the input by the longest lead.
        Lead n uses nothing after time − n, but for a driver at lag 0, which reaches a step further.
        A forecast is NaN where `y` has no value to start from. Where a driver has none, the band
        allows for that, and the coordinate `driver_missing` is true.

        `weather` has a variable for each of `ahead`, over (time, lead) or (time, lead, member), in
        the units of `X`. Its `time` is also when the value falls due. Where it has no forecast, the
        model that needs none is used, and the coordinate `with_weather` is false.
        """
        given = self._like_training(_series(X, y))
        model, layout, leads = self._model, self._model.layout, self._options.leads
        series = given.between(0, given.steps + leads[-1])
        terms = layout.terms(series)
        kind, labels = "class" if layout.classes else "quantile", layout.classes or self._quantiles
        values = np.full((series.steps, len(leads), len(labels)), np.nan)
        late, with_weather = np.zeros((2, *values.shape[:2]), dtype=bool)
        rows, times = np.arange(1, given.steps + 1), _times(given, y, series.steps)
        for at, lead in enumerate(leads):
            values[rows + lead - 1, at] = model.predict(terms.at(rows), lead, self._quantiles).T
            late[rows + lead - 1, at] = (terms.any_late & terms.usable)[rows]
        coming = self._by_issue(weather, times)
        if self._weather_model and coming is not None:
            # No forecast starts after the input's last row, or before its first.
            coming[..., np.setdiff1d(np.arange(series.steps), rows)] = np.nan
            by_lead = self._weather_model.predict(series, coming, self._quantiles)
            for at, (lead, (own, better)) in enumerate(by_lead.items()):
                values[own + lead - 1, at], with_weather[own + lead - 1, at] = better.T, True
        coordinates = {"time": times, "lead": list(leads), kind: list(labels)}
        forecast = xr.DataArray(values, coordinates, list(coordinates), series.target_name)
        forecast.coords["driver_missing"] = ("time", "lead"), late
        if self._ahead:
            forecast.coords["with_weather"] = ("time", "lead"), with_weather
        if units := "" if layout.classes else getattr(y, "attrs", {}).get("units"):
            forecast.attrs["units"] = units
        # The first rows always lack their older lags.
        gappy = (terms.late & terms.usable)[:, max(layout.lags) + 1 : given.steps + 1]
        names = listing(name for name, gaps in zip(series.names, gappy, strict=True) if gaps.any())
        missing = [f"The band allows for values that are missing in: {names}."] if names else []
        if self._ahead and not with_weather[given.newest + leads[-1], -1]:
            missing.append("No weather forecast is given for the coming steps, so none was used.")
        return forecast.assign_attrs(warnings=[*series.warnings, *missing])

    def plot(
        self,
        X: Any,
        y: Any,
        weather: xr.Dataset | None = None,
        *,
        lead: int | None = None,
        steps: int = 60,
    ) -> Any:
        """A Matplotlib figure of the latest forecasts against `y`, and of the coming steps.

        Parameters
        ----------
        X, y, weather
            As for `predict`. To see an earlier time, end them there.
        lead
            The lead of the past forecasts that are drawn; by default the shortest.
        steps
            How many of the last steps are drawn.
        """
        from tefs.forecasting.plot import plot_forecast

        leads = self._options.leads
        if lead is not None and lead not in leads:
            raise InputError(f"lead is {lead!r}, and the Forecaster's leads are {listing(leads)}.")
        if not isinstance(steps, Integral) or steps < 1:
            raise InputError(f"steps is {steps!r}: give a whole number from 1 up.")
        forecast, series = self.predict(X, y, weather), _series(X, y)
        observed = series.target[: series.newest + 1]
        return plot_forecast(forecast, observed, lead or leads[0], steps)

    def _by_issue(self, weather: Any, times: Any) -> Floats | None:
        if weather is not None and not self._ahead:
            raise InputError("To use `weather`, name its series in the Forecaster's `ahead`.")
        steps = self._options.leads[-1]
        return None if weather is None else by_issue(weather, self._ahead, times, steps)

    def _like_training(self, series: Series) -> Series:
        if not hasattr(self, "_model"):
            raise InputError("The Forecaster has learnt nothing yet. Call `fit` first.")
        own, trained = series.dates and series.dates.step_days, self._step_days
        if trained and not (own and same_step(own, trained)):
            raise InputError(
                "The Forecaster was fitted on dates at another step. "
                "Give `predict` two or more dated rows, as far apart as those of `fit`."
            )
        if (series.labels is not None) != self._labelled:
            kind = "labels" if self._labelled else "numbers"
            raise InputError(f"The Forecaster was fitted on a target of {kind}. Give it the same.")
        return series.only([series.position(name, "X") for name in self._drivers])


def _checked(quantiles: Any) -> tuple[float, ...]:
    given = list(one_or_many(quantiles))
    if not given or not all(
        isinstance(q, Real) and _RAREST <= float(q) <= 1 - _RAREST for q in given
    ):
        raise InputError(
            f"quantiles is {quantiles!r}: give numbers from {_RAREST} to {1 - _RAREST}, "
            "such as [0.1, 0.5, 0.9]."
        )
    # Rounding lets 0.1 + 0.2 be selected as 0.3.
    return tuple(sorted({round(float(quantile), 10) for quantile in given}))


def _series(X: Any, y: Any) -> Series:
    shape = (0, len(X.data_vars)) if isinstance(X, xr.Dataset) else getattr(X, "shape", ())
    series = series_from(y) if X is None or shape[1:] == (0,) else series_from(y, X=X)
    series.refuse_infinite()
    return series


def _times(series: Series, y: Any, length: int) -> Any:
    """The labels of the steps, carried on to this length."""
    dates = series.between(0, length).dates
    return dates.as_given if dates else _counted(y, series.steps, length)


def _counted(y: Any, steps: int, length: int) -> Any:
    """The whole-number index of `y` carried on, as for years; or else the rows' positions."""
    index = y.get_index(y.dims[0]) if isinstance(y, xr.DataArray) else getattr(y, "index", None)
    if isinstance(index, pd.Index) and index.dtype.kind in "ium" and steps > 1:
        labels = index.to_numpy()[0] + np.arange(length) * ((index[-1] - index[0]) // (steps - 1))
        if index.isin(labels).all():
            return labels
    return np.arange(length)
