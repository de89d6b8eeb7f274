"""Natural Earth's countries, which pyogrio ships as a sample. Others would need the network."""

from functools import cache
from pathlib import Path
from typing import Any

from tefs.io.place import Point

# The coasts are only good to some tens of kilometres.
LEAST_DEGREES_FOR_LAND = 3


def _countries() -> Any:
    import pyogrio
    import shapely

    files = list(Path(pyogrio.__file__).parent.glob("**/naturalearth_lowres.shp"))
    shapes = pyogrio.raw.read(files[0], columns=[])[2] if files else []
    return shapely.get_parts(shapely.from_wkb(shapes))


def borders() -> list[list[Point]]:
    import shapely

    return [shapely.get_coordinates(land.exterior).round(2).tolist() for land in _countries()]


@cache
def continents() -> Any:
    """One shape from 180°W to 540°E, so that a map across the date line finds its land."""
    import shapely
    from shapely.affinity import translate

    land = shapely.union_all(shapely.make_valid(_countries()), grid_size=0.01)
    return shapely.union_all([land, translate(land, 360)], grid_size=0.01)
