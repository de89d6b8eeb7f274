"""A page's figure, redrawn from its JSON by matplotlib, which needs no browser to write a file.

It knows as much of plotly.js as the figures of a result use.
"""

import re
from functools import cache
from html import unescape
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tefs.arrays import Floats
from tefs.json_form import Json
from tefs.report.figures import legible

_COLUMN, _PAGE = 3.4, 7.0
"""A journal's two widths, in inches."""
_PIXELS_PER_INCH = 120
_POINTS_PER_PIXEL = 0.7
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}


def redrawn(drawing: Json) -> Figure:
    layout = drawing["layout"]
    dated = layout["xaxis"].get("type") == "date"
    size = _PAGE if dated else _COLUMN, layout["height"] / _PIXELS_PER_INCH
    figure = Figure(figsize=size, layout="constrained")
    panels = _panels(figure, layout)
    across = _dates if dated else _numbers
    roles = {trace.get("meta"): trace for trace in drawing["data"]}
    for trace in (own for own in drawing["data"] if own.get("meta") != "suspect"):
        axes = panels[trace.get("yaxis", "y")]
        _trace(axes, trace, across(trace.get("x", drawing.get("x"))), _numbers(trace["y"]))
    for shape in layout.get("shapes", ()):
        _shape(panels, shape)
    if drawing.get("log"):
        _log_scale(panels["y"], _numbers(roles["observed"]["y"]))
    if "suspect" in roles:
        _suspects(panels["y"], roles["suspect"])
    lowest = figure.axes[-1]
    lowest.set_xlabel(_title(layout["xaxis"]))
    figure.align_ylabels()
    if dated:
        # A model's run may start in the year 1, before which there is no room for a margin.
        lowest.set_xlim(left=max(lowest.get_xlim()[0], *_dates(["0001-01-01"])))
        lowest.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4))
        lowest.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif "dtick" in layout["xaxis"]:
        lowest.set_xticks(drawing["data"][0]["x"])
    if layout.get("showlegend", len(drawing["data"]) > 1):
        figure.legend(loc="outside upper left", ncols=5 if dated else 1, frameon=False)
    return figure


def _panels(figure: Figure, layout: Json) -> dict[str, Axes]:
    """One for each y axis, from the top down."""
    given = {key.replace("axis", ""): own for key, own in layout.items() if key.startswith("yaxis")}
    domains = {name: own.get("domain", (0, 1)) for name, own in given.items()}
    names = sorted(given, key=lambda name: -domains[name][0])
    heights = [np.ptp(domains[name]) for name in names]
    column = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for name, axes in zip(names, column, strict=True):
        axis = given[name]
        axes.set_ylabel(_title(axis))
        axes.grid(color=_colour("--line"), linewidth=0.5)
        axes.set_axisbelow(True)
        if "range" in axis:
            axes.set_ylim(axis["range"])
        if "tickvals" in axis:
            axes.set_yticks(axis["tickvals"], map(_plain, axis["ticktext"]))
        elif "nticks" in axis:
            axes.yaxis.set_major_locator(MaxNLocator(axis["nticks"] - 1, steps=[1, 2, 5]))
    return dict(zip(names, column, strict=True))


def _trace(axes: Axes, trace: Json, x: Floats, y: Floats) -> None:
    marker, stroke = trace.get("marker", {}), trace.get("line", {})
    if trace.get("type") == "bar":
        width = 0.8 * min(np.diff(x), default=1)
        axes.bar(x, y, width, color=_colour(marker["color"]), **_name(trace))
    elif trace.get("fill") == "toself":
        shapes = np.split(np.column_stack([x, y]), np.flatnonzero(np.isnan(y)) + 1)[:-1]
        shade = _colour(trace["fillcolor"])
        for count, shape in enumerate(shapes):
            axes.fill(*shape[:-1].T, color=shade, linewidth=0, **({} if count else _name(trace)))
    elif trace.get("fill") == "tozeroy":
        axes.fill_between(x, y, step="mid", **_stroke(stroke), **_name(trace))
    else:
        style = _stroke({"color": marker.get("color")} | stroke)
        if "lines" not in trace["mode"]:
            style["linestyle"] = "none"
        if "markers" in trace["mode"]:
            size = _POINTS_PER_PIXEL * marker.get("size", 6)
            style |= {"marker": marker.get("symbol", "o"), "markersize": size}
        axes.plot(x, y, **style, **_name(trace))


def _shape(panels: dict[str, Axes], shape: Json) -> None:
    if shape["type"] == "line":
        axes, stroke = panels["y"], _stroke(shape["line"])
        axes.axhline(shape["y0"], **stroke)
        label, place = _plain(shape["label"]["text"]), axes.get_yaxis_transform()
        axes.annotate(label, (0.01, shape["y0"]), xycoords=place, va="bottom", c=stroke["color"])
        return
    for axes in panels.values():
        axes.axvspan(*_dates([shape["x0"], shape["x1"]]), **_stroke(shape["line"]), zorder=0)


def _log_scale(axes: Axes, observed: Floats) -> None:
    """From the lowest value observed, since a band may reach down to next to nothing."""
    lowest = observed[observed > 0].min()
    if (observed == 0).any():
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(lowest)), linscale=0.4)
        axes.set_ylim(bottom=-lowest / 20)
    else:
        axes.set_yscale("log")
        axes.set_ylim(bottom=lowest / 1.5)
    axes.yaxis.set_major_formatter("{x:,g}")


def _suspects(axes: Axes, trace: Json) -> None:
    """They do not widen the frame. Of those beyond it, the farthest is given in words."""
    x, y = _dates(trace["x"]), _numbers(trace["y"])
    low, high = axes.set_ylim(axes.get_ylim())
    _trace(axes, trace, x, y)
    style = {"xycoords": axes.get_xaxis_transform(), "c": _colour("--red"), "ha": "right"}
    if y.max() > high:
        axes.annotate(f"Suspect: {y.max():,g} ↑", (x[y.argmax()], 1), va="top", **style)
    if y.min() < low:
        axes.annotate(f"Suspect: {y.min():,g} ↓", (x[y.argmin()], 0), va="bottom", **style)


def _name(trace: Json) -> dict[str, Any]:
    """The legend's label. It starts with a space, or matplotlib would drop one like `_x`."""
    return {"label": f" {_plain(trace['name'])}"} if trace.get("showlegend", True) else {}


def _stroke(line: Json) -> dict[str, Any]:
    return {
        "color": _colour(line["color"]),
        "linewidth": _POINTS_PER_PIXEL * line.get("width", 1),
        "linestyle": _DASHES[line.get("dash", "solid")],
    }


def _title(axis: Json) -> str:
    """An axis title without the page's "(no units given)", which has no place in a paper."""
    return re.sub(r" \(no units( given)?\)$", "", _plain(axis["title"]["text"]))


def _plain(text: str) -> str:
    return legible(unescape(text))


def _numbers(values: list[Any]) -> Floats:
    return np.array(values, dtype=float)


def _dates(stamps: list[str | None]) -> Floats:
    """A date that only a model's calendar has, such as 30 February, is drawn on the 28th."""
    given = pd.Series(stamps, dtype=str)
    real, sure = (
        pd.to_datetime(own, format="ISO8601", errors="coerce")
        for own in (given, given.str[:8] + "28")
    )
    return date2num(real.fillna(sure).to_numpy())


@cache
def _colour(variable: str) -> Any:
    """A colour of the pages' light theme, which the style sheet gives first."""
    sheet = resources.files(__package__).joinpath("templates/style.css").read_text("utf-8")
    value = re.findall(rf"{variable}: ([^;]+);", sheet)[0]
    if value.startswith("#"):
        return value
    *shade, opacity = map(float, re.findall(r"[\d.]+", value))
    return (*(part / 255 for part in shade), opacity)
