"""Whether a driver's effect is the same in all the basins that selected it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from tefs.results.record import Failure, Invariance, Record
from tefs.selection.explain.effects import Effect, invariance_p


def invariance(records: Iterable[Record | Failure]) -> list[Invariance]:
    effects: dict[Hashable, dict[str, Effect]] = defaultdict(dict)
    for record in records:
        for driver in record.drivers if isinstance(record, Record) else ():
            if driver.effect is not None and driver.effect_error is not None:
                effects[driver.feature][record.basin] = Effect(driver.effect, driver.effect_error)
    return [
        Invariance(name, {basin: own[basin].size for basin in own}, invariance_p([*own.values()]))
        for name, own in effects.items()
        if len(own) > 1
    ]
