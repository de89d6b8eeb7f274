"""JSON and XML, in the layouts that services and libraries write. All values are made up."""

import gzip
import json
import zipfile

import pandas as pd
import pytest

from tefs.config.basins import find_basins
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.io.folders import files_of
from tests.io.files import dates_of, inspect, load, warned, write, write_series

DAYS = [f"2021-03-{day:02d}" for day in range(1, 7)]
HOURS = [f"2021-03-01T{hour:02d}:00" for hour in range(6)]
FLOW, RAIN = [1.5, 2.5, 4.0, 3.5, 3.0, 2.0], [0.0, 7.5, 0.5, 0.0, 0.0, 1.0]
ROWS = list(zip(DAYS, FLOW, RAIN, strict=True))
FRAME = pd.DataFrame({"q": FLOW, "rain": RAIN}, pd.DatetimeIndex(DAYS, name="date"))
RECORDS = [{"date": day, "q": q, "rain": rain} for day, q, rain in ROWS]


@pytest.fixture
def saved(tmp_path):
    def save(document, name="answer"):
        return write(
            tmp_path / name, document if isinstance(document, str) else json.dumps(document)
        )

    return save


def pairs(values, times=DAYS):
    return zip(times, values, strict=True)


def tags(form, values=FLOW, times=DAYS):
    return "".join(form.format(time, value) for time, value in pairs(values, times))


def means(path, **keys):
    return {name: own["mean"] for name, own in inspect(path, **keys)["variables"].items()}


LAYOUTS = {
    **{
        orient: FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("split", "index", "table")
    },
    "counted rows": FRAME.reset_index().to_json(date_format="iso"),
    "milliseconds": {n: {str(t.value // 10**6): v for t, v in FRAME[n].items()} for n in FRAME},
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "pages": [{"page": 1, "results": RECORDS[:4]}, {"page": 2, "results": RECORDS[4:]}],
    "newest first": {"data": RECORDS[::-1], "links": [{"rel": "self"}, {"rel": "next"}]},
    "arrays": {"daily": {"time": DAYS, "q": FLOW, "rain": RAIN}},
    "arrays apart": {
        "domain": {"axes": {"t": {"values": DAYS}, "x": {"values": [8]}}},
        "ranges": {"q": {"values": FLOW, "shape": [6]}, "rain": {"values": RAIN}},
    },
    "named arrays": {"dates": DAYS, "series": [{"name": n, "data": list(FRAME[n])} for n in FRAME]},
    "date parts": {"data": {"year": [2021] * 6, "yday": [*range(60, 66)], "q": FLOW, "rain": RAIN}},
    "keyed by date": {
        "parameter": {n: {f"{t:%Y%m%d}": v for t, v in FRAME[n].items()} for n in FRAME}
    },
    "wide features": [
        {"@id": record["date"], "geometry": {"coordinates": [8, 47]}, "properties": record}
        for record in RECORDS
    ],
    "rows": [{"ts_id": "7", "columns": "Timestamp,q,rain", "data": ROWS}],
    "rows with a heading": [["day", "q", "rain"], *ROWS],
    "named pairs": {n: list(pairs(FRAME[n])) for n in FRAME},
    "long": [{"datatype": n, "date": t, "value": v} for n in FRAME for t, v in pairs(FRAME[n])],
    "readings of a date": [
        {
            "referenceTime": day,
            "observations": [{"elementId": "q", "value": q}, {"elementId": "rain", "value": rain}],
        }
        for day, q, rain in ROWS
    ],
    "values with units": [
        {"timestamp": day, "q": {"value": q, "unitCode": "m3/s"}, "rain": {"value": rain}}
        for day, q, rain in ROWS
    ],
    "pandas' XML": FRAME.to_xml(parser="etree"),
    "XML attributes": "<a>"
    + "".join(f'<b date="{t}" q="{q}" rain="{r}"/>' for t, q, r in ROWS)
    + "</a>",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout):
    data = load(saved(LAYOUTS[layout]))
    assert {name: data[name].values.tolist() for name in data} == {"q": FLOW, "rain": RAIN}
    assert dates_of(data) == DAYS


def usgs(site, code, values, statistic="00003", times=DAYS, methods=(1,)):
    readings = [
        {"value": str(v), "qualifiers": ["P"], "dateTime": t} for t, v in pairs(values, times)
    ]
    return {
        "sourceInfo": {"siteName": f"Creek {site}", "siteCode": [{"value": site}]},
        "variable": {
            "variableCode": [{"value": code, "variableID": 9}],
            "variableName": "Precipitation, total" if code == "00045" else "Streamflow",
            "unit": {"unitCode": "in" if code == "00045" else "ft3/s"},
            "options": {"option": [{"name": "Statistic", "optionCode": statistic}]},
            "noDataValue": -1.0,
        },
        "values": [{"value": readings, "method": [{"methodID": each}]} for each in methods],
    }


def test_usgs_sites_variables_and_codes(saved):
    series = [
        usgs("01", "00060", [-1, *FLOW[1:]]),
        usgs("02", "00060", RAIN),
        usgs("01", "00045", RAIN, "00006"),
    ]
    path = saved({"value": {"timeSeries": series}})
    first = load(path, target="00060", member="01")
    assert first["00060"].isnull().values.tolist() == [True] + [False] * 5
    assert (first["00060"].units, first["00045"].values.tolist()) == ("ft3/s", RAIN)
    second = load(path, target="00060", member="02")
    assert (list(second), second["00060"].values.tolist()) == (["00060"], RAIN)
    assert inspect(path)["variables"]["00045"]["over_longer_steps"] == "sum"


def test_statistics_and_sensors_are_not_pooled(saved):
    series = [usgs("01", "00010", FLOW, "00001"), usgs("01", "00010", RAIN, "00002")]
    path = saved({"timeSeries": [*series, usgs("01", "00060", FLOW, methods=(7, 8))]})
    assert means(path) == {
        "00010_00001": 2.75,
        "00010_00002": 1.5,
        "00060_7": 2.75,
        "00060_8": 2.75,
    }
    assert list(means(path, ignore=["00060", "*_00002"])) == ["00010_00001"]


def test_waterml_1_with_one_reading_and_its_offset(saved):
    def series(site, readings):
        return (
            f'<w:timeSeries><w:sourceInfo><w:siteCode siteID="5">{site}</w:siteCode></w:sourceInfo>'
            "<w:variable><w:variableCode>q</w:variableCode><w:unit><w:unitCode>36</w:unitCode>"
            f"<w:unitAbbreviation>m3/s</w:unitAbbreviation></w:unit></w:variable><w:values>{readings}"
            "</w:values></w:timeSeries>"
        )

    reading = '<w:value dateTime="{}:00" timeOffset="-05:00" sourceID="1">{}</w:value>'
    both = series("A", tags(reading, times=HOURS)) + series("B", reading.format(HOURS[0], 9))
    path = saved(f'<w:timeSeriesResponse xmlns:w="w">{both}</w:timeSeriesResponse>')
    data = load(path, member="A")
    assert (data.q.values.tolist(), data.q.units, dates_of(data, "%H")[0]) == (FLOW, "m3/s", "05")
    assert load(path, member="B").q.values.tolist() == [9]


def test_features_are_readings_and_no_outline(tmp_path):
    features = [
        {
            "id": f"{site}{day}",
            "geometry": {"type": "Point", "coordinates": [lon, 40]},
            "properties": {
                "monitoring_location_id": site, "parameter_code": "00060", "value": str(value),
                "last_modified": f"2022-01-0{7 - at}T01:02:03Z", "time": day, "qualifier": None,
                "unit_of_measure": "ft^3/s", "time_series_id": site * 2,
            },
        }
        for site, lon, values in (("A", -90, FLOW), ("B", -80, RAIN))
        for at, (day, value) in enumerate(pairs(values))
    ]  # fmt: skip
    path = write(tmp_path / "daily.geojson", json.dumps({"features": features[::-1]}))
    assert files_of([tmp_path], None) == ([path], None)
    data = load(path, target="00060", member="A")
    assert (data["00060"].values.tolist(), data["00060"].units) == (FLOW, "ft^3/s")
    assert (dates_of(data), data.encoding["place"].lon) == (DAYS, -90)


def test_the_environment_agency_says_all_in_the_measure(saved):
    measures = {
        "01234567-89ab-cdef-0123-456789abcdef-flow-m-86400-m3s-qualified": FLOW,
        "E1-rainfall-t-86400-mm": RAIN,
    }
    items = [
        {"measure": {"@id": f"http://x/id/measures/{name}"}, "date": day, "value": value,
         "dateTime": f"{day}T09:00:00", "valid": "96",
         "quality": "Suspect" if value == 4 else "Good"}
        for name, values in measures.items() for day, value in pairs(values)
    ]  # fmt: skip
    data = load(saved({"meta": {"limit": 99}, "items": items}), target="flow")
    found = {name: (data[name].values.tolist(), data[name].units) for name in data}
    assert found == {"flow": (FLOW, "m3/s"), "rainfall": (RAIN, "mm")}
    assert warned(data, "Suspect (1)")


def waterml_2(name, kind, points, metadata=""):
    return (
        f'<member><Observation><observedProperty x:href="http://x/{name}"/>'
        '<featureOfInterest x:href="http://x/stations/7"/><result><MeasurementTimeseries>'
        f'{metadata}<defaultPointMetadata><Default><uom code="mm"/>'
        f'<interpolationType x:href="http://x/{kind}"/></Default></defaultPointMetadata>{points}'
        "</MeasurementTimeseries></result></Observation></member>"
    )


def test_waterml_2_totals_of_the_day_before(saved):
    point = "<point><TVP><time>{}T00:00:00+10:00</time><value>{}</value></TVP></point>"
    flow = tags(point).replace("<value>2.0</value>", '<value xsi:nil="true"/>')
    both = waterml_2("q", "AverageSucc", flow) + waterml_2("p", "TotalPrec", tags(point, RAIN))
    both = both.replace("<value>2.5", '<value uom="mm">2.5')
    data = load(saved(f"<Collection>{both}</Collection>"))
    assert data.q.values[:5].tolist() == FLOW[:5]
    assert (data.p.values[:5].tolist(), data.p.units) == (RAIN[1:], "mm")


@pytest.mark.parametrize("kind", ["xml", "json"])
def test_fews_zone_codes_and_flags(saved, kind):
    header = {
        "type": "instantaneous",
        "locationId": "A",
        "parameterId": "q",
        "missVal": "-8",
        "units": "m3/s",
    }
    flags = zip(HOURS, [*FLOW[:5], "-8.0"], "003600", strict=True)
    events = [{"date": t[:10], "time": f"{t[11:]}:00", "value": v, "flag": f} for t, v, f in flags]
    document = {
        "timeZone": "1.0",
        "timeSeries": [{"header": header | {"timeStep": {"unit": "second"}}, "events": events}],
    }
    if kind == "xml":
        document = (
            '<TimeSeries><timeZone>1.0</timeZone><series><header><timeStep unit="second"/>'
            + "".join(f"<{key}>{text}</{key}>" for key, text in header.items())
            + "</header>"
            + "".join(
                '<event date="{date}" time="{time}" value="{value}" flag="{flag}"/>'.format(**e)
                for e in events
            )
            + "</series></TimeSeries>"
        )
    data = load(path := saved(document))
    assert data.q.fillna(0).values.tolist() == [1.5, 2.5, 4.0, 0, 3.0, 0]
    assert (dates_of(data, "%d %H")[0], data.q.units) == ("28 23", "m3/s")
    assert warned(data, "taken as missing: 6 (1)") and warned(data, "were kept: 3 (1)")
    assert load(path, ignore=["flag"]).q[3] == 3.5


@pytest.mark.parametrize("is_unix", [False, True])
def test_open_meteo_places_and_steps(saved, is_unix):
    def times(texts):
        return [pd.Timestamp(t).value // 10**9 - 7200 for t in texts] if is_unix else texts

    def place(lat, factor):
        return {
            "latitude": lat, "longitude": 8.0, "generationtime_ms": lat, "utc_offset_seconds": 7200,
            "timezone": "Europe/Athens",
            "hourly_units": {"time": "iso8601", "rain": "mm", "cape": "J/kg"},
            "hourly": {"time": times(HOURS), "rain": RAIN, "cape": FLOW},
            "daily_units": {"cape": "J/kg"},
            "daily": {"time": times(DAYS), "cape": [factor * v for v in FLOW], "sunrise": HOURS},
        }  # fmt: skip

    path = saved([place(47.5, 1), place(46.5, 2) | {"location_id": 1}])
    found = inspect(path)
    assert found["members"] == ["47.5,8.0", "46.5,8.0"]
    assert list(found["variables"]) == ["rain", "cape_hourly", "cape_daily"]
    rain = found["variables"]["rain"]
    assert (rain["units"], rain["period"][:17]) == ("mm", "ends at its stamp")
    keys = {"member": "46.5,8.0", "candidates": ["cape_daily"]}
    daily = load(path, target="cape_daily", **keys)
    assert (dates_of(daily), daily.cape_daily[0]) == (DAYS, 3)
    hourly = load(path, target="cape_hourly", member="46.5,8.0", candidates=["rain"])
    assert (dates_of(hourly, "%d %H")[0], hourly.rain.values.tolist()) == ("28 22", RAIN)


def test_units_and_codes_by_name_and_no_thirteenth_month(saved):
    months = {f"2020{month:02d}": -5 if month == 2 else month for month in range(1, 14)}
    document = {
        "properties": {"parameter": {"T": months, "P": months}},
        "header": {"fill_value": -5.0},
        "parameters": {"T": {"units": "C", "longname": "Temperature"}},
    }
    found = inspect(saved(document))["variables"]
    assert {n: (v["units"], v["missing"]) for n, v in found.items()} == {
        "T": ("C", 1),
        "P": (None, 1),
    }
    assert found["T"]["mean"] == pytest.approx(76 / 11)


def test_each_of_many_lists_of_pairs_is_a_series(saved):
    assert len(means(saved({f"q{n}": list(pairs(FLOW)) for n in range(12)}))) == 12


@pytest.mark.parametrize("zone", ["Europe/Rome", "GMT+1", "1.0", 3600])
def test_a_stated_zone_puts_hours_in_utc(saved, zone):
    path = saved({"timezone": zone, "data": {"time": HOURS, "q": FLOW}})
    assert dates_of(load(path), "%d %H")[0] == "28 23"


def test_dates_that_the_user_explains(saved):
    path = saved([{"when": f"{day}|3|2021", "q": day} for day in range(1, 5)])
    assert dates_of(load(path, time="when", date_format="%d|%m|%Y")) == DAYS[:4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"error": true, "reason": "No such place"}', "JSON is an error.*No such place"),
        ('{"code": "RateLimited", "description": "Too many"}', "JSON is an error.*Too many"),
        (
            "<Report><Exception><ExceptionText>Bad site</ExceptionText></Exception></Report>",
            "XML is an error.*Bad site",
        ),
        ('{"value": {"timeSeries": []}}', "JSON holds no series"),
        ('[{"id": 1, "start_date": "2001-01-01", "area": 5}]', "JSON holds no series"),
        ('{"type": "Polygon", "coordinates": [[[1, 2], [3, 4]]]}', "outline"),
        (json.dumps(ROWS, indent=0)[:-9], "line .*not valid JSON.*cut short"),
        ("<a>\n<b></a>", "line 2: this is not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML has entities"),
        ('<!DOCTYPE a SYSTEM "a.dtd"><a>&b;</a>', "XML has entities"),
        ("<a>" * 100_000, "XML is nested more than"),
        ("[" * 100_000, "JSON is nested more than"),
        ('{"a":' * 100 + "1" + "}" * 100, "JSON is nested more than"),
        (json.dumps([{"date": "2021-01-01", f"k{n}": 1} for n in range(2000)]), "too few keys"),
        (json.dumps([*RECORDS, {"date": "soon", "q": 1}]), "record 7: 'soon'"),
        (
            json.dumps({"date": DAYS, "q": FLOW, "p_date": DAYS[::-1], "p": RAIN}),
            "follows the dates",
        ),
        (json.dumps([*RECORDS, RECORDS[0] | {"q": 9}]), "conflicting values"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        load(saved(text))


@pytest.mark.parametrize(("above", "below"), [('{"site": 1}', ""), ("<pre>", "</pre>")])
def test_a_table_with_markup_around_it_is_still_a_table(saved, above, below):
    assert load(saved(f"{above}\n{FRAME.to_csv()}{below}")).q.values.tolist() == FLOW


def test_compressed_and_in_utf_16(tmp_path):
    (path := tmp_path / "a.json.gz").write_bytes(
        gzip.compress(json.dumps(RECORDS).encode("utf-16"))
    )
    assert load(path).q.values.tolist() == FLOW


def test_answers_in_a_folder_are_read_and_notes_are_not(tmp_path, saved):
    gauge = write_series(tmp_path / "gauge.csv", DAYS[0], flow=FLOW)
    history = [
        {"date": f"{year}-01-0{year % 7 + 1}", "datum": year / 7} for year in range(1990, 2000)
    ]
    notes = [
        saved({"history": history}, "station.json"),
        saved(
            {"basin": "a", "target": "q", "issued": [{"time": t, "value": 1} for t in DAYS]},
            "result.json",
        ),
        saved("<a><b>", "broken.xml"),
        saved(RECORDS, "gauge.json"),
    ]
    answer = saved(RECORDS, "weather.json")
    latest = saved(RECORDS[-1:], "weather_latest.json")
    assert files_of([tmp_path], None)[0] == [gauge, answer, latest]
    write(study := tmp_path / "study.yaml", "target: q\nbasins: {a: {files: '[gsw]*'}}")
    assert find_basins(Study.read(study))[0].files == (gauge, answer, latest)
    with zipfile.ZipFile(archive := tmp_path / "all.zip", "w") as zipped:
        for path in (gauge, answer, *notes):
            zipped.write(path, path.name)
    assert list(load(archive)) == ["flow", "q", "rain"]
    # An answer that failed must not pass for a note.
    month = [{"date": f"2021-03-{day:02d}", "q": day} for day in range(1, 29)]
    for text in (json.dumps(month)[:-9], '{"error": true, "reason": "Try later"}'):
        assert saved(text, "weather.json") in files_of([tmp_path], None)[0]
