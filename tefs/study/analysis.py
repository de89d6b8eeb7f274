"""All that decides a basin's result, apart from its files."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tefs.data.options import ReadOptions
from tefs.settings import PRESET_KEYS, Options, Settings, Texts, one_or_many

_STAMP = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?)?)?)?")


def _stamp(value: Any) -> str | None:
    """ISO 8601 text, not a date object: a model's calendar may have a 30 February."""
    if value is None:
        return None
    match = _STAMP.fullmatch(value.isoformat() if isinstance(value, date) else str(value).strip())
    if match:
        year, month, day = (int(part or 1) for part in match.groups()[:3])
        hour, minute, second = (int(part or 0) for part in match.groups()[3:])
        if 1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and max(minute, second) < 60:
            stamp = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
            return stamp.removesuffix("T00:00:00")
    raise ValueError("write the date as year-month-day, such as 2015-01-01")


def _windows(value: Any) -> tuple[str, ...]:
    windows = tuple(part.strip() for item in one_or_many(value) for part in str(item).split(","))
    if not all(re.fullmatch(r"\d{1,6}[dw]?", window) for window in windows):
        raise ValueError("write steps (4), days (30d) or weeks (8w)")
    return windows


def _all_if_true(patterns: tuple[str, ...]) -> tuple[str, ...]:
    word = ",".join(patterns).lower()
    return ("*",) if word in ("true", "yes") else () if word in ("false", "no") else patterns


Windows = Annotated[tuple[str, ...], BeforeValidator(_windows)]


class Preparation(Options):
    anomalies: Annotated[Texts, AfterValidator(_all_if_true)] = Field(
        (), description="Glob of series to turn into anomalies from their training climatology."
    )
    trailing_means: Windows = Field(
        (), description="Add trailing means over this many steps (4), days (30d) or weeks (8w)."
    )
    trailing_sums: Windows = Field((), description="Add trailing sums, written like the means.")
    trailing_of: Texts = Field(("*",), description="Glob of the candidates that get them.")
    log_target: bool = Field(
        False, description="Work on ln(target + 1% of its training mean), scores included."
    )


class Scope(Options):
    target: str = Field(min_length=1, description="The series to explain.")
    candidates: Texts = Field(
        (), description="Glob of the files' series to choose from; by default all."
    )
    test_from: Annotated[str | None, BeforeValidator(_stamp)] = Field(
        None, description="The first date of the test period; by default the last quarter of rows."
    )
    cells: bool = Field(False, description="Make each cell of a grid a candidate of its own.")
    boosted: bool = Field(False, description="Also score gradient-boosted trees.")


class Analysis(Preparation, ReadOptions, Settings, Scope):
    """Each field is a study key and, but for `per_file`, a flag of `tefs select`."""

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if self.log_target and self.threshold is not None:
            raise ValueError("threshold is in the target's own units, so it takes no log_target")
        return self

    def differences(self) -> dict[str, Any]:
        """The keys that are not at their default, as JSON. `Analysis` can be rebuilt from them."""
        values = self.model_dump(mode="json", include=set(Analysis.model_fields))
        defaults = Analysis(target="-").model_dump(mode="json") | {"target": None}
        if self.budget == float("inf"):
            values["budget"] = "inf"
        # A preset changes the defaults, so beside one the keys that it sets are all kept.
        kept = PRESET_KEYS if self.preset else ()
        return {
            key: value for key, value in values.items() if value != defaults[key] or key in kept
        }
