"""Downloads, from servers that the tests start."""

import gzip
import json
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from urllib.parse import quote

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.registry import known_implementations

from tefs.errors import InputError
from tefs.io.answers import answers_in
from tefs.io.describe import describe
from tefs.io.fetch import transfer
from tefs.io.fetch.address import Address
from tefs.io.fetch.copy import Downloader
from tefs.io.fetch.local import local_paths
from tefs.io.fetch.options import DownloadKeys
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions
from tests.service import TOKEN, Service, cut, dripping, refusing

OPTIONS = ReadOptions()
DAYS = pd.date_range("2024-01-01", periods=60, name="date")
FLOW = pd.Series(np.random.default_rng(0).uniform(1, 9, 60).round(3), DAYS, name="flow")


def csv(series):
    return series.to_csv(float_format="%.3f")


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setenv("RIVER_TOKEN", TOKEN)
    with Service() as started:
        yield started


class Copy:
    def __init__(self, folder, url, **keys):
        self.address, self.said = Address(url), []
        self.path, self._folder, self._keys = self.address.copy_in(folder), folder, keys

    def update(self):
        keys = DownloadKeys(**self._keys)
        downloader = Downloader(self._folder, date(2024, 3, 1), keys, self.said.append)
        return downloader.update(self.address, OPTIONS)

    def flow(self, *others, **keys):
        dataset = load_basin([*others, self.path], OPTIONS, target="flow", **keys)
        self.warnings = dataset.warnings
        return dataset.flow.values.tolist()


@pytest.fixture
def copy(service, tmp_path):
    service.routes["/flow.csv"] = csv(FLOW[:40])
    return Copy(tmp_path, f"{service.url}/flow.csv")


def test_an_address_is_read_like_a_file_and_is_its_label(service, tmp_path):
    service.routes["/a/readings"] = gzip.compress(csv(FLOW.rename("value")).encode())
    service.routes["/b/readings"] = csv(FLOW.rename("value") ** 2)
    names = [f"{service.url}/a/readings#flow", f"{service.url}/b/readings#rain"]
    found = describe(local_paths(names, OPTIONS), OPTIONS)
    assert found["variables"]["flow:value"]["mean"] == pytest.approx(FLOW.mean())
    assert found["variables"]["rain:value"]["files"] == names[1:]
    assert local_paths([tmp_path, "a.csv"], OPTIONS)[0] == tmp_path
    with pytest.raises(InputError, match=r"Cannot download http.*/c: .* 404 Not Found. Check"):
        local_paths([f"{service.url}/c"], OPTIONS)


def test_only_a_changed_answer_is_sent_again(service, copy, tmp_path):
    assert copy.update() is copy.update() is None
    assert [request.status for request in service.requests] == [200, 304]
    answers_in(copy.path).popitem()[1].unlink()
    assert copy.update() is None and copy.flow() == list(FLOW[:40])

    old = "Mon, 01 Jan 2024 00:00:00 GMT"
    service.routes["/dated"] = lambda request: request.reply(csv(FLOW), Last_Modified=old)
    dated = Copy(tmp_path, f"{service.url}/dated")
    assert dated.update() is dated.update() is None
    assert service.requests[-1].headers["If-Modified-Since"] == old


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (refusing(500), "answered 500 Internal Server Error"),
        (refusing(429, Retry_After=3600), "429 Too Many Requests, and asked for a pause of 3,600"),
        (refusing(401), "Check the token"),
        (refusing(302, Location="/flow.csv"), "redirects do not end"),
        (refusing(302, Location="file:///flow.csv"), "of the kind file://"),
        (cut(csv(FLOW)), "cut short"),
        (cut(csv(FLOW), length=False), "cut short, in the middle of a line"),
        (lambda _: csv(FLOW[:30]), "ends on 2024-01-30, and the last one on 2024-02-09"),
        (lambda _: "<!DOCTYPE html><p>Closed for repairs", "a web page"),
        (lambda _: '{"error": "over quota"}', "cannot be read"),
        (lambda _: "", "is empty"),
        (lambda _: '{"features": [], "numberReturned": 0}', "the answer holds no values"),
        (lambda _: csv(FLOW.rename("stage")), "none of the series"),
        (lambda request: request.reply(csv(FLOW), Link="</flow.csv>; rel=next"), "do not end"),
        (
            lambda request: request.reply(gzip.compress(b"0" * 10**6), Content_Encoding="gzip"),
            "too large, at over 100,000 bytes",
        ),
        (dripping, "too slow, with no whole answer in 0.3 s"),
    ],
)
def test_a_bad_answer_leaves_the_copy_as_it_was(service, copy, tmp_path, fault, words):
    copy.update()
    service.routes["/flow.csv"] = fault
    timeout = "0.3s" if fault is dripping else "1m"
    assert words in Copy(tmp_path, copy.address.text, timeout=timeout, max_size="100kB").update()
    assert copy.flow() == list(FLOW[:40])


def test_a_pause_that_is_asked_for_is_kept(service, copy):
    service.faults["/flow.csv"] = [refusing(429, Retry_After=0.2), cut(csv(FLOW))]
    start = time.monotonic()
    assert copy.update() is None
    assert time.monotonic() - start > 0.2
    assert "429" in copy.said[0] and "cut short" in copy.said[1]


def test_a_host_that_is_down_is_not_asked_for_every_address(service, tmp_path):
    downloader = Downloader(tmp_path, date.today())
    with service.down():
        faults = [downloader.update(Address(f"{service.url}/{n}"), OPTIONS) for n in range(5)]
    assert all("is down" in fault for fault in faults)
    assert ["not asked" in fault for fault in faults] == [False] * 3 + [True] * 2


def test_recent_days_extend_the_copy(service, copy):
    flow = FLOW.copy()
    for end in range(9, 31):
        if end == 20:
            flow.iloc[15], flow.iloc[16] = 99, np.nan
        # As Open-Meteo does, it gives gaps for the days that it no longer has.
        window = flow[end - 9 : end].copy()
        window.iloc[: 2 * (end > 9)] = np.nan
        service.routes["/flow.csv"] = csv(window)
        assert copy.update() is None
    np.testing.assert_array_equal(copy.flow(), flow[:30])
    assert copy.warnings == [] and len(answers_in(copy.path)) <= 6


def test_a_whole_record_is_kept_once(service, copy):
    copy.update()
    service.routes["/flow.csv"] = csv(FLOW * 2)
    (copy.path.parent / ".draft-of-a-killed-run").mkdir()
    with ThreadPoolExecutor() as runs:
        assert list(runs.map(lambda _: copy.update(), range(3))) == [None] * 3
    assert len(answers_in(copy.path)) == 1 and copy.flow() == list(FLOW * 2)
    assert not list(copy.path.parent.glob(".draft*"))


def test_an_address_revises_a_file_of_earlier_years(service, copy, tmp_path):
    (tmp_path / "past.csv").write_text(csv(FLOW[:35].mask(DAYS[:35] == DAYS[33], 77)))
    service.routes["/flow.csv"] = csv(FLOW[30:])
    copy.update()
    assert copy.flow(tmp_path / "past.csv") == list(FLOW)
    assert "Conflicting values were settled by 'the address' in: flow (1)." in copy.warnings


def test_a_silent_gauge_does_not_get_the_rows_of_the_others(service, copy):
    def table(rows, *gauges):
        frames = [(FLOW[rows] * n).to_frame().assign(station=f"0{n}100") for n in gauges]
        return csv(pd.concat(frames))

    for answer in table(slice(20), 1, 2, 3), table(slice(15, 30), 2, 3), table(slice(25, 40), 3):
        service.routes["/flow.csv"] = answer
        assert copy.update() is None
    for gauge, days in (1, 20), (2, 30), (3, 40):
        assert copy.flow(member=f"0{gauge}100") == pytest.approx(list(FLOW[:days] * gauge))


def test_a_grid_is_extended_too(service, copy, tmp_path):
    for rows, factor in (slice(20), 1), (slice(10, 30), 2):
        grid = xr.DataArray(FLOW[rows].rename_axis("time") * factor)
        grid.expand_dims(lat=[45.0, 46.0], lon=[7.0, 8.0]).to_netcdf(tmp_path / "grid.nc")
        service.routes["/flow.csv"] = (tmp_path / "grid.nc").read_bytes()
        assert copy.update() is None
    assert copy.flow() == pytest.approx([*FLOW[:10], *FLOW[10:30] * 2])


def test_dates_in_an_address(service, tmp_path):
    service.routes["/q"] = lambda request: csv(FLOW[request.query["from"] : "2024-02-20"])
    dates = "from={since or 2023-06-01}&a={since-2d:%d.%m.%Y %H}&b={today-1d}&c={since}"
    copy = Copy(tmp_path, f"{service.url}/q?{dates}")
    assert copy.update() is copy.update() is None
    assert [list(request.query.values()) for request in service.requests] == [
        ["2023-06-01", "01.01.1900 00", "2024-02-29", "1900-01-01"],
        ["2024-01-21", "18.02.2024 00", "2024-02-29", "2024-01-21"],
    ]
    assert copy.flow() == list(FLOW[:"2024-02-20"])
    with pytest.raises(InputError, match=r"\{yesterday\} is not understood"):
        Address("https://example.org/{yesterday}.csv")


def test_pages_of_a_table(service, copy):
    def page(request):
        start = int(request.query.get("start", 0))
        link = f'</flow.csv?start={start + 20}>; rel="next"' if start < 60 else None
        request.reply(f"# from {start}\n" + csv(FLOW[start : start + 20]).rstrip(), Link=link)

    service.routes["/flow.csv"] = page
    service.faults["/flow.csv"] = [page, *[refusing(502)] * 3, page, lambda _: "flow,date\n"]
    assert "502" in copy.update() and "page 2 does not have the columns" in copy.update()
    assert not copy.path.exists()
    assert copy.update() is None and copy.flow() == list(FLOW)


@pytest.mark.parametrize("style", ["OGC API", "Hub'Eau"])
def test_pages_of_json(service, copy, style):
    rows = [{"time": f"{day:%Y-%m-%d}", "flow": flow} for day, flow in FLOW[::-1].items()]

    def page(request):
        start = int(request.query.get("start", 0))
        own, link = rows[start : start + 20], f"{service.url}/flow.csv?start={start + 20}"
        if style == "Hub'Eau":
            return request.reply(json.dumps({"next": link if own else None, "data": own}), 206)
        links = [{"rel": rel, "href": link} for rel in ["self", "next"][: 1 + bool(own)]]
        features = [{"type": "Feature", "geometry": None, "properties": row} for row in own]
        return json.dumps({"features": features, "links": links, "timeStamp": time.time()})

    service.routes["/flow.csv"] = page
    service.faults["/flow.csv"] = [page, lambda _: '{"error": {"code": "OVER_RATE_LIMIT"}}']
    assert "page 2 is cut short, or is not like the first" in copy.update()
    assert copy.update() is None
    first = answers_in(copy.path)
    assert copy.update() is None and answers_in(copy.path) == first and copy.flow() == list(FLOW)


def test_a_token_goes_only_to_its_host(service, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with Service() as other:
        other.routes["/last"] = lambda _: csv(FLOW[40:])
        other.routes["/moved"] = lambda request: request.reply(
            csv(FLOW[20:40]), Link=f"<{service.url}/third>; rel=next"
        )
        service.routes = {
            "/first": lambda request: request.reply(
                f"# asked for {request.path}\n{csv(FLOW[:20])}",
                Link="</second>; rel=next",
                Set_Cookie=f"key={TOKEN}",
            ),
            "/second": refusing(307, Location=f"{other.url}/moved?k={quote(TOKEN)}&n=2"),
            "/third": lambda request: request.reply(
                "", Link=f"<{other.url}/last?{request.path.partition('?')[2]}>; rel=next"
            ),
        }
        headers = {service.host: {"X-Api-Key": "${RIVER_TOKEN}"}}
        url = f"http://me:${{RIVER_TOKEN}}@{service.host}/first?k=${{RIVER_TOKEN}}"
        copy = Copy(tmp_path, url, headers=headers)
        assert copy.update() is None and copy.flow() == list(FLOW)
        service.routes["/second"] = refusing(307, Location=f"{other.url}/{quote(TOKEN)}/moved")
        assert "would pass a token on to another host" in copy.update()
    for own in service.requests:
        assert own.query["k"] == own.headers["X-Api-Key"] == TOKEN and own.headers["Authorization"]
    assert [own.path for own in other.requests] == ["/moved?n=2", "/last"]
    assert not any(own.headers["Authorization"] for own in other.requests)
    kept = [f"{file} {file.read_text()}" for file in tmp_path.rglob("*") if file.is_file()]
    assert "s3cret" not in json.dumps([kept, caplog.text, [str(o.headers) for o in other.requests]])


def test_a_token_that_is_unset_or_written_out(service, tmp_path):
    assert "variable NO_TOKEN is not set" in Copy(tmp_path, service.url + "?k=${NO_TOKEN}").update()
    label = Address("https://me:pw@example.org/q?station_key=7&api_key=abc#flow").label
    assert label == "https://example.org/q?station_key=7&api_key=hidden#flow"


def test_addresses_of_fsspec(tmp_path, monkeypatch):
    memory, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}/flow.csv"
    copy = Copy(tmp_path, url)
    assert "no such file" in copy.update()
    for rows in slice(30), slice(20, 60):
        memory.pipe(url, csv(FLOW[rows]).encode())
        assert copy.update() is None
    assert copy.flow() == list(FLOW)
    assert "is a folder" in Copy(tmp_path, url.removesuffix("/flow.csv")).update()
    memory.rm(url)
    assert "no kind of address" in Copy(tmp_path, "htps://example.org/flow.csv").update()
    absent = {"class": "not_installed.Files", "err": "Install s3fs to access S3"}
    monkeypatch.setitem(known_implementations, "s3", absent)
    assert "s3:// needs another package. Install s3fs" in Copy(tmp_path, "s3://b/f.csv").update()
