"""Which of a study's basins need computing."""

from dataclasses import dataclass, replace

from tefs.errors import InputError
from tefs.results.record import Record
from tefs.results.store import Store
from tefs.study.basins import Basin, find_basins, split_members
from tefs.study.fingerprint import fingerprint
from tefs.study.model import Study


@dataclass(frozen=True)
class Plan:
    names: list[str]
    due: list[Basin]
    unchanged: dict[str, Record]
    previous: dict[str, int]
    """The id of each basin's newest result."""


def plan_run(study: Study, store: Store, force: bool) -> Plan:
    newest = store.newest(rounds=True)

    def is_unchanged(basin: Basin) -> bool:
        try:
            return (
                basin.name in newest and fingerprint(basin).digest == newest[basin.name].fingerprint
            )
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
    ids = {name: result.id for name, result in newest.items()}
    return Plan([basin.name for basin in basins], due, unchanged, ids)
