"""Issues the forecasts that start from the target's last value, with their warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tefs.arrays import Floats
from tefs.errors import listing
from tefs.forecasting.basin_model import AppliedModel
from tefs.forecasting.summary import MEDIAN, QUANTILES, Issued, Tested

_DIGITS = 9


def issue(applied: AppliedModel, tested: Sequence[Tested], months: Sequence[int]) -> list[Issued]:
    return [_issued(applied, test, months) for test in tested]


def _issued(applied: AppliedModel, test: Tested, months: Sequence[int]) -> Issued:
    case, classes = applied.upcoming[test.lead], applied.model.layout.classes
    time, values = case.time[0], case.forecast[:, 0]
    if months and int(time[5:7]) not in months:
        return Issued(test.lead, time, error=f"{time} is outside the months that the model is for.")
    if np.isnan(values[0]):
        lag, series = applied.model.layout.target_lags[0], applied.series
        needed = f"'{series.target_name}' at {series.place(max(series.newest + 1 - lag, 0))}"
        return Issued(test.lead, time, error=f"It needs {needed}. Add that value to the files.")
    return with_values(Issued(test.lead, time), values, classes, " ".join(_warnings(applied, test)))


def with_values(
    one: Issued, forecast: Floats, classes: Sequence[str] | None, warning: str
) -> Issued:
    """`forecast` holds the quantiles, or each class's probability."""
    values = rounded(forecast)
    one = replace(one, warning=" ".join(filter(None, [one.warning, warning])) or None)
    if classes:
        chances = dict(zip(classes, values, strict=True))
        return replace(one, value=classes[int(np.argmax(values))], probabilities=chances)
    quantiles = dict(zip(map(str, QUANTILES), values, strict=True))
    return replace(one, value=values[MEDIAN], quantiles=quantiles)


def rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]


def _warnings(applied: AppliedModel, test: Tested) -> Iterator[str]:
    if late := applied.late_drivers():
        effect = (
            "the probabilities allow" if applied.model.layout.classes else "a wider band allows"
        )
        yield f"Recent values of {listing(late)} are missing, which {effect} for."
    if not test.rows:
        yield "The model is untested, since there are no rows to test it on."
    if rivals := " or ".join(test.unbeaten):
        yield f"The model has no skill: on rows that it had not seen, it did not beat {rivals}."
