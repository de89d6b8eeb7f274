"""A record in a hydrologist's words, the same in the terminal and in the report."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.errors import listing
from tefs.results.record import Invariance, Record
from tefs.results.wording import (
    METRICS,
    amount,
    band_of,
    by_share,
    first_test,
    number,
    p_value,
    readable,
    span,
)
from tefs.selection.result import Curve, Driver

SKILL = (
    "Skill compares the forecast with simply repeating the last value: "
    "0 is no better, 0.3 means 30% less error, and 1 is perfect."
)
ALERTS = {
    "failed": "The run failed",
    "overdue": "A run is overdue",
    "suspect-data": "Suspect data",
    "stale-data": "No new data",
    "missing-data": "Missing data",
    "revised-data": "Revised data",
    "skill-drop": "Forecasts got worse",
    "drivers-changed": "Drivers changed",
}
_SHAPES = {
    "mixed": "{name} raises {target} in some conditions and lowers it in others.",
    "spread": "{name} makes {target} more or less erratic, and moves its mean little.",
    "unclear": "{name} helps to predict {target}, with no one clear direction.",
}
_LEAST_SHARE, _NEAR_PEAK, _REBOUND = 0.1, 0.8, 0.25
"""Shares of a pulse's greatest effect."""
_NAMES_SHOWN = 3
_DIFFERENCE_LEVEL = 0.05


@dataclass(frozen=True)
class Change:
    """How a response curve's changes are told."""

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
        """What the target last was. The past of a class is its place among the classes."""
        classes, settings = self.record.classes, self.record.settings
        if classes and ("threshold" not in settings or settings.get("estimator") == "discrete"):
            return f"'{classes[curve.state == 'high']}'"
        return curve.state

    def told(self, change: float) -> str:
        size = float(self.of(np.array([change]))[0])
        return f"{_with_units(abs(size), self.units)} {'higher' if size >= 0 else 'lower'}"


def _with_units(value: float, units: str | None, spread: float = 0) -> str:
    return f"{amount(value, spread)}{'' if units == '%' else ' '}{readable(units) or ''}".strip()


def answer(record: Record) -> str:
    names, target = [driver.feature for driver in by_share(record)], record.target
    known = listing(record.settings.get("always", ()))
    given = f" That is beyond {known}, which the study always includes." if known else ""
    if not names:
        return f"No candidate was found to drive {target}, among {record.data.candidates:,}.{given}"
    joined = (
        listing(names) if not 1 < len(names) <= 12 else f"{listing(names[:-1])} and {names[-1]}"
    )
    verb = "drives" if len(names) == 1 else "drive"
    among = f", out of {count:,} candidates" if (count := record.data.candidates) > 1 else ""
    return f"{joined} {verb} {target}{among}.{given}"


def effect(record: Record, driver: Driver) -> list[str]:
    """By how much it moves the target, at the value where that is surest to be large."""
    change, name, curves = Change(record), driver.feature, driver.response
    if len(record.classes or ()) > 2:
        return [f"{name} helps to tell the classes apart. With more than two, no curve is drawn."]
    if driver.shape in _SHAPES:
        return [_SHAPES[driver.shape].format(name=name, target=change.subject)]
    if not curves:
        return [f"{name} {driver.shape} {change.subject}.", *_timing(record, driver)]
    values, units = curves[0].values, record.driver_units.get(name)
    middle = int(np.argmin(curves[0].errors))
    least = np.sum([np.abs(own.changes) - 2 * np.array(own.errors) for own in curves], axis=0)
    end = max((at for at in range(len(values)) if at != middle), key=least.__getitem__)
    lag, sizes = curves[0].lag, [change.told(curve.changes[end]) for curve in curves]
    when = f"{span(lag, record.data.step_days)} later" if lag else "in the same step"
    size = sizes[0]
    if len(sizes) == 2:
        low, high = map(change.state, curves)
        size = f"{sizes[0]} if {record.target} was {low}, and {sizes[1]} if it was {high}"
    # Beside a large median, three digits would not tell the two values apart.
    apart = abs(values[end] - values[middle])
    apart = apart if apart < abs(values[middle]) / 10 else 0
    verb = "raise" if (end > middle) == (driver.shape == "raises") else "lower"
    return [
        f"{'High' if end > middle else 'Low'} values of {name} {verb} {change.subject}.",
        f"When {name} is {_with_units(values[end], units, apart)} instead of its median of "
        f"{amount(values[middle], apart)}, {change.subject} {when} is {size}.",
        *_timing(record, driver),
    ]


def _timing(record: Record, driver: Driver) -> Iterator[str]:
    if driver.duration is None:
        return
    memory, step = driver.memory, record.data.step_days
    told_share = memory.get(driver.response[0].lag, 1) if driver.response else 1
    if _LEAST_SHARE < told_share < _NEAR_PEAK:
        peak = span(max(memory, key=memory.__getitem__), step)
        yield f"The effect peaks after {peak}, at about {1 / told_share:.1f} times that."
    end = f"fades after about {span(driver.duration, step)}" if driver.duration else "ends at once"
    rebounds = any(share < -_REBOUND for lag, share in memory.items() if lag > driver.duration)
    yield f"The effect {end}{', and is followed by an opposite one' * rebounds}."


def _some(names: Sequence[Hashable]) -> str:
    more = len(names) - _NAMES_SHOWN
    return listing(names) if more < 2 else f"{listing(names[:_NAMES_SHOWN])} and {more} more"


def families(record: Record) -> list[str]:
    """What each driver stands for, and what was significant and is no driver."""
    sentences, told = [], set()
    for driver in record.drivers:
        told.add(name := driver.feature)
        if driver.stand_ins:
            alike = _some(driver.stand_ins)
            sentences.append(f"{alike} could take the place of {name}: read them as one finding.")
        if carried := [other for other in driver.carries if other not in told]:
            sentences.append(f"{name} shares much of its signal with {_some(carried)}.")
    stand_ins = {name for driver in record.drivers for name in driver.stand_ins}
    if minor := [name for name in record.minor if name not in stand_ins]:
        sentences.append(f"These add too little to count as drivers: {_some(minor)}.")
    return sentences


def next_value(record: Record) -> str:
    assert record.forecast is not None
    first = record.forecast.issued[0]
    if first.error:
        return f"There is no forecast for {first.time}. {first.error}"
    if chances := first.probabilities:
        likeliest = f"'{first.value}', with a chance of {max(chances.values()):.0%}"
        return f"For {first.time}, {record.target} is most likely {likeliest}."
    low, median, high = band_of(first)
    units = f" {readable(record.units)}" if record.units else ""
    return (
        f"For {first.time}, {record.target} is forecast at {median}{units}. "
        f"Nine times in ten it should be between {low} and {high}{units}."
    )


def trust(record: Record) -> list[str]:
    """The verdict on the shortest lead, and then its grounds."""
    test = first_test(record)
    if not test or not test.rows:
        return ["The forecast is untested, since the test period has no values."]
    own, ahead = test.scores["selected"], span(test.lead, record.data.step_days)
    skill, alone = (test.scores[m]["skill_over_last_value"] for m in ("selected", "autoregression"))
    if test.unbeaten:
        told = [f"The forecast has no skill: it did not beat {' or '.join(test.unbeaten)}."]
    elif skill is None:
        told = [f"Its skill is unknown, since {record.target} never changed in the test period."]
    else:
        told = [
            f"{ahead} ahead, the error is {_less(skill)} than that of repeating the last value."
        ]
    told.append(f"The forecast was tested on {test.rows:,} values that its model had not seen.")
    if (mae := own.get("mae")) is not None:
        told.append(f"It missed them by {_with_units(mae, record.units)} on average.")
    if (inside := own.get("coverage")) is not None:
        told.append(f"Its 90% band held {inside:.0%} of them.")
    if record.selected and skill is not None and alone is not None and alone < 1:
        saved = (skill - alone) / (1 - alone)
        helpers = " and ".join(["the drivers", *map(str, record.settings.get("always", ()))])
        told.append(f"With {helpers} its error is {_less(saved)} than without them.")
    if record.selected and record.lags[0] == 0:
        told.append("It is a nowcast: these scores need the drivers' values of the step itself.")
    return told


def _less(saved: float) -> str:
    return f"{abs(saved):.0%} {'smaller' if saved >= 0 else 'larger'}"


def setting(record: Record) -> str:
    rows = record.rows
    parts = [
        f"{rows.train:,} training rows",
        f"{rows.test:,} test rows from {record.test_from}",
        f"lags {listing(record.lags)}",
        f"target lags {listing(record.target_lags) or 'none'}",
    ]
    if record.classes:
        parts.append(f"classes {listing(record.classes)}")
    if record.settings.get("log_target"):
        parts.append("on the target's log")
    return "; ".join(parts) + "."


def gain(record: Record) -> list[str]:
    if not record.selected or record.gain.low is None:
        return []
    value, low, high = map(number, astuple(record.gain))
    return [
        f"Gain in {METRICS[record.headline_metric]} over the target's past alone: {value} "
        f"(95% interval {low} to {high})."
    ]


def bound(record: Record) -> list[str]:
    """A bound above the error of a plain guess says nothing, and is not told."""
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
