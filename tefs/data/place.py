"""Where a basin lies, for the report's map."""

from dataclasses import dataclass

Point = tuple[float, float]
"""Longitude and latitude, in degrees."""


@dataclass(frozen=True)
class Place:
    lon: float
    lat: float
    outline: tuple[Point, ...] = ()
    """Roughly, and of its largest part."""
