"""A basin's way from files to a result. The Prefect tasks and `tefs select` both take it."""

from collections.abc import Callable

from tefs.data.lagging.cells import series_from_basin
from tefs.data.lagging.lag import Lagged
from tefs.data.lagging.prepare import prepare
from tefs.data.lagging.series import Series
from tefs.data.lagging.split import first_test_step
from tefs.data.loading.load import load_basin
from tefs.errors import InputError, listing
from tefs.forecasting.issue import issue
from tefs.forecasting.summary import Forecasts
from tefs.forecasting.training import Training
from tefs.results.record import Result
from tefs.results.recording import result_of
from tefs.scoring.score import score
from tefs.selection.batches.pool import Pool
from tefs.selection.progress import round_reporter
from tefs.selection.result import Selection
from tefs.selection.run import UNOBSERVED, Observer, run_selection
from tefs.selection.window import lag_with_windows
from tefs.study.analysis import Analysis
from tefs.study.basins import Basin
from tefs.study.fingerprint import Fingerprint, fingerprint


def read_series(basin: Basin) -> Series:
    """For a nowcast it runs a step past the target's rows, where the drivers may have values."""
    analysis = basin.analysis
    # What is always conditioned on must be read, whatever the candidates are.
    wanted = [*analysis.candidates, *map(str, analysis.always)] if analysis.candidates else []
    dataset = load_basin(
        basin.files,
        analysis,
        target=analysis.target,
        candidates=wanted,
        region=basin.region,
        member=basin.member,
        cells=analysis.cells,
        beyond=_is_nowcast(analysis),
    )
    return series_from_basin(dataset, analysis.target)


def own_steps(series: Series, analysis: Analysis) -> Series:
    """Without the step that `read_series` adds."""
    return series.between(0, series.steps - 1) if _is_nowcast(analysis) else series


def _is_nowcast(analysis: Analysis) -> bool:
    return analysis.lags[0] == 0


def lag_series(basin: Basin, raw: Series, pool: Pool) -> Lagged:
    analysis, series = basin.analysis, own_steps(raw, basin.analysis)
    try:
        first_test = first_test_step(series, analysis, analysis.test_from)
        return lag_with_windows(prepare(series, analysis, first_test), analysis, first_test, pool)
    except InputError as error:
        raise InputError(f"{listing(file.name for file in basin.files)}: {error}") from None


def score_selection(
    basin: Basin, inputs: Fingerprint, raw: Series, lagged: Lagged, selection: Selection, pool: Pool
) -> Result:
    analysis, lagged = basin.analysis, lagged.complete_in(selection._complete)
    fitting = pool.submit(None, Training.run, Training.of(raw, lagged, selection, analysis))
    scores = score(lagged, selection, analysis.boosted)
    ((model, tested),) = pool.gather([fitting])
    forecasts = Forecasts(issue(model.on(raw), tested, analysis.months), tested)
    return result_of(basin, inputs, lagged, selection, scores, model, forecasts)


def analyse(basin: Basin, pool: Pool, say: Callable[[str], None] | None = None) -> Result:
    """All the stages in turn, with nothing stored."""
    inputs, raw = fingerprint(basin), read_series(basin)
    lagged = lag_series(basin, raw, pool)
    observer = (
        Observer(on_round=round_reporter(lagged, say), on_long_work=say) if say else UNOBSERVED
    )
    return score_selection(basin, inputs, raw, lagged, run_selection(lagged, pool, observer), pool)
