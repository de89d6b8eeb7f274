"""What services leave unsaid, or say in a way of their own. All values are made up."""

import json

import pandas as pd
import pytest

from tefs.errors import InputError
from tests.io.files import dates_of, inspect, load, write, write_series

HOURS = pd.date_range("2021-03-01 01:00", periods=6, freq="h")
RAIN = [0.0, 7.5, 0.5, 0.0, 2.5, 1.5]
PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone\n47.5,8.5,400,0,GMT\n\n"
MEASURE = "http://example.org/id/measures/E1-rainfall-t-900-mm-qualified"


def lines(form, head="", times=HOURS):
    return head + "".join(form.format(t=t, v=v) for t, v in zip(times, RAIN, strict=True))


def records(**keys):
    rows = zip(HOURS, RAIN, strict=True)
    return [{"time": f"{t:%FT%T}Z"} | {key: own(v) for key, own in keys.items()} for t, v in rows]


def counted(spacing):
    return (
        "<MeasurementTimeseries><metadata><M><baseTime>2021-03-01T00:00:00Z</baseTime>"
        f"<spacing>{spacing}</spacing></M></metadata>"
        + lines("<point><MeasurementTVP><value>{v}</value></MeasurementTVP></point>")
        + "</MeasurementTimeseries>"
    )


@pytest.fixture
def saved(tmp_path):
    return lambda one: write(tmp_path / "a.txt", one if isinstance(one, str) else json.dumps(one))


ENDING_AT_STAMP = {
    "Open-Meteo": (lines("{t:%FT%H:%M},{v}\n", PLACE + "time,rain (mm)\n"), "rain (mm)"),
    "USCRN": (
        lines("10001 {t:%Y%m%d %H%M} {t:%Y%m%d %H%M}  2.5  -99.50   40.50 {v}\n"),
        "column_9",
    ),
    "Bright Sky": (
        {"weather": records(source_id=lambda v: 1 + (v > 1), precipitation=float)},
        "precipitation",
    ),
    "SMHI": (
        {"parameter": {"name": "Regn", "summary": "summa 1 timme"}, "value": records(value=str)},
        "Regn",
    ),
    "Frost": (
        records(elementId=lambda _: "sum(rain PT1H)", value=float),
        "sum(rain PT1H)",
    ),
}


@pytest.mark.parametrize("service", ENDING_AT_STAMP)
def test_rain_up_to_an_hour_joins_the_flow_that_starts_an_hour_before(saved, tmp_path, service):
    text, name = ENDING_AT_STAMP[service]
    flow = write_series(tmp_path / "q.csv", "2021-03-01 01:00+01:00", "h", q=RAIN)
    assert load(flow, saved(text), candidates=[name])[name].values.tolist() == RAIN


def test_open_meteo_has_days_below_its_hours(saved):
    days = lines("{t:%F},{v}\n", "\ntime,rain_sum (mm)\n", pd.date_range("2021-03-01", periods=6))
    text = ENDING_AT_STAMP["Open-Meteo"][0] + days
    assert list(inspect(saved(text))["variables"]) == ["rain (mm)", "rain_sum (mm)"]
    with pytest.raises(InputError, match="line 18"):
        inspect(saved(text.replace("03-06", "03-66")))


def test_a_measure_gives_units_and_zone_in_a_table_too(saved):
    found = inspect(saved(lines(MEASURE + ",{t:%FT%T},{v}\n", "measure,dateTime,value\n")))
    rain = found["variables"]["value"]
    assert (rain["units"], rain["over_longer_steps"], rain["zone"]) == ("mm", "sum", "UTC")


@pytest.mark.parametrize(("legend", "zone"), [("UT. 12 UT=13 MET", "UTC"), ("local, not UT", None)])
def test_the_legend_of_the_hour_may_give_the_zone(saved, legend, zone):
    text = lines("{t:%Y%m%d,%H},{v}\n", f"# HH = hour ({legend})\n# YYYYMMDD,HH,RH\n")
    assert inspect(saved(text))["files"][0]["zone"] == zone


SERIES = {
    "Hub'Eau's quantities": (
        lines("{t},H,{v}\n{t},Q,{v}\n", "date_obs,grandeur_hydro,resultat_obs\n"),
        ["H", "Q"],
        [],
    ),
    "statistics, and an id for each row": (
        lines(
            "8,47,a{t:%H},00010,00001,{t},{v}\n8,47,b{t:%H},00010,00002,{t},{v}\n",
            "x,y,id,parameter_code,statistic_id,time,value\n",
        ),
        ["00010_00001", "00010_00002"],
        [],
    ),
    "a site with no station": (
        records(code_site=lambda _: "A", code_station=lambda _: None, value=float)
        + records(code_site=lambda _: "A", code_station=lambda _: "A1", value=float),
        ["value"],
        ["A", "A1"],
    ),
    "days that end at two hours": (
        records(timeOffset=lambda _: "PT6H", value=float)
        + records(timeOffset=lambda _: "PT18H", value=lambda v: v + 1),
        ["value_PT6H", "value_PT18H"],
        [],
    ),
    "named parameters": (
        records(parameters=lambda v: [{"name": name, "values": [v]} for name in ("ws", "pcat")]),
        ["ws", "pcat"],
        [],
    ),
    "Raven's gauges": (
        "".join(
            lines("{v}\n", f":Gauge {name}\n:Data PRECIP mm/d\n2021-03-01 00:00:00 1 6\n")
            for name in "AB"
        ),
        ["PRECIP"],
        ["A", "B"],
    ),
}


@pytest.mark.parametrize("case", SERIES)
def test_series_and_basins_are_told_apart(saved, case):
    text, variables, members = SERIES[case]
    found = inspect(saved(text))
    assert (list(found["variables"]), found["members"]) == (variables, members)


@pytest.mark.parametrize(("spacing", "last"), [("PT15M", "03-01 01:15"), ("P1M", "08-01 00:00")])
def test_points_are_counted_from_a_base_time(saved, spacing, last):
    data = load(saved(counted(spacing)), target="MeasurementTimeseries")
    assert dates_of(data, "%m-%d %H:%M")[-1] == last


def test_a_faulty_spacing_is_named(saved):
    with pytest.raises(InputError, match="baseTime and spacing"):
        inspect(saved(counted("hourly")))


def test_a_checked_month_is_read_before_the_raw_one(saved):
    head = "EstacaoCodigo;NivelConsistencia;Data;" + ";".join(f"Chuva{d:02d}" for d in range(1, 32))
    months = [(1, "2021-03", 31), (2, "2021-03", 31), (1, "2021-04", 30)]
    rows = [
        f"7;{level};{month}-01" + f";{level}" * n + ";" * (31 - n) for level, month, n in months
    ]
    rain = inspect(saved("\n".join([head, *rows])))["variables"]["value"]
    assert (rain["mean"], rain["over_longer_steps"]) == (pytest.approx(92 / 61), "sum")
