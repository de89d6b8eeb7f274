"""A driver's two figures: its response curve, and how its effect fades."""

import numpy as np

from tefs.json_form import Json
from tefs.report.figures import axis, band, figure, line, short, titled
from tefs.selection.result import Driver
from tefs.store.record import Record
from tefs.wording.drivers import Change
from tefs.wording.formats import time_unit

_HEIGHT = 290


def response(record: Record, driver: Driver) -> Json:
    change, traces = Change(record), []
    changed = "chance" if record.classes else record.target
    for curve in driver.response:
        shade = "--orange" if curve.state == "low" else "--blue"
        changes, reach = np.array(curve.changes), 2 * np.array(curve.errors)
        low, best, high = (change.of(changes + side * reach).tolist() for side in (-1, 0, 1))
        stroke = {"dash": "dash" if curve.state == "low" else "solid"}
        hover = {"hovertemplate": "%{x:.3g}: %{y:+.3g}", "mode": "lines+markers"}
        label = f"{short(record.target)} was {short(change.state(curve))}"
        traces += [
            band("", curve.values, low, high, f"{shade}-band") | {"showlegend": False},
            line(label, best, shade, 2, x=curve.values, line=stroke, **hover),
        ]
    varied = f"Change in {driver.feature}" if driver.acts_by_change else driver.feature
    return figure(
        traces,
        _HEIGHT,
        showlegend=len(driver.response) > 1,
        xaxis=axis(titled(varied, record.driver_units.get(driver.feature)), zeroline=False),
        yaxis=axis(titled(f"Change in {changed}", change.units)),
    )


def memory(record: Record, driver: Driver) -> Json:
    """Bars of one pulse's effect by lag, or of the TE by lag if the effect has no one sign."""
    by_lag, title = driver.te_by_lag, "Information, TE (nats)"
    if driver.memory:
        by_lag = {lag: round(100 * share) for lag, share in driver.memory.items()}
        title = "Effect (% of its peak)"
    per_step, unit = time_unit(record.data.step_days)
    bars = {"type": "bar", "marker": {"color": "--blue"}, "name": "", "yhoverformat": ".3~g"}
    ticks = {"dtick": per_step, "tick0": 0} if len(by_lag) < 8 else {}
    return figure(
        [{"x": [lag * per_step for lag in by_lag], "y": [*by_lag.values()], **bars}],
        _HEIGHT,
        xaxis=axis(f"Time after the driver ({unit}s)", zeroline=False, **ticks),
        yaxis=axis(title),
    )
