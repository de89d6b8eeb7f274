"""A selected cell's region, the map of significance, and cross-validation on a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import tefs
from benchmarks.short_records import ocean
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tefs.selection.regions import connected_to, discoveries
from tefs.wording import drivers

pytestmark = pytest.mark.slow


def places_of(lats, lons):
    return np.stack(np.meshgrid(lats, lons, indexing="ij"), axis=-1).reshape(-1, 2)


def test_discoveries_are_those_of_scipy():
    p_values = np.random.default_rng(0).random(300) ** 3
    expected = stats.false_discovery_control(p_values) <= 0.05
    assert (discoveries(np.log(p_values), 0.05) == expected).all() and 20 < expected.sum() < 280


@pytest.mark.parametrize("turn", [0, 0.4])
def test_connected_cells_are_those_of_image_labelling(turn):
    allowed = np.random.default_rng(1).random((20, 30)) < 0.42
    labels = ndimage.label(allowed, np.ones((3, 3)))[0].ravel()
    largest = labels == np.bincount(labels)[1:].argmax() + 1
    places = places_of(np.arange(20.0), np.arange(30.0) * (1 if turn else 2.5) - 40)
    places = places @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    start = np.arange(600) == largest.argmax()
    assert (connected_to(start, allowed.ravel(), places) == largest).all()


@pytest.mark.parametrize("west", [-180, 0])
def test_a_whole_circle_closes_and_a_continent_parts(west):
    lons = west + np.delete(np.arange(0.0, 360, 10), [10, 11])
    reached = connected_to(lons == west, lons != west + 300, places_of([0.0], lons))
    assert (lons[reached] - west).tolist() == [*range(0, 100, 10), *range(310, 360, 10)]


@pytest.mark.parametrize("options", [{}, {"single_lags": True}, {"estimator": "gaussian"}])
def test_a_region_crosses_the_date_line_and_is_stable(options):
    sst, rain = ocean(13, 36, seed=0, years=45)
    result = tefs.select(sst, rain, season=[1], **options)
    (region,) = result.regions
    assert (region.driver, region.sign) == (result.selected[0], -1) and region.stability >= 0.9
    assert {(0, 170), (0, -180), (0, -170)} <= set(region.cells)
    assert all(abs(lat) <= 20 and abs(lon) >= 120 for lat, lon in region.cells)
    cells = result.maps["sst"]
    centre = list(zip(cells.lat, cells.lon, strict=True)).index((0, -180))
    plain = np.corrcoef(sst.sel(lat=0, lon=-180), rain)[0, 1]
    assert cells.significant[centre] and cells.correlation[centre] == pytest.approx(plain, abs=0.04)
    assert len(region.cells) <= sum(cells.significant) < 1.5 * len(region.cells)


def test_two_patterns_that_touch_keep_their_own_regions_and_signs():
    sst, rain = ocean(13, 36, seed=2, years=90)
    second = pd.Series(np.random.default_rng(9).standard_normal(90), rain.index)
    north = (abs(sst.lat - 30) <= 10) & (abs(sst.lon) >= 160)
    sst = sst + 4 * north * second.rename_axis("time").to_xarray()
    regions = tefs.select(sst.rename("sst"), rain + second, season=[1]).regions
    lats = {region.sign: {lat for lat, _ in region.cells} for region in regions}
    assert len(regions) == 2 and lats[1] == {20, 30, 40} and max(lats[-1]) < 20


def result_of(folder, sst, rain, **keys):
    sst.to_netcdf(folder / "sst.nc")
    rain.to_csv(folder / "rain.csv", index_label="date")
    analysis = Analysis.model_validate({"target": "rain", "season": [1], "cells": True, **keys})
    return analyse(basin_at([folder / "rain.csv", folder / "sst.nc"], analysis, None), LocalPool(1))


def test_cross_validation_scores_every_row_and_tells_the_region(tmp_path):
    result = result_of(tmp_path, *ocean(13, 36, seed=0, years=45))
    record = result.record
    assert (record.folds, record.rows.train, record.rows.test) == (5, 44, 0)
    assert len(set(result.predictions["time"])) == record.forecast.tested[0].rows == 44
    assert 0.4 < record.scores["selected"]["r2"] < 0.8
    assert "°E to 1" in drivers.families(record)[0] and "°W. " in drivers.families(record)[0]


@pytest.mark.parametrize("keys", [{}, {"threshold": 0}])
def test_a_selection_that_only_fits_noise_gets_no_cross_validated_skill(tmp_path, keys):
    sst, rain = ocean(13, 36, seed=0, years=45)
    rain[:] = np.random.default_rng(0).permutation(rain)
    record = result_of(tmp_path, sst, rain, budget=100, max_features=3, lags=[0], **keys).record
    assert len(record.selected) == 3 and record.gain.low < 0
    assert record.forecast.tested[0].scores["selected"]["skill_over_climatology"] < 0


def test_years_before_the_grid_begins_do_not_change_the_scores(tmp_path):
    sst, rain = ocean(7, 18, seed=0, years=60)
    rain[:28] -= 5
    whole, cut = (result_of(tmp_path, sst[30:], own).record for own in (rain, rain[29:]))
    ours, fair = (one.forecast.tested[0].scores["selected"] for one in (whole, cut))
    assert ours["skill_over_climatology"] == pytest.approx(fair["skill_over_climatology"], abs=0.05)


def test_what_a_fold_predicts_does_not_depend_on_its_own_target(tmp_path):
    sst, rain = ocean(13, 36, seed=0, years=45)
    before = result_of(tmp_path, sst, rain).predictions["selected"]
    rain.iloc[-1] += 30
    after = result_of(tmp_path, sst, rain).predictions["selected"]
    assert after[-8:] == before[-8:] and after[:8] != before[:8]
