"""Issues the forecasts of the next steps, with their chances of passing levels and warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Floats
from tefs.config.forecast_keys import Level
from tefs.errors import listing
from tefs.forecasting.basin_model import Adapted, BasinModel, pentads
from tefs.forecasting.given import Given
from tefs.forecasting.levels import chance_of
from tefs.forecasting.model import Model
from tefs.forecasting.summary import MEDIAN, QUANTILES, Issued, Tested
from tefs.forecasting.terms import Layout
from tefs.forecasting.verify import Cases
from tefs.forecasting.weather_model import WeatherModel
from tefs.series.series import Series

_DIGITS = 9


@dataclass(frozen=True)
class Upcoming:
    """The forecasts from one start, as numbers."""

    cases: dict[int, Cases]
    layout: Layout
    guessed: list[str]
    """The drivers that lack a value which the model uses."""
    needed: str
    """The target's value that the model starts from, in words."""

    @classmethod
    def of(
        cls,
        stored: BasinModel,
        fitted: BasinModel | Adapted,
        clean: Series,
        silent: int,
        given: Sequence[Given],
    ) -> "Upcoming":
        """Lead 1 is `silent` steps after the step that follows the target's last value."""
        model, leads = fitted.model, list(stored.model.leads)
        series = fitted.series_in(clean, clean.newest + 1 + silent + leads[-1])
        assert series.dates is not None
        start, layout = series.newest + 1 + silent, model.layout
        if isinstance(model, Model):
            terms = layout.terms(series).at(np.array([start]))
            values = {lead: model.predict(terms, lead) for lead in leads}
        else:
            terms, values = _with_errors_of(given, model).predict_at(series, start, _joined(given))
        last, pentad = layout.outcome(series)[[series.newest]], pentads(series.dates)
        cases = {
            lead: Cases(
                time=[series.place(start + lead - 1)],
                forecast=values[lead],
                climatology=stored.climatology[:, pentad[[start + lead - 1]]],
                last=last,
                observed=np.array([np.nan]),
                classes=bool(layout.classes),
            )
            for lead in leads
        }
        guessed = [
            str(name) for name, lacks in zip(series.names, terms.late, strict=False) if lacks
        ]
        first = start - layout.target_delay - min(layout.target_lags, default=1)
        return cls(
            cases, layout, guessed, f"'{series.target_name}' at {series.place(max(first, 0))}"
        )

    def mean_with(self, other: "Upcoming") -> "Upcoming":
        cases = {
            lead: replace(own, forecast=(own.forecast + other.cases[lead].forecast) / 2)
            for lead, own in self.cases.items()
        }
        return replace(self, cases=cases)


def _joined(given: Sequence[Given]) -> Floats:
    """(drivers, steps ahead, members). A series with fewer members repeats them."""
    count = max(own.values.shape[1] for own in given)
    return np.array(
        [own.values[:, np.arange(count) * own.values.shape[1] // count] for own in given]
    )


def _with_errors_of(given: Sequence[Given], model: WeatherModel) -> WeatherModel:
    return replace(model, errors=model.errors.measured([own.archive for own in given]))


def issue(
    upcoming: Upcoming, tested: Sequence[Tested], months: Sequence[int], levels: Mapping[str, Level]
) -> list[Issued]:
    """`tested` is empty where the model is not the one that was tested."""
    tests = {test.lead: test for test in tested}
    return [_issued(upcoming, lead, tests.get(lead), months, levels) for lead in upcoming.cases]


def _issued(
    upcoming: Upcoming,
    lead: int,
    test: Tested | None,
    months: Sequence[int],
    levels: Mapping[str, Level],
) -> Issued:
    case, classes = upcoming.cases[lead], upcoming.layout.classes
    time, values = case.time[0], rounded(case.forecast[:, 0])
    if months and int(time[5:7]) not in months:
        return Issued(lead, time, error=f"{time} is outside the months that the model is for.")
    if np.isnan(values[0]):
        return Issued(lead, time, error=f"It needs {upcoming.needed}. Add that value to the files.")
    one = Issued(lead, time, warning=" ".join(_warnings(upcoming, test)) or None)
    if classes:
        chances = dict(zip(classes, values, strict=True))
        return replace(one, value=classes[int(np.argmax(values))], probabilities=chances)
    quantiles = dict(zip(map(str, QUANTILES), values, strict=True))
    return with_levels(replace(one, value=values[MEDIAN], quantiles=quantiles), levels)


def with_levels(one: Issued, levels: Mapping[str, Level]) -> Issued:
    if not (levels and one.quantiles):
        return one
    quantiles = np.array(list(one.quantiles.values()))[:, None]
    return replace(
        one, levels={n: round(float(chance_of(own, quantiles)[0]), 4) for n, own in levels.items()}
    )


def rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]


def _warnings(upcoming: Upcoming, test: Tested | None) -> Iterator[str]:
    if upcoming.guessed:
        effect = "the probabilities allow" if upcoming.layout.classes else "the band allows"
        yield f"Recent values of {listing(upcoming.guessed)} are missing, which {effect} for."
    if test and not test.rows:
        yield "The model is untested, since there are no rows to test it on."
    if test and (rivals := " or ".join(test.unbeaten)):
        yield f"The model has no skill: on rows that it had not seen, it did not beat {rivals}."
