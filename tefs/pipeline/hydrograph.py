"""The record as the report draws it: the target, its rain, its forecasts and what is suspect."""

from collections.abc import Container, Sequence

import numpy as np

from tefs.arrays import Floats
from tefs.forecasting.basin_model import BasinModel
from tefs.forecasting.summary import BAND, QUANTILES, Issued
from tefs.qc.screen import Screening
from tefs.series.series import Series
from tefs.store.record import RECENT_STEPS, Hydrograph, Rain, StoredForecast

MOST_STEPS = 20_000
_DIGITS = 5


def hydrograph_of(
    screening: Screening, model: BasinModel, issued: Sequence[StoredForecast], bridged: int = 0
) -> Hydrograph:
    """It goes on over the `bridged` steps of a silent gauge, to show the rain that fell in them."""
    raw, clean = screening.raw, screening.clean
    assert raw.dates is not None
    # Files often run on for years before and after the target's values.
    first = int(np.argmax(~np.isnan(raw.target)))
    stop = min(raw.newest + 1 + bridged, raw.steps)
    drawn = slice(max(first, stop - MOST_STEPS), stop)
    time, target = raw.dates.stamps[drawn], raw.target[drawn]
    sources = {window.source for window in model.inputs.drivers.values()}
    return Hydrograph(
        time=list(time),
        target=_listed(target),
        labels=raw.labels,
        left_out=np.flatnonzero(np.isnan(clean.target[drawn]) & ~np.isnan(target)).tolist(),
        suspect=[*screening.alerts, *screening.noted],
        rain=_rain(clean, sources, drawn),
        forecast=_forecasts(time, model, issued),
        issued=_as_issued(set(time[-RECENT_STEPS:]), issued),
    )


def _as_issued(times: Container[str], issued: Sequence[StoredForecast]) -> list[Issued]:
    found = []
    for entry in (own for own in issued if own.time in times):
        if entry.classes:
            chances = dict(zip(entry.classes, entry.values, strict=True))
            found.append(Issued(entry.lead, entry.time, probabilities=chances))
        else:
            band = {level: entry.values[QUANTILES.index(float(level))] for level in BAND}
            found.append(Issued(entry.lead, entry.time, quantiles=band))
    return found


def _rain(series: Series, drivers: Container[str], drawn: slice) -> Rain | None:
    for name in sorted(series.rains, key=lambda name: name not in drivers):
        values = series.read([series.position(name, "rain")])[0, drawn]
        known = values[~np.isnan(values)]
        # A name is not proof: an anomaly goes well below zero, and a pressure stays far above it.
        if len(known) and -known.max() / 100 <= known.min() < known.mean() / 2:
            return Rain(name, series.units_of.get(name), _listed(values))
    return None


def _forecasts(
    time: Sequence[str], model: BasinModel, issued: Sequence[StoredForecast]
) -> dict[str, list[float | None]]:
    """Of the shortest lead: those that runs issued, and on other days those of the test period."""
    classes, tested = model.model.layout.classes, model.tested
    names = classes or [str(level) for level in QUANTILES]
    step_of = {stamp: step for step, stamp in enumerate(time)}
    by_time = dict(zip(tested.time, tested.forecast.T.tolist(), strict=True)) | {
        entry.time: entry.values
        for entry in issued
        if entry.lead == min(model.model.leads) and entry.classes == list(classes or ())
    }
    columns = np.full((len(names), len(time)), np.nan)
    if drawn := list(by_time.keys() & step_of.keys()):
        columns[:, [step_of[stamp] for stamp in drawn]] = np.transpose([by_time[s] for s in drawn])
    return {name: _listed(columns[names.index(name)]) for name in classes or BAND}


def _listed(values: Floats) -> list[float | None]:
    """A level far above its datum needs more digits, to show how it moves."""
    known, digits = values[~np.isnan(values)], _DIGITS
    if len(known) and (spread := np.subtract(*np.quantile(known, [0.9, 0.1]))) > 0:
        digits += int(np.log10(1 + abs(np.median(known)) / spread) + 0.5)
    # Formatting is slow, and a record repeats most of its values.
    distinct, position = np.unique(values, return_inverse=True)
    short = [None if one != one else float(f"{one:.{digits}g}") for one in distinct.tolist()]
    return np.array(short, dtype=object)[position].tolist()
