"""What all figures share. A figure is plotly.js's JSON, which static/figures.js draws.

A colour such as `--blue` is a variable of style.css, so figures follow the reader's dark mode.
"""

from collections.abc import Hashable, Sequence
from html import escape
from typing import Any

from tefs.json_form import Json
from tefs.wording.formats import readable

Values = Sequence[float | None]
_LONGEST_NAME = 26
_COLOURS = ("--blue", "--orange", "--green", "--pink", "--sky", "--yellow", "--red")
OWN_COLOURS = len(_COLOURS)
LEGEND = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}


def text(given: Hashable) -> str:
    """Escaped for Plotly, which would read tags and %{fields} in a label."""
    return escape(str(given), quote=False).replace("%", "&#37;")


def legible(given: str) -> str:
    """Control characters become spaces, since they make an SVG file unreadable."""
    return "".join(letter if letter.isprintable() else " " for letter in given)


def short(name: Hashable) -> str:
    whole, half = str(name), _LONGEST_NAME // 2
    return whole if len(whole) <= _LONGEST_NAME else f"{whole[:half]}…{whole[1 - half :]}"


def titled(name: Hashable, units: str | None) -> str:
    """An axis title: the name and its units, unless the name holds them, as prcp(mm/day) does."""
    has_units = units and short(name).endswith((f"({units})", f"[{units}]"))
    return short(name) if has_units else f"{short(name)} ({readable(units) or 'no units given'})"


def colour(rank: int) -> str:
    return _COLOURS[rank] if rank < OWN_COLOURS else "--grey"


def axis(title: str, **more: Any) -> Json:
    fixed: Json = {"gridcolor": "--line", "zerolinecolor": "--grey", "automargin": True}
    fixed |= {"exponentformat": "power", "minexponent": 5}
    return {"title": {"text": text(title), "standoff": 8}, "fixedrange": True, **fixed, **more}


def line(name: Hashable, y: Values, shade: str, width: float = 1.5, **more: Any) -> Json:
    stroke = {"color": shade, "width": width, **more.pop("line", {})}
    return {"name": text(name), "y": y, "mode": "lines", "line": stroke, **more}


def band(name: str, x: Sequence[Any], low: Values, high: Values, shade: str) -> Json:
    """One shape for each unbroken stretch, since a fill would bridge the gaps."""
    across: list[Any] = []
    heights: list[float | None] = []
    start = 0
    for stop in [*(at for at, edge in enumerate(low) if edge is None), len(low)]:
        if stop > start:
            across += [*x[start:stop], *x[start:stop][::-1], None]
            heights += [*high[start:stop], *low[start:stop][::-1], None]
        start = stop + 1
    filled = {"fill": "toself", "fillcolor": shade, "hoverinfo": "skip"}
    return line(name, heights, shade, 0, x=across, **filled)


def figure(traces: list[Json], height: int, **layout: Any) -> Json:
    frame = {
        "height": height,
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "paper_bgcolor": "--card",
        "plot_bgcolor": "--card",
        "font": {"color": "--ink", "family": "system-ui, sans-serif", "size": 12},
        "hoverlabel": {"bgcolor": "--card", "font": {"color": "--ink"}, "namelength": -1},
        "legend": LEGEND,
        "dragmode": False,
    }
    return {"data": traces, "layout": frame | layout}
