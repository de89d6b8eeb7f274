"""What a selection returns.

Users' pickles name this module, its classes and their fields, and those of version 0.1.0 look for
`Step` here. The fields' names are also the keys of the store's JSON. So none may be renamed.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from tefs.errors import InputError, listing, suggestion
from tefs.selection.steps import Step
from tefs.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


Shape = Literal["raises", "lowers", "mixed", "spread", "unclear"]
_SHAPE_OF_SIGN: dict[int, Shape] = {1: "raises", -1: "lowers", 0: "unclear"}


@dataclass(frozen=True)
class Curve:
    """How the target answers a driver at one lag, with all else held as it was.

    The other lags of a slow series are not held, since they never stay behind in the data.
    """

    state: Literal["any", "low", "high"]
    """Whether the target's last value was in its lower or its upper half, where that matters."""
    lag: int
    values: tuple[float, ...]
    """Of the driver, in its own units, from near its lowest to near its highest."""
    changes: tuple[float, ...]
    """Of the target from what it is at the driver's median; for two classes, of the probability
    of the second."""
    errors: tuple[float, ...]
    """The standard errors of `changes`."""


@dataclass(frozen=True)
class Driver:
    """A selected feature, and how it acts on the target.

    Attributes
    ----------
    feature
        Its name.
    series
        The series that it comes from. It differs from `feature` only with `single_lags`.
    te
        In nats, given the other selected features; after a forward budget, the earlier ones.
    p_value
        Corrected for the number of features. None under a budget.
    lags
        The lags that carry the transfer.
    te_by_lag
        What each lag adds to all the others.
    effect
        The linear effect, summed over lags, in standard deviations of target per one of feature.
    effect_error
        The standard error of `effect`.
    sign
        1 if its shape is `raises`, -1 if it is `lowers`, and otherwise 0.
    stand_ins
        Candidates that move with it, and could take its place. Not sought under a budget.
    invariance_p
        A small value says that `effect` differs between periods.
    share
        Its part of the information that all the drivers carry. The shares add up to 1.
    information
        That part in nats. Unlike `te`, it includes a fair part of what other drivers carry too.
    duration
        Steps until its effect has fallen to a tenth. None unless it clearly raises or lowers.
    shape
        `raises`, `lowers`, `mixed` (it does both), `spread` (it moves only the scatter) or
        `unclear`.
    response
        Curves of the target's change against the driver's value.
    carries
        Other features, selected or not, that carry much the same signal, as rain does for topsoil
        water. Unlike stand-ins, they need not move with it.
    memory
        By steps after one pulse, its effect as a share of the greatest. Empty without `duration`.
    share_interval
        The 90% interval of `share`.
    information_interval
        The 90% interval of `information`.
    duration_interval
        The 90% interval of `duration`. Its end is None if the effect may never fade.
    months
        The months in which it mostly acts, and which `response` is of. Empty if it acts in all.
    state
        "low" or "high", if it mostly acts while the target is so.
    rebound
        What it does to the target one to nine months later, if that reverses its first effect.
    acts_by_change
        Whether its fall raises the target, and its level does not, as with a melting snowpack.
        `response` is then to its change over one step.
    sign_withheld
        Whether its direction would mislead, as when the given lags leave out a same-step cause.
    group
        The name of its group, if `groups` puts it in one.
    lag_is_range
        Whether the data cannot tell which of `lags` acts, only that one of them or more does.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> (driver,) = tefs.select(system.X, system.y, lags=2, target_lags=2).drivers
    >>> driver.feature, driver.shape, driver.lags, driver.share
    ('x0', 'lowers', (2,), 1.0)
    """

    feature: Hashable
    series: Hashable
    te: float
    p_value: float | None
    lags: tuple[int, ...]
    te_by_lag: dict[int, float]
    effect: float | None
    effect_error: float | None
    sign: int
    stand_ins: tuple[Hashable, ...]
    invariance_p: float | None = None
    share: float | None = None
    information: float | None = None
    duration: int | None = None
    shape: Shape = "unclear"
    response: tuple[Curve, ...] = ()
    carries: tuple[Hashable, ...] = ()
    memory: dict[int, float] = field(default_factory=dict)
    share_interval: tuple[float, float] | None = None
    information_interval: tuple[float, float] | None = None
    duration_interval: tuple[int, int | None] | None = None
    months: tuple[int, ...] = ()
    state: Literal["low", "high"] | None = None
    rebound: Literal["raises", "lowers"] | None = None
    acts_by_change: bool = False
    sign_withheld: bool = False
    group: str | None = None
    lag_is_range: bool = False


def unsigned(driver: Driver) -> Driver:
    """Without anything that tells a direction, since that would mislead."""
    return replace(
        driver,
        shape="unclear",
        sign=0,
        sign_withheld=True,
        effect=None,
        effect_error=None,
        response=(),
        acts_by_change=False,
        duration=None,
        duration_interval=None,
        memory={},
        rebound=None,
    )


@dataclass(frozen=True)
class SameStep:
    """A link between a series and the target within one time step."""

    feature: Hashable
    te: float
    """In nats, given the past of both, by a quick linear measure."""
    direction: Literal["cause", "effect", "unknown"]
    """What the series is of the target."""


@dataclass(frozen=True)
class Group:
    """A selected group, with what its members carry together."""

    name: str
    members: tuple[Hashable, ...]
    share: float
    share_interval: tuple[float, float]
    information: float
    information_interval: tuple[float, float]


@dataclass(frozen=True)
class PartRow:
    """One series in one part of `by`. The fields that `Driver` has too mean the same here."""

    feature: Hashable
    part: str
    rows: int
    selected: bool
    """Whether a search in this part alone selects it."""
    shape: Shape
    information: float | None
    information_interval: tuple[float, float] | None
    share: float | None
    share_interval: tuple[float, float] | None
    effect: float | None
    """In standard deviations of the whole record, so that parts can be compared."""
    effect_interval: tuple[float, float] | None
    differs_p: float | None
    """A small value says that its information or its effect really differs between the parts."""


@dataclass(frozen=True)
class Region:
    """The connected cells that carry a selected cell's signal."""

    driver: Hashable
    sign: int
    """As in `Driver`."""
    stability: float
    """The share of block resamples that select any of its cells."""
    cells: tuple[tuple[float, float], ...]
    """The latitude and longitude of each."""


@dataclass(frozen=True)
class CellMap:
    """What each cell of a gridded variable tells by itself, beyond the target's past."""

    lat: tuple[float, ...]
    lon: tuple[float, ...]
    te: tuple[float, ...]
    selected: tuple[bool, ...]
    correlation: tuple[float, ...] = ()
    """With the target, at the cell's strongest lag. Earlier releases stored none."""
    significant: tuple[bool, ...] = ()
    """With the false-discovery rate held to `alpha`. Earlier releases stored none."""


@dataclass(frozen=True)
class Overlap:
    """The target is a running total or mean of a series, as a drought index is of rain."""

    series: Hashable
    steps: int
    sign: int


class Description(NamedTuple):
    drivers: list[Driver]
    always: list[Driver]
    groups: list[Group]
    same_step: list[SameStep]


@dataclass(frozen=True)
class Bound:
    """What the paper's theorems say of a selection. It is an estimate, not a guarantee.

    Attributes
    ----------
    discarded_te
        The TE of the discarded features, given the selected ones.
    excess_error
        How much discarding them can add to the best possible mean squared error, or error rate.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> bound = tefs.select(system.X, system.y, lags=2, target_lags=2).bound
    >>> bound.discarded_te < 0.05
    True
    """

    discarded_te: float
    excess_error: float


@dataclass(frozen=True, repr=False)
class Selection:
    """The result of `select`. It can be printed, compared and pickled.

    The properties `drivers`, `always`, `groups`, `minor`, `same_step`, `regions` and `bound` say
    more, and `to_dataframe` and `plot` show it.

    Attributes
    ----------
    selected
        The features in the order chosen; after a backward search, in the order of the columns.
    steps
        The rounds that added or dropped a feature.
    declined
        The rounds that ended the adding, or the dropping: their winner stayed where it was.
    stability
        The share of block resamples that selected each feature, where that is not 0.
    lags
        The lags that the drivers were tested at, whether given or chosen.
    target_lags
        The lags of the target's own past.
    rows
        The number of rows that the search used.
    classes
        The names of the target's classes, or None for an amount.
    settings
        The options of the search.
    warnings
        Sentences on what may make the result mislead.
    minor_reasons
        Why each of `minor` is not selected.
    by
        The drivers of each part of the record, if the option `by` is set.
    comparison
        The parts side by side: `pandas.DataFrame(result.comparison)` makes it a table.
    maps
        A map of each variable whose grid cells are candidates.
    overlap
        The series of which the target is a running total, as a drought index is of rain, if any.
    detectable
        If nothing is selected: the correlation at which a driver is found four times in five.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> result = tefs.select(system.X, system.y, lags=2, target_lags=2)
    >>> result.selected, result.rows
    (['x0'], 298)
    >>> result.to_dataframe().loc["x0", "shape"]
    'lowers'
    >>> figure = result.plot("x0")
    """

    selected: list[Hashable]
    steps: list[Step]
    declined: list[Step]
    stability: dict[Hashable, float] | None
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    rows: int
    classes: tuple[str, ...] | None
    settings: Settings
    warnings: list[str]
    minor_reasons: dict[Hashable, str]
    by: dict[str, list[Driver]]
    comparison: list[PartRow]
    maps: dict[str, CellMap]
    overlap: Overlap | None
    detectable: float | None
    _regions: list[Region]  # without their signs
    _searched_with: Settings  # with the lags that forecasts and scores take
    _complete: tuple[int, ...]  # the series whose gaps were left out of the rows
    # Each can take as long as a search under a budget, so it is computed when first read.
    _describe: Callable[[], Description]
    _estimate_bound: Callable[[], Bound | None]
    _modelled: str = "the target"  # what a driver's `response` is a change in

    @property
    def minor(self) -> list[Hashable]:
        """Significant, but too small to matter or explained away; the largest first."""
        return list(self.minor_reasons)

    @cached_property
    def _description(self) -> Description:
        return self._describe()

    @property
    def drivers(self) -> list[Driver]:
        """What is known of each selected feature, in the order of `selected`."""
        return self._description.drivers

    @property
    def always(self) -> list[Driver]:
        """The same of each series in `always`, as if it were a driver too, but with no share."""
        return self._description.always

    @property
    def groups(self) -> list[Group]:
        """The selected groups. Their members are in `selected`."""
        return self._description.groups

    @property
    def same_step(self) -> list[SameStep]:
        """The same-step link of each driver and of the candidates with the strongest ones."""
        return self._description.same_step

    @property
    def regions(self) -> list[Region]:
        """One for each selected grid cell."""
        signs = {driver.feature: driver.sign for driver in self.drivers}
        return [replace(region, sign=signs[region.driver]) for region in self._regions]

    @cached_property
    def bound(self) -> Bound | None:
        """None after a forward search whose discarded features are too many for the rows."""
        return self._estimate_bound()

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the drivers and the bound, in place of the data that they come from."""
        worked_out = {"_description": self._description, "bound": self.bound}
        return vars(self) | worked_out | {"_describe": None, "_estimate_bound": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fills in what the pickles of earlier releases lack."""
        # Version 0.1.0 had no response curves, and went by the sign of the linear effect.
        first_release = [
            Driver(**vars(old), shape=_SHAPE_OF_SIGN[old.sign]) for old in state.pop("_drivers", [])
        ]
        earlier = Description(state.pop("drivers", first_release), [], [], [])
        vars(self).update(by={}, comparison=[], maps={}, overlap=None, detectable=None, _regions=[])
        vars(self).update(minor_reasons={}, bound=state.pop("_bound", None), _description=earlier)
        vars(self).update(state)

    def __eq__(self, other: object) -> bool:
        unnamed = {"_modelled": None}
        return (
            isinstance(other, Selection)
            and self.__getstate__() | unnamed == other.__getstate__() | unnamed
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each selected feature, and then for each series in `always`."""
        import pandas as pd

        columns = ["feature", "te", "p_value", "lags", "effect", "sign", "stand_ins"]
        columns += ["share", "duration", "shape", "carries"]
        if self.settings.invariance:
            columns.append("invariance_p")
        described = [*self.drivers, *self.always]
        frame = pd.DataFrame([vars(driver) for driver in described], columns=columns)
        if self.stability is not None:
            frame["stability"] = [self.stability.get(name, 0.0) for name in frame["feature"]]
        for column in ("information", "information_interval", "share_interval", "months"):
            frame[column] = [getattr(driver, column) for driver in described]
        if self.always:
            frame["always"] = frame.index >= len(self.drivers)
        return frame.set_index("feature")

    def plot(self, driver: Hashable | None = None) -> Any:
        """A Matplotlib figure of each round's strongest rivals, or of how one driver acts.

        Parameters
        ----------
        driver
            The name of a selected feature, or of a series in `always`. The figure then has its
            response curve, with a band of two standard errors, and how its effect fades.
        """
        from tefs.selection.plot import plot_driver, plot_rounds

        if driver is None:
            return plot_rounds(self.steps, self.declined)
        described = {own.feature: own for own in [*self.drivers, *self.always]}
        if driver not in list(described):
            hint = suggestion(driver, described) if described else "Nothing was selected."
            raise InputError(f"'{driver}' is not among the drivers. {hint}")
        return plot_driver(described[driver], self._modelled)

    def __repr__(self) -> str:
        rule = f"alpha={self.settings.alpha:g}" if self.settings.tested else "budget"
        lines = [
            f"Selection: {len(self.selected)} selected on {self.rows} rows "
            f"({self.settings.direction}, {self.settings.estimator}, {rule})"
        ]
        regions = {region.driver: region for region in self._regions}
        for driver in [*self.drivers, *self.always]:
            facts = [f"TE {driver.te:.3f} nats", f"lags {listing(driver.lags)}"]
            if driver.p_value is not None:
                facts.insert(1, f"p {driver.p_value:.2g}")
            facts += ["always"] * (driver in self.always)
            facts += [] if driver.share is None else [f"share {driver.share:.0%}"]
            if driver.group:
                facts.append(f"in the group {driver.group}")
            if driver.months:
                facts.append(f"mostly in months {listing(driver.months)}")
            if region := regions.get(driver.feature):
                facts.append(f"region of {len(region.cells)}, stability {region.stability:.0%}")
            elif driver.stand_ins:
                facts.append(f"stand-ins {listing(driver.stand_ins)}")
            lines.append(f"  {driver.feature}: {'; '.join(facts)}")
        for part, drivers in self.by.items():
            lines.append(f"  {part}: {listing(driver.feature for driver in drivers) or 'none'}")
        target_lags = listing(self.target_lags) or "none"
        lines.append(f"  searched lags {listing(self.lags)}; target lags {target_lags}")
        if self.minor:
            lines.append(f"  minor: {listing(self.minor)}")
        return "\n".join([*lines, *(f"  warning: {warning}" for warning in self.warnings)])
