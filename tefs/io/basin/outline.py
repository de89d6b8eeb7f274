"""Read a basin's outline, or make one from a box, in degrees of longitude and latitude."""

import json
from pathlib import Path

import numpy as np
import pyproj
import shapely

from tefs.arrays import Floats
from tefs.errors import InputError, listing, quietly
from tefs.io import limits
from tefs.io.files import require_file
from tefs.io.options import Region
from tefs.io.read.archives import ARCHIVES, Unpacked
from tefs.io.read.formats import format_of, reading
from tefs.io.warning_log import WarningLog
from tefs.settings import setting

_Shapes = tuple[list[shapely.Geometry], str | None]  # With their coordinate system.


def read_outline(region: Region, crs: str | None, notes: WarningLog) -> shapely.Geometry:
    """All the polygons of the region, merged."""
    if not isinstance(region, Path):
        west, _, east, _ = region
        if 0 < west - east < 180:
            notes.add(
                f"The box runs east from {west:g} round the globe to {east:g}. "
                "Its order is west, south, east, north"
            )
        return _box(*region)
    require_file(region)
    with reading(region.name, "an outline"):
        shapes, declared = _read_shapes(region, region.name)
        parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(shapes)))
        polygons = parts[shapely.area(parts) > 0]
        if not len(polygons):
            raise InputError(
                f"{region.name} holds no polygon. Give the outline of the basin, or a box."
            )
        system = crs or declared
        if system is None:
            notes.add(f"{region.name} names no coordinate system; it was read as degrees")
        polygons = _in_degrees(polygons, system or "EPSG:4326", region.name)
        broken = ~shapely.is_valid(polygons)
        polygons[broken] = shapely.make_valid(polygons[broken], method="structure")
        return shapely.union_all(polygons)


def _box(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    if not (-90 <= south < north <= 90 and west != east and max(abs(west), abs(east)) <= 360):
        raise InputError(
            f"The box {west:g}, {south:g}, {east:g}, {north:g} is not a region. "
            "Give west, south, east and north in degrees."
        )
    return shapely.box(west, south, east + 360 * (east < west), north)


def _read_shapes(path: Path, label: str) -> _Shapes:
    kind = format_of(path)
    if kind in ARCHIVES:
        archive = Unpacked(path, kind, label)
        inside = [
            inner
            for inner in sorted(archive.folder.rglob("[!.]*"))
            if inner.suffix.lower() in (".shp", ".gpkg", ".geojson", ".json")
            and format_of(inner) not in ARCHIVES
        ]
        if len(inside) != 1:
            found = listing(inner.name for inner in inside) or "none"
            raise InputError(f"{label} should hold one outline, but has: {found}. Unpack it.")
        return _read_shapes(inside[0], label)
    # GDAL also opens files that point to other files and to URLs, so it gets only these two.
    if kind in ("shapefile", "SQLite"):
        return _read_with_gdal(path, label)
    limits.check_limit(label, path.stat().st_size, limits.TABLE_BYTES, "bytes", "Simplify it.")
    with reading(label, "GeoJSON, a shapefile or a GeoPackage"):
        document = json.loads(path.read_bytes())
        features = document.get("features", [document])
        geometries = [feature.get("geometry", feature) for feature in features]
        crs = (document.get("crs") or {}).get("properties", {}).get("name", "EPSG:4326")
        return [shapely.geometry.shape(geometry) for geometry in geometries if geometry], crs


def _read_with_gdal(path: Path, label: str) -> _Shapes:
    import pyogrio  # Slow to import, and GeoJSON does without it.

    with quietly():
        layers = [
            n
            for n, kind in pyogrio.list_layers(path)
            if kind and "Point" not in kind and "Line" not in kind
        ]
        if len(layers) > 1:
            raise InputError(f"{label} has the layers {listing(layers)}. Save the basin's alone.")
        meta, _, geometries, _ = pyogrio.raw.read(
            path, layer=layers[0] if layers else 0, columns=[]
        )
    return list(shapely.from_wkb(geometries)), meta["crs"]


def _in_degrees(polygons: np.ndarray, system: str, label: str) -> np.ndarray:
    remedy = f"Set {setting('region_crs')} to the outline's system, such as EPSG:32618."
    try:
        crs = pyproj.CRS(system)
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{label}: '{system[:60]}' is not a coordinate system. {remedy}") from None
    if crs.is_projected:
        # Straight edges bend in degrees. One length for all keeps shared borders the same.
        extent = shapely.box(*shapely.total_bounds(polygons))
        polygons = shapely.segmentize(polygons, extent.length / 100)
    polygons = shapely.transform(polygons, transformer.transform, interleaved=False)
    lon, lat = shapely.get_coordinates(polygons).T
    if not ((np.abs(lon) <= 360).all() and (np.abs(lat) <= 90.001).all()):
        raise InputError(f"{label}: its coordinates are not longitudes and latitudes. {remedy}")

    def east_of_date_line(points: Floats) -> Floats:
        return np.column_stack([points[:, 0] % 360, points[:, 1]])

    # A polygon across the date line jumps from 180 to -180.
    west, _, east, _ = shapely.bounds(polygons).T
    if ((west < -150) & (east > 150) & (east - west < 360)).any() and not (np.abs(lon) < 90).any():
        return shapely.transform(polygons, east_of_date_line)
    return polygons
