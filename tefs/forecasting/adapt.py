"""Fits a basin's model for the data that is there: with late series, or with coming values.

Such a model learns from the same rows as the stored one. So it does not matter on which night it
is fitted, and it is kept until the next selection.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.forecasting.basin_model import Adapted, BasinModel, Inputs, Recent
from tefs.forecasting.model import Model
from tefs.forecasting.training import model_settings
from tefs.forecasting.water_balance import temperature_among
from tefs.forecasting.weather_model import WeatherModel
from tefs.series.series import Series, Window
from tefs.settings import Settings


def inputs_with(stored: Inputs, ahead: Sequence[str], clean: Series) -> Inputs:
    """Coming rain needs a temperature beside it, to tell snow."""
    names = list(ahead)
    if set(ahead) & set(clean.rains):
        plain = [
            str(name) for name in (*ahead, *stored.drivers, *clean.names[: len(clean.parts[0])])
        ]
        names += [plain[at] for at in [temperature_among(plain)] if at is not None]
    return replace(stored, drivers={name: Window(name) for name in names} | stored.drivers)


@dataclass(frozen=True)
class Adaptation:
    """All that the fit needs, small enough to send to a worker."""

    sources: Series
    inputs: Inputs
    delays: dict[str, int]
    ahead: tuple[str, ...]
    settings: Settings
    leads: tuple[int, ...]
    log: bool

    @classmethod
    def of(
        cls,
        stored: BasinModel,
        clean: Series,
        analysis: Analysis,
        inputs: Inputs,
        delays: Mapping[str, int],
        ahead: Sequence[str],
        rows: int,
    ) -> "Adaptation":
        """`rows` is how many the stored model was tested with."""
        sources = inputs.sources(clean).between(0, stored.recent.stop_in(clean))
        if (left := int((~np.isnan(sources.target)).sum())) < rows / 2:
            raise InputError(
                f"The files hold only {left:,} of the rows that the model learnt from, "
                "which is too few to fit another."
            )
        layout = stored.model.layout
        settings = model_settings(analysis, layout.lags, layout.target_lags)
        leads = tuple(stored.model.leads)
        return cls(
            sources, inputs, dict(delays), tuple(ahead), settings, leads, analysis.log_target
        )

    def fit(self) -> Adapted:
        series = self.inputs.prepared(self.sources)
        options = (
            self.settings,
            self.leads,
            self.log,
            self.inputs.delays_in_order(series, self.delays),
        )
        model: Model | WeatherModel
        if self.ahead:
            model = WeatherModel.fit(series, *options, drivers=tuple(range(len(self.ahead))))
        else:
            model = Model.fit(series, *options)
        recent = Recent.of(self.sources, self.inputs, self.settings, self.leads[-1])
        return Adapted(self.inputs, recent, model, self.delays, self.ahead)
