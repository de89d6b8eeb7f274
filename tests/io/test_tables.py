"""Text tables, workbooks and Parquet."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tefs.io.load import members
from tefs.io.options import ReadOptions
from tefs.io.read.tables import text as text_reader
from tests.io.files import DAYS, dates_of, inspect, load, rows, warned, write, write_series

NAN = np.nan


@pytest.mark.parametrize(
    "text",
    [
        rows("%Y%m%d,@.5"),
        rows("%Y%j,@.5"),
        rows("%Y-%j,@.5"),
        rows("%d-%b-%y,@.5"),
        rows("%d%b%Y,@.5"),
        rows("%m/%d/%y,@.5"),
        rows('"%a, %B %d, %Y",@.5'),
        rows("%m/%d/%Y 12:00:00 AM,@.5"),
        rows("%Y-%m-%dT00:00:00+10:00,@.5"),
        rows("%Y-%m-%d 09:00:00.000Z,@.5"),
        rows("%Y,%b,%d,@.5", "Year,Month,Day,q"),
        rows("%d;%m;%Y;@,5", "Tag;Monat;Jahr;q"),
        rows("%Y;%m;%d;@,5", "rok;miesiac;dzien;q"),
        rows("%Y %j @.5", "YEAR DOY q"),
        rows("%Y-%m-%d,%Y,%m,%d,@.5", "date,YYYY,MM,DD,q"),
        rows("%Y-%m-%d 00:00 @.5", "time q"),
        rows("%Y-%m-%d @,5", "date q"),
        rows("%Y-%m-%d|@.5", "Gauge 7|Lower bridge\nExported|2024-05-01\n\ndate|q"),
        rows("  260,%Y%m%d,   @.5", "# Notes, 12, 13\n# STN,YYYYMMDD,    q\n"),
        rows('"@",%Y-%m-%d,@.5', '"date","q"'),
        rows("@,%Y-%m-%d,@.5", ",date,q"),
        rows("%Y-%m-%d,@.5,", "date,q"),
        rows("#N/A,%Y-%m-%d,@.5", "flag,date,q"),
        rows("%Y-%m-%d,%Y.08,@.5", "date,when,q"),
        rows("0101;%Y%m%d;@.5;1", "id;AAAAMMJJ;q;Qq"),
        rows("%Y %m %d 00 00 @.5", "#YY MM DD hh mm q\n#yr mo dy hr mn m/s"),
        rows('%Y-%m-%d,@.5,"wet,\ncold"', "date,q,remark"),
        rows("%Y-%m-%d,@.5,2024-01-01", "date,q,updated"),
        rows(
            '"%Y-%m-%d",@,@.5',
            '"TOA5","a","b"\n"TIMESTAMP","RECORD","q"\n"TS","RN","m"\n"","","Avg"',
        ),
        rows("%Y-%m-%d,@.5") + "\n\nSource: a report of 2003, page 4\n",
        rows("%Y-%m-%d,@.5").replace("2001-02", "date,q\n2001-02"),
        "date,q / 2001-02-01,3.5 / 2001-01-31,2.5 / 2001-01-30,1.5",
        "date,q / 36921,1.5 / 36922,2.5 / 36923,3.5",
        "timestamp,q / 980812800,1.5 / 980899200,2.5 / 980985600,3.5",
    ],
)
def test_layouts_of_one_series(table, text):
    data = load(table(text))
    assert list(data) == ["q"]
    assert dates_of(data) == DAYS
    assert_array_equal(data["q"], [1.5, 2.5, 3.5])


@pytest.mark.parametrize(
    "stamps",
    ["2001-11 2001-12 2002-01", "200111 200112 200201", "Nov-2001 Dec-2001 Jan-2002",
     "11/2001 12/2001 1/2002", "2001.875 2001.958 2002.042", "2001.833 2001.917 2002.000",
     "2001M11 2001M12 2002M01", "2001.11 2001.12 2002.01", "2001-11-30 2001-12-31 2002-01-31"],
)  # fmt: skip
def test_months(table, stamps):
    data = load(table("time,q\n" + "".join(f"{stamp},1\n" for stamp in stamps.split())))
    assert dates_of(data) == ["2001-11-01", "2001-12-01", "2002-01-01"]


@pytest.mark.parametrize(
    "text",
    [
        "date,time,q / 2001-01-01,23:00,1 / 2001-01-01,24:00,2 / 2001-01-02,01:00,3",
        "date,hh,q / 20010101,23,1 / 20010101,24,2 / 20010102,1,3",
        "date,q / 2001010123,1 / 2001010200,2 / 2001010201,3",
        "date,q / 20010101:2300,1 / 20010102:0000,2 / 20010102:0100,3",
        "YY MM DD hh mm q / 2001 1 1 23 0 1 / 2001 1 2 0 0 2 / 2001 1 2 1 0 3",
        "date,q / 2001-01-02T00:00+01:00,1 / 2001-01-02T02:00+02:00,2 / 2001-01-02T03:00+02:00,3",
        "date,tz_cd,q / 2001-01-01 19:00,EDT,1 / 2001-01-01 19:00,EST,2 / 2001-01-01 20:00,EST,3",
        "date,tz_cd,q / 2001-01-01 18:00,EST,1 / 2001-01-01 20:00,EDT,2 / 2001-01-01 21:00,EDT,3",
        "date,time,q / 20010102,01:00+02:00,1 / 20010102,02:00+02:00,2 / 20010102,03:00+02:00,3",
        "date,time,,q / 2001-01-01,11:00,PM,1 / 2001-01-02,12:00,AM,2 / 2001-01-02,1:00,AM,3",
    ],
)
def test_hours(table, text):
    data = load(table(text))
    assert list(data) == ["q"]
    assert dates_of(data, "%d %H:%M") == ["01 23:00", "02 00:00", "02 01:00"]


def test_offsets_in_a_given_format(table):
    form = "%d.%m.%Y %H:%M%z"
    days = load(table(rows("%d.%m.%Y 00:00+0100,@")), date_format=form)
    assert dates_of(days) == DAYS
    hours = table("date,q / 2.1.2001 00:00+0100,1 / 2.1.2001 02:00+0200,2 / 2.1.2001 03:00+0200,3")
    assert dates_of(load(hours, date_format=form), "%d %H") == ["01 23", "02 00", "02 01"]


def test_day_first_holds_for_the_whole_column(table):
    data = load(table("date,q / 11/02/2001,1 / 12/02/2001,2 / 13/02/2001,3"))
    assert dates_of(data) == ["2001-02-11", "2001-02-12", "2001-02-13"]


def test_ambiguous_day_and_month_are_asked_about(table):
    path = table("date,q / 01/02/2001,1 / 01/03/2001,2 / 01/04/2001,3")
    with pytest.raises(InputError, match=r"ambiguous.*--date-format.*'%d/%m/%Y' or '%m/%d/%Y'"):
        load(path)
    assert load(path, date_format="%d/%m/%Y").attrs["step"] == "1 month"
    assert load(path, date_format="%m/%d/%Y").attrs["step"] == "1 day"


def test_a_preamble_of_keys_and_values_is_no_header(table):
    path = table(rows("%Y-%m-%d,@.5", "river,Inn\nstation,id,39\ndata,last,2001-02-01"))
    assert_array_equal(load(path, target="column_2")["column_2"], [1.5, 2.5, 3.5])


def test_options_override_the_guesses(table):
    path = table("a:b:c / x:y:z / 2001_1:1,200:-999 / 2001_2:1,300:7", encoding="cp1250")
    keys = {"separator": ":", "header": 1, "time": "a", "date_format": "%Y_%m", "decimal": "."}
    data = load(path, target="b", not_missing=-999, missing=7, encoding="cp1250", **keys)
    assert_array_equal(data.to_array(), [[1200, 1300], [-999, NAN]])


def test_options_for_one_file(tmp_path):
    flow = write(tmp_path / "flow.csv", "date,q\n01/02/2001,1\n02/02/2001,2")
    rain = write_series(tmp_path / "rain.csv", "2001-02-01", p=[3, 4])
    data = load(flow, rain, per_file={"flow*": {"date_format": "%d/%m/%Y"}})
    assert_array_equal(data.to_array(), [[1, 2], [3, 4]])
    assert data.equals(load(flow, rain, date_format="%d/%m/%Y"))
    with pytest.raises(ValueError, match="Did you mean 'decimal'"):
        ReadOptions(per_file={"*": {"decimals": ","}})


def test_width_and_unit_rows_stay_out_of_the_data(table):
    widths = load(table(rows("%Y-%m-%d\t@.5", "# a note\ndate\tq\n20d\t14n")))
    units = load(table(rows("%Y-%m-%d,@.5", "date,q\n#,m³/s")))
    assert_array_equal(widths["q"], units["q"])
    assert units["q"].attrs == {"units": "m³/s"}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
def test_encodings(table, encoding):
    found = inspect(table(rows("%Y-%m-%d,@.5", "date,débit °C"), encoding=encoding))
    assert list(found["variables"]) == ["débit °C"]
    assert found["files"][0]["encoding"] == encoding


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of data"),
        ("date,q", "no rows of dates and numbers"),
        ("a,b / 1.5,2 / 2.5,3 / 0.5,1", "no time axis"),
        ("date;q / 2001-01-01;1,234 / 2001-01-02;2,345", "line 2.*ambiguous.*--decimal"),
        ("date;q / 2001-01-01;987 / 2001-01-02;1.234", "line 3.*ambiguous.*--decimal"),
        ("date,q / 2001-01-01,1,5 / 2001-01-02,2,5", "line 1.*2 names.*3 fields"),
        ("date,q / 2001-01-01,1 / 2001-01-02,inf", "line 3.*infinite on 2001-01-02"),
        ("date,q / 2001-02-27,1 / 2001-02-30,2 / 2001-03-01,3", "line 3.*'2001-02-30'"),
        ("date,q / 2001-01-01,1 / soon,2 / 2001-01-03,3", "line 3.*'soon'"),
        ("date,q,f / ,1,A / 2001-01-02,2,A / 2001-01-03,3,A", "line 2.*not a date"),
        ("date,q / soon,1 / 2001-01-02,2 / 2001-01-03,3", "line 2.*'soon'"),
        ("date,q / 13/01/2001,1 / 14/01/2001,1 / 01/15/2001,3", "line 4.*%d/%m/%Y"),
        ("date,q / 2001-01-01,1 / 2001-01-01,2", "repeated date 2001-01-01.*line 2.*line 3"),
        (rows("%Y-%m-%d,@,7", "date,q,p").replace(",2,7", ",7"), "line 3.*2 fields"),
        (rows("%Y-%m-%d,@").replace(",2", ",2,7"), "line 3.*3 fields"),
        ("2001-0x-01,1.5 / 2001-01-02,2.5 / 2001-01-03,1", "line 1.*'2001-0x-01'"),
        ("time,q / 998,1.5 / 999,2.5 / 1000,1 / 1001,2 / 1002,3 / 1003,1 / 1004,2", "no time axis"),
        ("date,q / 01012001,1 / 01022001,2 / 01032001,3", "line 2.*'01012001'.*--date-format"),
        ("date,q / 010130,1 / 010131,2 / 010201,3", "line 2.*'010130'.*--date-format"),
        ("date,q / 4012001,1 / 4022001,2 / 4032001,3", "line 2.*'4012001'.*--date-format"),
        (rows("%Y-%m-%d,@,1,2,3,4", "date,q,a,b,c,e / 2001-01-29,7"), "line 2.*2 fields"),
        ("date,flow / 2001-01-01,1", "No variable fits the target 'q'.*flow"),
        ("<html><body>404</body></html>", "format is HTML"),
    ],
)
def test_faults_are_named(table, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(table(text))
    assert "t.txt" in str(error.value)


def test_a_fault_in_an_unwanted_column_is_no_obstacle(table):
    path = table(rows("%Y-%m-%d,@,inf,@", "date,q,bad,p[mm]"))
    assert list(load(path, candidates=["p[mm]"])) == ["q", "p[mm]"]
    with pytest.raises(InputError, match=r"candidate 'z\*'"):
        load(path, candidates=["z*"])


def test_a_last_row_cut_short_is_left_out(table):
    data = load(table(rows("%Y-%m-%d,@.25,7", "date,q,p")[:-3]))
    assert_array_equal(data["q"], [1.25, 2.25])
    assert warned(data, "line 4, the last, is cut short")


def test_batches_of_rows_with_different_widths(table, monkeypatch):
    monkeypatch.setattr(text_reader, "_BATCH_ROWS", 2)
    data = load(table(rows("%Y-%m-%d,@.5", "date,q,remark") + ",estimated"))
    assert_array_equal(data.to_array(), [[1.5, 2.5, 3.5]])


def test_headerless_gauge_file(table):
    path = table(rows("00123 %Y %m %d @.5 A:e", "").removesuffix(" A:e"))
    assert_array_equal(load(path, target="column_5").to_array(), [[1.5, 2.5, 3.5]])


@pytest.mark.parametrize(
    "head",
    [
        "2001 2003",
        "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "year " + " ".join(map(str, range(1, 13))),
    ],
)
def test_a_year_per_row(table, head):
    years = [f"{2001 + n} " + " ".join(str(12 * n + m) for m in range(12)) for n in range(2)]
    data = load(
        table("\n".join([head, *years, "2003 24 -5", " -5", "Index, 2 sources"])), target="value"
    )
    assert data.attrs["step"] == "1 month"
    assert_array_equal(data["value"], [*range(25), *[NAN] * 11])


def test_a_month_per_row(table):
    head = "year,month," + ",".join(f"d{day}" for day in range(1, 32))
    months = [f"2001,{month}," + ",".join(map(str, range(1, 32))) for month in (2, 3)]
    data = load(table("\n".join([head, *months])), target="value")
    assert_array_equal(data["value"], data.time.dt.day)
    assert data.sizes["time"] == 59


def yearbook(separator, months):
    """Each value is its own date, as month × 100 + day, in the water year 2004."""
    lines = [["Year", "Day", *(calendar.month_abbr[month] for month in months)]]
    for day in range(1, 32):
        cells = [100 * m + day if day <= calendar.monthrange(2004, m)[1] else "" for m in months]
        lines.append([2004, day, *cells])
    return "\n".join(separator.join(map(str, line)) for line in lines)


@pytest.mark.parametrize(("first", "start"), [(1, "2004-01-01"), (10, "2003-10-01")])
def test_a_day_of_the_month_per_row(table, first, start):
    months = np.roll(np.arange(1, 13), 1 - first).tolist()
    data = load(table(yearbook(",", months)), target="value")
    assert_array_equal(data.time, pd.date_range(start, periods=366))
    assert_array_equal(data["value"], 100 * data.time.dt.month + data.time.dt.day)
    with pytest.raises(InputError, match=r"line 31.*13 fields"):
        load(table(yearbook(" ", months)), target="value")


def test_months_down_a_column_of_water_years(table):
    lines = [f"{2001 + n // 12},{(n + 9) % 12 + 1},{n}" for n in range(2, 30)]
    data = load(table("\n".join(["year,month,q", *lines])))
    assert_array_equal(data.time, pd.date_range("2000-12-01", periods=28, freq="MS"))
    assert_array_equal(data["q"], range(2, 30))
    assert warned(data, "start in month 10 were read as water years")


def test_the_next_basin_does_not_make_a_water_year(table):
    lines = [f"{id_},2001,{m},{m}" for id_, first in (("a", 3), ("b", 1)) for m in range(first, 13)]
    data = load(table("\n".join(["basin,year,month,q", *lines])), member="b")
    assert_array_equal(data.time, pd.date_range("2001-01-01", periods=12, freq="MS"))


def test_years_written_as_pairs(table):
    data = load(table("year,q / 2001/02,1.5 / 2002/03,2.5 / 2003/04,3.5"))
    assert dates_of(data) == ["2002-01-01", "2003-01-01", "2004-01-01"]
    assert warned(data, "'2001/02' was read as the year 2002")


def test_tables_side_by_side(table):
    path = table(rows("%Y-%m-%d,@,2002-%m-%d,@", "date,q,date,p"))
    with pytest.raises(InputError, match=r"line 2: 'p' follows the dates in 'date_3'.*--ignore"):
        load(path)
    assert list(load(path, candidates=["q"])) == ["q"]
    assert list(load(path, ignore="date_3")) == ["q", "p"]


@pytest.mark.parametrize("other", ["%Y-%m-%d", "%Y-%m-%d 1@:30", "2024-01-01"])
def test_further_dates_that_are_no_second_axis(table, other):
    data = load(table(rows(f"%Y-%m-%d,@,{other},@", "date,q,other_date,p")))
    assert_array_equal(data.to_array(), [[1, 2, 3]] * 2)


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_stored_numbers_ignore_the_decimal_mark_of_text(tmp_path, writer):
    path = tmp_path / "t.xlsx"
    getattr(pd.DataFrame({"q": [1.234, 2.345, 12]}, pd.to_datetime(DAYS)), writer)(path)
    assert_array_equal(load(path, decimal=",")["q"], [1.234, 2.345, 12])


def test_long_table_keeps_its_ids_as_text(table):
    path = table(
        "gauge_id,date,q / 007,2001-01-01,1 / 010,2001-01-01,5 / 007,2001-01-02,2 / "
        "010,2001-01-02,inf"
    )
    assert members([path], ReadOptions(), target="q") == ["007", "010"]
    assert_array_equal(load(path, member="007").to_array(), [[1, 2]])
    with pytest.raises(InputError, match="2 basins: 007, 010"):
        load(path)
    with pytest.raises(InputError, match="no basin '011'"):
        load(path, member="011")


def test_long_table_of_variables(table):
    lines = [
        f"{river},{day},{name},{n + k}"
        for river in ("Inn", "Lech")
        for n, day in enumerate(DAYS)
        for name, k in (("q", 0), ("p", 10))
    ]
    path = table("\n".join(["river,date,variable,value", *lines]))
    assert_array_equal(load(path, member="Lech")[["q", "p"]].to_array(), [[0, 1, 2], [10, 11, 12]])
    assert inspect(path)["variables"]["p"]["mean"] == pytest.approx(11)


def test_a_basin_absent_from_a_table_does_not_get_the_mean_of_the_others(tmp_path):
    def long_table(name, ids):
        lines = [f"{each},{day},{n}" for each in ids for n, day in enumerate(DAYS)]
        return write(tmp_path / f"{name}.csv", "\n".join([f"basin,date,{name}", *lines]))

    data = load(long_table("q", "abc"), long_table("p", "ab"), member="c")
    assert list(data) == ["q"]
    assert warned(data, "no rows for 'c'")


def test_workbook_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Two gauges"]}).to_excel(book, sheet_name="Notes", index=False)
        for number, name in enumerate(["Upper", "Lower"]):
            frame = pd.DataFrame({"date": pd.to_datetime(DAYS), "q": number + 0.5})
            frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    assert warned(load(path), "only the sheet 'Upper'")
    assert_array_equal(load(path, sheet="Lower")["q"], [1.5] * 3)
    with pytest.raises(InputError, match="Did you mean 'Lower'"):
        load(path, sheet="Lowr")


def test_parquet_with_a_zoned_index(tmp_path):
    frame = pd.DataFrame({"q": [0.1, None, 3]}, pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"))
    frame.to_parquet(tmp_path / "t.parquet")
    data = load(tmp_path / "t.parquet")
    assert dates_of(data) == DAYS
    assert_array_equal(data["q"], [0.1, NAN, 3])
