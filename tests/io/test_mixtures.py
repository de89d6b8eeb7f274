"""One series in any mixture of spellings comes back, or a cause is named: never other numbers."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tefs.errors import InputError
from tests.io.files import inspect, load

STAMPS = [
    ("date", "%Y-%m-%d"), ("Datum", "%d.%m.%Y 00:00:00"), ("date", "%m/%d/%Y"), ("time", "%Y%m%d"),
    ("time", "%Y%m%d/1200"), ("system:index", "%Y_%m_%d_0"), ("scene", "LC08_044034_%Y%m%d"),
    ("year|month|day", "%Y|%m|%d"), ("day|month|year", "%d|%m|%Y"), ("year|doy", "%Y|%j"),
]  # fmt: skip
GAPS = ["", "NA", "---", "-1", "-100", "-9999", "-3276.8", "99999.999", "5000", "Lücke"]
PREAMBLES = [
    [], [], ["Gauge 12, exported 2024-03-01", ""], ["# flow = daily mean (in m3/s)", "#"],
    ["Datum:", "since:|height:", "01.03.1961|411.2", "15.06.1999|410.7", "Unit:|m3/s", "Values:"],
    ["From|To|Height", "1961-01-01 00:00:00|1999-12-31 23:59:59|52.0", ""],
]  # fmt: skip
FOOTERS = [[], [], ["Site closed"], ["", "Source: yearbook of 2003, page 4"]]


def mixture(seed):
    """A file's content, and the dates and values that it stands for."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def some_rows(chance, share):
        return rng.random(count) < share * (rng.random() < chance)

    count, separator = pick([40, 150, 400]), pick(",;\t ")
    dates = pd.date_range("1995-01-01", periods=count) + pd.Timedelta(days=rng.integers(9000))
    values = np.exp(rng.normal(1, 0.6, count)).round(2) + 0.5
    cells = np.array([f"{value:.2f}" for value in values], object)
    cells[some_rows(0.3, 0.1)] += pick("*#E")
    gaps = rng.choice(count, pick([0, 4, 12]), replace=False)
    cells[gaps], values[gaps] = pick(GAPS[separator == " " :]), np.nan
    names, form = pick(STAMPS)
    site, flag, silt = rng.random(3) < 0.3
    head = "site_no|" * int(site) + f"{names}|flow" + "|quality" * int(flag) + "|silt" * int(silt)
    has_silt = rng.random(count) < pick([0.1, 0.7, 1])
    remarks = some_rows(0.3, pick([0.05, 0.7])) & (has_silt | ~silt)
    body = [
        "0123|" * int(site)
        + f"{date:{form}}|{cell}"
        + "|G" * int(flag)
        + f"|{row % 17 / 8 + 1}" * int(silt and has_silt[row])
        + "|Provisional" * int(remarks[row])
        for row, (date, cell) in enumerate(zip(dates, cells, strict=True))
    ]
    body = body[:: pick([1, 1, -1])]
    if separator != "," and rng.random() < 0.3:
        body = [row.replace(".", ",") if "." not in form else row for row in body]
    lines = [*pick(PREAMBLES), head, *body, *pick(FOOTERS), ""]
    text = pick(["\n", "\r\n"]).join(lines).replace("|", separator + pick(["", "", "  "]))
    return text.encode(pick(["utf-8", "cp1252"])), dates, values.round(2)


@pytest.mark.slow
def test_mixtures_come_back_or_name_a_cause(tmp_path):
    path, refused = tmp_path / "t.txt", 0
    for seed in range(300):
        content, dates, values = mixture(seed)
        path.write_bytes(content)
        try:
            data = load(path, target="flow")
        except InputError as error:
            assert "t.txt, line" in str(error), seed
            refused += 1
        else:
            assert_array_equal(data.time, dates, str(seed))
            assert_array_equal(data["flow"], values, str(seed))
    # Rows that leave out a value between spaces cannot be read, and are about a twentieth.
    assert refused < 30


NOISE = [
    b"",
    b"\n",
    b'"',
    b",",
    b";",
    b" ",
    b"\t",
    b"#",
    b"-",
    b"9",
    b"e",
    b":",
    b"_",
    b"\xff",
    b"*",
]
FLAGS = [{}] * 6 + [
    {"header": 0}, {"header": 3}, {"separator": ";"}, {"separator": "whitespace"},
    {"date_format": "%d %m %y"}, {"date_format": "%Y%m%d"}, {"date_format": "%(["},
    {"time": "flow"}, {"time": ["year", "month", "day"]}, {"prefer": "mean"},
]  # fmt: skip


def fuzz(path, seeds):
    """Damage mixtures at random. Each must give a result, or a message that is our own."""
    for seed in seeds:
        rng, content = np.random.default_rng(seed), mixture(seed)[0][:3000]
        for _ in range(rng.integers(1, 6)):
            start = rng.integers(min(len(content), rng.choice([150, 3000])) + 1)
            noise = NOISE[rng.integers(len(NOISE))] * rng.choice([1, 1, 1, 3, 20_000])
            content = content[:start] + noise + content[start + rng.choice([0, 1, 9, 900]) :]
        path.write_bytes(content)
        try:
            json.dumps(inspect(path, **FLAGS[rng.integers(len(FLAGS))]), allow_nan=False)
        except InputError as error:
            assert error.__cause__ is None, seed


@pytest.mark.slow
def test_damage_takes_bounded_time_and_memory(tmp_path):
    command = [sys.executable, "-W", "error", "-m", __name__, tmp_path / "t.txt"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])


if __name__ == "__main__":
    # The system ends a process that passes these, however busy the machine is.
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30, 4 * 2**30))
    fuzz(Path(sys.argv[1]), range(250))
