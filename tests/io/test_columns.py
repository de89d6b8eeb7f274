"""Which columns of a table are data, and which of their cells are numbers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tests.io.files import DAYS, inspect, load, rows, warned, write_series

NAN = np.nan


def test_identifiers_and_flags_are_set_aside(table):
    head = "site_no,date,q,q_flag,Q_q,QN_3,q_cd,lat,gauge_height,Qc"
    found = inspect(table(rows("0123,%Y-%m-%d,@.5,@,0,1,A,45.5,@,0.@", head)))
    assert list(found["variables"]) == ["q", "gauge_height", "Qc"]
    assert found["files"][0]["set_aside"]["site_no"] == "identifier"


def test_a_column_set_aside_can_be_kept(table):
    path = table(rows("%Y-%m-%d,@,@", "date,quality,x1"))
    with pytest.raises(InputError, match=r"set aside \(flag\).*--keep"):
        load(path, target="quality")
    assert list(load(path, target="quality", keep="qual*", ignore="x1")) == ["quality"]


def test_constant_and_empty_columns_are_named(table):
    found = inspect(table(rows("%Y-%m-%d,@.5,0,-999,", "date,q,snow,wind,sun")))
    states = [variable["state"] for variable in found["variables"].values()]
    assert states == ["varies", "constant", "empty", "empty"]
    assert "These are empty, and cannot be selected: wind, sun." in found["warnings"]


def test_missing_codes_are_masked_and_counted(tmp_path):
    flow = [-999, -9999, -1.2345, -99.9, 9999, *range(25)]
    cold = [-9.9, -9, *np.linspace(-8, 20, 28)]
    data = load(write_series(tmp_path / "t.csv", q=flow, cold=cold, hpa=np.arange(970, 1000)))
    assert_array_equal(data["q"], [NAN] * 5 + list(range(25)))
    assert data["cold"].count() == data["hpa"].count() == 30
    assert warned(data, "-1.2345 was taken as missing")
    assert warned(data, "q (1)")


def test_a_code_that_recurs_just_above_the_data(tmp_path):
    data = load(
        write_series(tmp_path / "t.csv", q=[9999] * 3 + [10, 7000], p=[9999, 1, 2, 3, 7000])
    )
    assert (data["q"].count(), data["p"].count()) == (2, 5)


@pytest.mark.parametrize("code", ["-1", "99.9", "8888"])
def test_a_code_declared_in_the_preamble(table, code):
    data = load(table(f"Missing values: {code} / date,q / 2001-01-01,{code} / 2001-01-02,-2"))
    assert_array_equal(data["q"], [NAN, -2])


def test_words_among_numbers_are_missing_and_listed(table):
    data = load(table("date,q / 2001-01-01,Ice / 2001-01-02,2 / 2001-01-03,3 / 2001-01-04,NA"))
    assert_array_equal(data["q"], [NAN, 2, 3, NAN])
    assert warned(data, "'Ice' (1)")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5 -0,5", [1234.5, -0.5]),
        ("1,234.5 12", [1234.5, 12]),
        ("1\u202f234,5 1'000", [1234.5, 1000]),
        ("−1.5 (2.5)", [-1.5, -2.5]),
        ("1.5D+02 3-", [150, -3]),
        ("1.5mm 2mm", [1.5, 2]),
    ],
)
def test_spellings_of_numbers(table, cells, expected):
    text = "date;q\n" + "".join(
        f"{d};{cell}\n" for d, cell in zip(DAYS, cells.split(" "), strict=False)
    )
    assert_array_equal(load(table(text))["q"], expected)


def test_thousands_points_beside_decimal_commas(table):
    data = load(table("date;q;t / 2001-01-01;1.234;0,5 / 2001-01-02;987;1,5"))
    assert_array_equal(data["q"], [1234, 987])
    assert warned(data, "the marks in 'q' were read as thousands")


def test_brackets_may_have_meant_an_estimate(table):
    data = load(table("date,q / 2001-01-01,2.4 / 2001-01-02,(2.5)"))
    assert warned(data, "numbers in brackets in 'q' were read as negative")
