"""Faults planted in real basins' weather, and whether the basins are then pointed out.

python -m benchmarks.unusual_basins [us] [france]

Each basin gets each fault once, a tenth of the basins at a time, in its last five years. The rule
was shaped on the US basins. Beside it stands a reader who looks for basins that rain does not lead.
"""

from collections.abc import Callable

import pandas as pd

import tefs
from benchmarks.common import print_table, reference_data, run_parts
from benchmarks.gauges import PIECE_DAYS, Gauge, table_gauge
from tefs.comparing.sample import Answer, Rejection
from tefs.comparing.unusual import unusual

_TURNS = 10
_NONE = "None"
# From a basin's weather and that of a distant one.
_FAULTS: dict[str, Callable[[pd.DataFrame, pd.DataFrame], dict[str, pd.Series]]] = {
    _NONE: lambda own, other: {},
    "Another basin's rain": lambda own, other: {"precipitation": other.precipitation},
    "Rain two days late": lambda own, other: {"precipitation": own.precipitation.shift(2)},
    "Rain two days early": lambda own, other: {"precipitation": own.precipitation.shift(-2)},
    "Rain a day late": lambda own, other: {"precipitation": own.precipitation.shift(1)},
    "Rain a day early": lambda own, other: {"precipitation": own.precipitation.shift(-1)},
    "Temperature's sign": lambda own, other: {"temperature": -own.temperature},
    "Another basin's temperature": lambda own, other: {"temperature": other.temperature},
}


def us() -> None:
    _judge("us")


def france() -> None:
    _judge("france")


def _answer(gauge: Gauge, changed: dict[str, pd.Series]) -> Answer:
    weather = gauge.weather.assign(**changed)[-PIECE_DAYS:]
    result = tefs.select(weather, gauge.flow[-PIECE_DAYS:], threads=1)
    drivers = {driver.feature: driver for driver in result.drivers}
    rejected = {name: Rejection() for name in weather if name not in drivers}
    return Answer(gauge.name, "flow", drivers, rejected)


def _judge(country: str) -> None:
    gauges = [*map(table_gauge, sorted((reference_data() / "rivers" / country).glob("*.csv")))]
    names, half = [gauge.name for gauge in gauges], len(gauges) // 2
    answers = {
        (fault, gauge.name): _answer(gauge, change(gauge.weather, gauges[at - half].weather))
        for fault, change in _FAULTS.items()
        for at, gauge in enumerate(gauges)
    }
    means = pd.DataFrame([gauge.weather.mean() for gauge in gauges], names)
    attributes = means.assign(snow=[gauge.snow_share for gauge in gauges])
    rules = {
        "With attributes": lambda sample: set(unusual(sample, attributes)),
        "Without": lambda sample: set(unusual(sample, attributes[[]])),
        "Rain does not lead": lambda sample: {
            own.basin for own in sample if own.leader != "precipitation"
        },
    }

    def outcome(fault: str, rule: Callable[[list[Answer]], set[str]]) -> str:
        hits = false_alarms = 0
        for turn in range(_TURNS):
            faulty = set(names[turn::_TURNS]) if fault != _NONE else set()
            found = rule([answers[fault if name in faulty else _NONE, name] for name in names])
            hits, false_alarms = hits + len(found & faulty), false_alarms + len(found - faulty)
        return f"{hits} ({false_alarms / _TURNS:.1f})"

    print(f"\n{country}: faults found of {len(names)}, and (sound basins pointed out in a turn)")
    rows = ([fault, *(outcome(fault, rule) for rule in rules.values())] for fault in _FAULTS)
    print_table(["Fault", *rules], rows)
    for basin, sentences in unusual([answers[_NONE, name] for name in names], attributes).items():
        print(basin, *sentences.values())


if __name__ == "__main__":
    run_parts(us, france)
