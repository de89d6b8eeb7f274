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
    standing: set[str]
    """The due basins whose selection may stand, depending on what their new rows are."""
    previous: dict[str, int]
    """The id of each basin's newest result."""


def plan_run(study: Study, store: Store, force: bool) -> Plan:
    newest = store.newest(rounds=True)

    def is_unchanged(basin: Basin) -> bool:
        if (result := newest.get(basin.name)) is None:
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
        basin.name
        for basin in due
        if not force and basin.name in newest and _stands(newest[basin.name], basin, study)
    }
    ids = {name: result.id for name, result in newest.items()}
    return Plan([basin.name for basin in basins], due, unchanged, standing, ids)


def _stands(result: StoredResult, basin: Basin, study: Study) -> bool:
    record, after = result.record, study.reselect_after
    age = now() - datetime.fromisoformat(record.time_stored)
    if after is None or (isinstance(after, timedelta) and age >= after):
        return False
    try:
        chosen = basin.analysis.differences(), fingerprint(basin).region, basin.member
    except InputError:
        return False
    same_method = result.changes.method == METHOD_VERSION
    return same_method and chosen == (record.settings, record.region, record.member)
