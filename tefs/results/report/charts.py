"""The geometry of the charts, in percent of their box. The templates draw them.

Labels are page text and not part of a picture, so they keep their size on a phone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor, log10

import numpy as np

from tefs.selection.result import Curve

_MOST_POINTS = 1200
_TICKS = 4


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    left: float
    width: float


@dataclass(frozen=True)
class Lines:
    paths: dict[str, str]
    """SVG path data for each series, in a box of 100 by 100."""
    ticks: list[tuple[float, str]]
    """The height from the top, and the label, of each grid line."""
    labels: list[str]
    """At the left, middle and right."""


def bars(
    values: Mapping[str, float], names: Sequence[str], scale: Sequence[float] = ()
) -> list[Bar]:
    """Bars from zero. Charts that are given the same `scale` of values can be compared."""
    shown = [values[name] for name in names]
    low, high = min(0, *shown, *scale), max(0, *shown, *scale)
    unit = 100 / (high - low or 1)
    return [
        Bar(name, value, round((min(value, 0) - low) * unit, 1), round(abs(value) * unit, 1))
        for name, value in zip(names, shown, strict=True)
    ]


def lines(
    labels: Sequence[str],
    series: Mapping[str, Sequence[float | None]],
    last: int | None = None,
    across: Sequence[float] | None = None,
) -> Lines | None:
    """Of the `last` points, or all. A long series keeps each stretch's highest and lowest.

    The points are evenly spaced, unless `across` gives their places.
    """
    labels = labels[-last:] if last else labels
    values = {
        name: np.array(points[-len(labels) :], dtype=float) for name, points in series.items()
    }
    pooled = np.concatenate(list(values.values()))
    if len(labels) < 2 or np.isnan(pooled).all():
        return None
    marks = ticks(float(np.nanmin(pooled)), float(np.nanmax(pooled)))
    unit = 100 / (marks[-1] - marks[0])
    x = np.array(across or range(len(labels)), dtype=float)
    x = 100 * (x - x[0]) / (x[-1] - x[0])
    paths = {}
    for name, points in values.items():
        kept = _extremes(points)
        pairs = zip(x[kept].tolist(), ((marks[-1] - points[kept]) * unit).tolist(), strict=True)
        if len(kept):
            paths[name] = "M" + " ".join(f"{across:.2f},{down:.1f}" for across, down in pairs)
    grid = [(round((marks[-1] - mark) * unit, 1), f"{mark:z.6g}") for mark in marks]
    middle = [labels[len(labels) // 2]] if len(labels) > 10 else []
    return Lines(paths, grid, [labels[0], *middle, labels[-1]])


def response(curves: Sequence[Curve]) -> Lines | None:
    values = curves[0].values
    changes: dict[str, Sequence[float]] = {curve.state: curve.changes for curve in curves}
    drawn = lines([""] * len(values), changes, across=values)
    ends = np.linspace(values[0], values[-1], 3)
    return drawn and replace(drawn, labels=[f"{value:z.3g}" for value in ends])


def ticks(low: float, high: float) -> list[float]:
    """Round numbers, evenly spaced, that enclose the range."""
    rough = (high - low or abs(high) or 1) / _TICKS
    power = 10.0 ** floor(log10(rough))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= rough)
    return [step * count for count in range(floor(low / step), floor(high / step) + 2)]


def _extremes(points: np.ndarray) -> np.ndarray:
    present = np.flatnonzero(~np.isnan(points))
    if len(present) <= _MOST_POINTS:
        return present
    stretches = np.array_split(present, _MOST_POINTS // 2)
    return np.unique(
        [part[pick(points[part])] for part in stretches for pick in (np.argmin, np.argmax)]
    )
