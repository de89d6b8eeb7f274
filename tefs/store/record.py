"""What is printed, stored and reported of a basin. Each field's name is its key in JSON."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator

from tefs.forecasting.summary import Forecasts, Issued
from tefs.io.place import Place
from tefs.json_form import Json, from_json
from tefs.qc.findings import Finding
from tefs.selection.result import Bound, CellMap, Driver, Group, Overlap, PartRow, Region, SameStep
from tefs.selection.steps import Step

if TYPE_CHECKING:
    from tefs.forecasting.basin_model import BasinModel

RECENT_STEPS = 30


@dataclass(frozen=True)
class Rows:
    train: int
    test: int


@dataclass(frozen=True)
class Gain:
    """In test score over the target's past alone, with its 95% interval."""

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Gaps:
    all: int
    recent: int


@dataclass(frozen=True)
class Coverage:
    start: str
    end: str
    steps: int
    step_days: float
    candidates: int
    missing: dict[str, Gaps]
    """Of the target, the drivers, and the candidates that lately have most gaps."""
    calendar: str | None = None
    """The first format did not store it."""


def _with_shape(driver: Json) -> Json:
    """The first release stored no response curves, and went by the linear effect's sign."""
    return {"shape": {1: "raises", -1: "lowers", 0: "unclear"}[driver["sign"]], **driver}


@dataclass(frozen=True, kw_only=True)
class Record:
    basin: str
    """Its name."""
    state: Literal["computed", "unchanged"] = "computed"
    """`computed` or `unchanged`. A basin that failed has `failed`, an `error`, and little else."""
    error: None = None
    """Why the basin failed."""
    target: str
    """The name of the series that is explained."""
    units: str | None = None
    """The target's, if they are known."""
    selected: list[Hashable]
    """The names of the drivers."""
    steps: list[Step]
    """The rounds that added or dropped a candidate, each as a `Step`."""
    rows: Rows
    """The numbers of rows that the models were fitted on (`train`) and scored on (`test`)."""
    scores: dict[str, dict[str, float | None]]
    """By model, and then by metric."""
    forecast: Forecasts | None = None
    """The forecasts and their scores. None in a result of the first format."""
    warnings: list[str]
    """What to know before trusting the result, such as data that was left out."""
    drivers: list[Annotated[Driver, BeforeValidator(_with_shape)]]
    """Each as a `Driver`."""
    always: list[Driver] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    same_step: list[SameStep] = field(default_factory=list)
    by: dict[str, list[Hashable]] = field(default_factory=dict)
    comparison: list[PartRow] = field(default_factory=list)
    driver_units: dict[Hashable, str] = field(default_factory=dict)
    """Each driver's units, where they are known."""
    minor: list[Hashable] = field(default_factory=list)
    minor_reasons: dict[Hashable, str] = field(default_factory=dict)
    declined: list[Step]
    gain: Gain
    """What the drivers add to the test score: `value`, and its 95% interval, `low` to `high`."""
    bound: Bound | None
    stability: dict[Hashable, float] | None
    maps: dict[str, CellMap]
    """With `cells`, by variable: each cell's place, TE and correlation, as in the export."""
    regions: list[Region] = field(default_factory=list)
    overlap: Overlap | None = None
    detectable: float | None = None
    """If nothing is selected: the correlation at which a driver is found four times in five."""
    folds: int = 0
    """With `test_from: none`, the number of blocks that the scores were cross-validated in."""
    classes: tuple[str, ...] | None
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    test_from: str | None
    """The first date of the test period."""
    period: tuple[str, str] | None = None
    """The dates of the first and the last row that were used."""
    data: Coverage
    """The first and last dates of the data, its time step and its gaps."""
    settings: Json
    """Those that differ from their defaults, and `lags` and `target_lags` unless they are 1."""
    region: list[float] | str | None
    """The box that grids were averaged over, or the SHA-256 of the outline."""
    cells_region: list[float] | str | None = None
    """The same for the area that held the candidates' cells."""
    member: str | None
    """The basin's id, in files that hold several."""
    place: Place | None = None
    """Where the basin lies: `lon`, `lat` and a rough `outline`."""
    inputs: dict[str, str]
    """The SHA-256 of each input file."""
    version: str
    """Of the tefs-pipeline that computed it."""

    @property
    def is_nowcast(self) -> bool:
        """Whether its forecasts and scores use the same step, which they do only when asked to."""
        return self.lags[0] == 0 and self.settings.get("lags") != "auto"

    @property
    def headline_metric(self) -> str:
        return "brier" if self.classes else "r2"

    def headline(self, model: str) -> float | None:
        return self.scores[model][self.headline_metric]


def subject_of(record: Record) -> str:
    """Stands for what is forecast. A forecast is only verified against values of its subject."""
    keys = ("step", "threshold", "anomalies") if record.classes else ("step",)
    parts = [record.target, record.region, record.member, record.units, bool(record.classes)]
    parts += [record.settings.get(key) for key in keys]
    parts += record.settings.get("season", [])
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:8]


@dataclass(frozen=True, kw_only=True)
class StoredRecord(Record):
    run: int
    time_stored: str


@dataclass(frozen=True, kw_only=True)
class Failure:
    """In place of a record, with the fields that programs may rely on in both."""

    basin: str
    state: Literal["failed"] = "failed"
    error: str
    target: str
    selected: tuple[()] = ()
    steps: tuple[()] = ()
    rows: None = None
    scores: None = None
    units: None = None
    forecast: None = None
    warnings: tuple[()] = ()


@dataclass(frozen=True)
class Outcome:
    """How a run's attempt at a basin ended."""

    state: Literal["computed", "unchanged", "failed"]
    selected: list[Hashable] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class Invariance:
    feature: Hashable
    effects: dict[str, float]
    """Standardised, by basin."""
    p_value: float | None


@dataclass(frozen=True)
class RunSummary:
    run: int
    """The run's number."""
    basins: list[Record | Failure]
    """A record for each basin."""
    invariance: list[Invariance]
    """For each driver that several basins share, a test that its effect is the same in all."""
    forecast_only: list[str]
    """The basins whose selection is unchanged, and whose new rows got forecasts."""

    @property
    def failures(self) -> list[Failure]:
        return [record for record in self.basins if isinstance(record, Failure)]


@dataclass(frozen=True)
class Arrivals:
    """Forecast errors on the newest rows, each by the model that was stored when the row came."""

    time: list[str]
    error: list[float]
    usual: float | None = None
    """The mean error before them, and that of the worst stretch."""
    worst: float | None = None
    last_value_error: list[float] = field(default_factory=list)
    usual_skill: float = 0.0


@dataclass(frozen=True)
class Changes:
    """Since the run before. Health checks read it, and the next run builds on it.

    Runs that only forecast keep it up to date, until there is a newer result.
    """

    newest_row_since: str
    established: dict[Hashable, list[Hashable]]
    """The drivers that are beyond doubt, each with the features that could take its place."""
    gained: list[Hashable]
    lost: list[Hashable]
    arrived: Arrivals | None
    method: int = 1
    forecast: Forecasts | None = None
    data: Coverage | None = None
    fingerprint: str | None = None
    """Like `data`, of the files as last seen, if that was after the selection."""


@dataclass(frozen=True)
class StoredForecast:
    """An issued forecast, as the store keeps it. A class goes by its place in `classes`."""

    subject: str
    lead: int
    time: str
    classes: list[str]
    """Those that the model knew, or none for an amount."""
    values: list[float]
    """The quantiles, or the classes' probabilities."""
    climatology: list[float]
    last: float
    observed: float | None = None
    id: int | None = None
    result_id: int | None = None
    run_id: int | None = None

    @property
    def came(self) -> float | str | None:
        """What was observed. A class goes by its name, if the model knew it."""
        if self.observed is None or not self.classes:
            return self.observed
        return [*self.classes, None][int(self.observed)]


@dataclass(frozen=True)
class Rain:
    name: str
    units: str | None
    values: list[float | None]


@dataclass(frozen=True)
class Hydrograph:
    """The newest steps of the files as a run last read them. Each series has one value a step."""

    time: list[str]
    target: list[float | None]
    """Suspect values included. With `labels`, places in those."""
    labels: tuple[str, ...] | None
    left_out: list[int]
    """The steps at which the target is suspect."""
    suspect: list[Finding]
    rain: Rain | None
    forecast: dict[str, list[float | None]]
    """Of the shortest lead, by quantile or by class."""
    issued: list[Issued] = field(default_factory=list)
    """What runs issued for the last `RECENT_STEPS` steps, at every lead."""


@dataclass(frozen=True)
class Result:
    record: Record
    """The public part."""
    fingerprint: str
    model: Json
    """A `BasinModel`, left as JSON so that commands which do not predict start quickly."""
    predictions: dict[str, list[Any]]
    """The test rows: `time`, `observed`, and a column for each model."""

    @cached_property
    def basin_model(self) -> "BasinModel":
        from tefs.forecasting.basin_model import BasinModel

        return from_json(BasinModel, self.model)


@dataclass(frozen=True)
class StoredResult(Result):
    record: StoredRecord
    changes: Changes
    id: int

    @property
    def data(self) -> Coverage:
        """The files as a run last saw them."""
        return self.changes.data or self.record.data
