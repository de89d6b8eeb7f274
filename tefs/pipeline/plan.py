"""Which of a study's basins need computing."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from tefs.errors import InputError
from tefs.results.clock import now
from tefs.results.record import Record, StoredResult
from tefs.results.store import Store
from tefs.study.basins import Basin, find_basins, split_members
from tefs.study.fingerprint import METHOD_VERSION, fingerprint
from tefs.study.model import Study


@dataclass(frozen=True)
class Plan:
    names: list[str]
    due: list[Basin]
    unchanged: dict[str, Record]
    standing: dict[str, int | timedelta | None]
    """The due basins whose result is of their present settings, and so outlasts suspect data.

    Each has its `reselect_after`, or None if any change calls for a new selection.
    """
    previous: dict[str, int]
    """The id of each basin's newest result."""


def plan_run(study: Study, store: Store, force: bool) -> Plan:
    newest = store.newest(rounds=True)
    unsettled = {name for name, verdict in store.feeds.verdicts().items() if verdict.reselect}

    def is_unchanged(basin: Basin) -> bool:
        if (result := newest.get(basin.name)) is None or basin.name in unsettled:
            return False
        # Rows that only got forecasts are due a selection once `reselect_after` is gone.
        seen = result.changes.fingerprint or result.fingerprint
        settled = seen == result.fingerprint or study.reselect_after is not None
        try:
            return settled and fingerprint(basin).digest == seen
        except InputError:
            return False

    found = find_basins(study)
    whole = {basin.name for basin in found if is_unchanged(basin)}
    basins = split_members(study, found, whole)
    same = [
        basin.name
        for basin in basins
        if not force and (is_unchanged(basin) if basin.member else basin.name in whole)
    ]
    unchanged: dict[str, Record] = {
        name: replace(newest[name].record, state="unchanged") for name in same
    }
    due = [basin for basin in basins if basin.name not in unchanged]
    standing = {
        basin.name: _reselect_after(newest[basin.name], study)
        for basin in due
        if not force and basin.name in newest and _same_choices(newest[basin.name].record, basin)
    }
    ids = {name: result.id for name, result in newest.items()}
    return Plan([basin.name for basin in basins], due, unchanged, standing, ids)


def _same_choices(record: Record, basin: Basin) -> bool:
    try:
        chosen = basin.analysis.differences(), fingerprint(basin).region, basin.member
    except InputError:
        return False
    return chosen == (record.settings, record.region, record.member)


def _reselect_after(result: StoredResult, study: Study) -> int | timedelta | None:
    after, age = study.reselect_after, now() - datetime.fromisoformat(result.record.time_stored)
    lapsed = isinstance(after, timedelta) and age >= after
    return None if lapsed or result.changes.method != METHOD_VERSION else after
