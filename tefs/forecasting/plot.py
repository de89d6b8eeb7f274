"""A forecast as a figure, for notebooks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

from tefs.arrays import Floats

_PAST, _COMING = "#0072b2", "#d55e00"


def plot_forecast(forecast: xr.DataArray, observed: Floats, lead: int, steps: int) -> Figure:
    """The last `steps` at one lead, and then every lead from the newest value."""
    times = forecast.time.values
    # Matplotlib has no model calendars.
    is_plain = times.dtype.kind in "Miuf"
    times = times if is_plain else np.arange(len(times))
    now = len(observed) - 1
    past, leads = np.arange(max(now + 1 - steps, 0), now + 1), forecast.lead.values
    figure, axes = pyplot.subplots(figsize=(8, 3.4), layout="constrained")
    earlier = forecast.sel(lead=lead).values[past]
    coming = forecast.values[now + leads, np.arange(len(leads))]
    ahead = f"{lead} step{'s' * (lead > 1)} ahead"
    if "class" in forecast.dims:
        classes = list(enumerate(forecast["class"].values))
        # Of two, one is the mirror of the other.
        for at, name in classes[len(classes) == 2 :]:
            (line,) = axes.plot(times[past], earlier[:, at], label=f"{name}, {ahead}")
            axes.plot(times[now + leads], coming[:, at], "o--", color=line.get_color(), ms=3)
        axes.set(ylabel="Probability", ylim=(-0.02, 1.02))
    else:
        levels = forecast["quantile"].values
        _draw_band(axes, times[past], earlier, levels, _PAST, ahead)
        # The fan opens from the newest value, so that even one lead has a width.
        fan = np.vstack([np.full(len(levels), observed[now]), coming])
        _draw_band(axes, times[np.r_[now, now + leads]], fan, levels, _COMING, "Coming steps")
        axes.plot(times[past], observed[past], "k.-", lw=0.8, ms=3, label="Observed")
        units = f" ({forecast.units})" if "units" in forecast.attrs else ""
        axes.set_ylabel(f"{forecast.name}{units}", parse_math=False)
        if len(levels) > 1:
            title = f"Bands between the quantiles {levels[0]:g} and {levels[-1]:g}"
            axes.set_title(title, loc="right", fontsize="small")
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    else:
        axes.set_xlabel("Time" if is_plain else "Step")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_band(
    axes: Any, times: Any, values: Floats, levels: Floats, colour: str, label: str
) -> None:
    """Shade each pair of quantiles from the outside in, and draw the one nearest the median."""
    for at in range(len(levels) // 2):
        axes.fill_between(times, values[:, at], values[:, -1 - at], color=colour, alpha=0.15, lw=0)
    middle = int(np.argmin(np.abs(levels - 0.5)))
    which = "median" if levels[middle] == 0.5 else f"quantile {levels[middle]:g}"
    axes.plot(times, values[:, middle], color=colour, lw=1.2, label=f"{label}, {which}")
