import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import tefs
from benchmarks.gauges import pieces_of, whole_gauges
from tests.support import basin, river, split


def fitted(frame, rows, leads=1, **options):
    return tefs.Forecaster(leads, **options).fit(*split(frame[:rows]))


def table(model, frame, lead=1):
    return model.predict(*split(frame)).sel(lead=lead).to_pandas()


def skill(forecast, flow, lead=1):
    errors = pd.concat([forecast[0.5] - flow, flow.shift(lead) - flow], axis=1, sort=True).dropna()
    own, last_value = errors.abs().mean()
    return 1 - own / last_value


def coverage(forecast, flow):
    return flow.between(forecast[0.05][flow.index], forecast[0.95][flow.index]).mean()


@pytest.fixture(scope="module")
def trained():
    return river(), fitted(river(), 1100, leads=3)


def test_a_linear_basin_gets_its_true_quantiles():
    frame = basin(4000)
    forecast = table(fitted(frame, 3000), frame)[3000:4000]
    inflow, share = 0.8 * frame.rain.shift(1) - 0.6 * frame.heat.shift(2), (1 - 0.4**2) ** 0.5
    mean = 0.4 * frame.flow.shift(1) + share * inflow
    for level in forecast:
        errors = forecast[level] - mean[3000:] - 0.5 * share * stats.norm.ppf(level)
        assert abs(errors.mean()) < 0.05
        assert errors.std() < 0.06


@pytest.mark.slow
def test_a_river_is_forecast_with_skill_and_an_honest_band(trained):
    frame, model = trained
    assert model.models_[1] == "curved with trees"
    for lead, least in ((1, 0.55), (3, 0.15)):
        forecast = table(model, frame, lead)[1100:]
        assert skill(forecast, frame.flow, lead) > least
        assert 0.85 < coverage(forecast, frame.flow[1100:]) < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["other values", "gaps", "cut"])
def test_no_forecast_depends_on_what_came_after_it_was_made(trained, fault):
    frame, model = trained
    frame = frame.assign(rain=frame.rain.mask(np.arange(1500) % 50 == 49))
    changed = frame[:1300].copy() if fault == "cut" else frame.copy()
    changed[1300:] = {"other values": 9 * river(200, seed=1).to_numpy()}.get(fault, np.nan)
    one, other = (model.predict(*split(each)) for each in (frame, changed))
    for lead in (1, 2, 3):
        known = {"time": slice(1300 + lead), "lead": lead - 1}
        xr.testing.assert_allclose(one.isel(known), other.isel(known), rtol=1e-12)
        if fault != "cut":
            assert (one[1300 + lead, lead - 1] != other[1300 + lead, lead - 1]).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_dry_river_has_ordered_quantiles_and_no_negative_flow(seed):
    frame = river(seed=seed, dry=True)
    assert (frame.flow == 0).mean() > 0.2
    forecast = table(fitted(frame, 1100), frame)[1:]
    assert (forecast >= 0).all(axis=None)
    assert (np.diff(forecast, axis=1) >= 0).all()
    assert skill(forecast[1100:], frame.flow) > 0.2
    assert coverage(forecast, frame.flow[1100:]) > 0.85


def test_a_record_flood_is_not_capped_and_does_not_explode(trained):
    frame, model = trained
    highest, flood = frame.flow.max(), frame.copy()
    flood.iloc[-3:, -1] = highest * np.array([2, 4, 5])
    flood.iloc[-3:, 0] = 3 * frame.rain.max()
    assert 2 * highest < table(model, flood)[0.5].iloc[1500] < 30 * highest


def test_a_change_of_units_changes_only_the_units():
    frame = river(600)
    one, other = (table(fitted(each, 600), each) for each in (frame, frame * [1e-3, 50, 1e6]))
    np.testing.assert_allclose(other / 1e6, one, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_short_monthly_record_gets_a_simple_model(seed):
    frame = basin(300, seed).set_axis(pd.date_range("2000", periods=300, freq="MS"))
    model = fitted(frame.drop(columns=["wind", "cloud"]), 48)
    assert model.models_[1] in ("least squares", "linear")
    assert skill(table(model, frame)[48:], frame.flow) > 0.3


def test_a_random_walk_is_forecast_by_its_last_value():
    walk = pd.Series(np.random.default_rng(0).standard_normal(200).cumsum())
    model = tefs.Forecaster(1).fit(pd.DataFrame(index=walk.index), walk)
    assert model.models_ == {1: "last value"}
    np.testing.assert_allclose(model.predict(None, walk).sel(lead=1, quantile=0.5)[1:], walk)


@pytest.mark.parametrize("late", [1, 3, 200])
def test_a_late_driver_widens_the_band_and_says_so(late):
    frame = basin(2000)
    model, gappy = fitted(frame, 1000), frame.copy()
    gappy.loc[(np.arange(2000) >= 1000) & (np.arange(2000) % (late + 9) < late), "rain"] = np.nan
    forecast = model.predict(*split(gappy))
    assert forecast.warnings == ["The band allows for values that are missing in: rain."]
    assert model.predict(*split(frame)).warnings == []
    days = frame.index[1001:][gappy.rain[1000:-1].isna()]
    assert forecast.driver_missing.sel(time=days).all()
    whole, guessed = table(model, frame).loc[days], table(model, gappy).loc[days]
    assert ((guessed[0.95] - guessed[0.05]) > 1.1 * (whole[0.95] - whole[0.05])).mean() > 0.95
    assert 0.8 < coverage(guessed, frame.flow[days]) < 0.97


def test_a_nowcast_needs_no_empty_row():
    frame = basin(600)
    frame["rain"] = frame.rain.shift(1).fillna(0)
    X, y = split(frame)
    model = tefs.Forecaster(1, lags="0-2").fit(X[:500], y[:500])
    forecast = model.predict(X, y[:-1]).sel(time=y.index[-1], lead=1)
    assert not forecast.driver_missing
    assert forecast.warnings == []
    np.testing.assert_allclose(forecast, model.predict(X, y).sel(time=y.index[-1], lead=1))


@pytest.mark.parametrize("labels", [["dry", "wet"], ["a", "b", "c"]])
def test_classes_get_their_true_probabilities(labels):
    random = np.random.default_rng(0)
    rain = pd.Series(random.standard_normal(3000))
    truth = special.softmax(np.outer(rain.shift(1).fillna(0), np.arange(len(labels))), axis=1)
    y = pd.Series([random.choice(labels, p=chances) for chances in truth])
    forecast = tefs.Forecaster(1).fit(rain[:2000], y[:2000]).predict(rain, y)[2000:3000, 0]
    assert forecast["class"].values.tolist() == labels
    np.testing.assert_allclose(forecast.sum("class"), 1)
    assert np.abs(forecast - truth[2000:]).mean() < 0.04


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.date_range("2000-01-31", periods=60, freq="ME"), pd.Timestamp("2005-01-31")),
        (pd.date_range("2000-01-01 09:00", periods=60), pd.Timestamp("2000-03-01 09:00")),
        (pd.date_range("2000-01-02", periods=60, freq="W"), pd.Timestamp("2001-02-25")),
        (pd.date_range("2000", periods=61, freq="h").delete(20), pd.Timestamp("2000-01-03 13:00")),
        (pd.RangeIndex(1950, 2010), 2010),
    ],
    ids=["month ends", "mornings", "weeks", "hours with a hole", "years"],
)
def test_time_is_the_users_own_index_carried_on(index, following):
    frame = basin(60).set_axis(index)
    times = fitted(frame, 60).predict(*split(frame)).get_index("time")
    assert index.isin(times).all()
    assert times[-1] == following


def test_xarray_in_a_model_calendar_keeps_its_dates_and_units():
    time = xr.date_range("2000-01-01", periods=419, calendar="360_day", use_cftime=True)
    data = basin(419).rename_axis("time").to_xarray().assign_coords(time=time)
    data.flow.attrs["units"] = "mm/d"
    for X in (data[["rain", "heat"]], data[[]]):
        forecast = (
            tefs.Forecaster([1, 4]).fit(X, data.flow).predict(data[["heat", "rain"]], data.flow)
        )
        assert (forecast.dims, forecast.units) == (("time", "lead", "quantile"), "mm/d")
        assert forecast.sel(time="2001-02-30", lead=1).notnull().all()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda X, y: tefs.Forecaster(0), "counts steps ahead"),
        (lambda X, y: tefs.Forecaster(lags="auto"), "as numbers"),
        (lambda X, y: tefs.Forecaster().predict(X, y), "Call `fit`"),
        (lambda X, y: tefs.Forecaster().fit(X[:7], y[:7]), "Too few rows"),
        (lambda X, y: tefs.Forecaster().fit(X, y * np.nan), "no value"),
        (lambda X, y: tefs.Forecaster().fit(X / 0, y), "'rain' is infinite"),
        (lambda X, y: tefs.Forecaster().fit(X, y).predict(X[["heat"]], y), "no series 'rain'"),
        (lambda X, y: tefs.Forecaster().fit(X, y).predict(X[::7], y[::7]), "at another step"),
        (lambda X, y: tefs.Forecaster().fit(X, y).predict(X, y.astype(str)), "of numbers"),
    ],
)
def test_bad_input_is_named(use, message):
    with pytest.raises(tefs.InputError, match=message):
        use(*split(basin(100)))


def test_a_real_river(reference_data):
    gauge = next(pieces_of(next(gauge for gauge in whole_gauges() if gauge.name == "fulda")))
    frame = gauge.weather.assign(flow=gauge.flow)
    model = fitted(frame, 1370, leads=[1, 3])
    for lead, least in ((1, 0.42), (3, 0.28)):
        forecast = table(model, frame, lead)[1370:]
        assert skill(forecast, frame.flow, lead) > least
        assert 0.86 < coverage(forecast, frame.flow[1370:]) < 0.97


def test_a_stage_that_falls_below_its_datum_is_followed_there():
    frame = basin(800) + 6
    frame.iloc[-40:, -1] -= np.linspace(0, 12, 40)
    forecast = table(fitted(frame, 600), frame).iloc[800]
    assert forecast[0.05] < forecast[0.5] == frame.flow.iloc[-1] < min(forecast[0.95], 0)


def test_a_dry_rivers_band_does_not_explode():
    frame = river(2500, dry=True)
    assert table(fitted(frame, 1500, leads=[3]), frame, 3)[0.95].max() <= 4 * frame.flow.max()
