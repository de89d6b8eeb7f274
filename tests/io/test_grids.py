"""Grids averaged over a basin, or kept as cells."""

import shutil

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tefs.errors import InputError
from tefs.io.align import cells
from tefs.io.basin import tiles
from tests.io.files import (
    grid_dataset,
    load,
    save,
    time_axis,
    warned,
    write,
    write_outline,
    write_series,
)

VALUES = np.arange(12.0).reshape(1, 3, 4)
LAT, LON = [10, 20, 30], [-15, -5, 5, 15]


def band(south, north):
    return np.sin(np.radians(north)) - np.sin(np.radians(south))


def mean(path, region, **keys):
    return load(path, region=region, **keys)["q"].item()


@pytest.fixture
def grid(tmp_path):
    return save(grid_dataset(VALUES, LAT, LON), tmp_path / "grid.nc")


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda grid: grid,
        lambda grid: grid.sortby("lat", ascending=False),
        lambda grid: grid.assign_coords(lon=grid.lon % 360),
        lambda grid: grid.assign_coords(lon=grid.lon % 360).sortby("lon"),
        lambda grid: grid.transpose("lon", "time", "lat"),
    ],
)
@pytest.mark.parametrize("box", [(-5, 10, 10, 25), (355, 10, 10, 25)])
def test_overlap_in_any_order_and_convention(tmp_path, rearrange, box):
    path = save(rearrange(grid_dataset(VALUES, LAT, LON)), tmp_path / "grid.nc")
    weights = np.outer([band(10, 15), band(15, 25)], [5, 10])
    assert mean(path, box) == pytest.approx(np.average(VALUES[0, :2, 1:3], weights=weights))


def test_basin_smaller_than_a_cell(grid, tmp_path):
    assert mean(
        grid, write_outline(tmp_path / "b.geojson", [(1, 16), (2, 16), (2, 17)])
    ) == pytest.approx(6)


def test_a_ragged_outline_on_a_fine_grid(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    radii = np.random.default_rng(0).uniform(0.1, 0.45, 60)
    ring = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    axis = np.linspace(-0.5, 0.5, 81)
    path = save(grid_dataset(np.tile(axis, (1, 81, 1)), axis, axis), tmp_path / "a.nc")
    data = load(path, region=write_outline(tmp_path / "b.geojson", ring.tolist()))
    assert data["q"].item() == pytest.approx(shapely.Polygon(ring).centroid.x, abs=1e-4)
    assert data.attrs["warnings"] == []


def test_no_region_means_every_cell_by_area(grid):
    data = load(grid)
    weights = [band(5, 15), band(15, 25), band(25, 35)]
    assert data["q"].item() == pytest.approx(np.average(VALUES[0].mean(axis=1), weights=weights))
    assert warned(data, "all 12 cells")


def test_outside_and_partly_outside(grid):
    with pytest.raises(InputError, match=r"grid\.nc: the region.*lies outside the grid"):
        load(grid, region=(100, 10, 110, 20))
    assert warned(load(grid, region=(10, 5, 50, 15)), "cover 25.0% of the region")
    with pytest.raises(InputError, match="west, south, east and north"):
        load(grid, region=(0, 20, 10, 10))


def test_missing_cells(tmp_path):
    values = [[[np.nan, 1, 2, 6]], [[np.nan, -9999, 2, 6]], [[np.nan, np.nan, np.nan, 6]]]
    data = load(save(grid_dataset(values, [0], LON), tmp_path / "a.nc"), region=(-20, -1, 20, 1))
    assert_allclose(data["q"], [3, 4, np.nan])
    assert warned(data, "cover 75.0%")


def test_outline_across_the_date_line(tmp_path):
    path = save(grid_dataset([[[1, 2, 4, 8]]], [0], [165, 175, 185, 195]), tmp_path / "a.nc")
    ring = [(175, -1), (-175, -1), (-175, 1), (175, 1)]
    assert mean(path, write_outline(tmp_path / "b.geojson", ring)) == pytest.approx(3)


@pytest.mark.parametrize("name", ["basin.shp", "basin.gpkg", "basin.zip"])
def test_projected_outlines(grid, tmp_path, name):
    folder = tmp_path / "outline"
    folder.mkdir()
    halves = [shapely.box(x, 2_000_000, x + 20_000, 2_050_000) for x in (480_000, 500_000)]
    path = folder / name.replace("zip", "shp")
    pyogrio.raw.write(
        path, shapely.to_wkb(halves), [], [], geometry_type="Polygon", crs="EPSG:32631"
    )
    if name.endswith("zip"):
        shutil.make_archive(tmp_path / "basin", "zip", folder)
        path = tmp_path / name
    assert mean(grid, path) == pytest.approx(6)


def test_outline_in_metres_needs_its_system(grid, tmp_path):
    path = write_outline(tmp_path / "b.geojson", [(5e5, 2e6), (5.1e5, 2e6), (5e5, 2.1e6)])
    with pytest.raises(InputError, match="--region-crs"):
        mean(grid, path)
    assert mean(grid, path, region_crs="EPSG:32631") == pytest.approx(6)


@pytest.mark.parametrize("text", ["", "[1]", '{"type": "Point", "coordinates": [1, 2]}', "<xml/>"])
def test_files_that_are_no_outline(grid, tmp_path, text):
    with pytest.raises(InputError, match=r"b\.geojson"):
        mean(grid, write(tmp_path / "b.geojson", text))


@pytest.mark.parametrize("located_by", ["coordinates", "mapping", "nothing"])
def test_rotated_pole(tmp_path, located_by):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    rlat, rlon = np.arange(3.0) - 5, np.arange(4.0) - 12
    to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), 4326, always_xy=True)
    dataset = xr.Dataset(
        {"q": (("time", "rlat", "rlon"), VALUES)}, time_axis([0]) | {"rlat": rlat, "rlon": rlon}
    )
    if located_by == "coordinates":
        lon, lat = to_degrees.transform(*np.meshgrid(rlon, rlat))
        dataset = dataset.assign_coords(lon=(("rlat", "rlon"), lon), lat=(("rlat", "rlon"), lat))
    if located_by == "mapping":
        dataset["pole"] = (), 0, pole
        dataset["q"].attrs["grid_mapping"] = "pole"
    path = save(dataset, tmp_path / "a.nc")
    # Astride the edge between the cells that hold 5 and 6.
    ring = to_degrees.transform([-10.8, -10.2, -10.2, -10.8], [-4.2, -4.2, -3.8, -3.8])
    outline = write_outline(tmp_path / "b.geojson", list(zip(*ring, strict=True)))
    if located_by == "nothing":
        with pytest.raises(InputError, match="no latitudes and longitudes"):
            mean(path, outline)
    else:
        assert mean(path, outline) == pytest.approx(5.5, abs=0.01)


def test_the_mean_does_not_depend_on_the_tiles(tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(9, 3, 4))
    path = save(
        grid_dataset(values, LAT, LON), tmp_path / "a.nc", encoding={"q": {"chunksizes": (4, 1, 4)}}
    )
    outline = write_outline(tmp_path / "b.geojson", [(-9, 6), (19, 6), (19, 34)])
    whole = load(path, region=outline)["q"]
    monkeypatch.setattr(tiles, "TILE_VALUES", 13)
    assert_allclose(load(path, region=outline)["q"], whole)


def test_cells_stay_lazy_and_follow_the_target(tmp_path, monkeypatch):
    values = np.arange(6 * 12.0).reshape(6, 3, 4)
    whole = grid_dataset(values, LAT, LON, name="rain")
    whole["heat"] = -whole["rain"]
    halves = [save(whole.isel(time=slice(n, n + 3)), tmp_path / f"{n}.nc") for n in (0, 3)]
    flow = write_series(tmp_path / "flow.csv", freq="2D", q=[1, 2, 3, 4])
    monkeypatch.setattr(cells, "TILE_VALUES", 18)
    data = load(flow, *halves, region=(-5, 10, 10, 25), cells=True)
    rain = data["rain"]
    assert warned(load(*halves, target="rain"), "0.nc, 3.nc: with no region")
    assert rain.chunks == ((3, 1), (4,))
    assert_array_equal(rain["rain_cell_lon"], [-5, 5, -5, 5])
    assert_array_equal(rain["rain_cell_lat"], [10, 10, 20, 20])
    computed, heat = data.compute(scheduler="synchronous")[["rain", "heat"]].values()
    assert_array_equal(heat, -computed / 2)
    assert_array_equal(computed[:, :3], values[:, :2, 1:3].reshape(3, 2, 4).sum(axis=1).T)
    assert computed[:, 3].isnull().all()
    save(whole, halves[0])  # Would fail if the file were still open.


@pytest.mark.parametrize("tile", [5, 24, 70, 10_000])
def test_cells_are_read_once_whatever_the_tiles(tmp_path, monkeypatch, tile):
    values = np.random.default_rng(0).random((6, 3, 4))
    values[2, 1, 3] = -9999
    grid = save(grid_dataset(values, LAT, LON, name="heat"), tmp_path / "grid.nc")
    flow = write_series(tmp_path / "flow.csv", q=[1, 2, 3, 4, 5, 6])
    monkeypatch.setattr(cells, "TILE_VALUES", 30)
    monkeypatch.setattr(tiles, "TILE_VALUES", tile)
    data = load(flow, grid, cells=True)
    grid.unlink()
    assert warned(data, "-9999 was taken as missing")
    expected = np.where(values < 0, np.nan, values).reshape(6, -1).T
    assert_array_equal(data["heat"].compute(scheduler="synchronous"), expected)
