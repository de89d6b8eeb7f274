"""Where a basin lies, for the report's map."""

import re
from dataclasses import dataclass

# The names that coordinates go by.
LATITUDE = re.compile(r"(.*_)?(lat|latitude)s?|xlat|latitude_.*")
LONGITUDE = re.compile(r"(.*_)?(lon|long|lng|longitude)s?|xlong|longitude_.*")

Point = tuple[float, float]  # Longitude and latitude, in degrees.


@dataclass(frozen=True)
class Place:
    lon: float
    lat: float
    outline: tuple[Point, ...] = ()
    """A simplified outline of the basin's largest part."""
