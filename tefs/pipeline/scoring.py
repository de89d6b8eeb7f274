"""The stage that scores a selection, fits its forecast model, and writes both up as a result."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace

import numpy as np

from tefs.forecasting.issue import rounded
from tefs.forecasting.lead_drivers import drivers_by_lead
from tefs.forecasting.levels import level_scores
from tefs.forecasting.summary import Forecasts
from tefs.forecasting.training import Training
from tefs.json_form import to_json
from tefs.parallel.pool import Pool
from tefs.pipeline.feeds import Feeds
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.job import REPLAYED, Job
from tefs.pipeline.outlook import silence
from tefs.qc.screen import Screening
from tefs.scoring.holdout import Holdout, folds_of
from tefs.scoring.score import score
from tefs.selection.result import Selection
from tefs.series.lag import Lagged
from tefs.series.series import Series, Window
from tefs.settings import matches
from tefs.store.record import RECENT_STEPS, Coverage, Gain, Gaps, Record, Result, Rows
from tefs.version import __version__

_GAPPY_SERIES_LISTED = 8


def score_selection(
    job: Job,
    inputs: Fingerprint,
    feeds: Feeds,
    screening: Screening,
    given: Lagged,
    selection: Selection,
    pool: Pool,
) -> Result:
    """The result has no forecast yet."""
    basin = job.basin
    analysis, holdout = basin.analysis, Holdout.of(given, selection)
    lagged, folds = holdout.lagged, folds_of(given, pool) if analysis.cross_validates else []
    clean, by_lead = screening.clean, drivers_by_lead(holdout, selection, analysis, pool)
    assert clean.dates is not None
    silent, forecasting = silence(basin, feeds, screening), basin.forecasting
    training = Training.of(clean, holdout, folds, analysis, by_lead, silent, feeds.delays)
    # A hindcast is a test in itself, and so saves most of the fits.
    fitting = pool.submit(None, Training.run, training, job.run != REPLAYED)
    scores = score(holdout, folds, analysis.boosted)
    ((model, tested, cases),) = pool.gather([fitting])
    levels = forecasting.levels, clean, forecasting.level_chance
    tested = [replace(own, levels=level_scores(cases[own.lead], *levels)) for own in tested]
    series, chosen = lagged.series, {driver.series for driver in selection.drivers}
    used = np.concatenate([lagged.train, lagged.test])
    record = Record(
        basin=basin.name,
        target=series.target_name,
        units=series.units,
        selected=selection.selected,
        steps=selection.steps,
        rows=Rows(len(lagged.train), len(lagged.test)),
        scores=scores.by_model,
        forecast=Forecasts(
            [],
            tested,
            upstream=list(clean.upstream.values()),
            delays=forecasting.delays_in(clean.dates.step_days),
        ),
        warnings=[*selection.warnings, *scores.warnings],
        drivers=selection.drivers,
        always=selection.always,
        groups=selection.groups,
        same_step=selection.same_step,
        by={part: [driver.feature for driver in own] for part, own in selection.by.items()},
        comparison=selection.comparison,
        driver_units={
            driver.feature: units
            for driver in [*selection.drivers, *selection.always]
            if (units := _units(series, str(driver.series), analysis.anomalies))
        },
        minor=selection.minor,
        minor_reasons=selection.minor_reasons,
        declined=selection.declined,
        gain=Gain(**scores.gain),
        bound=selection.bound,
        stability=selection.stability,
        maps=selection.maps,
        regions=selection.regions,
        overlap=selection.overlap,
        detectable=selection.detectable,
        folds=scores.folds,
        classes=selection.classes,
        lags=selection.lags,
        target_lags=selection.target_lags,
        test_from=series.place(lagged.first_test) if lagged.first_test < series.steps else None,
        period=(series.place(used[0]), series.place(used[-1])),
        data=coverage(series, [*lagged.always, *lagged.candidates], chosen, len(lagged.candidates)),
        settings=analysis.differences(),
        region=inputs.region,
        cells_region=inputs.cells_region,
        member=basin.member,
        place=series.basin_place,
        inputs=inputs.inputs,
        version=__version__,
    )
    predictions = {name: rounded(values) for name, values in scores.predictions.items()}
    times = [series.place(step) for step in scores.rows]
    return Result(record, inputs.digest, to_json(model), {"time": times, **predictions})


def _units(series: Series, name: str, anomalies: Sequence[str]) -> str | None:
    window = series.windows.get(name, Window(name))
    is_cell = name in series.places
    variable = window.source.rpartition("@")[0] if is_cell else window.source
    units = series.units_of.get(variable)
    if matches(variable, anomalies):
        units = f"{units or ''} above normal".strip()
    return f"sum of {units}" if units and window.steps > 1 and not window.mean else units


def coverage(
    series: Series, watched: Sequence[int], drivers: Container[Hashable], candidates: int
) -> Coverage:
    assert series.dates is not None
    # The record ends with the target's last value. Rows of weather after it are no gap.
    age = series.newest - np.arange(series.steps)
    recorded, recent = age >= 0, (age >= 0) & (age < RECENT_STEPS)
    lacks_target = np.isnan(series.target) & recorded
    missing = recorded.sum() - series.survey.coverage(recorded)
    lately = recent.sum() - series.survey.coverage(recent)
    used = np.array(watched, dtype=int)
    worst = used[np.lexsort((-missing[used], -lately[used]))][:_GAPPY_SERIES_LISTED]
    listed = [at for at in used if series.names[at] in drivers or (missing[at] and at in worst)]
    gaps = {series.target_name: Gaps(int(lacks_target.sum()), int(lacks_target[recent].sum()))}
    return Coverage(
        start=series.place(0),
        end=series.place(series.newest),
        steps=series.steps,
        step_days=round(series.dates.step_days, 4 if series.dates.step_days > 0.01 else 12),
        candidates=candidates,
        missing=gaps
        | {str(series.names[i]): Gaps(int(missing[i]), int(lately[i])) for i in listed},
        calendar=series.dates.calendar,
    )
