"""Forecasts that are given the coming weather."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tefs
from benchmarks.weather_forecasts import as_it_came, graphcast, scored
from tefs.config.study import Study
from tefs.forecasting.water_balance import WaterBalance
from tefs.forecasting.what_if import supposed_from
from tefs.pipeline.predict import predictions
from tefs.series.frames import series_from
from tefs.store import Store
from tests.support import compute, river, write_study

ROWS = 600
FRAME = river(ROWS + 150)
# The river answers on the day of the rain, which yesterday's weather cannot foresee.
X, y = FRAME[["rain"]].shift(1).fillna(0), FRAME.flow
WEATHER = as_it_came(X[ROWS - 2 :], 2)


@pytest.fixture(scope="module")
def model():
    return tefs.Forecaster(2, ahead="rain").fit(X[:ROWS], y[:ROWS])


def width(forecast):
    return float(np.log(forecast.sel(quantile=0.95) / forecast.sel(quantile=0.05))[ROWS:-2].mean())


def test_the_coming_rain_gives_skill_and_no_forecast_falls_back(model):
    given, without = model.predict(X, y, WEATHER), model.predict(X, y)
    for lead in (1, 2):
        skills = [scored(own, y, lead, y.index[ROWS])[0] for own in (given, without)]
        assert skills[0] > max(skills[1] + 0.3, 0.55)
    assert_array_equal(without, tefs.Forecaster(2).fit(X[:ROWS], y[:ROWS]).predict(X, y))
    assert_array_equal(given[: ROWS - 2], without[: ROWS - 2])
    assert given.with_weather[ROWS:-2].all() and not without.with_weather.any()
    assert "No weather forecast" in without.warnings[-1]
    assert (given.diff("quantile") >= 0)[ROWS:-2].all()
    assert pickle.loads(pickle.dumps(model)).predict(X, y, WEATHER).equals(given)


def test_a_forecast_is_blind_to_what_came_or_was_issued_later(model):
    cut = y.index[ROWS + 50]
    issued = WEATHER.time - WEATHER.lead * np.timedelta64(1, "D")
    changed = WEATHER.where(issued <= np.datetime64(cut), 99)
    later = model.predict(X.where(X.index.to_series() <= cut, 50, axis=0), y[:cut], changed)
    first = model.predict(X, y, WEATHER)
    for lead in (1, 2):
        until = {"time": slice(cut + pd.Timedelta(days=lead)), "lead": lead}
        assert_allclose(later.sel(until), first.sel(until))


def test_members_widen_the_band_and_lost_ones_do_no_harm(model):
    factors = xr.DataArray([0.3, 1, 3], dims="member")
    alone = model.predict(X, y, WEATHER)
    assert width(model.predict(X, y, WEATHER * factors)) > 1.05 * width(alone)
    one_left = model.predict(X, y, WEATHER * factors.where(factors == 1))
    assert_allclose(one_left.sel(quantile=0.5), alone.sel(quantile=0.5))


def test_an_archive_corrects_the_bias_and_sets_the_band(model):
    archive = as_it_came(X[:ROWS], 2) / 1000
    corrected = tefs.Forecaster(2, ahead="rain").fit(X[:ROWS], y[:ROWS], archive)
    own, usual = corrected.predict(X, y, WEATHER / 1000), model.predict(X, y, WEATHER)
    assert_allclose(own.sel(quantile=0.5), usual.sel(quantile=0.5), rtol=1e-6)
    assert width(own) < 0.8 * width(usual)


def test_a_linear_system_gets_the_quantiles_that_the_forecasts_errors_imply():
    heat, noise, error = np.random.default_rng(0).standard_normal((3, 690))
    index = pd.date_range("2001-01-01", periods=len(heat))
    drivers, target = pd.DataFrame({"heat": heat}, index), pd.Series(heat + 0.3 * noise, index)
    weather = as_it_came(drivers + 0.4 * error[:, None], 1)
    model = tefs.Forecaster(1, ahead="heat").fit(drivers, target, weather)
    forecast = model.predict(drivers, target, weather).sel(lead=1).to_pandas()[10:-1]
    for level in (0.05, 0.5, 0.95):
        expected = (heat + 0.4 * error)[10:] + 0.5 * stats.norm.ppf(level)
        assert abs((forecast[level] - expected).mean()) < 0.08


def test_snow_waits_for_the_thaw_whatever_the_units():
    rain, celsius = np.r_[np.full(20, 9.0), np.zeros(40)], np.r_[np.full(30, -8.0), np.full(30, 9)]
    index = pd.date_range("2001-01-01", periods=60)
    for columns in ({"rain": rain, "temp": celsius}, {"tp": rain / 1000, "t2m": celsius + 273.15}):
        series = series_from(pd.Series(rain, index), X=pd.DataFrame(columns, index))
        (water, runoff), _ = WaterBalance.of(series, [0]).over_record(series)
        assert not water[:30].any()
        assert water.sum() == pytest.approx(rain.sum(), 0.01)
        assert 0 < runoff.sum() < water.sum()


@pytest.mark.parametrize(
    ("weather", "words"),
    [
        (X, "weather is a DataFrame"),
        (WEATHER.rename(rain="tp"), "weather has no 'rain'"),
        (WEATHER.rename(lead="step"), "is over step, time"),
        (WEATHER.assign_coords(lead=[0.5, 1]), "whole numbers of steps"),
        (WEATHER.assign_coords(time=WEATHER.time + np.timedelta64(6, "h")), "between two steps"),
    ],
)
def test_weather_of_another_form_is_refused(model, weather, words):
    with pytest.raises(ValueError, match=words):
        model.predict(X, y, weather)


def test_what_if_it_rains(tmp_path):
    compute(path := write_study(tmp_path, {"a": X.assign(flow=y)[:400]}, leads=3))

    def medians(*texts):
        with Store.of(study := Study.read(path)) as store:
            found = predictions(study, store, supposed=supposed_from(texts))
        return [one.error or one.value for one in found], found[0].warning

    (dry, _), (storm, warning) = medians("rain=0,0,0"), medians("rain=0,80")
    assert storm[0] == dry[0] and storm[1] > 3 * dry[1] and storm[2] > 2 * dry[2]
    assert "only seen rain from 0 to" in warning
    assert "no series 'snow'" in medians("snow=1")[0][0]
    with pytest.raises(ValueError, match="as in rain=0,80,20"):
        supposed_from(["rain=0;80"])


def test_real_forecasts_of_rain_give_skill_and_an_honest_band(reference_data):
    drivers, flow, weather, start = graphcast()
    training = slice("2006", "2015")
    model = tefs.Forecaster([3], ahead="rain").fit(drivers[training], flow[training])
    skill, covered = scored(model.predict(drivers["2014":], flow["2014":], weather), flow, 3, start)
    assert skill > 0.42 and 0.83 < covered < 0.97
