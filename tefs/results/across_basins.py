"""Whether a driver's effect is the same in all the basins that selected it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from tefs.results.record import Record
from tefs.selection.effects import Effect, invariance_p


def invariance(records: Iterable[Record]) -> list[dict[str, Any]]:
    """For each feature selected in several basins: its standardised effects, and Cochran's test."""
    effects: dict[str, dict[str, Effect]] = defaultdict(dict)
    for record in records:
        for driver in record.get("drivers", ()):
            if driver["effect"] is not None:
                effect = Effect(driver["effect"], driver["effect_error"])
                effects[driver["feature"]][record["basin"]] = effect
    return [
        {
            "feature": feature,
            "effects": {basin: effect.size for basin, effect in by_basin.items()},
            "p_value": invariance_p(list(by_basin.values())),
        }
        for feature, by_basin in effects.items()
        if len(by_basin) > 1
    ]
