"""Tables of gauges, as their providers and spreadsheets write them. The rows are made up."""

import pytest

from tefs import InputError
from tefs.config.gauges import attributes_of, gauges_of
from tefs.config.study import Study
from tests.support import write_study


def places(folder, text, basins=("01234500",), encoding="utf-8"):
    (folder / "gauges.txt").write_text(text, encoding)
    found = gauges_of(Study.read(write_study(folder, {}, gauges="gauges.*")), basins)
    return {name: (gauge.place.lon, gauge.place.lat) for name, gauge in found.items()}


@pytest.mark.parametrize(
    "text",
    [
        "gauge_id;gauge_lat;gauge_lon;elev_mean\n01234500;44.5;-67.25;92\n",
        'gauge_id,gauge_name,gauge_lon,gauge_lat\n1234500,"Ash, at Mill",-67.25,44.5\n',
        "Stations\n\nID;Latitude (°N);Longitude (°E)\r\n01234500;44,5;-67,25\r\n;;\r\n",
        "# remark\nsite_no\tdec_lat_va\tdec_long_va\n15s\t16s\t16s\n01234500\t44.5\t-67.25\n",
        "  station   lat   lon\n 01234500  4.45E+01  -67.25\n",
        "station_id,lat_outlet,long_outlet,lat_centroid,long_centroid\n01234500,44.5,-67.25,45,-68\n",
        "id,q_long_term,lat_std,lon_std,lat,lon\n01234500,12,0.1,0.2,44.5,-67.25\n",
        "upstream,gauge_id,lat,lon\n01234500,01239999,40,-60\n,01234500,44.5,-67.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_layouts(tmp_path, text, encoding):
    assert places(tmp_path, text, encoding=encoding) == {"01234500": (-67.25, 44.5)}


def test_an_id_may_be_part_of_a_name_and_a_place_may_be_unknown(tmp_path):
    text = "id,lat,lon\n01234500,1,2\nAsh,3,4\nash,5,6\nelm,-999,-999\noak,,\n"
    assert places(tmp_path, text, ["01234500_streamflow", "ash", "elm", "oak", "fir"]) == {
        "01234500_streamflow": (2, 1),
        "ash": (6, 5),
    }


def test_a_whole_name_outranks_an_id_within_it(tmp_path):
    text = "id,lat,lon\n68005,1,2\ngb_68005,3,4\nde_68005,5,6\n"
    assert places(tmp_path, text, ["gb_68005"]) == {"gb_68005": (4, 3)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,lat,lon\n01234500,2650000,4300000\n", "line 2: '4300000' is no longitude"),
        ("id,lat,lon\n01234500,44.5N,67.25W\n", "decimal degrees"),
        ("id,lat,lon\n01234500,44,5,-67,25\n", "line 2 has 5 fields"),
        ("id,lat,lon\n01234500,1,2\n01234500,3,4\n", "line 3: '01234500' has a second place"),
        ("01234400,1,2\n01234500,3,4\n", "no header: it begins with a basin"),
        ("Not now", "no header with rows below it"),
        ("01234500,1,2\n01234600,3,4\n", "no header: it begins with a basin"),
        ("id,lat,lon\n999,1,2\n", "no row describes a basin"),
        ("PK\3\4\x14\0\0\0x1", "Save the table of gauges as CSV"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        places(tmp_path, text)


def study_with(folder, tables, **keys):
    for name, text in tables.items():
        (folder / name).write_text(text)
    return Study.read(write_study(folder, {}, gauges=list(tables), **keys))


@pytest.mark.parametrize(
    "text",
    [
        "gauge_id,snow\n01234500,0.25\n",
        "gauge_id,snow\ncamels_01234500,0.25\ncamels_01234600,0.5\n",
        ",snow\nUSGS-01234500,0.25\n",
        "Basin attributes\nBy gauge, 2009;;\n\nNummer;snow;\n1234500;0,25;\n1234600;1,5;\n",
        "Made on,Monday\nstation,snow\n01234500,0.25\n01234600,\n",
        "gauge_id snow glacier\n01234500 2.5e-1 NA\n",
        "ID;snow;glacier\n01234500;0.25;-999\n01234600;0.5;3\n",
        '"gauge_id"\t" 1234600"\t" 1234500"\n"snow"\t"0.5"\t" 0.25"\n',
    ],
)
def test_an_id_and_an_attribute_will_do(tmp_path, text):
    study = study_with(tmp_path, {"snow.txt": text})
    assert attributes_of(study, ["01234500", "oak"]) == {"01234500": {"snow": 0.25}, "oak": {}}
    assert gauges_of(study, ["01234500"]) == {}


def test_tables_are_joined(tmp_path):
    tables = {
        "name.txt": "gauge_id;huc_02;gauge_name\n1500;10;Ash at Mill, ME\n1600;01;Elm\n",
        "topo.txt": "gauge_id;gauge_lat;gauge_lon;area\n1500;44.5;-67.25;90\n1600;1;2;3\n",
        "other.csv": "gauge_id,area,gauge_lat\nus_1500,92,44.5\nus_1600,3,1\n",
        "abroad.csv": "gauge_id,area\nde_7,1\n",
    }
    study = study_with(tmp_path, tables)
    found = attributes_of(study, ["1500", "1600"])
    assert found["1500"] == {
        "huc_02": "10",
        "gauge_name": "Ash at Mill, ME",
        "gauge_lat": 44.5,
        "gauge_lon": -67.25,
        "area": 90,
        "area (other)": 92,
    }
    assert found["1600"]["area (other)"] == 3
    assert gauges_of(study, ["1500"])["1500"].name == "Ash at Mill, ME"


def test_a_prefix_on_one_side_is_passed_over_and_two_prefixes_differ(tmp_path):
    tables = {"ch.csv": "id,area\n2034,1\n7,2\n", "gb.csv": "id,area\ngb_680,3\n"}
    basins = ["CAMELS_CH_obs_based_2034", "de_680", "north_7", "south_7"]
    found = attributes_of(study_with(tmp_path, tables), basins)
    assert [own.get("area") for own in found.values()] == [1, None, None, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,area\nch_326,1\nlamah_326,2\n", "line 3: '326' could be 'ch_326' or 'lamah_326'"),
        ("id,area\n326,1\n326,2\n", "line 3: '326' has a second row, with another 'area'"),
        ("id;area\n326;1,234\n", "line 2: '1,234' in 'area' is ambiguous"),
        ("id,area\n326,1,5\n327,2,5\n328,3,5\n", "line 2 has 3 fields"),
    ],
)
def test_attributes_are_not_guessed(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        attributes_of(study_with(tmp_path, {"a.csv": text}), ["326"])


def test_the_studys_decimal_mark_settles_only_a_doubt(tmp_path):
    tables = {"a.csv": "id;area\n326;1,234\n", "b.csv": "id,snow\n326,0.25\n"}
    found = attributes_of(study_with(tmp_path, tables, decimal=","), ["326"])
    assert found == {"326": {"area": 1.234, "snow": 0.25}}


def test_a_doubtful_number_stays_text(tmp_path):
    study = study_with(tmp_path, {"a.csv": "id,flood\na,(2.5)\nb,about 3\nc,4\nd,5\n"})
    found = attributes_of(study, ["a", "b", "c"])
    assert [own["flood"] for own in found.values()] == ["(2.5)", "about 3", 4]
