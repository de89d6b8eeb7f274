"""What is printed, stored and reported of a basin. Each field's name is its key in JSON."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from tefs.json_form import Json
from tefs.selection.result import Bound, Driver
from tefs.selection.steps import Step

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
class CellMap:
    """The cells of a gridded variable, with their TE in the first round."""

    lat: tuple[float, ...]
    lon: tuple[float, ...]
    te: tuple[float, ...]
    selected: tuple[bool, ...]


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


def _with_shape(driver: Json) -> Json:
    """The first release stored no response curves, and went by the linear effect's sign."""
    return {"shape": {1: "raises", -1: "lowers", 0: "unclear"}[driver["sign"]], **driver}


@dataclass(frozen=True, kw_only=True)
class Record:
    basin: str
    state: Literal["computed", "unchanged"] = "computed"
    error: None = None
    target: str
    selected: list[Hashable]
    steps: list[Step]
    rows: Rows
    scores: dict[str, dict[str, float | None]]
    """By model, and then by metric."""
    warnings: list[str]
    drivers: list[Annotated[Driver, BeforeValidator(_with_shape)]]
    minor: list[Hashable] = field(default_factory=list)
    minor_reasons: dict[Hashable, str] = field(default_factory=dict)
    declined: list[Step]
    gain: Gain
    bound: Bound | None
    stability: dict[Hashable, float] | None
    maps: dict[str, CellMap]
    classes: tuple[str, ...] | None
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    test_from: str | None
    data: Coverage
    settings: Json
    region: list[float] | str | None
    member: str | None
    inputs: dict[str, str]
    version: str

    @property
    def headline_metric(self) -> str:
        return "brier" if self.classes else "r2"

    def headline(self, model: str) -> float | None:
        return self.scores[model][self.headline_metric]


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
    warnings: tuple[()] = ()


@dataclass(frozen=True)
class Invariance:
    feature: Hashable
    effects: dict[str, float]
    """Standardised, by basin."""
    p_value: float | None


@dataclass(frozen=True)
class RunSummary:
    run: int
    basins: list[Record | Failure]
    invariance: list[Invariance]

    @property
    def failures(self) -> list[Failure]:
        return [record for record in self.basins if isinstance(record, Failure)]


@dataclass(frozen=True)
class Arrivals:
    """Absolute errors on the newest rows, each by the model that was stored when the row came."""

    time: list[str]
    error: list[float]
    usual: float | None = None
    """The mean error before them, and that of the worst stretch."""
    worst: float | None = None


@dataclass(frozen=True)
class Changes:
    """Since the previous result. Health checks read it, and the next result builds on it."""

    newest_row_since: str
    established: dict[Hashable, list[Hashable]]
    """The drivers that are beyond doubt, each with the features that could take its place."""
    gained: list[Hashable]
    lost: list[Hashable]
    arrived: Arrivals | None
    method: int = 1


@dataclass(frozen=True)
class Result:
    record: Record
    """The public part."""
    fingerprint: str
    model: Json
    """A `StoredModel`, left as JSON so that commands which do not predict start quickly."""
    predictions: dict[str, list[Any]]
    """The test rows: `time`, `observed`, and a column for each model."""


@dataclass(frozen=True)
class StoredResult(Result):
    record: StoredRecord
    changes: Changes
    id: int
