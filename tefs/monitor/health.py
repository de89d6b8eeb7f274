"""The alerts: what needs a look in a study, judged from the store alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from statistics import fmean
from zoneinfo import ZoneInfo

from cronsim import CronSim

from tefs.config.study import Study
from tefs.errors import listing
from tefs.forecasting.summary import Forecasts
from tefs.json_form import Json
from tefs.qc.findings import with_remedy
from tefs.store import BasinState, Snapshot
from tefs.store.record import RECENT_STEPS, Record, StoredResult

KINDS = (
    "failed",
    "overdue",
    "stale-data",
    "missing-data",
    "drivers-changed",
    "skill-drop",
    "suspect-data",
    "revised-data",
    "basin-gone",
    "broken",
    "download-failed",
    "level",
)
# Each of these tells of an event, so another message is another alert.
_EVENTS = ("drivers-changed", "revised-data")
_LONGEST_GRACE = timedelta(hours=1)
_STALE_STEPS, _LEAST_STALE = 3, timedelta(days=2)
_LEAST_ARRIVED_ROWS = 20


@dataclass(frozen=True)
class Alert:
    basin: str | None
    """None where it concerns the whole study."""
    kind: str
    message: str
    part: str = ""
    """Which of several of its kind it is: what is broken or lacking, or the name of a level."""

    @property
    def key(self) -> str:
        """An alert stays the same one, however its message changes, until it has cleared."""
        return repr((self.basin, self.kind, self.message if self.kind in _EVENTS else self.part))

    def fields(self) -> Json:
        """As programs are given it."""
        return {"basin": self.basin, "kind": self.kind, "message": self.message}


def alerts_of(study: Study, snapshot: Snapshot, now: datetime) -> list[Alert]:
    alerts = list(_run_alerts(study, snapshot, now))
    for name, basin in snapshot.basins.items():
        found = basin_alerts(study, name, basin, snapshot.news_from, now)
        # A failed download is the reason why a gauge seems silent, and has its own alert.
        explained = ("stale-data", "target") if name in snapshot.failed_downloads else None
        alerts += [alert for alert in found if (alert.kind, alert.part) != explained]
    for name, message in snapshot.failed_downloads.items():
        if not name or name in snapshot.basins:
            alerts.append(Alert(name or None, "download-failed", message))
    for name, since in snapshot.gone.items():
        message = (
            f"It has been missing from the study's files since {since[:10]}. Bring its data back, "
            f"or take it out for good with `{study.command('accept', name)}`."
        )
        alerts.append(Alert(name, "basin-gone", message))
    return alerts


def basin_alerts(
    study: Study, name: str, basin: BasinState, news_from: int, now: datetime
) -> list[Alert]:
    report, accept = basin.report, study.command("accept", name)
    messages = {
        "failed": basin.error,
        "suspect-data": with_remedy(report.alerts, accept) if report.alerts else None,
        "revised-data": report.revision if report.revision_run >= news_from else None,
    }
    if basin.result:
        messages |= {
            "stale-data": _stale(study, basin.result, now),
            "missing-data": _missing(study, basin.result),
            "drivers-changed": _drivers_changed(basin.result),
            "skill-drop": skill_drop(study, basin.result),
        }
    alerts = [Alert(name, kind, message) for kind, message in messages.items() if message]
    if not (basin.result and (forecasts := basin.result.record.forecast)):
        return alerts
    lacking = (Alert(name, "stale-data", text, part) for part, text in forecasts.lacking.items())
    return [*_level_alerts(study, basin.result.record, forecasts), *alerts, *lacking]


def _level_alerts(study: Study, record: Record, forecasts: Forecasts) -> Iterator[Alert]:
    """One for each level, so that a higher one is told although a lower one already was."""
    least = study.alerts.level_chance
    for name, level in forecasts.levels.items():
        issued = forecasts.standing or forecasts.issued
        chances = {own.time: own.levels.get(name, 0) for own in issued if own.levels}
        if name in study.levels and (likely := [t for t, own in chances.items() if own >= least]):
            height = f"{level.value:g} {record.units or ''}".strip()
            listed = ", ".join(f"{min(chances[time], 0.99):.0%} on {time}" for time in likely[:3])
            message = (
                f"{record.target} may be {'above' if level.above else 'below'} the level "
                f"'{name}' ({height}). The chance is {listed}"
            )
            until = f", and stays high until {likely[-1]}" * (len(likely) > 3)
            yield Alert(record.basin, "level", f"{message}{until}.", name)


def _run_alerts(study: Study, snapshot: Snapshot, now: datetime) -> Iterator[Alert]:
    if snapshot.run_error:
        yield Alert(None, "failed", snapshot.run_error)
    if snapshot.last_finished is None:
        yield Alert(None, "overdue", "No run has finished yet. Start one with `tefs run`.")
    elif study.schedule:
        last = datetime.fromisoformat(snapshot.last_finished)
        ticks = runs_after(study.schedule, study.timezone, last)
        due, following = next(ticks), next(ticks)
        grace = study.alerts.overdue_after
        if now > due + (min(_LONGEST_GRACE, following - due) if grace is None else grace):
            local = f"{due.astimezone(ZoneInfo(study.timezone)):%Y-%m-%d %H:%M %Z}"
            message = f"The run due at {local} has not finished. Is `tefs serve` up?"
            yield Alert(None, "overdue", message)


def _stale(study: Study, result: StoredResult, now: datetime) -> str | None:
    data, limits = result.data, study.alerts
    if limits.max_data_age is not None:
        oldest = (now - limits.max_data_age).strftime("%Y-%m-%dT%H:%M:%S")
        if data.end < oldest:
            return f"The newest row is from {data.end}, which is older than max_data_age."
    patience = limits.stale_after
    if patience is None and study.schedule:
        patience = max(_STALE_STEPS * timedelta(days=data.step_days), _LEAST_STALE)
    since = datetime.fromisoformat(result.changes.newest_row_since)
    if patience is not None and now - since > patience:
        return f"No new row since {since:%Y-%m-%d %H:%M} UTC. The record ends at {data.end}."
    return None


def _missing(study: Study, result: StoredResult) -> str | None:
    gappy = [
        f"{name} ({gaps.recent})"
        for name, gaps in result.data.missing.items()
        if gaps.recent > study.alerts.missing_share * RECENT_STEPS
    ]
    return f"Values missing in the last {RECENT_STEPS} steps: {listing(gappy)}." if gappy else None


def _drivers_changed(result: StoredResult) -> str | None:
    changes = {"New": result.changes.gained, "No longer": result.changes.lost}
    return " ".join(f"{words}: {listing(names)}." for words, names in changes.items() if names)


def skill_drop(study: Study, result: StoredResult) -> str | None:
    """Errors come in seasons, so the new rows must also be worse than any earlier stretch.

    And a flood is hard for every forecast, so an amount must also have lost half of its skill.
    """
    arrived = result.changes.arrived
    if not arrived or arrived.usual is None or arrived.worst is None:
        return None
    limit = max(study.alerts.error_ratio * arrived.usual, arrived.worst)
    for newest in (len(arrived.error), RECENT_STEPS):
        errors, of_last_value = arrived.error[-newest:], arrived.last_value_error[-newest:]
        skill_is_halved = sum(errors) >= (1 - arrived.usual_skill / 2) * sum(of_last_value)
        no_flood = skill_is_halved or result.record.classes
        if len(errors) >= _LEAST_ARRIVED_ROWS and fmean(errors) > limit and no_flood:
            return (
                f"The forecasts' mean error on the {len(errors)} newest rows is "
                f"{fmean(errors):.3g}, against {arrived.usual:.3g} before them."
            )
    return None


def runs_after(schedule: str, timezone: str, start: datetime) -> Iterator[datetime]:
    """When Prefect starts a cron schedule's runs. In UTC, since local times do not add up.

    Prefect goes by the clock on the wall. A time that comes twice in autumn runs only the first
    time, and one that spring skips runs an hour later.
    """
    zone, last = ZoneInfo(timezone), start
    for wall in CronSim(schedule, start.astimezone(zone).replace(tzinfo=None)):
        if (due := wall.replace(tzinfo=zone, fold=0).astimezone(UTC)) > last:
            yield due
            last = due
