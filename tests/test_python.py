"""What the commands do, from Python."""

import numpy as np
import pytest
from matplotlib import pyplot

import tefs
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tests.io.files import grid_dataset, save, write_outline, write_series
from tests.support import basin

RIVER = basin(1100).assign(flow=lambda frame: np.exp(frame.flow / 3))


@pytest.fixture(scope="module")
def forecaster():
    quantiles = [0.99, 0.01, 0.5, 0.96, 0.95, 0.975]
    return tefs.Forecaster(2, quantiles=quantiles).fit(RIVER[["rain"]][:200], RIVER.flow[:200])


def test_read_and_select_give_the_commands_answer(tmp_path):
    river = RIVER.copy()
    river.loc[river.index[500:560], "flow"] = 1.2345
    river[["flow"]].to_csv(tmp_path / "gauge.csv")
    river.drop(columns="flow").to_csv(tmp_path / "a.csv")
    options = {
        "log_target": True,
        "anomalies": "heat",
        "trailing_sums": "1w",
        "trailing_of": "rain",
    }
    of_command = basin_at([tmp_path], Analysis(target="flow", lags=2, **options), None)
    record = analyse(of_command, LocalPool(1)).record
    data = tefs.read(tmp_path, target="flow")
    assert data.flow[550].isnull() and "Suspect values" in data.attrs["warnings"][-1]
    assert tefs.read(tmp_path, target="flow", checks=False).flow[550] == 1.2345
    early = data.sel(time=data.time < np.datetime64(record.test_from))
    result = tefs.select(early.drop_vars("flow"), early.flow, lags=2, **options)
    assert [step.scores for step in result.steps] == [step.scores for step in record.steps]
    assert "rain_sum_1w" in result.steps[0].scores
    figure = result.plot("rain")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (
        "rain",
        "Change in ln flow",
    )
    assert tuple(figure.axes[0].lines[0].get_ydata()) == result.drivers[0].response[0].changes
    pyplot.close(figure)
    with pytest.raises(tefs.InputError, match="Did you mean 'rain'"):
        result.plot("rian")


def test_read_takes_a_region_options_and_the_flows_step(tmp_path):
    hourly = write_series(tmp_path / "a.csv", freq="h", rain=np.ones(72))
    gauge = write_series(tmp_path / "b.csv", flow=[1, -5, 3])
    grid = save(grid_dataset([[[1, 3], [1, 3]]] * 3, [0, 1], [0, 1], "t"), tmp_path / "c.nc")
    write_outline(tmp_path / "west.geojson", [(-0.4, 0), (0.4, 0), (0, 1)])
    data = tefs.read(tmp_path, missing=-5)
    assert data.fillna(0).to_pandas().to_numpy().tolist() == [[24, 1, 1], [24, 0, 1], [24, 3, 1]]
    data.to_netcdf(tmp_path / "joined.nc")
    assert tefs.read([gauge, str(grid)], region=(0.6, 0, 1.4, 1)).t.values.tolist() == [3] * 3
    assert tefs.read(gauge, grid, hourly, candidates="t", cells=True).t.size == 12


def test_read_keeps_the_words_of_a_class_target(tmp_path):
    path = write_series(tmp_path / "a.csv", state=["wet", "dry", "normal"] * 20, rain=range(60))
    data = tefs.read(path, target="state")
    assert tefs.select(data[["rain"]], data.state, lags=1).classes == ("dry", "normal", "wet")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tefs.read(), "no data file"),
        (lambda: tefs.read(RIVER), "not DataFrame"),
        (lambda: tefs.read("a.csv", mising=1), "Did you mean 'missing'"),
        (lambda: tefs.select(RIVER.rain.values, RIVER.flow.values, anomalies=True), "no dates"),
        (lambda: tefs.select(RIVER.rain.values, RIVER.flow.values, trailing_means="4w"), "dates"),
        (lambda: tefs.select(RIVER.rain, RIVER.flow, log_target=True, threshold=1), "log_target"),
        (lambda: tefs.Forecaster(quantiles=[5, 95]), "from 0.01 to 0.99"),
        (lambda: tefs.Forecaster(quantiles=[]), "from 0.01 to 0.99"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(tefs.InputError, match=message):
        call()


def test_chosen_quantiles_are_in_order_and_agree_with_the_usual(forecaster):
    X, y = RIVER[["rain"]][:200], RIVER.flow[:200]
    chosen = forecaster.predict(X, y).dropna("time")
    assert chosen["quantile"].values.tolist() == [0.01, 0.5, 0.95, 0.96, 0.975, 0.99]
    assert (chosen.diff("quantile") > 0).all() and (chosen >= 0).all()
    usual = tefs.Forecaster(2).fit(X, y).predict(X, y).dropna("time")
    assert chosen.sel(quantile=[0.5, 0.95]).equals(usual.sel(quantile=[0.5, 0.95]))


def test_a_forecast_is_drawn_at_its_dates(forecaster):
    X, y = RIVER[["rain"]][:300], RIVER.flow[:300]
    median = forecaster.predict(X, y).sel(quantile=0.5)
    figure = forecaster.plot(X, y, lead=2, steps=10)
    past, coming, observed = figure.axes[0].lines
    assert past.get_ydata().tolist() == median.sel(lead=2, time=past.get_xdata()).values.tolist()
    assert coming.get_ydata().tolist() == [y.iloc[-1], median[-2, 0], median[-1, 1]]
    assert observed.get_ydata().tolist() == y[-10:].tolist()
    pyplot.close(figure)
