"""What a record says of a basin's forecasts. Each field's name is its key in JSON."""

from dataclasses import dataclass, field

from tefs.config.forecast_keys import Level

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
MEDIAN = QUANTILES.index(0.5)
BAND = ("0.05", "0.5", "0.95")
"""The median, between the edges of the 90% band."""
_LEAST_SKILL = 0.02
_RIVALS = {"skill_over_last_value": "the last value", "skill_over_climatology": "climatology"}


@dataclass(frozen=True)
class Issued:
    lead: int
    time: str
    value: float | str | None = None
    """The median, or the likeliest class."""
    quantiles: dict[str, float] | None = None
    probabilities: dict[str, float] | None = None
    warning: str | None = None
    error: str | None = None
    levels: dict[str, float] | None = None
    """The chance of passing each warning level."""


@dataclass(frozen=True)
class Coming:
    """The weather forecast that was used. Of an ensemble, it has the mean."""

    issued: str
    times: list[str]
    values: dict[str, list[float | None]]
    notes: list[str]
    """How its files were understood."""


@dataclass(frozen=True)
class Tested:
    lead: int
    model: str
    rows: int
    scores: dict[str, dict[str, float | None]]
    """Of `selected`, `autoregression` and `all`, on the test rows."""
    drivers: list[str] = field(default_factory=list)
    """Those that were found for this lead. The model of each lead sees those of all leads."""
    levels: dict[str, dict[str, float | None]] = field(default_factory=dict)

    @property
    def unbeaten(self) -> list[str]:
        """The baselines that do as well as the model. If there is any, the model has no skill."""
        skills = {rival: self.scores["selected"][key] for key, rival in _RIVALS.items()}
        return [name for name, own in skills.items() if own is not None and own < _LEAST_SKILL]


@dataclass(frozen=True)
class Verified:
    lead: int
    rows: int
    scores: dict[str, float | None]
    """Of forecasts that runs issued, against what arrived later."""
    levels: dict[str, dict[str, float | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Forecasts:
    issued: list[Issued]
    tested: list[Tested]
    verified: list[Verified] = field(default_factory=list)
    levels: dict[str, Level] = field(default_factory=dict)
    coming: Coming | None = None
    upstream: list[str] = field(default_factory=list)
    """The basins directly above, whose flow was a candidate."""
    lacking: dict[str, str] = field(default_factory=dict)
    """What should have arrived and has not, in words, under `target` or `weather_forecast`;
    and under `model`, why none could be fitted for what is there."""
    delays: dict[str, int] = field(default_factory=dict)
    """The study's key, in steps, when the model was fitted."""
    standing: list[Issued] = field(default_factory=list)
    """While a suspect value stops new forecasts: the earlier ones, for their chances of levels."""
