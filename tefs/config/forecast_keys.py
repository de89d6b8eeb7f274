"""What a basin's forecasts are given besides its files."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from math import isfinite
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from tefs.settings import Options
from tefs.validation import steps_in


def _number_or_column(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        value = float(value)
    if not (isfinite(value) if isinstance(value, float) else isinstance(value, str | None)):
        raise ValueError("give a number, or a column of the `gauges` table")
    return value


Height = Annotated[float | str | None, BeforeValidator(_number_or_column)]


class LevelKeys(Options):
    above: Height = Field(
        None, description="A number in the target's units, or a column of the `gauges` table."
    )
    below: Height = Field(None, description="The same, for a level of low flow.")

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either `above` or `below`, as in {above: 4}")
        return self


@dataclass(frozen=True)
class Level:
    """A warning level, in the target's units."""

    value: float
    above: bool


@dataclass(frozen=True)
class ForecastInputs:
    """The study's keys, as they stand for one basin."""

    weather_patterns: tuple[str, ...] = ()
    weather_files: tuple[Path, ...] = ()
    """Those that exist now."""
    delays: dict[str, int | timedelta] = field(default_factory=dict)
    levels: dict[str, Level] = field(default_factory=dict)
    level_chance: float = 1.0
    upstream: tuple[str, ...] = ()
    """The basins directly above."""
    upstream_digest: str = ""
    """Of what those hand down. It is known only once they have run."""
    warnings: tuple[str, ...] = ()

    def delays_in(self, step_days: float) -> dict[str, int]:
        return {pattern: steps_in(delay, step_days) for pattern, delay in self.delays.items()}
