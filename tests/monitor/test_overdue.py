"""The overdue alert when the clocks change, against the times that Prefect really schedules."""

import asyncio
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

from tefs.clock import stamp
from tefs.config.study import Study
from tefs.monitor.health import alerts_of
from tefs.store import Snapshot
from tests.support import write_study

CHANGES = [
    ("Europe/Rome", "2027-10-31T01:00Z"),
    ("Europe/Rome", "2027-03-28T01:00Z"),
    ("America/New_York", "2027-11-07T06:00Z"),
    ("America/Santiago", "2027-04-04T03:00Z"),
    ("America/Santiago", "2027-09-05T04:00Z"),
    ("Australia/Lord_Howe", "2027-04-03T15:00Z"),
]
SCHEDULES = ["*/15 * * * *", "0 * * * *", "30 */2 * * *", "30 2 * * *", "0 0,1,2,3 * * *"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Pendulum")
@pytest.mark.parametrize(("timezone", "change"), CHANGES)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_only_a_missed_run_is_overdue(tmp_path, schedule, timezone, change):
    from prefect.server.schemas.schedules import CronSchedule

    study = Study.read(write_study(tmp_path, {}, schedule=schedule, timezone=timezone))
    middle, span = datetime.fromisoformat(change), timedelta(days=2)
    prefects = CronSchedule(cron=schedule, timezone=timezone)
    dates = asyncio.run(prefects.get_dates(1000, middle - span, middle + span))
    runs = [datetime.fromtimestamp(date.timestamp(), middle.tzinfo) for date in dates]
    assert len(runs) >= 3
    takes = timedelta(minutes=5)
    for last, due in pairwise(runs):
        snapshot = Snapshot(last_finished=stamp(last + takes))
        assert alerts_of(study, snapshot, due + takes) == [], due
        late = alerts_of(study, snapshot, due + timedelta(minutes=61))
        assert [alert.kind for alert in late] == ["overdue"], due
