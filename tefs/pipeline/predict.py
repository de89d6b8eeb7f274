"""Each basin's next steps, from its files as they are now and its stored model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from tefs.clock import now
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin, find_basins, split_members
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.forecasting.what_if import Coming, what_if
from tefs.monitor.health import skill_drop
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import Runner, run_basin
from tefs.pipeline.download import download
from tefs.pipeline.fingerprint import FIRST_TO_CHOOSE_LAGS, fingerprint
from tefs.pipeline.first_format import gives_anomaly
from tefs.pipeline.forecast import with_warning
from tefs.pipeline.job import Job
from tefs.store import Store

_CHOSEN = [("lags", "auto"), ("target_lags", "auto")]


@dataclass(frozen=True)
class Prediction:
    basin: str
    target: str
    run: int | None = None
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


def predictions(
    study: Study,
    store: Store,
    say: Callable[[str], None] = lambda _: None,
    coming: Coming | None = None,
) -> list[Prediction]:
    found, files = [], find_basins(study)
    failed = download(study, store, now(), say, for_run=False)
    for basin in split_members(study, list(map(failed.applied, files)), store.watched()):
        blank = Prediction(basin.name, basin.analysis.target)
        try:
            found += _predictions(blank, basin, study, store, failed.of(basin.paths), coming)
        except InputError as error:
            found += [replace(blank, lead=n, error=str(error)) for n in basin.analysis.wanted_leads]
    return found


def _predictions(
    blank: Prediction,
    basin: Basin,
    study: Study,
    store: Store,
    failed_downloads: str,
    coming: Coming | None,
) -> list[Prediction]:
    history = store.history(basin.name)
    if (result := history.current) is None:
        if history.results:
            raise InputError("The stored model cannot be read. `tefs run --force` refits it.")
        raise InputError("No model is stored yet. `tefs run` fits one.")
    record, doubts = result.record, [failed_downloads, skill_drop(study, result)]
    settings = basin.analysis.differences()
    if result.changes.method < FIRST_TO_CHOOSE_LAGS:
        # The default has changed, and the user's settings have not.
        settings = {
            k: v for k, v in settings.items() if k in record.settings or (k, v) not in _CHOSEN
        }
    if record.settings != settings:
        doubts.append("The model is from before a change of settings. `tefs run` refits it.")
    stored = record.target, record.region, record.member
    if stored != (basin.analysis.target, fingerprint(basin).region, basin.member):
        raise InputError(
            "The stored model is of another target, region or member. `tefs run` refits it."
        )
    # The model's own settings, since the study may have been edited since.
    analysis = Analysis.of_record(record.settings)
    run = run_basin(Job(replace(basin, analysis=analysis)), history, now(), Runner(LocalPool(1)))
    if run.screening.widely_revised:
        doubts.append(f"{run.screening.revision} `tefs run` refits the model.")
    blank = replace(blank, run=record.run, units=run.screening.clean.units or record.units)
    if not record.classes:
        blank = replace(blank, anomaly=not record.forecast and gives_anomaly(analysis))
    issued = run.issued
    if coming:
        if not record.forecast:
            raise InputError("The stored model is too old for --set. `tefs run` refits it.")
        issued = what_if(issued, result.basin_model, run.screening.clean, analysis, coming)
    issued = with_warning(issued, " ".join(filter(None, doubts)))
    return [replace(blank, **vars(one)) for one in issued]
