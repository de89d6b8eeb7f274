"""Tables that are not a dated row for each time and a column for each series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tefs.io.load import members
from tefs.io.options import ReadOptions
from tests.io.files import dates_of, inspect, load

DAYS = pd.date_range("2003-09-20", periods=30)
Q, P = np.random.default_rng(0).gamma(2, 3, (2, len(DAYS))).round(2)


def rows(form, dates=DAYS):
    """A line for each date, with Q and P put in."""
    return "".join(
        date.strftime(form).format(q=q, p=p, d=date) + "\n"
        for date, q, p in zip(dates, Q, P, strict=False)
    )


def across(form, mark=","):
    return mark.join(DAYS.strftime(form))


def listed(values, mark=","):
    return mark.join(map(str, values))


RAVEN = f":Data q m3/s\n 2003-09-20 00:00:00 1.0 30\n{rows(' {q}')}:EndData\n"
LAYOUTS = {
    "dates across": f"series,{across('%F')}\nq,{listed(Q)}\np,{listed(P)}\n",
    "dates across, from R": f"A title\n;{across('X%Y.%m.%d', ';')}\nq;{listed(Q, ';')}\n",
    "bands across": f"system:index,{across('%Y%m%d_q')},.geo\n0,{listed(Q)},here\n",
    "Raven's blocks": RAVEN.replace("q m3/s", "p mm").replace(str(Q[0]), "0") + RAVEN,
    "Raven's columns": ":MultiData\n2003-09-20 00:00:00 1 30\n:Parameters, p, q\n"
    + rows("{p}, {q}"),
    "a start and a step": "Start: 20.09.2003\nTime step: 1 day\nq p\n" + rows("{q} {p}"),
    "touching parts": "year month day q\n" + rows("%Y{d.month:2}{d.day:2} {q:7}"),
    "sensors": "SENSOR_NUMBER,SENSOR_TYPE,DATE,VALUE\n" + rows("7,q,%F,{q}\n15,p,%F,{p}"),
    "kinds with units": "what,date,value,unit\n" + rows("q,%F,{q},cfs\nh,%F,{p},ft"),
    "prefixed parts": "LOCAL_DATE,LOCAL_DAY,rec_month,q\n" + rows("%F,%d,%m,{q}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(table, layout):
    data = load(table(LAYOUTS[layout]))
    assert set(data) <= {"q", "p", "h"}
    assert_array_equal(data.time, DAYS)
    assert_array_equal(data["q"], Q)


def test_dates_across_with_a_row_for_each_station(table):
    path = table(f"station,lat,{across('%F')}\n007,45.1,{listed(P)}\n008,45.2,{listed(Q)}")
    assert_array_equal(load(path, target="value", member="008")["value"], Q)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (RAVEN.replace(" 30\n", " 31\n"), "line 2: 31 rows are announced, but 30 follow"),
        ("Start: 2003-09-20\nStep: daily\n1\n2\n\n3\n4", "line 5: rows without dates"),
        (f"series,{across('%F')}\nq,{listed(Q[1:])}", "line 2: the row has 30 fields"),
        ("month,2001,2002,2003,2004,2005\nJan,1,2,3,4,5\nFeb,1,2,3,4,5", "t.txt"),
    ],
)
def test_values_that_could_be_misdated_are_refused(table, text, words):
    with pytest.raises(InputError, match=words):
        inspect(table(text))


def test_a_column_that_differs_by_station_is_no_ensemble(table):
    path = table("date,station,number,q\n" + rows("%F,A,0,{q}\n%F,B,1,{p}"))
    assert_array_equal(load(path, member="A")["q"], Q)


def test_gauges_numbered_like_years_are_columns(table):
    path = table("date,2001,2002,2003,2004,2005\n" + rows("%F,{q},{p},1,2,3"))
    assert_array_equal(load(path, target="2001")["2001"], Q)


def test_sites_with_headings_of_their_own(table):
    first = "site_no\tdatetime\t11_00060_00003\n15s\t20d\t14n\n" + rows("01\t%F\t{p}")
    second = "site_no\tdatetime\t22_00065_00003\t23_00060_00003\n15s\t20d\t14n\t14n\n"
    path = table(f"# One\n{first}#\n# Two\n{second}" + rows("02\t%F\t{p}\t{q}"))
    assert members([path], ReadOptions(), target="00060_00003") == ["01", "02"]
    for member, values in (("01", P), ("02", Q)):
        assert_array_equal(load(path, target="00060_00003", member=member)["00060_00003"], values)


@pytest.mark.parametrize("head", ["x\tq\tq\n0\t7\t8", "date\tq\t\nsite\t7\t8"])
def test_two_heading_rows(table, head):
    data = load(table(f"{head}\n" + rows("%F\t{q}\t{p}")), target="q_7")
    assert_array_equal([data["q_7"], data["q_8"]], [Q, P])


def test_a_second_clock_without_names(table):
    hours = pd.date_range("2003-09-20", periods=30, freq="h")
    lines = (
        f"{t:%Y%m%d %H%M} {t - pd.Timedelta('7h'):%Y%m%d %H%M} {q}"
        for t, q in zip(hours, Q, strict=True)
    )
    data = load(table("\n".join(lines)), target="column_5")
    assert list(data) == ["column_5"]
    assert_array_equal(data.time, hours)


def test_the_first_of_each_month_is_not_ambiguous(table):
    months = pd.date_range("2003-01-01", periods=24, freq="MS")
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_array_equal(load(table("date,q\n" + rows(form + ",{q}", months))).time, months)


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        (["issue_time", "valid_time", "lead", "member"], "rain_step48_member1"),
        (["valid_time", "issue_time", "member"], "rain_step48_member1"),
        (["issue_time", "lead", "member"], "rain_lead2_member1"),
    ],
)
def test_leads_and_members_are_series_and_not_basins(tmp_path, columns, name):
    keys = ["issue_time", "lead", "member"]
    frame = pd.MultiIndex.from_product([DAYS, [1, 2], [0, 1]], names=keys).to_frame(index=False)
    frame["valid_time"] = frame.issue_time + pd.to_timedelta(frame.lead, "D")
    frame["rain"] = np.column_stack([P, P, P, Q]).ravel()
    frame[[*columns, "rain"]].to_csv(path := tmp_path / "t.csv", index=False)
    data = load(path, target=name)
    assert (len(data), dates_of(data)[0]) == (4, "2003-09-20")
    assert_array_equal(data[name], Q)
