"""Study keys that change what is read, selected, reported or encrypted."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client, Security

from flows.cluster.batch_queue import batch_jobs
from tefs.clock import now
from tefs.config.basins import find_basins, split_members
from tefs.config.study import Study
from tefs.monitor.health import alerts_of
from tefs.store import Store
from tests.support import basin, compute, write_study


def test_min_coverage_admits_a_driver_with_a_short_record(tmp_path):
    frame = basin()
    frame.iloc[:240, frame.columns.get_loc("rain")] = np.nan

    def result(**keys):
        return compute(write_study(tmp_path, {"a": frame}, test_from="2021-01-25", **keys))["a"]

    usual = result()
    assert "rain" not in usual["selected"]
    assert "(see `min_coverage`) in the training rows: rain" in " ".join(usual["warnings"])
    assert "rain" in result(min_coverage=0.3)["selected"]


def test_basin_column_says_which_column_tells_basins_apart(tmp_path):
    gauges = [basin(30).assign(station=f"s{n}", river=name) for n, name in enumerate(["po", "inn"])]

    def names(**keys):
        study = Study.read(write_study(tmp_path, {"all": pd.concat(gauges)}, **keys))
        return [one.name for one in split_members(study, find_basins(study))]

    assert names() == ["s0", "s1"]
    assert names(basin_column="river") == ["po", "inn"]
    assert names(basin_column="none") == ["all"]


def test_missing_share_is_the_limit_of_the_alert(tmp_path):
    frame = basin()
    frame.iloc[-6:, frame.columns.get_loc("wind")] = np.nan
    compute(write_study(tmp_path, {"a": frame}))

    def alerts(**limits):
        study = Study.read(write_study(tmp_path, {}, alerts=limits))
        with Store.of(study) as store:
            return [alert.message for alert in alerts_of(study, store.snapshot(), now())]

    assert alerts() == alerts(missing_share=0.2) == []
    assert alerts(missing_share=0.19) == ["Values missing in the last 30 steps: wind (6)."]


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """Starts a study's scheduler on 127.0.0.1. No job is submitted, since workers start slowly."""
    monkeypatch.setattr("flows.cluster.batch_jobs.Jobs._keep", lambda _: None)
    local = {"kind": "local", "cores": 1, "memory": "2GB"}
    return lambda **keys: batch_jobs(Study.read(write_study(tmp_path, {}, cluster=local | keys)))


def answers(address, security=None):
    with Client(address, security=security, timeout=5, set_as_default=False) as client:
        return client.scheduler_info()["type"] == "Scheduler"


def test_by_default_the_scheduler_admits_only_the_certificate_of_its_run(scheduler):
    with scheduler() as jobs:
        address = jobs.cluster.scheduler_address
        assert address.startswith("tls://127.0.0.1:")
        assert answers(address, jobs.cluster.security)
        stranger = Security.temporary()
        stranger.tls_ca_file = jobs.cluster.security.tls_ca_file
        with pytest.raises(OSError):
            answers(address, stranger)


def test_security_false_needs_no_certificate(scheduler, tmp_path):
    with scheduler(security=False) as jobs:
        assert jobs.cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        assert answers(jobs.cluster.scheduler_address)
        assert not list(tmp_path.rglob("*.pem"))
