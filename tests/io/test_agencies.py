"""Tables as agencies and portals lay them out, with invented values."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.load import members
from tefs.io.options import ReadOptions
from tefs.io.read.sources import open_sources
from tests.io.files import DAYS, dates_of, inspect, load, rows, warned, write_series

NAN = np.nan
DATES = pd.date_range("2003-10-20", periods=90)
VALUES = np.random.default_rng(0).gamma(2, 3, len(DATES)).round(2)


def lines(form, head=(), ends=None, dates=DATES):
    """A line for each date with its value at the @, and after some of them more text."""
    body = [
        date.strftime(form).replace("@", str(value)) + (ends or {}).get(row, "")
        for row, (date, value) in enumerate(zip(dates, VALUES, strict=False))
    ]
    return "\n".join([*head, *body]) + "\n"


def assert_is_the_series(data, name="q", dates=DATES):
    assert_array_equal(data.time.dt.floor("D"), dates)
    assert_array_equal(data[name], VALUES[: len(dates)])


HISTORY = ["Gauge:;Mill", "Datum:", " since:;Height:", " 01.05.1950;204,1", " 01.02.1988;203,9"]
NOTES = {0: ";;Checked values", 1: ";;From = 2003-10-20", 2: ";;", 3: ";;Mean;6.1"}
PERIODS = ["From;To;Height", "1950-01-01 00:00:00;1987-12-31 23:59:59;52.0", ""]
LAYOUTS = {
    "history above": lines("%d.%m.%Y;@", [*HISTORY, "date;q"]),
    "history of another width": lines("%Y-%m-%d;@", [*PERIODS, "date;q"]),
    "export date above": lines("%Y-%m-%d,@", ["2024-05-01,12:00", "date,q"]),
    "side notes": lines("%Y-%m-%d;@;G", ["date;q;quality"], NOTES),
    "named side notes": lines("%Y-%m-%d;@;G", [*PERIODS, "date;q;quality;;Notes:"], {0: ";;Raw"}),
    "padded by a spreadsheet": lines("%F;@;;", ["Site;Id;Lat;Lon", "A;7;6;1", ";;;", "date;q;;"]),
    "remarks": lines("%Y %m %d @", ["yyyy mm dd q"], {5: " new site 2", 89: "  Provisional"}),
    "a remark on most rows": lines("%Y-%m-%d @ Provisional", ["date q"]).replace(" Prov", "\n#", 3),
    "signs": lines("%Y %m %d @", ["yyyy mm dd q"], {0: "*", 7: "||", 89: "#"}),
    "a sign on every number": lines("%Y-%m-%d,@#", ["date,q"]),
    "letters": lines("%Y-%m-%d;@", ["date;q"], {3: "E", 4: " e"}).replace(".", ","),
    "slash and time": lines("%Y%m%d/1200 @", ["date q"]),
    "underscore and time": lines("%Y%m%d_0600,@", ["date,q"]),
    "index of MODIS": lines('%Y_%m_%d_0,@,"{""type"":""Point""}"', ["system:index,q,.geo"]),
    "index of Landsat": lines("1_LC08_201034_%Y%m%d,@", ["system:index,q"]),
    "index of Sentinel": lines("%Y%m%dT101411_20240101T101405_T32TMT_0,@", ["system:index,q"]),
    "index of hours": lines("%Y%m%dT06_0,@", ["system:index,q"]),
    "a period in one cell": lines("%Y.%m.%d 00:00-%Y.%m.%d 23:59;@", ["interval;q"]),
    "names of granules": lines("MOD10A1.A%Y%j.h18v04.hdf,@", ["file,q"]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(table, layout):
    data = load(table(LAYOUTS[layout]))
    assert list(data) == ["q"]
    assert_is_the_series(data)


def test_milliseconds_with_an_exponent(table):
    text = "system:time_start,q / 9.808128E11,1 / 9.808992E11,2 / 9.809856E11,3"
    assert dates_of(load(table(text))) == DAYS


def test_a_history_above_rows_without_names(table):
    text = lines("%d.%m.%Y 00:00:00  ;  @", [*HISTORY, "Einheit:;[cm]", "Werte:"])
    for keys in ({}, {"header": 7}):
        data = load(table(text), target="column_2", **keys)
        assert_is_the_series(data, "column_2")
        assert data["column_2"].attrs["units"] == "cm"
        assert not data.attrs["warnings"]


def test_dated_lines_that_look_like_rows_are_not_dropped_in_silence(table):
    assert warned(load(table(LAYOUTS["history above"])), "dated lines 4 to 5 were taken")
    with pytest.raises(InputError, match=r"line 7.*'Gauge moved'"):
        load(table(lines("%Y-%m-%d,@", ["date,q"], {4: "\nGauge moved"})))


@pytest.mark.parametrize("direction", [1, -1])
def test_a_period_is_dated_by_the_day_that_it_counts_for(table, direction):
    body = [
        f"{date - pd.Timedelta('6h')};{date + pd.Timedelta('18h')};{date:%F};{value}"
        for date, value in zip(DATES, VALUES, strict=True)
    ]
    turned = (";".join(row.split(";")[::direction]) for row in ["from date;to date;dygn;q", *body])
    assert_is_the_series(load(table("\n".join(turned))))


def test_neither_a_title_nor_an_undated_row_gives_the_names(table):
    text = lines("007,%Y%m%d,@,A")
    assert list(load(table(f"Report,,,\n{text}"), target="column_3")) == ["column_3"]
    with pytest.raises(InputError, match=r"line 1.*not a date"):
        load(table(f"007,,1.5,A\n{text}"))


@pytest.mark.parametrize("full", [range(2, 80, 9), range(3, 90)], ids=["few", "most"])
def test_rows_that_leave_out_their_empty_last_fields(table, full):
    data = load(table(lines("%d.%m.%Y;@;A", ["päivä;q;flag;silt"], dict.fromkeys(full, ";0.5"))))
    assert_is_the_series(data)
    assert_array_equal(np.flatnonzero(data["silt"].notnull()), full)
    assert warned(data, "lack their last values")


def test_blank_cells_of_aligned_columns(table):
    body = ["  1.5        7", " 12.5   0.2  8", "        0.4", "  2.5   0.1  9  new site"]
    text = "".join(f"\n{date:%F} {row}" for date, row in zip(DATES, body, strict=False))
    data = load(table("date q p t" + text))
    expected = [[1.5, 12.5, NAN, 2.5], [NAN, 0.2, 0.4, 0.1], [7, 8, NAN, 9]]
    assert_array_equal(data.to_array(), expected)


@pytest.mark.parametrize(
    "text",
    [
        lines("%Y-%m-%d,@,A", ["date,q,flag"]).replace(".", ",", 1),
        lines("%Y-%m-%d,@,7", ["date,q,p"], {9: ",NA"}),
        lines("%Y-%m-%d @ 7", ["date q p"]).replace(" 7\n", " * 7\n", 1),
        lines("%Y-%m-%d,4", ["date,q,p"], dict.fromkeys(range(0, 90, 2), ",5")),
        lines("%Y-%m-%d;@", [], dict.fromkeys(range(0, 90, 2), ";5")),
    ],
)
def test_values_that_may_have_moved_to_another_column_are_refused(table, text):
    with pytest.raises(InputError, match=r"line \d+: the row has \d fields"):
        load(table(text))


def test_a_multiplier_is_no_mark(table):
    data = load(table(lines("%Y-%m-%d,@", ["date,q"], {1: "k", 2: "*"})))
    assert_array_equal(data["q"][:3], [VALUES[0], NAN, VALUES[2]])
    assert warned(data, "marks after numbers in 'q' were passed over: *")


def hydrological(dates, head=(), first=11):
    body = (
        f'"0150","MILL",{d.year + (d.month >= first)},{(d.month - first) % 12 + 1:02},{d.day},'
        f"{value},{d.month}"
        for d, value in zip(dates, VALUES, strict=False)
    )
    return "\n".join([*head, *body])


@pytest.mark.parametrize(
    ("start", "days", "first"),
    [("2003-11-01", 30, 11), ("2004-02-01", 29, 11), ("2003-10-20", 90, 11),
     ("2003-10-20", 90, 10), ("2004-04-01", 90, 4)],
)  # fmt: skip
def test_months_counted_from_the_start_of_a_hydrological_year(table, start, days, first):
    dates = pd.date_range(start, periods=days)
    data = load(table(hydrological(dates, first=first)), target="column_6")
    assert list(data) == ["column_6"]
    assert_is_the_series(data, "column_6", dates)
    assert warned(data, f"start in month {first} were read as water years")


def test_calendar_dates_beside_a_water_month_or_a_constant(table):
    body = (
        f"{d:%Y,%m,%d},{q},{(d.month + 2) % 12 + 1}" for d, q in zip(DATES, VALUES, strict=True)
    )
    assert_is_the_series(load(table("\n".join(body)), target="column_4"), "column_4")
    march = pd.date_range("2003-03-01", periods=31)
    text = lines("%Y,%m,%d,@,1", ["year,month,day,q,ice"], dates=march)
    assert_is_the_series(load(table(text)), dates=march)


def test_the_autumn_of_a_named_water_year(table):
    text = lines("2004,%m,%d,@", ["water_year,month,day,q"], dates=DATES[:40])
    assert_is_the_series(load(table(text)), dates=DATES[:40])


def test_days_across_rows_that_are_dated_by_their_month(table):
    def months(filled):
        head = ["date", *(f"Vazao{day:02}" for day in range(1, 32))]
        body = [[f"2001-0{m}-01", *map(str, range(1, n + 1))] for m, n in enumerate(filled, 1)]
        return table("\n".join(";".join((row + [""] * 3)[:32]) for row in [head, *body]))

    data = load(months([31, 28, 31]), target="value")
    assert_array_equal(data["value"], pd.date_range("2001-01-01", "2001-03-31").day)
    assert len(load(months([31, 31, 31]), target="Vazao01")) == 31


def ghcn_month(month, element, values):
    cells = [f"{value:5}T 7" for value in values] + ["-9999   "] * (31 - len(values))
    return f"XX000000001{month}{element}" + "".join(cells)


def test_ghcn_months_whose_fields_touch(table):
    rain = [-9999, *range(1, 60)]
    months = [
        ghcn_month(200401, "TMAX", [-123] * 31),
        ghcn_month(200401, "PRCP", rain[:31]),
        ghcn_month(200402, "PRCP", rain[31:]).rstrip(),
    ]
    data = load(table("\n".join(months)), target="PRCP")
    assert_array_equal(data.time, pd.date_range("2004-01-01", periods=60))
    assert_array_equal(data["PRCP"], [NAN, *rain[1:]])
    assert_array_equal(data["TMAX"], [-123] * 31 + [NAN] * 29)
    assert list(load(table("\n".join(months[1:])), target="PRCP")) == ["PRCP"]
    with pytest.raises(InputError, match=r"line 3.*not a whole month"):
        load(table("\n".join(months)[:-40]), target="PRCP")


@pytest.mark.parametrize("stations", [["XX1"], ["XX1", "XX2"]])
def test_long_table_without_names(table, stations):
    body = (
        f"{station},{date:%Y%m%d},{element},{row + more + 100 * place},,,7,0700"
        for row, date in enumerate(DATES)
        for place, station in enumerate(stations)
        for element, more in (("TMAX", 50), ("PRCP", 0))
    )
    data = load(table("\n".join(body)), target="PRCP", member="XX1")
    assert_array_equal(data.to_array(), np.arange(90) + np.array([[50], [0]]))


def test_variables_that_share_no_date_stay_apart(table):
    text = "date,variable,value / 2001-01-01,q,1 / 2001-01-02,q,2 / 2001-01-03,p,7 / 2001-01-04,p,8"
    assert list(inspect(table(text))["variables"]) == ["q", "p"]


SCENES = pd.date_range("2019-01-03", periods=30, freq="5D")


@pytest.mark.parametrize(
    ("head", "form"),
    [("system:time_start,q", '"%b %d, %Y",'), ("date,q", "%F,"), ("date,tile,q", "%F 10:14:@,A,")],
)
def test_scenes_of_one_date_are_averaged(table, head, form):
    body = [head]
    for row, date in enumerate(SCENES):
        scenes = [row - 0.5, row + 0.5, -9999] if row % 3 == 0 else [row]
        body += [f"{date:{form}}{q}".replace("@", f"1{n}") for n, q in enumerate(scenes)]
    path = table("\n".join(body))
    data = load(path)
    assert_array_equal(data.time, SCENES)
    assert_array_equal(data["q"], range(30))
    assert warned(data, "rows of the same date were averaged in: q (10 dates)")
    assert inspect(path)["variables"]["q"]["mean"] == pytest.approx(14.5)
    assert load(path, prefer="first")["q"][0] == -0.5


def test_regions_of_one_export_are_not_averaged(table):
    body = (f"{date:%Y_%m_%d}_{region},{region}" for date in SCENES for region in (0, 1))
    path = table("\n".join(["system:index,q", *body]))
    assert members([path], ReadOptions(), target="q") == ["0", "1"]
    assert_array_equal(load(path, member="1")["q"], [1] * 30)


def test_other_repeated_dates_are_averaged_only_on_request(table):
    path = table(rows("%Y-%m-%d,@") + "\n2001-02-01,4")
    with pytest.raises(InputError, match=r"conflicting.*--prefer.*mean"):
        load(path)
    assert_array_equal(load(path, prefer="mean")["q"], [1, 2, 3.5])


def test_quality_columns_are_candidates_only_when_asked_for(tmp_path):
    whole = np.arange(90) * 7 % 83
    flags = {
        "TA_F_QC": np.where(whole, whole / 100, -9999),
        "250m_pixel_reliability": whole % 4,
        "250m_VI_Quality": 2000 + whole,
        "SummaryQA": whole % 3,
        "Kvalitet": whole % 2,
    }
    measured = {"q": VALUES, "flow_qc": VALUES + 1, "water_quality": whole}
    path = write_series(tmp_path / "t.csv", **measured, **flags)
    assert list(load(path)) == list(load(path, candidates=["*"])) == list(measured)
    assert inspect(path)["files"][0]["set_aside"] == dict.fromkeys(flags, "flag")
    assert list(load(path, candidates=["SummaryQA", "*_QC"])) == ["q", "TA_F_QC", "SummaryQA"]


@pytest.mark.parametrize(
    ("head", "units", "meaning"),
    [
        ("# q   = Sum of rain (in 0.1 mm) (-1 for <0.05 mm) / # date;q", "0.1 mm", "Sum of rain"),
        ("Name;About;Unit / q;summa 1 dygn;millimeter /  / date;q", "millimeter", "summa"),
        ("q      Corrected rain (mm/day) / date;q", "mm/day", "Corrected rain"),
        ("24-28 q  : rain in 0.1 mm / date;q", "0.1 mm", "rain"),
        ("# Parameter: rain / # Unit: mm / date;q", "mm", "rain"),
        ("q = rain, /        measured in 0.1 mm daily / date;q", "0.1 mm", "rain"),
        ("series;parameter / series;units;m3/s / q;Flow / date;q", "m3/s", "Flow"),
        ("q: rain (checked) / date;q", None, "rain"),
    ],
)
def test_the_preamble_gives_meaning_and_units(table, head, units, meaning):
    with open_sources([table(rows("%Y-%m-%d;@.5", head))], ReadOptions()) as (source,):
        (field,) = source.fields
    assert field.units == units
    assert field.long_name.startswith(meaning)


def test_units_below_aligned_names(table):
    data = load(table(rows("%Y %m %d @.5 7", "yyyy mm dd q t /  mm degC")))
    assert [data[name].attrs["units"] for name in data] == ["mm", "degC"]


@pytest.mark.parametrize("epoch_1904", [False, True])
def test_old_workbook(tmp_path, capfd, epoch_1904):
    book = xlwt.Workbook()
    book.dates_1904 = epoch_1904
    book.add_sheet("About").write(0, 0, "One gauge")
    sheet = book.add_sheet("Flow")
    for column, name in enumerate(["site_no", "date", "time", "q"]):
        sheet.write(1, column, name)
    day, clock = (xlwt.easyxf(num_format_str=form) for form in ("DD/MM/YY", "hh:mm"))
    for hour in range(20):
        sheet.write(hour + 2, 0, 17)
        sheet.write(hour + 2, 1, datetime.date(2001, 2, 3), day)
        sheet.write(hour + 2, 2, datetime.time(hour), clock)
        sheet.write(hour + 2, 3, hour / 3) if hour != 1 else sheet.row(3).set_cell_error(3, 42)
    book.save(path := tmp_path / "book.xls")
    path.write_bytes(path.read_bytes() + b"\0")  # Which xlrd remarks on.
    data = load(path)
    assert_array_equal(data.time, pd.date_range("2001-02-03", periods=20, freq="h"))
    assert_allclose(data.to_array(), [[0, NAN, *np.arange(2, 20) / 3]])
    assert not capfd.readouterr().out
