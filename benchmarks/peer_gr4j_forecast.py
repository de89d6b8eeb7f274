"""Forecasts of CemaNeige and GR4J, run in the peers' environment by `hindcasts.gr4j`."""

import sys

import grsuite
import numpy as np

_MODEL, _LATITUDE, _WARM_UP_DAYS = "CemaNeigeGR4J", 47.0, 1096


def catchment(dates: np.ndarray, weather: np.ndarray, flow: np.ndarray | None = None) -> object:
    rain, warmth = weather
    day = (dates - dates.astype("datetime64[Y]")).astype(int) + 1
    demand = grsuite.pe_oudin(day, warmth, _LATITUDE, "deg")
    return grsuite.Catchment(dates, rain, demand, flow, warmth, np.full(101, 500.0), n_layers=1)


def forecasts(
    dates: np.ndarray, weather: np.ndarray, flow: np.ndarray, issues: np.ndarray, coming: np.ndarray
) -> np.ndarray:
    """(issues, the day of issue and then the leads). It is calibrated before the first issue."""
    early = slice(issues[0])
    fit = catchment(dates[early], weather[:, early], flow[early]).calibrate(_MODEL, "KGE", "sqrt")
    rows = []
    for issue, own in zip(issues, coming, strict=True):
        known = np.hstack([weather[:, issue - _WARM_UP_DAYS : issue + 1], own])
        days = dates[issue - _WARM_UP_DAYS] + np.arange(known.shape[1])
        run = catchment(days, known).simulate(_MODEL, fit.params, period=(days[365], days[-1]))
        rows.append(run.qsim[-1 - own.shape[1] :])
    return np.array(rows)


if __name__ == "__main__":
    with np.load(sys.argv[1]) as given:
        flows = forecasts(**given)
    np.savez(sys.argv[1], flows=flows)
