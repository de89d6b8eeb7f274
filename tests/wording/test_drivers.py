"""The numbers in the sentences are the right ones."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tefs.json_form import from_json
from tefs.selection.result import Bound
from tefs.store.record import Record
from tefs.wording import drivers, forecasts, formats, tables
from tests.support import basin, compute, write_study


def record_of(folder, frame, **keys):
    return from_json(Record, compute(write_study(folder, {"a": frame}, **keys))["a"])


@pytest.mark.slow
@pytest.mark.parametrize("logged", [False, True])
def test_an_effect_is_told_in_the_targets_units_or_in_percent(tmp_path, logged):
    frame = basin(2000)[["rain"]]
    answer = 0.2 * frame.rain.shift(2) + np.random.default_rng(1).normal(0, 0.02, 2000)
    frame["flow"] = np.exp(answer) if logged else answer
    units = {"flow": "m3 s-1", "rain": "mm"}
    record = record_of(tmp_path, frame, log_target=logged, units=units, seasonal=False)
    told = " ".join(drivers.effect(record, record.drivers[0]))
    pattern = (
        r"is (\S+) mm instead of its median of (\S+), flow 2 days later is ([\d.]+)(.*?) (\w+er)"
    )
    value, median, size, unit, direction = re.search(pattern, told).groups()
    change = 0.2 * (float(value) - float(median))
    assert float(size) == pytest.approx(abs(100 * np.expm1(change) if logged else change), rel=0.05)
    assert (unit, direction) == ("%" if logged else " m³/s", "higher" if change > 0 else "lower")


def test_a_bound_above_the_targets_variance_is_not_told(tmp_path):
    record = record_of(tmp_path, frame := basin())
    variance = frame.flow[record.test_from :].var(ddof=0)
    for factor, is_told in ((0.99, True), (1.01, False)):
        bounded = replace(record, bound=Bound(0.01, factor * variance))
        assert bool(drivers.bound(bounded)) == is_told


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("m**3 s**-1", "m³/s"),
        ("kg m-2 s-1", "kg/m²/s"),
        ("W/m2", "W/m²"),
        ("degC", "°C"),
        ("mm d-1", "mm/d"),
        ("m of water equivalent", "m of water equivalent"),
        ("10^3 m3", "10^3 m³"),
        ("1e-3", "1e-3"),
    ],
)
def test_units_are_respelled_and_keep_their_meaning(given, shown):
    assert formats.readable(given) == shown


@pytest.mark.parametrize(
    ("steps", "step_days", "told"),
    [
        (1, 1, "1 day"),
        (2, 7.94, "16 days"),
        (3, 30.44, "3 months"),
        (2, 0.25, "12 hours"),
        (1, 1 / 16, "90 minutes"),
        (10, 45, "450 days"),
    ],
)
def test_steps_are_told_as_time(steps, step_days, told):
    assert formats.span(steps, step_days) == told


@pytest.mark.parametrize(
    ("value", "spread", "told"),
    [(431.254, 0.12, "431.25"), (0.046, 5, "0.046"), (12345.6, 0, "12,346"), (0, 0.01, "0")],
)
def test_amounts_keep_the_digits_that_matter(value, spread, told):
    assert formats.amount(value, spread) == told


def test_the_last_state_of_labels_is_named_by_its_label(tmp_path):
    frame = basin(3000)[["rain"]]
    random, wet = np.random.default_rng(1).random(3000), [False]
    for rain, chance in zip(frame.rain[:-1], random, strict=False):
        wet.append(chance < (0.7 if wet[-1] else 1 / (1 + np.exp(-3 * rain))))
    record = record_of(tmp_path, frame.assign(flow=np.where(wet, "high", "low")), seasonal=False)
    told = " ".join(drivers.effect(record, record.drivers[0]))
    sizes = {state: float(size) for size, state in re.findall(r"([\d.]+) % p[^']*'(\w+)'", told)}
    assert sizes["low"] > 30 > 15 > sizes["high"]


@pytest.mark.slow
def test_series_that_are_always_included_are_named(tmp_path):
    record = record_of(tmp_path, basin(), always=["rain"])
    assert "beyond rain" in drivers.answer(record)
    assert "With the drivers and rain its error" in forecasts.trust(record)[-1]


@pytest.mark.slow
def test_each_class_has_its_chance_in_the_classes_order(tmp_path):
    frame = basin(200)
    frame["flow"] = 5 * np.digitize(frame.flow, [-1, 1])
    record = record_of(tmp_path, frame, task="classification")
    (row,) = tables.forecast_rows(record.forecast.issued, None)
    names, chances = zip(*re.findall(r"(\d+) \((\d+)%\)", row["Forecast"]), strict=True)
    assert names == record.classes == ("0", "5", "10")
    assert sum(map(int, chances)) == pytest.approx(100, abs=1)
