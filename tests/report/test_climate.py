"""A monthly grid with a region: its map, its exports, its skill and its methods paragraph."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tefs.config.study import Study
from tefs.export.netcdf import as_maps
from tefs.export.tables import export, history
from tefs.pipeline import scoring
from tefs.report import cell_map, write_for_paper
from tefs.report.pages import basin_page
from tefs.selection.result import Overlap, Region
from tefs.store import Store
from tefs.store.grids import eastward, variable_of
from tefs.wording import forecasts, methods, tables
from tests.support import compute, write_study

LAT, LON = [-10.0, 0.0, 10.0], [-170.0, -160.0, 150.0, 160.0, 170.0, 180.0]
REGION = Region("sst@0,170", -1, 0.9, ((0, 170), (0, 180), (0, -170)))


def with_region(result):
    """Known values in place of the computed ones."""
    record, cells = result.record, result.record.maps["sst"]
    inside = tuple(place in REGION.cells for place in zip(cells.lat, cells.lon, strict=True))
    cells = replace(cells, correlation=tuple(0.1 - 0.9 * own for own in inside), significant=inside)
    crossed = {"folds": 5, "test_from": None, "rows": replace(record.rows, train=119, test=0)}
    return replace(result, record=replace(record, maps={"sst": cells}, regions=[REGION], **crossed))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, time = tmp_path_factory.mktemp("regions"), pd.date_range("2000", periods=120, freq="MS")
    values = np.random.default_rng(0).standard_normal((120, 3, 6))
    xr.DataArray(values, {"time": time, "lat": LAT, "lon": LON}, name="sst").to_netcdf(
        folder / "sst.nc"
    )
    flow = np.random.default_rng(1).normal(0, 0.5, 120) - np.roll(values[:, 1, 4], 1)
    frames = {"a": pd.DataFrame({"flow": flow}, time.rename("date"))}
    path = write_study(folder, frames, basins={"a": ["data/a.csv", "sst.nc"]}, cells=True, lags=1)
    with pytest.MonkeyPatch.context() as patch:
        computed = scoring.score_selection
        patch.setattr(
            "tefs.pipeline.basin.score_selection", lambda *parts: with_region(computed(*parts))
        )
        compute(path)
    return path


@pytest.fixture(scope="module")
def past(study):
    with Store.of(Study.read(study)) as store:
        return store.history("a")


@pytest.fixture
def record(past):
    return past.current.record


@pytest.mark.slow
def test_a_region_across_the_date_line_is_drawn_whole(record):
    (axes,) = cell_map.draw(record, "sst").axes
    assert axes.get_xlim() == (145, 205)
    assert axes.xaxis.get_major_formatter()(190, 0) == "170°W"
    assert axes.collections[0].get_clim() == (-0.8, 0.8)
    (*_, outline), labels = axes.get_legend_handles_labels()
    assert labels[-1].strip() == "sst@0,170: negative, 3 cells, stability 90%"
    corners = outline.get_xydata()
    box = [*np.nanmin(corners, axis=0), *np.nanmax(corners, axis=0)]
    assert box == pytest.approx([165, -5, 195, 5], abs=0.1)
    dots = np.vstack([own.get_xydata() for own in axes.lines if own.get_markersize() < 2])
    assert sorted(dots.tolist()) == [[170, 0], [180, 0], [190, 0]]
    assert axes.patches, "New Guinea's coast is in view"
    assert tables.driver_rows(record)[0]["Stability"] == "90% (region)"


def test_the_map_is_written_for_a_paper(past, record, tmp_path):
    result = replace(past.current, record=replace(record, drivers=[]), predictions={})
    _, written = write_for_paper(result, tmp_path, "svg")
    assert written.name == "map-1-sst.svg"
    assert ">180°</text>" in written.read_text("utf-8")


def test_a_map_without_correlations_shows_transfer_entropy(record):
    cells = replace(record.maps["sst"], correlation=(), significant=())
    (axes,) = cell_map.draw(replace(record, maps={"sst": cells}, regions=[]), "sst").axes
    assert axes.collections[0].get_array().tolist() == list(cells.te)
    assert axes.get_legend() is None


@pytest.mark.parametrize(("centre", "west"), [(0, -180), (180, 0), (90, -90)])
def test_the_globe_is_cut_opposite_its_regions(centre, west):
    lon = np.arange(0.0, 360, 10)
    assert eastward(lon, abs((lon - centre + 180) % 360 - 180) <= 20).min() == west


@pytest.mark.parametrize(
    ("driver", "variable"),
    [("sst@-2.5,175", "sst"), ("sst@0,175_mean_3[t-1]", "sst_mean_3"), ("u@850@0,-5", "u@850")],
)
def test_a_region_finds_its_map(driver, variable):
    assert variable_of(replace(REGION, driver=driver)) == variable


@pytest.mark.parametrize(("table", "prefix"), [("maps", ""), ("results", "map_")])
def test_maps_are_exported_on_their_axes(study, tmp_path, table, prefix):
    export(study, tmp_path / "out.nc", table)
    with xr.open_dataset(tmp_path / "out.nc") as dataset:
        assert (dataset.lat.units, dataset.lon.standard_name) == ("degrees_north", "longitude")
        assert (dataset.lat.values.tolist(), dataset.lon.values.tolist()) == (LAT, LON)
        equator = dataset.sel(lat=0).squeeze()
        for name in ("region", "significant"):
            assert equator[prefix + name].values.tolist() == [1, 0, 0, 0, 1, 1]
        assert equator[prefix + "correlation"].sel(lon=-170) == pytest.approx(-0.8)
        assert equator[prefix + "te"].idxmax() == equator[prefix + "selected"].idxmax() == 170


def test_cells_in_no_rows_are_exported_with_their_places(study, record, tmp_path):
    frame = history(study, "maps").assign(correlation=None, significant=None)
    frame = frame.assign(lat=frame.lat + frame.lon / 100, lon=frame.lon + frame.lat / 100)
    as_maps(frame, {"a": record}).to_netcdf(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as dataset:
        assert dataset.te.lat.values.tolist() == frame.lat.tolist()
        assert dataset.significant.isnull().all()


def test_regions_are_exported_with_their_extent(study):
    (row,) = history(study, "regions").itertuples()
    assert (row.region, row.driver, row.sign, row.stability) == (1, "sst@0,170", -1, 0.9)
    assert (row.cells, row.west, row.east) == (3, 170, -170)


def test_a_cross_validated_page_has_no_test_period(study, past):
    page = basin_page(Study.read(study), "a", past, [])
    assert "Cross-validated in 5 blocks" in page and "(Benjamini and Hochberg, 1995)" in page
    assert "test period" not in page.lower() and "test rows" not in page


def with_skills(record, *by_lead):
    """Each is a lead, with its skill over the last value and over climatology."""
    test, keys = record.forecast.tested[0], ("skill_over_last_value", "skill_over_climatology")
    tested = []
    for lead, *skills in by_lead:
        scores = test.scores["selected"] | dict(zip(keys, skills, strict=True))
        tested.append(replace(test, lead=lead, scores=test.scores | {"selected": scores}))
    return replace(record, forecast=replace(record.forecast, tested=tested))


@pytest.mark.parametrize(
    ("step_days", "skills", "cells", "told"),
    [
        (30.44, (0.5, 0.2), ("0.20", "climatology"), "20% smaller than that of climatology,"),
        (30.44, (0.2, 0.5), ("0.20", "last value"), "20% smaller than that of repeating the"),
        (1, (0.5, 0.2), ("0.50", ""), "50% smaller than that of repeating the last value."),
    ],
)
def test_long_steps_face_the_better_rival(record, step_days, skills, cells, told):
    record = replace(
        with_skills(record, (1, *skills)), data=replace(record.data, step_days=step_days)
    )
    headline = tables.headline(record)
    assert (headline["Skill"], headline["Against"]) == cells
    assert told in forecasts.trust(record)[0]


def test_an_overlap_is_no_skill(record):
    record = replace(
        with_skills(record, (5, 0.6, 0.7), (6, 0.3, 0.1)), overlap=Overlap("rain", 6, 1)
    )
    rows = tables.skill_rows(record)
    assert [(row["Skill"], row["Over climatology"]) for row in rows] == [
        ("overlap", "overlap"),
        ("0.10", "0.10"),
    ]
    first, second, *rest = forecasts.trust(record)
    assert first.startswith("No skill is claimed 5 months ahead")
    assert "6 months ahead, the error is 10% smaller" in second
    assert "smaller" not in " ".join(rest) and not forecasts.gain(record)


def test_seasons_are_told_over_the_new_year(record):
    seasons = {"season": [1, 2, 12], "candidate_season": [6, 7, 8], "lags": [0], "alpha": 0.1}
    yearly = replace(record.data, step_days=365.25)
    record = replace(record, settings=record.settings | seasons, lags=(0,), data=yearly)
    told = " ".join(forecasts.trust(record))
    assert told.startswith("6 months ahead") and "nowcast" not in told
    paragraph = methods.paragraph(record)
    for words in (
        "from December to February for the target, and from June to August for the candidates",
        "at lag 0, given the target at lag 1 and the other selected candidates.",
        "false-discovery rate to 0.1 ",
        "all 119 usable time steps",
        "5 contiguous blocks",
    ):
        assert words in paragraph


@pytest.mark.parametrize(
    ("settings", "told", "cited"),
    [
        ({"preset": "paper"}, "a budget of 100 nats, and no significance test", "Gao"),
        ({"estimator": "ksg", "k": 7}, "from the 7 nearest neighbours", "Frenzel"),
        ({"estimator": "kernel", "alpha": 0.01}, "0.01, against time-shifted", "Singh"),
        ({"estimator": "gaussian"}, "0.05, with Bonferroni's correction", "Barnett"),
    ],
)
def test_the_methods_cite_what_was_used(record, settings, told, cited):
    record = replace(record, settings={"target": "flow", **settings}, maps={}, version="0.2.0")
    paragraph = methods.paragraph(record)
    assert told in paragraph and paragraph.endswith("tefs-pipeline 0.2.0.")
    authors = {reference.split(",")[0] for reference in methods.references(paragraph)}
    assert authors == {"Bonetti", "Schreiber", cited}
