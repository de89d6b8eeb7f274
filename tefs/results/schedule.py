"""When Prefect starts the runs of a cron schedule."""

from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim


def runs_after(schedule: str, timezone: str, start: datetime) -> Iterator[datetime]:
    """In UTC, since sums of local times go wrong when the clocks change.

    Prefect goes by the clock on the wall. A time that comes twice in autumn runs only the first
    time, and one that spring skips runs an hour later.
    """
    zone, last = ZoneInfo(timezone), start
    for wall in CronSim(schedule, start.astimezone(zone).replace(tzinfo=None)):
        if (due := wall.replace(tzinfo=zone, fold=0).astimezone(UTC)) > last:
            yield due
            last = due
