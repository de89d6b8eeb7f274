"""A basin's place: by the target's coordinates, else by its outline, else by a driver's."""

from collections.abc import Sequence

from tefs.data.loading.basin.reduce import BasinReducer
from tefs.data.loading.read.model import Field, Members
from tefs.data.place import Place, Point
from tefs.errors import InputError

_DECIMALS = 4
_DETAIL = 0.01
"""Of the outline's width."""


def locate(target: Field, fields: Sequence[Field], basin: BasinReducer) -> Place | None:
    centre, outline = _centre_and_outline(basin)
    own, *others = (_point(field, basin.member) for field in (target, *fields))
    if not (point := next(filter(None, (own, centre, *others)), None)):
        return None
    return Place(round(point[0], _DECIMALS), round(point[1], _DECIMALS), outline)


def _centre_and_outline(basin: BasinReducer) -> tuple[Point | None, tuple[Point, ...]]:
    if basin.region is None:
        return None, ()
    import shapely

    try:
        part = max(shapely.get_parts(basin.outline), key=shapely.area)
    except InputError as fault:
        # No grid has needed the outline, or the basin would have failed by now.
        basin.notes.add(str(fault).removesuffix("."))
        return None, ()
    west, south, east, north = part.bounds
    rough = part.simplify(_DETAIL * max(east - west, north - south))
    corners = shapely.get_coordinates(rough.exterior).round(_DECIMALS).tolist()
    return part.representative_point().coords[0], tuple(map(tuple, corners))


def _point(field: Field, member: str | None) -> Point | None:
    """None for a series that is of many places, or of no known one."""
    space, point = field.space, field.point
    if space and space.lon is not None and space.lat is not None:
        at = space.position(member) if isinstance(space, Members) else None
        if at is not None or space.lon.size == space.lat.size == 1:
            point = space.lon.item(at or 0), space.lat.item(at or 0)
    return point if point and abs(point[0]) <= 360 and abs(point[1]) <= 90 else None
