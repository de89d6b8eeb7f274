"""Rows that describe drivers: their fields, and their response and memory curves."""

from collections.abc import Iterator
from typing import Any

from tefs.store.record import Result

Rows = Iterator[dict[str, Any]]
_NESTED = ("memory", "te_by_lag", "response")
_LISTS = ("lags", "stand_ins", "carries", "months", "members")
_OPTIONAL_TEXTS = ("state", "rebound", "group")


def flat(described: object) -> dict[str, Any]:
    """An interval takes two columns, and a list is joined into one."""
    row: dict[str, Any] = {}
    for key, value in vars(described).items():
        if key.endswith("_interval"):
            ends = (key.replace("interval", end) for end in ("low", "high"))
            row |= dict(zip(ends, value or (None, None), strict=True))
        elif key in _LISTS:
            row[key] = "; ".join(map(str, value))
        elif key not in _NESTED:
            row[key] = (value or "") if key in _OPTIONAL_TEXTS else value
    return row


def responses(result: Result) -> Rows:
    record = result.record
    for driver in [*record.drivers, *record.always]:
        about = {"driver": driver.feature, "driver_units": record.driver_units.get(driver.feature)}
        about |= {"acts_by_change": driver.acts_by_change, "months": flat(driver)["months"]}
        about |= {"target": record.target, "units": record.units}
        for curve in driver.response:
            for point in zip(curve.values, curve.changes, curve.errors, strict=True):
                where = {"state": curve.state, "lag": curve.lag}
                yield about | where | dict(zip(("value", "change", "error"), point, strict=True))


def memory(result: Result) -> Rows:
    for driver in [*result.record.drivers, *result.record.always]:
        for steps, effect in driver.memory.items():
            yield {"driver": driver.feature, "steps": steps, "effect": effect}
