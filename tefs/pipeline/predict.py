"""Each basin's next steps, from its files as they are now and its stored model."""

from dataclasses import dataclass, replace

from tefs.config.analysis import Analysis
from tefs.config.basins import Basin, find_basins, split_members
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.forecasting.basin_model import BasinModel
from tefs.forecasting.issue import issue
from tefs.json_form import from_json
from tefs.monitor.health import skill_drop
from tefs.pipeline.checks import screened, vetted, with_warning
from tefs.pipeline.fingerprint import FIRST_TO_CHOOSE_LAGS, fingerprint
from tefs.pipeline.first_format import gives_anomaly, issue_linear
from tefs.pipeline.reading import read_series
from tefs.qc.findings import with_remedy
from tefs.series.dates import same_step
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


def predictions(study: Study, store: Store) -> list[Prediction]:
    found = []
    for basin in split_members(study, find_basins(study)):
        blank = Prediction(basin.name, basin.analysis.target)
        try:
            found += _predictions(blank, basin, study, store)
        except InputError as error:
            found += [replace(blank, lead=n, error=str(error)) for n in basin.analysis.wanted_leads]
    return found


def _predictions(blank: Prediction, basin: Basin, study: Study, store: Store) -> list[Prediction]:
    past = store.past(basin.name)
    if (result := past.current) is None:
        raise InputError("No model is stored yet. `tefs run` fits one.")
    record, doubts = result.record, [skill_drop(study, result)]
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
    basin = replace(basin, analysis=analysis)
    screening = screened(basin, read_series(basin), past)
    raw = screening.clean
    if screening.widely_revised:
        doubts.append(f"{screening.revision} `tefs run` refits the model.")
    if record.units and raw.units and record.units != raw.units:
        raise InputError(
            f"The stored model is for {record.units}, and the files now give {raw.units}. "
            "`tefs run` refits it."
        )
    if not raw.dates or not same_step(raw.dates.step_days, record.data.step_days):
        raise InputError("The stored model is for another time step than the files now have.")
    if record.forecast:
        outlook = from_json(BasinModel, result.model).on(raw)
        issued = issue(outlook, record.forecast.tested, analysis.months)
    else:
        issued = [issue_linear(result, screening.raw, analysis)]
        if screening.alerts:
            raise InputError(with_remedy(screening.alerts))
    blank = replace(blank, run=record.run, units=raw.units or record.units)
    if not record.classes:
        blank = replace(blank, anomaly=not record.forecast and gives_anomaly(analysis))
    issued = with_warning(vetted(issued, screening), " ".join(filter(None, doubts)))
    return [replace(blank, **vars(one)) for one in issued]
