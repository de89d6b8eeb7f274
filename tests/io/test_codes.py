"""Missing codes that only the data gives away, and real values that resemble them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io.files import load, save, series_dataset, warned, write, write_series

COUNT = 400
SCATTERED = np.arange(7, COUNT, 23)
ONE_RUN, AT_THE_END = np.arange(100, 130), np.arange(COUNT - 30, COUNT)


def series(kind, seed=0):
    rng = np.random.default_rng(seed)
    season = np.sin(np.arange(COUNT) / 58)
    wander = np.convolve(rng.normal(size=COUNT + 9), np.ones(10) / 3, "valid")
    showers = rng.exponential(6, COUNT) * (rng.random(COUNT) < 0.4)
    return {
        "flow": np.exp(1.5 + 0.6 * wander).round(3),
        "brook": np.exp(-1 + 0.6 * wander).round(3),
        "canal": (120 + 5 * wander).round(1),
        "rain": showers.round(1),
        "whole_rain": showers.round(),
        "ndvi": (0.3 + 0.35 * season + 0.02 * wander).round(4),
        "lai": np.abs(3 + 2.5 * season + 0.2 * wander).round(1),
        "snow": np.maximum(25 * season + 3 * wander, 0).round(),
        "water": (12 + 10 * season).round(1),
        "pressure": (1010 + 3 * wander).round(),
        "weather": (9 + 9 * season + 2 * wander).round(1),
    }[kind]


CODES = [
    ("flow", [-1]), ("flow", [-1, -2]), ("flow", [-100]), ("flow", [99999.999]), ("brook", [-100]),
    ("canal", [-1]), ("rain", [-3276.8]), ("rain", [-1]), ("whole_rain", [-1]), ("ndvi", [-3000]),
    ("lai", [249, 250, 253, 254, 255]), ("snow", [997, 998, 999]), ("water", [99.9]),
    ("weather", [-555]), ("brook", [-5, 4000]), ("rain", [5000, 8000]), ("ndvi", [-0.3]),
    ("canal", [-7.77]),
]  # fmt: skip


@pytest.mark.parametrize("rows", [SCATTERED, ONE_RUN], ids=["scattered", "one run"])
@pytest.mark.parametrize(("kind", "codes"), CODES)
def test_codes_become_gaps_unless_they_are_kept(tmp_path, kind, codes, rows):
    written, expected = series(kind), series(kind)
    written[rows], expected[rows] = np.resize(codes, len(rows)), np.nan
    path = write_series(tmp_path / "t.csv", q=written)
    data = load(path)
    assert_array_equal(data["q"], expected)
    assert warned(data, f"{codes[0]} was taken as missing (see `not_missing`")
    assert_array_equal(load(path, not_missing=codes)["q"], written)


@pytest.mark.parametrize(("kind", "code"), [("flow", -1), ("lai", 255), ("water", 99.9)])
def test_a_record_may_end_in_codes(tmp_path, kind, code):
    values = series(kind)
    values[AT_THE_END] = code
    assert load(write_series(tmp_path / "t.csv", q=values))["q"].count() == COUNT - 30


def test_a_spike_does_not_bring_the_codes_back(tmp_path):
    values = series("lai")
    values[SCATTERED], values[-1] = 254, 6553.5
    read = load(write_series(tmp_path / "t.csv", q=values))["q"]
    assert np.isnan(read[SCATTERED]).all() and read[-1] == 6553.5


def test_codes_in_single_precision(tmp_path):
    values = series("rain")
    values[SCATTERED] = 888.8
    path = save(series_dataset(values), tmp_path / "t.nc", encoding={"q": {"dtype": "float32"}})
    assert warned(load(path), "888.8 was taken as missing")
    assert load(path, not_missing=888.8)["q"].count() == COUNT


def replaced(kind, rows, change):
    def values(seed):
        found = series(kind, seed)
        found[rows] = change(found[rows]) if callable(change) else change
        return found

    return values


REAL = {
    "999 hPa": replaced("pressure", SCATTERED, 999),
    "dry river": replaced("canal", ONE_RUN, 0),
    "frost": replaced("weather", SCATTERED, -1),
    "whole degrees": lambda seed: np.maximum(series("weather", seed).round(), -1),
    "anomalies": lambda seed: (series("rain", seed) - 2).round(1),
    "rounded to below zero": lambda seed: series("rain", seed) - 1e-9,
    "floods": lambda seed: np.exp(3 * np.log(series("brook", seed))).round(),
    "a month on each day": lambda seed: np.repeat(series("weather", seed)[::10] - 9, 10),
    "a switch": lambda seed: 50.0 * (series("rain", seed) > 0) - 1,
    "a canal's summers": lambda seed: np.where(series("snow") > 15, 12, series("brook", seed)),
    "dam releases": replaced("flow", [50, 150, 250], 150),
    "a freezing sea": lambda seed: np.maximum(2 * series("weather", seed) - 10, -1.8).round(1),
    # Faults of a feed, which the checks must get to see.
    "stuck gauge": replaced("flow", AT_THE_END, 4.5),
    "stuck rain": replaced("rain", AT_THE_END, 5),
    "cubic feet": replaced("flow", AT_THE_END, lambda flow: 35.3 * flow),
    "steady cubic feet": replaced("canal", AT_THE_END, 35.3 * 120),
    "divided": replaced("flow", AT_THE_END, lambda flow: (flow / 35.3).round(1)),
    "kelvin": replaced("weather", AT_THE_END, lambda degrees: degrees.round() + 273),
    "spike": replaced("rain", [200], 6553.5),
    "negative flow": replaced("flow", [COUNT - 1], -1),
}


@pytest.mark.parametrize("case", REAL)
def test_real_values_and_faults_stay(tmp_path, case):
    columns = {f"q{seed}": REAL[case](seed) for seed in range(30)}
    data = load(write_series(tmp_path / "t.csv", **columns), target="q0")
    assert_array_equal(data.to_array(), list(columns.values()))


@pytest.mark.parametrize("name", ["temperature", "tmin", "T (°C)", "sst_anomaly"])
def test_a_name_can_allow_a_negative_value(tmp_path, name):
    values = replaced("water", SCATTERED, -1)(0)
    data = load(write_series(tmp_path / "t.csv", **{name: values}), target=name)
    assert_array_equal(data[name], values)


def test_a_trace_of_rain_is_no_gap(tmp_path):
    values = replaced("whole_rain", SCATTERED, -1)(0)
    text = write_series(tmp_path / "t.csv", q=values).read_text()
    path = write(tmp_path / "t.csv", f"# q = rain (in 0.1 mm) (-1 for <0.05 mm)\n{text}")
    assert_array_equal(load(path)["q"], values)
