"""Tables of gauges, as their providers and spreadsheets write them. The rows are made up."""

import pytest

from tefs import InputError
from tefs.config.gauges import gauges_of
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
        ("id,x,y\n01234500,1,2\n", "no header with a latitude"),
        ("id,lat,lon\n999,1,2\n", "no row places a basin"),
        ("PK\3\4\x14\0\0\0x1", "Save the table of gauges as CSV"),
    ],
)
def test_faults(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        places(tmp_path, text)
