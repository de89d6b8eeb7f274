"""What a selection returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from tefs.errors import listing
from tefs.selection.deferred import Deferred
from tefs.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Step:
    """One round: its winner, and how every rival scored."""

    feature: Hashable
    action: Literal["add", "drop"]
    te: float
    p_value: float | None
    """Corrected for the number of features. None under a budget."""
    scores: dict[Hashable, float] = field(repr=False)
    """The TE of every rival, the winner among them."""
    p_values: dict[Hashable, float] | None = field(repr=False)
    """Every rival's corrected p-value, if all were tested, as `auto` and `gaussian` always do."""


@dataclass(frozen=True)
class Driver:
    """A selected feature."""

    feature: Hashable
    series: Hashable
    """The series that it comes from. It differs from `feature` only with `single_lags`."""
    te: float
    """In nats, given the other selected features; after a forward budget, the earlier ones."""
    p_value: float | None
    lags: tuple[int, ...]
    """The lags that carry the transfer."""
    te_by_lag: dict[int, float]
    """What each lag adds to all the others."""
    effect: float | None
    """The linear effect, summed over lags, in standard deviations of target per one of feature."""
    effect_error: float | None
    """The standard error of `effect`."""
    sign: int
    """Of `effect`: 1 or -1, or 0 where it is within two standard errors of none."""
    stand_ins: tuple[Hashable, ...]
    """Candidates that the data cannot tell from it. Not sought under a budget."""
    invariance_p: float | None = None
    """A small value says that `effect` differs between periods."""


@dataclass(frozen=True)
class Bound:
    """What the paper's theorems say of a selection. It is an estimate, not a guarantee."""

    discarded_te: float
    """The TE of the discarded features, given the selected ones."""
    excess_error: float
    """How much that can add to the best possible mean squared error, or error rate."""


@dataclass(frozen=True, repr=False)
class Selection:
    selected: list[Hashable]
    """In the order chosen; after a backward search, in the order of the columns."""
    steps: list[Step]
    """The rounds that added or dropped a feature."""
    declined: list[Step]
    """The rounds that ended the adding, or the dropping: their winner stayed where it was."""
    stability: dict[Hashable, float] | None
    """The share of block resamples that selected each feature, where that is not 0."""
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    rows: int
    classes: tuple[str, ...] | None
    settings: Settings
    warnings: list[str]
    # Either can cost as much as a search under a budget, so neither is paid for until it is read.
    _drivers: Deferred[list[Driver]]
    _bound: Deferred[Bound | None]

    @property
    def drivers(self) -> list[Driver]:
        """What is known of each selected feature, in the order of `selected`."""
        return self._drivers.value

    @property
    def bound(self) -> Bound | None:
        """None after a forward search whose discarded features are too many for the rows."""
        return self._bound.value

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each selected feature."""
        import pandas as pd

        columns = ["feature", "te", "p_value", "lags", "effect", "sign", "stand_ins"]
        if self.settings.invariance:
            columns.append("invariance_p")
        rows = [[getattr(driver, column) for column in columns] for driver in self.drivers]
        frame = pd.DataFrame(rows, columns=columns)
        if self.stability is not None:
            frame["stability"] = [self.stability.get(name, 0.0) for name in self.selected]
        return frame.set_index("feature")

    def plot(self) -> Any:
        """A Matplotlib figure of each round's strongest rivals."""
        from tefs.selection.plot import plot_rounds

        return plot_rounds(self.steps, self.declined)

    def __repr__(self) -> str:
        rule = f"alpha={self.settings.alpha:g}" if self.settings.tested else "budget"
        lines = [
            f"Selection: {len(self.selected)} selected on {self.rows} rows "
            f"({self.settings.direction}, {self.settings.estimator}, {rule})"
        ]
        for driver in self.drivers:
            facts = [f"TE {driver.te:.3f} nats", f"lags {listing(driver.lags)}"]
            if driver.p_value is not None:
                facts.insert(1, f"p {driver.p_value:.2g}")
            if driver.stand_ins:
                facts.append(f"stand-ins {listing(driver.stand_ins)}")
            lines.append(f"  {driver.feature}: {'; '.join(facts)}")
        return "\n".join([*lines, *(f"  warning: {warning}" for warning in self.warnings)])
