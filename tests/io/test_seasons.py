"""One row a year, from files and from tables in memory, against sums and means made by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tefs
from tefs.clock import now
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.monitor.health import alerts_of
from tefs.pipeline.load import read_series
from tefs.pipeline.predict import predictions
from tefs.series.in_memory import series_to_select
from tefs.settings import Settings, validated
from tefs.store import Store
from tests.io.files import dates_of, inspect, load, save, time_axis, warned, write, write_series
from tests.support import compute, write_study

NAN = np.nan


def counting(start, end, freq="MS", name="heat"):
    times = pd.date_range(start, end, freq=freq, name="date")
    return pd.Series(np.arange(len(times), dtype=float), times, name=name)


@pytest.fixture(params=["files", "memory"])
def rows(request, tmp_path):
    """The target's dates, its values and the candidate's, and the warnings."""

    def make(y, x, sums=(), means=(), **keys):
        if request.param == "memory":
            series = series_to_select(x.to_frame(), y, Settings(**keys), None, sums, means)
        else:
            y.to_csv(files := tmp_path / "y.csv")
            x.to_csv(other := tmp_path / "x.csv")
            analysis = Analysis(target=y.name, lags=1, sums=sums, means=means, **keys)
            series = read_series(basin_at([files, other], analysis, None))
        warnings = " ".join(series.warnings)
        return series.dates.stamps, series.target, series.read([0])[0], warnings

    return make


def test_amounts_are_summed_and_states_averaged_over_the_new_year(rows):
    rain = counting("2003-01-01", "2005-12-31", "D", "rain") * 0 + 2
    heat = counting("2002-01-01", "2005-01-01", name="heat")
    dates, y, x, warnings = rows(rain, heat, season="12-2")
    assert dates == ["2002-12-01", "2003-12-01", "2004-12-01", "2005-12-01"]
    np.testing.assert_array_equal(y, [NAN, 2 * 91, 2 * 90, NAN])
    np.testing.assert_array_equal(x, [12, 24, NAN, NAN])
    assert "rain (2)" in warnings.partition("Incomplete seasons were left out of")[2]
    _, y, x, _ = rows(rain, heat, season="12-2", sums=["heat"], means=["rain"])
    assert (y[1], x[1]) == (2, 72)


@pytest.mark.parametrize(
    ("season", "theirs", "words", "mean"),
    [
        ("12-2", "6-8", "June to August 2001", 18),
        ("6-9", "3-5", "March to May 2002", 27),
        ("6-9", "8-10", "August to October 2001", 20),
        ("6-9", 9, "September 2002", 32),
        ("3-5", "12-2", "December 2001 to February 2002", 24),
        ("10-9", None, "October 2001 to September 2002", 26.5),
    ],
)
def test_candidates_take_the_latest_season_that_ends_no_later(rows, season, theirs, words, mean):
    y, x = counting("2001-10-01", "2004-12-01", name="q"), counting("2000-01-01", "2004-12-01")
    _, _, x, warnings = rows(y, x, season=season, candidate_season=theirs)
    assert x[:2].tolist() == [mean, mean + 12]
    assert f"goes with the candidates of {words}." in warnings


def test_a_season_may_lack_a_few_days_but_must_be_over(rows):
    rain = counting("2001-01-01", "2003-08-29", "D", "rain") * 0 + 1
    rain["2001-07-01":"2001-07-03"] = rain["2002-07-01":"2002-07-07"] = NAN
    _, y, _, warnings = rows(rain, counting("2001-01-01", "2003-12-01"), season="6-8")
    np.testing.assert_allclose(y, [92, NAN, NAN])
    assert "scaled up, in: rain (1)" in warnings


@pytest.mark.parametrize("stamp", ["{}-01-01", "{}-01-16", "{}-12-31", "{before}-12-01"])
def test_a_yearly_value_is_of_the_winter_that_ends_in_its_year(rows, stamp):
    times = pd.to_datetime([stamp.format(year, before=year - 1) for year in (2002, 2003, 2004)])
    y = pd.Series([1.0, 2, 4], times.rename("date"), name="q")
    dates, y, x, warnings = rows(y, counting("2001-01-01", "2004-12-01"), season="12-2")
    assert (dates[0], y.tolist(), x.tolist()) == ("2001-12-01", [1, 2, 4], [12, 24, 36])
    assert "as December 2001 to February 2002): q" in warnings


def test_a_yearly_candidate_is_of_its_own_season(rows):
    x = pd.Series([1.0, 2, 4], pd.Index([2001, 2002, 2003], name="year"), name="x")
    y = counting("2001-12-01", "2004-02-01", name="q")
    assert rows(y, x, season="12-2", candidate_season="9-11")[2].tolist() == [1, 2, 4]


def test_steps_and_classes_that_cannot_make_the_season_are_refused(rows):
    y, x = counting("2001-01-01", "2004-12-01", name="q"), counting("2001", "2005", "QS-JAN")
    assert rows(y, x, season="4-9")[2][0] == 1.5
    with pytest.raises(InputError, match="steps of 3 months, which do not make up June to Aug"):
        rows(y, x, season="6-8")
    with pytest.raises(InputError, match="cannot be averaged over a season"):
        rows((y % 2).map({0: "dry", 1: "wet"}), x, season="4-9")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"candidate_season": "3-5"}, "needs season"),
        ({"season": "6-9", "months": "6-9"}, "Give one"),
        ({"season": "6-9", "step": "1 month"}, "takes no step"),
        ({"season": "6-9", "by": "season"}, "Drop one"),
        ({"season": [12, 2]}, "follow one another"),
    ],
)
def test_conflicts(keys, words):
    with pytest.raises(InputError, match=words):
        validated(Analysis, {"target": "q", **keys})


def test_settings():
    analysis = Analysis(target="q", season=[1, 2, 12])
    assert (analysis.season, analysis.lags, analysis.target_lags) == ((12, 1, 2), (0,), (1,))
    assert Analysis(target="q", season="12-2", lags=2).lags == (1, 2)
    water_year = Analysis(target="q", season="10-9")
    assert Analysis.of_record(water_year.differences()) == water_year
    with pytest.raises(InputError, match="X has no dates"):
        tefs.select(np.eye(30), np.arange(30), season="6-9")


def springs(years=6):
    """As iris writes seasonal means: with bounds, and the season's year as a coordinate."""
    starts = pd.date_range("1950-09-01", periods=years, freq="12MS")
    days = (starts - pd.Timestamp("1950")).days.to_numpy()
    coords = time_axis(days + 30, "days since 1950-01-01", bounds="time_bnds")
    coords |= {"season_year": ("time", starts.year), "count": ("time", np.arange(years))}
    bounds = ("time", "bnds"), np.column_stack([days, days + 61])
    return xr.Dataset({"q": ("time", np.arange(years) + 50.0), "time_bnds": bounds}, coords)


def test_yearly_series_pair_the_same_year(tmp_path):
    spring = save(springs(), tmp_path / "spring.nc")
    index = write(tmp_path / "x.csv", "year,v\n" + "".join(f"19{n},{n}\n" for n in range(48, 58)))
    data = load(spring, index)
    assert list(data) == ["q", "v"] and dates_of(data)[0] == "1950-09-01"
    assert data.v.values.tolist() == data.q.values.tolist()
    assert warned(data, "'q' of 1950 goes with the value for 1950")
    late = write_series(tmp_path / "late.csv", "1950-10-01", "12MS", z=[50, 51, 52, 53])
    assert load(index, late, target="v").z.values[2:6].tolist() == [50, 51, 52, 53]

    y = pd.Series([50.0, 51, 52], pd.date_range("1950-10-01", periods=3, freq="12MS"))
    series = series_to_select(pd.Series([49.0, 50, 51], [1949, 1950, 1951]), y, Settings())
    np.testing.assert_array_equal(series.read([0])[0] - series.target, [NAN, 0, 0, NAN])


def test_a_stated_period_is_not_taken_for_another_season(tmp_path):
    spring = save(springs(), tmp_path / "spring.nc")
    with pytest.raises(InputError, match="1950-09-01 to 1950-11-01, and so none for June"):
        read_series(basin_at([spring], Analysis(target="q", season="6-8"), None))


def test_each_of_two_time_axes_keeps_its_variables(tmp_path):
    months = [100 * year + month for year in (2001, 2002, 2003) for month in range(1, 13)]
    variables = {"rain": ("time", np.arange(36.0)), "total": ("TIME", [66.0, 210, 354])}
    variables["norm"] = "month", np.arange(12.0)
    coords = {"time": months, "TIME": [2001, 2002, 2003], "month": np.arange(1, 13)}
    file = save(xr.Dataset(variables, coords), tmp_path / "both.nc")
    data = load(file, target="total")
    assert data.rain.values.tolist() == data.total.values.tolist() == [66, 210, 354]
    counting("2001", "2003-12").to_csv(other := tmp_path / "heat.csv", index_label="date")
    summers = read_series(basin_at([file, other], Analysis(target="rain", season="6-8"), None))
    assert list(summers.names) == ["heat"] and "whole year" in " ".join(summers.warnings)
    set_aside = inspect(file, time="TIME")["files"][0]["set_aside"]
    assert set_aside["rain"] == "along 'time', which was not read as time"


def test_a_seasonal_study_forecasts_from_whole_seasons_only(tmp_path):
    times = pd.date_range("1971-01-01", "2020-12-01", freq="MS", name="date")
    noise = np.random.default_rng(0).standard_normal((len(times), 3))
    frame = pd.DataFrame(noise, times, ["sst", "wind", "flow"])
    frame["flow"] = 10 + 0.3 * frame.flow + 2 * frame.sst.shift(3).fillna(0)
    keys = {"season": "6-8", "candidate_season": "3-5", "lags": [0], "anomalies": "sst"}

    def forecast(end):
        path = write_study(tmp_path, {"a": frame[:end]}, estimator="gaussian", **keys)
        assert compute(path)["a"]["selected"] == ["sst"]
        with Store.of(study := Study.read(path)) as store:
            assert not alerts_of(study, store.snapshot(), now())
            (issued,) = predictions(study, store)
        assert issued.time == "2020-06-01"
        return issued

    early, late = forecast("2020-04"), forecast("2020-07")
    assert "values of sst are missing" in early.warning
    widths = [own.quantiles["0.95"] - own.quantiles["0.05"] for own in (early, late)]
    assert widths[0] > 3 * widths[1]
    assert late.value == pytest.approx(10 + 2 * frame.sst["2020-03":"2020-05"].mean(), abs=0.4)
