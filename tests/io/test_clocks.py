"""Time zones and summer time. The right values are worked out with pandas' own conversions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.options import ReadOptions
from tests.io.files import dates_of, inspect, load, save, series_dataset, warned, write_series

HOURS = pd.date_range("2022-10-20", "2022-11-10", freq="h", tz="UTC", inclusive="left")
SPRING = pd.date_range("2022-02-01", "2022-04-10", freq="h", tz="UTC")
VALUES = np.random.default_rng(0).gamma(2, 3, len(SPRING)).round(2)
Q = VALUES[: len(HOURS)]
DENVER = HOURS.tz_convert("America/Denver")
CLOCK = "%Y-%m-%d %H:%M"


def write_rows(path, head, times, form, values=VALUES):
    rows = [f"{time},{value}" for time, value in zip(times.strftime(form), values, strict=False)]
    path.write_text("\n".join([head, *rows]))
    return path


@pytest.fixture
def in_utc(tmp_path):
    return write_rows(tmp_path / "utc.csv", "time,q", HOURS, "%FT%TZ")


@pytest.mark.parametrize(
    ("head", "times", "form", "keys"),
    [
        ("time,tz_cd,p", DENVER, f"{CLOCK},%Z", {}),
        ("time,utc_offset,p", DENVER, f"{CLOCK},%z", {}),
        ("time,timezone,p", DENVER, f"{CLOCK},America/Denver", {}),
        ("time,p", DENVER, "%FT%T.000%z", {}),
        ("time,p", DENVER, f"{CLOCK} %Z", {}),
        ("time,p", DENVER, "%d/%m/%y %I:%M %p %z", {"date_format": "%d/%m/%y %I:%M %p %z"}),
        ("date,time,p", DENVER, "%F,%H:%M%z", {}),
        ("time,p", DENVER, CLOCK, {"zone": "America/Denver"}),
        ("# Time zone: America/Denver\ntime,p", DENVER, CLOCK, {}),
        ("# Time zone: CET\ntime,p", HOURS.tz_convert("Europe/Rome"), CLOCK, {}),
        ("# Time zone: CET\ntime,p", HOURS + pd.Timedelta("1h"), CLOCK, {}),
        ("lat,utc_offset_seconds\n3.5,7200\n\ntime,p", HOURS + pd.Timedelta("2h"), CLOCK, {}),
        ('"Date Time, GMT-05:00",p', HOURS - pd.Timedelta("5h"), CLOCK, {}),
        ("time,p", HOURS, "%Y%m%d%HZ", {}),
        ("date,Hour (PST),p", HOURS - pd.Timedelta("8h"), "%F,%H00", {}),
        ("Dates: 2022 through 2023 in UTC\ntime,p", HOURS, CLOCK, {}),
        ("time_utc,p", HOURS, CLOCK, {"zone": "America/Denver"}),
        ("time,p", HOURS.tz_convert("Asia/Kolkata"), "%FT%T%z", {}),
    ],
)
def test_every_way_of_stating_a_zone_joins_with_utc(tmp_path, in_utc, head, times, form, keys):
    data = load(in_utc, write_rows(tmp_path / "p.csv", head, times, form), **keys)
    assert_array_equal(data.time, HOURS.tz_localize(None))
    assert_array_equal(data["p"], data["q"])
    assert not warned(data, "no zone")


def test_hours_make_up_local_days(tmp_path):
    days = pd.Series(Q, HOURS.tz_convert("MST").tz_localize(None)).resample("D").sum()[1:-1]
    flow = write_series(tmp_path / "q.csv", times=days.index, q=days.to_numpy())
    local = write_rows(tmp_path / "local.csv", "time,rain", DENVER, "%FT%T%z")
    array = series_dataset(Q, "rain", units="hours since 2022-10-20")
    model = save(array, tmp_path / "model.nc")
    assert_allclose(load(flow, local)["rain"], days)
    assert_allclose(load(flow, model, zone="America/Denver")["rain"], days)
    assert_allclose(load(local, target="rain", step="1 day")["rain"][1:-1], days)
    unknown = load(flow, model)
    assert warned(unknown, "taken to begin at midnight UTC for")
    assert_allclose(unknown["rain"][0], Q[:24].sum())


def test_a_file_without_a_zone_is_taken_to_be_local_and_says_so(tmp_path, in_utc):
    gauge = write_rows(tmp_path / "gauge.csv", "time,level", DENVER, "%FT%T%z")
    logger = write_rows(tmp_path / "logger.csv", "time,p", HOURS.tz_convert("MST"), CLOCK)
    data = load(in_utc, gauge, logger)
    assert_array_equal(data["p"], Q)
    assert warned(data, "logger.csv: its times have no zone, and were taken to be in UTC-07:00")
    zones = {name: own["zone"] for name, own in inspect(gauge, logger)["variables"].items()}
    assert zones == {"level": "UTC-07:00", "p": None}


def test_a_day_in_each_file_keeps_its_date_beside_hours(tmp_path, in_utc):
    days = [write_series(tmp_path / f"{n}.csv", f"2022-10-2{n}", flow=[n]) for n in (2, 3, 4)]
    gauge = write_rows(tmp_path / "g.csv", "time,level", HOURS.tz_convert("Etc/GMT-9"), "%FT%T%z")
    data = load(*days, gauge, in_utc, target="flow")
    assert dates_of(data) == ["2022-10-22", "2022-10-23", "2022-10-24"]


@pytest.mark.parametrize("hours", [HOURS, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/London", "America/Chicago"])
def test_summer_time_shows_in_the_repeated_or_skipped_hour(tmp_path, zone, hours):
    local = hours.tz_convert(zone)
    standard = hours + local[-1 if hours is HOURS else 0].utcoffset()
    clock = write_rows(tmp_path / "clock.csv", "time,q", local, CLOCK)
    assert_array_equal(load(clock)["q"], VALUES[: len(hours)])
    data = load(clock, write_rows(tmp_path / "standard.csv", "time,p", standard, CLOCK))
    assert_array_equal(data["p"], data["q"])


def test_the_repeated_hour_of_several_gauges_newest_first(tmp_path):
    times = HOURS.tz_convert("Europe/Paris").strftime(CLOCK)
    rows = pd.concat(pd.DataFrame({"time": times, "gauge": one, "q": Q})[::-1] for one in "AB")
    rows.to_csv(tmp_path / "q.csv", index=False)
    assert_array_equal(load(tmp_path / "q.csv", member="B")["q"], Q)


def test_a_repeated_hour_on_another_night_is_still_a_conflict(tmp_path):
    times = HOURS[:50].insert(3, HOURS[2])
    with pytest.raises(InputError, match="conflicting values"):
        load(write_rows(tmp_path / "q.csv", "time,q", times, CLOCK))


def test_a_logger_that_ignores_summer_time(tmp_path):
    logger = write_rows(tmp_path / "q.csv", "time,q", SPRING + pd.Timedelta("1h"), CLOCK)
    data = load(logger, write_rows(tmp_path / "p.csv", "time,p", SPRING, "%FT%TZ"), zone="CET")
    assert_array_equal(data["p"], data["q"])
    assert warned(load(logger, zone="Europe/Rome"), "read as standard time")


@pytest.mark.parametrize(
    ("zone", "hour", "keys"),
    [
        ("Europe/Oslo", 0, {}),
        ("Europe/London", 0, {}),
        ("Europe/London", 9, {}),
        ("Etc/GMT-1", 0, {}),
        ("Australia/Sydney", 0, {}),
        ("Pacific/Auckland", 0, {}),
        ("America/Denver", 0, {}),
        ("America/Denver", 7, {}),
        ("UTC", 18, {}),
        ("UTC", 23, {"zone": "UTC"}),
        ("Asia/Tokyo", 0, {"zone": "Asia/Tokyo"}),
        ("Europe/Oslo", 0, {"zone": "Europe/Oslo"}),
    ],
)
def test_days_written_in_utc_keep_their_local_dates(tmp_path, zone, hour, keys):
    days = pd.date_range("2021-01-01", periods=400)
    times = (days + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    data = load(write_rows(tmp_path / "q.csv", "time,q", times, "%FT%TZ"), **keys)
    assert_array_equal(data.time, days)
    assert_array_equal(data["q"], VALUES[:400])


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("date,hh,rain", "%Y%m%d,{}"),
        ("year,month,day,hour,rain", "%Y,%m,%d,{}"),
        ("date,rain", "%F {:02}:00"),
        ("date,rain", "%Y%m%d{:02}"),
        ("date,rain", "%F %H:59"),
    ],
)
def test_hours_that_end_at_their_stamp(tmp_path, head, form):
    rows = [f"{t.strftime(form).format(t.hour + 1)},{q}" for t, q in zip(HOURS, Q, strict=True)]
    (tmp_path / "rain.csv").write_text("\n".join([head, *rows]))
    days = Q.reshape(-1, 24).sum(axis=1)
    flow = write_series(tmp_path / "q.csv", "2022-10-20", q=days)
    assert_allclose(load(flow, tmp_path / "rain.csv")["rain"], days)


def test_a_day_stamped_24_00_is_that_day(table):
    data = load(table("date,q / 23 Jan 2001 24:00,1 / 24 Jan 2001 24:00,2 / 25 Jan 2001 24:00,3"))
    assert dates_of(data) == ["2001-01-23", "2001-01-24", "2001-01-25"]


def test_stamps_that_are_at_times_a_minute_early(tmp_path):
    times = HOURS - pd.to_timedelta(np.arange(len(HOURS)) // 100 % 2, "min")
    data = load(write_rows(tmp_path / "q.csv", "datum,q", times, "%Y%m%d%H:%M"))
    assert_array_equal(data.time, HOURS.tz_localize(None))
    assert_array_equal(data["q"], Q)


def test_unknown_zones_are_refused(table):
    with pytest.raises(InputError, match="line 3: 'XYZ' is not a known time zone"):
        load(table("date,tz,q / 2001-01-01 00:00,EST,1 / 2001-01-01 01:00,XYZ,2"))
    with pytest.raises(ValueError, match="'Rome' is not a time zone"):
        ReadOptions(zone="Rome")


@pytest.mark.parametrize(("freq", "late"), [("D", 0), ("D", 1), ("h", 0), ("h", 7)])
def test_a_river_that_rises_before_its_rain(tmp_path, freq, late):
    rain = pd.Series(np.maximum(VALUES - 8, 0))
    flow, shifted = rain.ewm(alpha=0.3).mean().to_numpy(), rain.shift(late).to_numpy()
    data = load(write_series(tmp_path / "t.csv", freq=freq, q=flow, rain=shifted))
    assert warned(data, "before the rain") == warned(data, f"by {late} ×") == bool(late)
