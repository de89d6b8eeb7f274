"""Each basin's next steps, from its stored model and its files, as they are or as they were."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from tefs.clock import now
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin, find_basins, split_members
from tefs.config.forecast_inputs import with_forecast_inputs
from tefs.config.reaches import in_river_order
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.forecasting.what_if import Supposed
from tefs.monitor.health import skill_drop
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import BasinRun, Runner, run_basin
from tefs.pipeline.download import FailedDownloads, download
from tefs.pipeline.fingerprint import FIRST_TO_CHOOSE_LAGS, fingerprint
from tefs.pipeline.first_format import gives_anomaly
from tefs.pipeline.forecast import with_warning
from tefs.pipeline.job import Job
from tefs.pipeline.replay import Replay, end_of
from tefs.pipeline.upstream import Upstream, flow_name
from tefs.store import Store
from tefs.store.record import StoredResult
from tefs.store.rows import History

_CHOSEN = [("lags", "auto"), ("target_lags", "auto")]


@dataclass(frozen=True)
class Prediction:
    basin: str
    target: str
    run: int | None = None
    """The one that stored the model, if any did."""
    lead: int | None = None
    time: str | None = None
    value: float | str | None = None
    quantiles: dict[str, float] | None = None
    probabilities: dict[str, float] | None = None
    units: str | None = None
    anomaly: bool | None = None
    """Only a model of the first store format can give one."""
    warning: str | None = None
    error: str | None = None
    levels: dict[str, float] | None = None


def basins_now(
    study: Study, store: Store, say: Callable[[str], None]
) -> tuple[dict[str, Basin], FailedDownloads]:
    files = find_basins(study)
    failed = download(study, store, now(), say, for_run=False)
    basins = split_members(study, list(map(failed.applied, files)), store.watched())
    return {basin.name: basin for basin in with_forecast_inputs(study, basins)}, failed


def downstream_order(basins: dict[str, Basin]) -> list[Basin]:
    above = {name: basin.forecasting.upstream for name, basin in basins.items()}
    return [basins[name] for stretch in in_river_order(above) for name in stretch]


def predictions(
    study: Study,
    store: Store,
    say: Callable[[str], None] = lambda _: None,
    supposed: Supposed | None = None,
    as_of: str | None = None,
) -> list[Prediction]:
    (basins, failed), found = basins_now(study, store, say), {}
    feeding = {name for basin in basins.values() for name in basin.forecasting.upstream}
    handed_down: dict[str, Upstream] = {}
    for basin in downstream_order(basins):
        name, history = basin.name, store.history(basin.name)
        upstream = tuple(handed_down[own] for own in basin.forecasting.upstream)
        # The flow of a basin above can be set for those below it alone.
        elsewhere = {flow_name(basins[own].analysis.target, own) for own in feeding} - {
            own.name for own in upstream
        }
        values = {key: own for key, own in (supposed or {}).items() if key not in elsewhere}
        job = Job(basin, upstream=upstream, supposed=values)
        try:
            run, doubts = _as_of(job, history, as_of, say) if as_of else _now(job, history, study)
            found[name] = entries_of(basin, run, [failed.of(basin.paths), *doubts])
            if name in feeding:
                handed_down[name] = run.handed_down()
        except InputError as error:
            found[name] = failed_entries(basin, error)
            if name in feeding:
                last = Upstream(name) if as_of else Upstream.stored(name, history)
                handed_down[name] = last.after_failure()
    return [entry for name in basins for entry in found[name]]


def entries_of(basin: Basin, run: BasinRun, doubts: list[str]) -> list[Prediction]:
    record = run.result.record
    if run.screening.widely_revised and not run.is_new:
        doubts = [*doubts, f"{run.screening.revision} `tefs run` refits the model."]
    units, number = run.screening.clean.units or record.units, getattr(record, "run", None) or None
    blank = Prediction(basin.name, basin.analysis.target, number, units=units)
    if not record.classes:
        anomaly = not record.forecast and gives_anomaly(Analysis.of_record(record.settings))
        blank = replace(blank, anomaly=anomaly)
    return [replace(blank, **vars(one)) for one in with_warning(run.issued, *doubts)]


def failed_entries(basin: Basin, error: InputError) -> list[Prediction]:
    blank = Prediction(basin.name, basin.analysis.target, error=str(error))
    return [replace(blank, lead=lead) for lead in basin.analysis.wanted_leads]


def _as_of(
    job: Job, history: History, time: str, say: Callable[[str], None]
) -> tuple[BasinRun, list[str]]:
    replay = Replay.of(job.basin, history)
    series = replay.feeds.series
    assert series.dates is not None
    run = replay.night(job, moment := end_of(time, series.dates.calendar))
    if run.is_new:
        say(f"{job.basin.name}: no stored model is that old, so one was fitted on what was known.")
    is_after = series.dates.step_of(moment) > series.steps
    return run, [f"The files end before that date, at {series.place(-1)}."] * is_after


def _now(job: Job, history: History, study: Study) -> tuple[BasinRun, list[str]]:
    basin, result = job.basin, history.current
    if result is None:
        if history.results:
            raise InputError("The stored model cannot be read. `tefs run --force` refits it.")
        raise InputError("No model is stored yet. `tefs run` fits one.")
    record = result.record
    stored = record.target, record.region, record.member
    if stored != (basin.analysis.target, fingerprint(basin).region, basin.member):
        raise InputError(
            "The stored model is of another target, region or member. `tefs run` refits it."
        )
    if job.supposed and not record.forecast:
        raise InputError("The stored model is too old for --set. `tefs run` refits it.")
    # The model's own settings, since the study may have been edited since.
    job = replace(job, basin=replace(basin, analysis=Analysis.of_record(record.settings)))
    return run_basin(job, history, now(), Runner(LocalPool(1))), [*_doubts(study, basin, result)]


def _doubts(study: Study, basin: Basin, result: StoredResult) -> Iterator[str]:
    settings = basin.analysis.differences()
    yield skill_drop(study, result) or ""
    stored = result.record.settings
    if result.changes.method < FIRST_TO_CHOOSE_LAGS:
        # The default has changed, and the user's settings have not.
        settings = {k: v for k, v in settings.items() if k in stored or (k, v) not in _CHOSEN}
    if stored != settings:
        yield "The model is from before a change of settings. `tefs run` refits it."
