"""What guessing cannot read, the flag that the error names can."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tests.io.files import DAYS, dates_of, load, rows


def assert_is_read(data, name="q"):
    assert dates_of(data) == DAYS
    assert_array_equal(data[name], [1.5, 2.5, 3.5])


@pytest.mark.slow
@pytest.mark.parametrize("separator", [",", ";", " "])
@pytest.mark.parametrize(
    "form",
    ["%d_%m_%Y", "%Y~%j", "d%dm%my%Y", "%d%m%Y", "%y%m%d", "%y/%m/%d", "%Y年%m月%d日",
     "%H%M/%d%m%Y", "%Hh %d-%m-%Y", "%d %m %y", "%G-W%V-%u", "[%d/%b/%Y]"],
)  # fmt: skip
def test_any_date_format(table, form, separator):
    path = table(rows(f"{form}{separator}@.5", f"stamp{separator}q"))
    assert_is_read(load(path, date_format=form))
    assert_is_read(load(path, date_format=form, header=1, separator=separator))
    if " " not in form or separator != " ":
        assert_is_read(load(path, date_format=form, time="stamp"))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("%d_%m_%Y,@.5"), {"date_format": "%d_%m_%Y"}),
        (rows("run %d_%m_%Y b,@.5"), {"date_format": "%d_%m_%Y"}),
        (rows("%Y-%m-%d^@.5", "date^q"), {"separator": "^"}),
        (rows("%y,%m,%d,@.5", "yy,m,d,q"), {"time": ["yy", "m", "d"], "date_format": "%y %m %d"}),
        (rows("%d,%m,%y,@.5", "a,b,c,q"), {"time": ["a", "b", "c"], "date_format": "%d%m%y"}),
        (rows("%Y-%m-%d;@.5;7", "date;q;p").replace("2.5;7", "2.5"), {"separator": ";"}),
        (rows("7;%F;@.5", "date;when;q;p"), {"header": 1}),
        (rows("%F @.5 7", "date q p").replace("2.5 7", "2.5"), {"separator": "whitespace"}),
    ],
)  # fmt: skip
def test_the_flags_that_the_error_names(table, text, keys):
    with pytest.raises(InputError) as error:
        load(table(text))
    assert all(f"--{key.replace('_', '-')}" in str(error.value) for key in keys)
    assert_is_read(load(table(text), **keys))


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%d/%m/%Y %I:%M:%S %p", "%d-%m-%YT%H:%M", "%a %d/%m/%y", "%d/%m/%Y %H:%M+01:00",
     "%d/%m/%Y %H:%M:%S.000", "%d/%m/%Y;%H:%M", "%d/ %m/ %Y"],
)  # fmt: skip
def test_the_format_that_is_offered_for_an_ambiguous_date(table, form):
    days = pd.date_range("2001-02-03", periods=3)
    head = "date;hour;q" if ";" in form else "date;q"
    path = table("\n".join([head, *(f"{day:{form}};1" for day in days)]))
    with pytest.raises(InputError, match="ambiguous") as error:
        load(path)
    day_first, month_first = re.findall(r"'(%[^']+)'", str(error.value))
    assert_array_equal(load(path, date_format=day_first).time, days)
    assert dates_of(load(path, date_format=month_first))[0].startswith("2001-03")


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("time", [(), "date", ["date", "time"]])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d/%m/%Y %H:%M"])
def test_a_date_and_a_time_in_two_columns(table, separator, time, form):
    text = "date,time,q\n01/02/2001,23:00,1\n02/02/2001,00:00,2\n02/02/2001,01:00,3"
    data = load(table(text.replace(",", separator)), date_format=form, time=time)
    assert dates_of(data, "%m-%d %H") == ["02-01 23", "02-02 00", "02-02 01"]


def test_a_date_that_lost_its_leading_zero(table):
    path = table("date,q / 1012001,1 / 2012001,2 / 3012001,3")
    assert dates_of(load(path, date_format="%d%m%Y")) == ["2001-01-01", "2001-01-02", "2001-01-03"]


@pytest.mark.parametrize("order", ["abc", "cba", "bac"])
def test_the_columns_of_a_date_in_any_order(table, order):
    assert_is_read(load(table(rows("%d,%m,%Y,@.5", "a,b,c,q")), time=list(order)))


def test_a_wrong_format_is_refused(table):
    with pytest.raises(InputError, match=r"line 2.*does not fit the format %m/%d/%Y"):
        load(table(rows("%d/%m/%Y,@.5")), date_format="%m/%d/%Y")


def test_the_header_can_be_named_below_any_preamble(table):
    path = table(rows("%Y-%m-%d,@.5", "\n".join(["1990-01-01,7,8"] * 500 + ["when,q"])))
    assert_is_read(load(path, header=501))


def test_names_that_do_not_fit_the_rows_can_be_left_out(table):
    path = table(rows("%Y-%m-%d,7,8,@.5"))
    with pytest.raises(InputError, match=r"--header\) to 0"):
        load(path)
    assert_is_read(load(path, target="column_4", header=0), "column_4")
