"""Sentences on a record's drivers: which they are, and how they act."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.errors import listing
from tefs.selection.default.constants import USUAL_FLOOR
from tefs.selection.result import Curve, Driver, Region
from tefs.store.record import Invariance, Record
from tefs.wording.formats import (
    amount,
    degrees,
    during,
    number,
    p_value,
    readable,
    span,
    time_unit,
    with_units,
)

_SHAPES = {
    "mixed": "{name} raises {target} in some conditions and lowers it in others.",
    "spread": "{name} makes {target} more or less erratic, and moves its mean little.",
    "unclear": "{name} helps to predict {target}, with no one clear direction.",
}
_LEAST_SHARE, _NEAR_PEAK, _REBOUND = 0.1, 0.8, 0.25
"""Shares of a pulse's greatest effect."""
_LATER = "one to nine months later"
_NAMES_SHOWN = 3
_DIFFERENCE_LEVEL = 0.05


@dataclass(frozen=True)
class Change:
    """Puts the changes of a response curve into the units and words that a reader sees."""

    record: Record

    @property
    def subject(self) -> str:
        classes = self.record.classes or ()
        return f"the chance of '{classes[1]}'" if len(classes) == 2 else self.record.target

    @property
    def units(self) -> str | None:
        if self.record.classes:
            return "% points"
        return "%" if self.record.settings.get("log_target") else self.record.units

    def of(self, changes: Floats) -> Floats:
        if self.record.classes:
            return np.clip(100 * changes, -100, 100)
        return 100 * np.expm1(changes) if self.record.settings.get("log_target") else changes

    def state(self, curve: Curve) -> str:
        """The target's last state: low or high, or the name of its class."""
        classes, settings = self.record.classes, self.record.settings
        if classes and ("threshold" not in settings or settings.get("estimator") == "discrete"):
            return f"'{classes[curve.state == 'high']}'"
        return curve.state

    def in_words(self, change: float, error: float) -> str:
        """Such as "2 mm higher (90% interval 1 to 3)". The interval counts in that direction."""
        from tefs.selection.explain.effects import REACH  # Loads SciPy, which `status` is spared.

        size, *ends = self.of(change + REACH * error * np.array([0, -1, 1])).tolist()
        low, high = sorted(end if size >= 0 else -end for end in ends)
        interval = " to ".join(amount(end, (high - low) / 2) for end in (low, high))
        much = with_units(abs(size), self.units, (high - low) / 2)
        return f"{much} {'higher' if size >= 0 else 'lower'} (90% interval {interval})"


def by_share(record: Record) -> list[Driver]:
    return sorted(record.drivers, key=lambda driver: -(driver.share or 0))


def driver_names(record: Record) -> str:
    return listing(driver.feature for driver in by_share(record)) or "none"


def share(driver: Driver) -> str:
    return "" if driver.share is None else f"{driver.share:.0%}"


def arrow(record: Record, driver: Driver) -> str:
    """Up if it raises the target. With a threshold, its sign is of the chance of being below."""
    sign = -driver.sign if record.settings.get("threshold") is not None else driver.sign
    return {1: "▲", -1: "▼", 0: ""}[sign]


def arrow_meaning(record: Record) -> str:
    """What an upward arrow says, in the terms of the sentences on the same driver."""
    subject = Change(record).subject
    if record.settings.get("threshold") is not None:
        return f"▲ raises {record.target}, and so lowers {subject}."
    return f"▲ raises {subject}."


def lasts(driver: Driver, step_days: float) -> str:
    """How long a driver's effect lasts, only as precisely as its interval allows."""
    if driver.duration is None:
        return ""
    low, high = driver.duration_interval or (driver.duration, driver.duration)
    if high is None:
        return f"at least {span(_rounded(low), step_days)}"
    if not high:
        return f"under {span(1, step_days)}"
    low, high = _rounded(low), _rounded(high)
    shortest = span(low, step_days)
    return (
        f"about {shortest}" if low == high else f"{shortest.split()[0]} to {span(high, step_days)}"
    )


def _rounded(steps: int) -> int:
    return int(float(f"{steps:.2g}"))


def _acts_when(record: Record, driver: Driver) -> str:
    if driver.months:
        return during(driver.months)
    return f"while {record.target} is {driver.state}" if driver.state and not record.classes else ""


def answer(record: Record) -> str:
    """The headline: which series drive the target."""
    names, target = [driver.feature for driver in by_share(record)], record.target
    known = listing(record.settings.get("always", ()))
    given = f" That is beyond {known}, which the study always includes." if known else ""
    if not names and record.overlap:
        window = span(record.overlap.steps, record.data.step_days)
        made = f"{target} is made from the last {window} of {record.overlap.series}"
        return f"{made}, and no other driver was found.{given}"
    if not names:
        from tefs.selection.explain.caveats import WORTH_FINDING

        # A higher limit is a warning, and told there.
        sure = record.detectable is not None and record.detectable < WORTH_FINDING
        limit = f" A correlation of {record.detectable} would mostly have been enough." * sure
        among = f"among {record.data.candidates:,}"
        return f"No candidate was found to drive {target}, {among}.{given}{limit}"
    joined = (
        listing(names) if not 1 < len(names) <= 12 else f"{listing(names[:-1])} and {names[-1]}"
    )
    verb = "drives" if len(names) == 1 else "drive"
    among = f", out of {count:,} candidates" if (count := record.data.candidates) > 1 else ""
    return f"{joined} {verb} {target}{among}.{given}"


def effect(record: Record, driver: Driver) -> list[str]:
    """Sentences on one driver: its direction, its size, when it acts and for how long."""
    subject, name = Change(record).subject, driver.feature
    if len(record.classes or ()) > 2:
        return [f"{name} helps to tell the classes apart. With more than two, no curve is drawn."]
    if record.overlap and record.overlap.series == driver.series:
        window = span(record.overlap.steps, record.data.step_days)
        return [f"{name} {driver.shape} {subject}, which is made from its last {window}."]
    if driver.sign_withheld:
        return [f"{name} helps to predict {subject}. At these lags its direction would mislead."]
    when = [f"It acts mostly {period}."] if (period := _acts_when(record, driver)) else []
    if driver.acts_by_change:
        return [f"A fall in {name} raises {subject}, as when a store empties into it.", *when]
    if driver.rebound == "raises":
        first = f"High values of {name} lower {subject} at first, and raise it {_LATER}."
        return [first, *when, *_size(record, driver)[1:]]
    if driver.shape in _SHAPES:
        return [_SHAPES[driver.shape].format(name=name, target=subject), *when]
    first, *size = _size(record, driver) or [f"{name} {driver.shape} {subject}."]
    later = [f"{_LATER.capitalize()}, it is the other way round."] * bool(driver.rebound)
    return [first, *when, *size, *_timing(record, driver), *later]


def _size(record: Record, driver: Driver) -> list[str]:
    """Two sentences: the direction, and the size at the value where it is surest to be large."""
    if not (curves := driver.response):
        return []
    change, name, lag = Change(record), driver.feature, curves[0].lag
    points = [
        dict(zip(c.values, zip(c.changes, c.errors, strict=True), strict=True)) for c in curves
    ]
    median = min(points[0], key=lambda value: np.abs(points[0][value]).sum())
    shared = [value for value in points[0] if value != median and value in points[-1]]
    end = max(shared, key=lambda value: sum(abs(p[value][0]) - 2 * p[value][1] for p in points))
    sizes = [change.in_words(*own[end]) for own in points]
    when = f"{span(lag, record.data.step_days)} later" if lag else same_step(record)
    if driver.lag_is_range:
        when = f"{span(driver.lags[0], record.data.step_days).split()[0]} to "
        when += f"{span(driver.lags[-1], record.data.step_days)} later"
    elif not lag and record.settings.get("candidate_season"):
        when = "in the season that follows"
    size = sizes[0]
    if len(sizes) == 2:
        low, high = map(change.state, curves)
        size = f"{sizes[0]} if {record.target} was {low}, and {sizes[1]} if it was {high}"
    # Beside a large median, three digits would not tell the two values apart.
    apart = abs(end - median) if abs(end - median) < abs(median) / 10 else 0
    verb = "raise" if (end > median) == (driver.shape == "raises") else "lower"
    value = with_units(end, record.driver_units.get(name), apart)
    return [
        f"{'High' if end > median else 'Low'} values of {name} {verb} {change.subject}.",
        f"{'In those months, when' if driver.months else 'When'} {name} is {value} instead of its "
        f"median of {amount(median, apart)}, {change.subject} {when} is {size}.",
    ]


def same_step(record: Record) -> str:
    count, unit = time_unit(record.data.step_days)
    return (
        "on the same day"
        if (count, unit) == (1, "day")
        else f"in the same {unit if count == 1 else 'step'}"
    )


def _timing(record: Record, driver: Driver) -> Iterator[str]:
    # Nobody expects a season to be felt a year later, so that is told only if it is sure.
    unsure = record.settings.get("season") and not (driver.duration_interval or [0])[0]
    if driver.duration is None or unsure:
        return
    memory, step = driver.memory, record.data.step_days
    quoted_share = memory.get(driver.response[0].lag, 1) if driver.response else 1
    if _LEAST_SHARE < quoted_share < _NEAR_PEAK:
        peak = span(max(memory, key=memory.__getitem__), step)
        yield f"The effect is greatest after {peak}."
    at_once = (driver.duration_interval or [driver.duration])[-1] == 0
    end = "ends at once" if at_once else f"lasts {lasts(driver, step)}"
    rebounds = any(share < -_REBOUND for lag, share in memory.items() if lag > driver.duration)
    followed = ", and is followed by an opposite one" if rebounds and not driver.rebound else ""
    yield f"The effect {end}{followed}."


def _some(names: Sequence[Hashable]) -> str:
    more = len(names) - _NAMES_SHOWN
    return listing(names) if more < 2 else f"{listing(names[:_NAMES_SHOWN])} and {more} more"


def families(record: Record) -> list[str]:
    """Sentences on stand-ins, regions, and series that are linked but are not drivers."""
    sentences, named = [], set()
    regions = {region.driver: region for region in record.regions}
    for driver in record.drivers:
        named.add(name := driver.feature)
        stand_ins, carries = driver.stand_ins, driver.carries
        if name in regions:
            sentences.append(_region(regions[name]))
            variable = f"{str(name).rpartition('@')[0]}@"
            stand_ins, carries = (
                tuple(other for other in own if not str(other).startswith(variable))
                for own in (stand_ins, carries)
            )
        if stand_ins:
            alike = _some(stand_ins)
            sentences.append(f"{alike} could take the place of {name}: read them as one finding.")
        if carried := [other for other in carries if other not in named]:
            sentences.append(f"{name} shares much of its signal with {_some(carried)}.")
    stood_in = {name for driver in record.drivers for name in driver.stand_ins}
    effects = [link.feature for link in record.same_step if link.direction == "effect"]
    if effects := [name for name in effects if name not in record.selected]:
        sentences.append(f"These follow {record.target}, and do not drive it: {_some(effects)}.")
    if unoriented := _unoriented(record):
        sentences.append(
            f"These move with {record.target} {same_step(record)}, but the data do not say which "
            f"drives which: {_some(unoriented)}. If you know that they are causes, give `lags` "
            "that start at 0."
        )
    if minor := [name for name in record.minor if name not in {*stood_in, *effects}]:
        sentences.append(f"These add too little to count as drivers: {_some(minor)}.")
    return sentences


def _region(region: Region) -> str:
    lats, lons = np.transpose(region.cells)
    lons = np.unique(lons % 360)
    # It starts after the widest gap in its longitudes, which may lie anywhere on the circle.
    west = int(np.diff(lons, prepend=lons[-1] - 360).argmax())
    south_north = degrees("SN", lats.min()), degrees("SN", lats.max())
    west_east = degrees("WE", lons[west]), degrees("WE", lons[west - 1])
    box = " and ".join(" to ".join(dict.fromkeys(ends)) for ends in (south_north, west_east))
    if len(region.cells) == 1:
        return f"{region.driver} is a single cell, found in {region.stability:.0%} of resamples."
    return (
        f"{region.driver} stands for a region of {len(region.cells):,} cells, within {box}. A cell "
        f"of it is selected in {region.stability:.0%} of resamples."
    )


def _unoriented(record: Record) -> list[Hashable]:
    """Same-step links of unknown direction that tell more than any driver, if none is a cause."""
    if (
        record.is_nowcast
        or record.overlap
        or any(link.direction == "cause" for link in record.same_step)
    ):
        return []
    least = max([USUAL_FLOOR, *(driver.te for driver in record.drivers)])
    unknown = [link for link in record.same_step if link.direction == "unknown"]
    return [link.feature for link in unknown if link.te > least]


def differences(record: Record) -> list[str]:
    """Which drivers really differ between the parts of `by`."""
    p_values = {row.feature: row.differs_p for row in record.comparison}
    tested = {name: p for name, p in p_values.items() if p is not None}
    real = [name for name, p in tested.items() if p < _DIFFERENCE_LEVEL / len(tested)]
    rest = [name for name in tested if name not in real]
    sentences = [f"These really differ between the parts: {listing(real)}."] * bool(real)
    sentences += [f"For these, the differences could be noise: {listing(rest)}."] * bool(rest)
    return sentences if record.comparison or not record.by else ["No part has a driver."]


def bound(record: Record) -> list[str]:
    """The paper's error bound, unless it exceeds the error of a plain guess and so says nothing."""
    if not record.bound or record.bound.excess_error >= _error_of_a_guess(record):
        return []
    te, error = number(record.bound.discarded_te), "error rate"
    if not record.classes:
        logged = record.settings.get("log_target") or not record.units
        error = "mean squared error" + ("" if logged else f", in ({readable(record.units)})²,")
    return [
        f"The candidates that were left out hold about {te} nats. By the paper's bound, using them "
        f"would lower the {error} by at most {record.bound.excess_error:.3g}. "
        "That is an estimate, not a guarantee."
    ]


def _error_of_a_guess(record: Record) -> float:
    """The target's variance in the test period; for classes, the error rate of its past alone."""
    scores = record.scores["autoregression"]
    if record.classes:
        return 0 if (accuracy := scores["accuracy"]) is None else 1 - accuracy
    rmse, r2 = scores["rmse"], scores["r2"]
    return 0 if rmse is None or r2 is None or r2 == 1 else rmse**2 / (1 - r2)


def differing_effects(invariance: list[Invariance]) -> list[str]:
    return [
        f"The effect of {test.feature} differs between basins (p {p_value(test.p_value)}): its "
        f"standardised regression coefficient runs from {min(test.effects.values()):.2f} to "
        f"{max(test.effects.values()):.2f}."
        for test in invariance
        if test.p_value is not None and test.p_value < _DIFFERENCE_LEVEL / len(invariance)
    ]
