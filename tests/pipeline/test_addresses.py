"""Studies whose files are addresses."""

import json
import shutil
from contextlib import nullcontext
from datetime import timedelta

import pandas as pd
import pytest
import yaml

from tefs.clock import now
from tefs.config.basins import find_basins
from tefs.config.gauges import gauges_of
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.io.fetch import transfer
from tefs.monitor.health import alerts_of
from tefs.pipeline.load import read_series
from tefs.pipeline.predict import predictions
from tefs.pipeline.shipping import ShippedBasin
from tefs.report import write_report
from tefs.store import Store
from tefs.store.backup import back_up
from tests.service import TOKEN, Service, cut, dripping, refusing
from tests.support import basin, compute

FIRST_NIGHT = 300


def csv(frame):
    return frame.to_csv(float_format="%.3f")


class Agency:
    """It gives the flow from any date on, and after the first night only a week of weather."""

    def __init__(self, service):
        self.service, self.days, self.frame = service, FIRST_NIGHT, basin(320).round(3)
        service.routes |= {"/flow": self.flow, "/weather": self.weather}
        self.files = [
            f"{service.url}/flow?from={{since}}&api_key=${{RIVER_TOKEN}}",
            f"{service.url}/weather",
        ]

    def flow(self, request):
        assert request.query["api_key"] == TOKEN
        return f"# {request.path}\n" + csv(self.frame[: self.days].flow[request.query["from"] :])

    def weather(self, _=None):
        first = 0 if self.days == FIRST_NIGHT else self.days - 7
        return csv(self.frame[first : self.days].drop(columns="flow"))

    def study(self, folder, **keys):
        folder.mkdir(exist_ok=True)
        usual = {"basins": {"alder": self.files}, "target": "flow", "lags": 2, "reselect_after": 99}
        (folder / "study.yaml").write_text(yaml.safe_dump(usual | keys))
        return folder / "study.yaml"

    def require_all_in(self, path):
        series, known = read_series(*find_basins(Study.read(path))), self.frame[: self.days]
        assert series.target.tolist() == known.flow.tolist()
        assert series.parts[0].tolist() == known.drop(columns="flow").T.to_numpy().tolist()


@pytest.fixture
def agency(monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setenv("RIVER_TOKEN", TOKEN)
    with Service() as service:
        yield Agency(service)


def alerts(path):
    with Store.of(study := Study.read(path)) as store:
        return {
            (one.basin, one.kind): one.message for one in alerts_of(study, store.snapshot(), now())
        }


@pytest.mark.slow
def test_ten_nights(agency, tmp_path):
    service, failed = agency.service, "download-failed"
    nights = [
        ({}, None, None),
        ("down", failed, "the service is down"),
        ({}, None, None),
        ({"/flow": [dripping]}, failed, "too slow"),
        ({"/flow": [refusing(429, Retry_After=0)]}, None, None),
        ({"/flow": [refusing(429, Retry_After=900)]}, failed, "429 Too Many Requests"),
        ({"/weather": [cut(agency.weather())] * 3}, failed, "/weather: the answer was cut short"),
        ("revised", "revised-data", "1 of 'flow', 2020-10-28, by 0.25"),
        ({"/weather": [lambda _: "<html>Back soon</html>"]}, failed, "a web page"),
        ({}, None, None),
    ]
    for event, kind, words in nights:
        path = agency.study(
            tmp_path, downloads={"timeout": "0.5s" if words == "too slow" else "1m"}
        )
        service.faults = event if isinstance(event, dict) else {}
        agency.frame.loc["2020-10-28", "flow"] += 0.25 * (event == "revised")
        with service.down() if event == "down" else nullcontext():
            compute(path)
        found = alerts(path)
        assert list(found) == ([("alder", kind)] if kind else []), (event, found)
        assert not kind or words in found["alder", kind]
        agency.days += 1
    agency.days -= 1
    agency.frame = agency.frame.round(3)
    agency.require_all_in(path)

    asked = len(service.requests)
    with Store.of(study := Study.read(path)) as store:
        write_report(study, store, store.snapshot(), [], study.report_folder)
        kept = [store.answer(own, n) for own, all_ in store.answer_numbers().items() for n in all_]
    assert len(service.requests) == asked and 4 <= len(kept) <= 6
    kept += [file.read_bytes() + bytes(file) for file in tmp_path.rglob("*") if file.is_file()]
    assert not any(b"s3cret" in content for content in kept)


def test_a_backup_has_the_days_that_the_service_has_dropped(
    agency, tmp_path, postgres_url, monkeypatch
):
    monkeypatch.setenv("TEFS_STORE", postgres_url)
    path = agency.study(tmp_path / "old")
    for agency.days in FIRST_NIGHT, FIRST_NIGHT + 6:
        compute(path)
    moved = agency.study(tmp_path / "new")
    with Store.of(Study.read(path)) as store:
        assert back_up(store, tmp_path / "backup.db") is None
    shutil.rmtree(path.parent)
    monkeypatch.delenv("TEFS_STORE")
    agency.days += 6
    # The schedule starts a run before the backup is back.
    monkeypatch.setattr("tefs.io.fetch.copy.now", lambda: now() + timedelta(days=1))
    with pytest.raises(InputError, match="rows"):
        compute(moved)
    shutil.copy(tmp_path / "backup.db", moved.parent / "results/tefs.db")
    compute(moved)
    agency.require_all_in(moved)
    assert alerts(moved) == {}


def test_predict_downloads_and_a_worker_needs_no_disk(agency, tmp_path):
    path = agency.study(tmp_path)
    with agency.service.down(), pytest.raises(InputError, match=r"is down.*There is no copy yet"):
        compute(path)
    compute(path)
    agency.days += 2
    with Store.of(study := Study.read(path)) as store:
        (fresh,) = predictions(study, store)
        with agency.service.down():
            (old,) = predictions(study, store)
    assert (fresh.time, fresh.warning) == ("2020-10-29", None)
    assert old.value == fresh.value and "The last good copy is used" in old.warning

    shipped = ShippedBasin.of(*find_basins(study), with_files=True)
    shutil.rmtree(study.downloads_folder)
    assert shipped.run_with(read_series).steps == agency.days


def test_basins_an_outline_and_gauges_by_address(agency, tmp_path):
    service, square = agency.service, [[[7, 45], [8, 45], [8, 46], [7, 46], [7, 45]]]
    service.routes |= {
        "/basins": csv(pd.concat([basin(150, seed).assign(station=f"s{seed}") for seed in (1, 2)])),
        "/region": json.dumps({"type": "Polygon", "coordinates": square}),
        "/gauges": "id,lat,lon\ns1,45.1,7.1\n",
    }
    keys = {key: f"{service.url}/{key}" for key in ("basins", "region", "gauges")}
    path = agency.study(tmp_path, **keys)
    records = compute(path)
    assert list(records) == ["s1", "s2"] and records["s2"]["place"]["lon"] == 7.5
    service.routes |= {"/region": "{}", "/gauges": "Not now"}
    assert {record["state"] for record in compute(path).values()} == {"unchanged"}
    assert list(alerts(path)) == [(name, "download-failed") for name in (None, "s1", "s2")]
    assert gauges_of(Study.read(path), ["s1"])["s1"].place.lon == 7.1
