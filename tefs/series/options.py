"""The options that derive series before lagging. Imports nothing heavy."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from tefs.settings import Options
from tefs.validation import Texts, one_or_many


def _windows(value: Any) -> tuple[str, ...]:
    windows = tuple(part.strip() for item in one_or_many(value) for part in str(item).split(","))
    if not all(re.fullmatch(r"\d{1,6}[dw]?", window) for window in windows):
        raise ValueError("write steps (4), days (30d) or weeks (8w)")
    return windows


def _spelled(value: Any) -> Any:
    return str(value) if isinstance(value, bool) else value


def _all_if_true(patterns: tuple[str, ...]) -> tuple[str, ...]:
    word = ",".join(patterns).lower()
    return ("*",) if word in ("true", "yes") else () if word in ("false", "no") else patterns


Windows = Annotated[tuple[str, ...], BeforeValidator(_windows)]


class Preparation(Options):
    anomalies: Annotated[Texts, BeforeValidator(_spelled), AfterValidator(_all_if_true)] = Field(
        (),
        description="Names or patterns of series to replace by their departure from the usual for "
        "the date.",
    )
    trailing_means: Windows = Field(
        (),
        description="Add candidates that are means over the last so many steps (4), days (30d) or "
        "weeks (8w).",
    )
    trailing_sums: Windows = Field(
        (), description="Add candidates that are sums, written like the means."
    )
    trailing_of: Texts = Field(
        ("*",), description="Names or patterns of the candidates that get those means and sums."
    )
    log_target: bool = Field(
        False,
        description="Select and score on ln(target + 1% of its mean). Forecasts keep the target's "
        "own units.",
    )

    @property
    def trailing(self) -> list[tuple[str, str, str]]:
        """The kind and the window of each, and the suffix that it adds to a series' name."""
        kinds = {"mean": self.trailing_means, "sum": self.trailing_sums}
        return [(kind, own, f"_{kind}_{own}") for kind, windows in kinds.items() for own in windows]
