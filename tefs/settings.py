"""Every option of a selection, in one frozen and validated object.

`tefs.select` takes these as arguments, a study as keys, and the command line as flags.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tefs.errors import InputError
from tefs.validation import (
    LONGEST_LAG,
    Count,
    Lags,
    Months,
    Parts,
    Season,
    SeriesNames,
    explain_fault,
    season_months,
)

_PAPER = {"estimator": "mixed-knn", "k": 20, "standardize": False, "seasonal": False}
_PAPER_BUDGETS = {"forward": 100.0, "backward": 1e-6}
PRESET_KEYS = (*_PAPER, "budget")


def matches(name: str, patterns: Sequence[str]) -> bool:
    """Whether a glob fits the name. A name fits itself, whatever brackets it has."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def setting(key: str) -> str:
    """How a message names an option."""
    return f"`{key}` (--{key.replace('_', '-')})"


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """An option that came after a pickle was written takes its default."""
        fields = type(self).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


class Settings(Options):
    lags: Lags = Field(
        "auto",
        description="How many steps back a candidate may act. auto chooses from the data, and "
        "takes in the same step for a series that is a cause there. 3 means 1, 2 and 3 steps. 0-2 "
        "and 1,4 name exact lags, where 0 is the same step. With a preset or a budget, the "
        "default is 1.",
    )
    target_lags: Lags = Field(
        "auto",
        description="How many of the target's own past values the prediction uses, written like "
        "lags. With 0 it uses none. Beside given lags, a preset or a budget, the default is 1.",
    )
    direction: Literal["forward", "backward"] = Field(
        "forward", description="Add candidates one by one, or start from all and drop them."
    )
    estimator: Literal["auto", "gaussian", "mixed-knn", "ksg", "kernel", "discrete"] = Field(
        "auto", description="How transfer entropy is estimated."
    )
    alpha: float = Field(
        0.05,
        gt=0,
        lt=1,
        description="The accepted chance of selecting even one series that is no driver.",
    )
    min_gain: float | None = Field(
        None,
        ge=0,
        description="The least information, in nats, that a driver must add. By default about "
        "0.015, and more beside strong drivers. 0 keeps whatever is significant.",
    )
    budget: float | None = Field(
        None,
        ge=0,
        allow_inf_nan=True,
        description="Stop the search as the paper does, when the transfer entropy added or "
        "dropped sums to this many nats. No significance test is then made.",
    )
    max_features: Count | None = Field(None, ge=0, description="Select at most this many drivers.")
    k: Count | None = Field(
        None, ge=1, description="The number of neighbours, for mixed-knn and ksg."
    )
    standardize: bool = Field(True, description="Scale each series to a variance of 1.")
    preset: Literal["paper"] | None = Field(
        None,
        description="paper sets the paper's method: mixed-knn with k = 20, no scaling, no "
        "seasonal terms, and a budget of 100 nats forward or 1e-6 backward.",
    )
    seed: Count = Field(0, ge=0, description="Seeds the random numbers of tests and resampling.")
    error_budget: float | None = Field(
        None,
        ge=0,
        description="A budget given as an error of prediction: the paper's δ (backward) or Δ "
        "(forward).",
    )
    single_lags: bool = Field(
        False, description="Treat each lag of a series as a candidate of its own."
    )
    always: SeriesNames = Field(
        (), description="Series that you know to matter. Candidates must add to what these tell."
    )
    groups: dict[Annotated[str, Field(min_length=1)], SeriesNames] = Field(
        default_factory=dict,
        description="Series that are selected or left together, by name or pattern, such as "
        "`{water: [rain, soil*]}`.",
    )
    by: Parts = Field(
        None,
        description="Also compare the drivers between parts of the record: season, level (the "
        "target low against high), or a date (before against after).",
    )
    seasonal: bool = Field(
        True, description="Allow for the annual cycle, in dated series of two years or more."
    )
    trend: bool = Field(False, description="Allow for a linear trend.")
    months: Months = Field(
        (), description="Predict the target only in these months, such as 6-9 or 12,1,2."
    )
    season: Season = Field(
        (),
        description="Make one row a year from these months, such as 6-9 or 12-2. Lags then count "
        "years, and without `lags` each candidate is tested at lag 0 alone.",
    )
    candidate_season: Season = Field(
        (),
        description="The candidates' months, if they are not those of `season`. The latest that "
        "end no later than the target's are taken.",
    )
    horizon: Count = Field(
        1,
        ge=1,
        le=LONGEST_LAG,
        description="Select for this many steps ahead. With 3, the lags 1 and 2 become 3 and 4.",
    )
    task: Literal["auto", "regression", "classification"] = Field(
        "auto",
        description="Whether the target is an amount or classes. With auto, it is classes if it "
        "holds words or has only two values.",
    )
    threshold: float | None = Field(
        None, description="Explain whether the target is below this value, as for a drought."
    )
    min_coverage: float = Field(
        0.5,
        ge=0,
        le=1,
        description="Leave out a candidate if it has less than this share of the values that the "
        "most complete candidate has.",
    )
    keep_copies: bool = Field(
        False,
        description="Keep candidates that look like the target in other units or like its gauge "
        "level, that only follow it, or that are computed from other candidates.",
    )
    stability: Count = Field(
        0,
        ge=0,
        le=10_000,
        description="Repeat the search this many times on parts of the record, and tell how often "
        "each driver is found.",
    )
    invariance: Count = Field(
        0,
        ge=0,
        le=100,
        description="Cut the record into this many periods, and test whether a driver's effect "
        "differs between them.",
    )

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("preset") != "paper":
            return given
        own_stop_rule = "alpha" in given or given.get("error_budget") is not None
        budget = _PAPER_BUDGETS.get(str(given.get("direction", "forward")))
        return {**_PAPER, "budget": None if own_stop_rule else budget, **given}

    @model_validator(mode="before")
    @classmethod
    def _default_lags(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        papers_rule = any(
            given.get(key) is not None for key in ("preset", "budget", "error_budget")
        )
        usual: Any = 1 if papers_rule else "auto"
        # A season that is not valid is reported with its own key.
        with suppress(ValueError):
            usual = (0,) if season_months(given.get("season")) else usual
        lags = given.get("lags", usual)
        chosen = isinstance(lags, str) and lags == "auto" and not papers_rule
        return {"lags": lags, "target_lags": "auto" if chosen else 1, **given}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not self.lags:
            raise ValueError("lags: 0 means none at all. For a nowcast write [0], or 0-0 as a flag")
        if self.target_lags != "auto" and 0 in self.target_lags:
            raise ValueError("target_lags: lag 0 is the value to be predicted. Start at 1")
        if self.budget is not None and not self.budget >= 0:
            raise ValueError("budget: give a number of nats")
        if self.budget is not None and self.error_budget is not None:
            raise ValueError("budget and error_budget say the same in two units. Give one")
        if self.threshold is not None and self.task == "regression":
            raise ValueError("threshold makes classes, and task asks for regression. Drop one")
        if self.invariance == 1:
            raise ValueError("invariance: it takes two periods or more to compare")
        if self.candidate_season and not self.season:
            raise ValueError("candidate_season needs season, which names the target's months")
        if self.season and self.months:
            raise ValueError(
                "season makes one row a year, and months keeps every step of some months. Give one"
            )
        if self.season and self.by == "season":
            raise ValueError("by: season compares four seasons, and season keeps one. Drop one")
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json(include=set(Settings.model_fields) - {"groups"}))

    @property
    def tested(self) -> bool:
        """Whether a test stops the search, rather than a budget."""
        return self.budget is None and self.error_budget is None

    @property
    def is_nowcast(self) -> bool:
        """Whether the user asked for the same step, which forecasts and scores then use too."""
        return self.lags[0] == 0

    @property
    def takes_same_step(self) -> bool:
        """Whether the search gives the same step to the series that are causes there."""
        return self.lags == "auto" and self.horizon == 1 and self.tested and not self.preset

    @property
    def doubts_copies(self) -> bool:
        """Whether a series that only repeats the target, or other series, is no driver."""
        return self.default_method and self.min_gain != 0 and not self.keep_copies

    @property
    def default_method(self) -> bool:
        """Whether the search uses fading memories and a least gain, and fills candidates' gaps."""
        return self.tested and self.estimator == "auto"


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], given: Mapping[str, Any], place: str = "") -> Model:
    """`model` from `given`, or an InputError that says in plain words what is wrong."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = dict.fromkeys(explain_fault(model, fault) for fault in error.errors())
        raise InputError(place + " ".join(faults)) from None


def part_of(whole: BaseModel, model: type[Model]) -> Model:
    """The fields of `whole` that belong to one of its base models."""
    return model.model_construct(**{name: getattr(whole, name) for name in model.model_fields})
