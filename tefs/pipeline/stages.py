"""A basin's way from files to a result. The Prefect tasks and `tefs select` both take it."""

from collections.abc import Callable

from tefs.config.basins import Basin
from tefs.errors import InputError, listing
from tefs.forecasting.issue import issue
from tefs.forecasting.summary import Forecasts
from tefs.forecasting.training import Training
from tefs.io.files import file_labels
from tefs.parallel.pool import Pool
from tefs.pipeline.checks import screened, vetted
from tefs.pipeline.fingerprint import Fingerprint, fingerprint
from tefs.pipeline.reading import own_steps, read_series
from tefs.pipeline.recording import result_of
from tefs.qc.screen import Screening
from tefs.scoring.holdout import Holdout, folds_of
from tefs.scoring.score import score
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_selection
from tefs.series.lag import Lagged, lag
from tefs.series.prepare import only_named, prepare
from tefs.series.series import Series
from tefs.series.split import first_test_step
from tefs.store.record import Result
from tefs.store.rows import History


def lag_series(basin: Basin, raw: Series) -> Lagged:
    analysis, series = basin.analysis, own_steps(raw, basin.analysis)
    try:
        first_test = series.steps
        if not analysis.cross_validates:
            first_test = first_test_step(series, analysis, analysis.test_from)
        series = only_named(prepare(series, analysis, first_test), analysis.wanted_series)
        return lag(series, analysis, first_test)
    except InputError as error:
        raise InputError(f"{listing(file_labels(basin.files).values())}: {error}") from None


def score_selection(
    basin: Basin,
    inputs: Fingerprint,
    screening: Screening,
    lagged: Lagged,
    selection: Selection,
    pool: Pool,
) -> Result:
    analysis, raw, whole = basin.analysis, screening.clean, Holdout.of(lagged, selection)
    folds = folds_of(lagged, pool) if analysis.cross_validates else []
    fitting = pool.submit(None, Training.run, Training.of(raw, whole, folds, analysis))
    scores = score(whole, folds, analysis.boosted)
    ((model, tested),) = pool.gather([fitting])
    forecasts = Forecasts(vetted(issue(model.on(raw), tested, analysis.months), screening), tested)
    return result_of(basin, inputs, whole.lagged, selection, scores, model, forecasts)


def analyse(basin: Basin, pool: Pool, say: Callable[[str], None] | None = None) -> Result:
    """All the stages in turn, with nothing stored."""
    inputs, screening = fingerprint(basin), screened(basin, read_series(basin), History())
    lagged = lag_series(basin, screening.clean)
    selection = run_selection(lagged, pool, Observer(on_long_work=say))
    return score_selection(basin, inputs, screening, lagged, selection, pool)
