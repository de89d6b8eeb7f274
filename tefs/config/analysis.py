"""All the settings that decide a basin's result."""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from tefs.io.options import Name, ReadOptions
from tefs.series.options import Preparation
from tefs.settings import PRESET_KEYS, Options, Settings, validated
from tefs.validation import Leads, Texts, iso_stamp


def _test_start(value: Any) -> str | None:
    if isinstance(value, str) and value.strip().lower() == "none":
        return "none"
    try:
        return iso_stamp(value)
    except ValueError as error:
        raise ValueError(f"{error}, or none to cross-validate") from None


class Scope(Options):
    target: str = Field(min_length=1, description="The series to explain.")
    candidates: Texts = Field(
        (), description="Names or patterns of the series to choose from; by default all."
    )
    test_from: Annotated[str | None, BeforeValidator(_test_start)] = Field(
        None,
        description="The first date of the test period. By default it is the last quarter of the "
        "steps at which the target and the candidates all have values. With `none`, which is the "
        "default beside `season`, all rows select and the scores are cross-validated.",
    )
    leads: Leads = Field(
        (),
        description="How many steps ahead to forecast, written like lags; by default only "
        "`horizon`.",
    )
    units: dict[Name, Name] = Field(
        default_factory=dict,
        description="Units for series whose files give none, such as `{flow: m³/s}`. Nothing is "
        "converted.",
    )
    cells: bool = Field(False, description="Make each cell of a grid a candidate of its own.")
    checks: bool = Field(True, description="Check the data, and leave out what is suspect.")
    boosted: bool = Field(False, description="Also score gradient-boosted trees.")


class Analysis(Preparation, ReadOptions, Settings, Scope):
    """Each field is a study key and, unless it is a mapping, a flag of `tefs select`."""

    @model_validator(mode="after")
    def _check_across_parts(self) -> Self:
        if self.log_target and self.threshold is not None:
            raise ValueError("threshold is in the target's own units, so it takes no log_target")
        if self.season and self.step:
            raise ValueError("season sets the step to a year, so it takes no step")
        return self

    @classmethod
    def of_record(cls, settings: dict[str, Any]) -> Self:
        """From a stored record's settings. There, lags default to 1, as in the first releases."""
        return validated(cls, {"lags": 1, "target_lags": 1} | settings)

    @property
    def cross_validates(self) -> bool:
        return self.test_from == "none" or (self.test_from is None and bool(self.season))

    @property
    def wanted_leads(self) -> tuple[int, ...]:
        return self.leads or (self.horizon,)

    @property
    def wanted_series(self) -> tuple[str, ...]:
        """Globs, of which none means all. What is always conditioned on is wanted in any case."""
        return (*self.candidates, *map(str, self.always)) if self.candidates else ()

    def differences(self) -> dict[str, Any]:
        """The keys that are not at their default, as JSON. `of_record` rebuilds it from them."""
        values = self.model_dump(mode="json", include=set(Analysis.model_fields))
        defaults = _defaults()
        if self.budget == float("inf"):
            values["budget"] = "inf"
        # A preset changes the defaults, so beside one the keys that it sets are all kept.
        kept = PRESET_KEYS if self.preset else ()
        return {
            key: value for key, value in values.items() if value != defaults[key] or key in kept
        }


@cache
def _defaults() -> dict[str, Any]:
    return Analysis.of_record({"target": "-"}).model_dump(mode="json") | {"target": None}
