"""Which of a study's basins need computing."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from tefs.clock import now
from tefs.config.basins import Basin, find_basins, member_ids, with_members
from tefs.config.study import Study
from tefs.errors import InputError
from tefs.pipeline.fingerprint import METHOD_VERSION, choices_digest, file_cache, fingerprint
from tefs.store import Store
from tefs.store.record import StoredResult

MembersOf = Callable[[list[Basin]], list[list[str] | None]]


@dataclass(frozen=True)
class Due:
    basin: Basin
    previous: int | None = None
    """The id of its newest result."""
    standing: bool = False
    """Whether that is of its present settings, and so outlasts suspect data."""
    reselect_after: int | timedelta | None = None
    """None if any change calls for a new selection."""


@dataclass(frozen=True)
class Plan:
    names: list[str]
    due: list[Due]
    unchanged: list[str]


@dataclass(frozen=True)
class _Last:
    """The little that planning needs of a basin's newest result."""

    id: int
    settled_on: str | None
    """The fingerprint of files that need no more work."""
    choices: str
    reselect_after: int | timedelta | None

    @classmethod
    def of(cls, result: StoredResult, study: Study) -> "_Last":
        record, after = result.record, study.reselect_after
        seen = result.changes.fingerprint or result.fingerprint
        # Rows that only got forecasts are due a selection once `reselect_after` is gone.
        settled = seen == result.fingerprint or after is not None
        age = now() - datetime.fromisoformat(record.time_stored)
        lapsed = isinstance(after, timedelta) and age >= after
        if lapsed or result.changes.method != METHOD_VERSION:
            after = None
        choices = choices_digest(record.settings, record.region, record.cells_region, record.member)
        return cls(result.id, seen if settled else None, choices, after)


def members_here(basins: list[Basin]) -> list[list[str] | None]:
    return list(map(member_ids, basins))


def plan_run(study: Study, store: Store, force: bool, members_of: MembersOf = members_here) -> Plan:
    newest = {own.record.basin: _Last.of(own, study) for own in store.briefs()}
    unsettled = {name for name, verdict in store.feeds.verdicts().items() if verdict.reselect}
    due, unchanged = [], []
    with file_cache(study) as members:
        basins = _all_basins(study, members, members_of)
        for basin in basins:
            last, (digest, choices) = newest.get(basin.name), _digests(basin)
            if last is None or force or choices != last.choices:
                due.append(Due(basin, last.id if last else None))
            elif digest == last.settled_on and basin.name not in unsettled:
                unchanged.append(basin.name)
            else:
                due.append(Due(basin, last.id, True, last.reselect_after))
    return Plan([basin.name for basin in basins], due, unchanged)


def _all_basins(study: Study, members: dict[str, list[str]], members_of: MembersOf) -> list[Basin]:
    """Only files that have changed are opened, to see whether they hold several basins."""
    found = find_basins(study)
    if isinstance(study.basins, dict):
        return found
    digests = [_digests(basin)[0] for basin in found]
    new = {key: own for key, own in zip(digests, found, strict=True) if key and key not in members}
    known = members | dict(zip(new, members_of(list(new.values())), strict=True))
    members.clear()
    members.update({key: ids for key in digests if (ids := known.get(key)) is not None})
    return with_members(study, found, [members.get(key) for key in digests])


def _digests(basin: Basin) -> tuple[str, str]:
    """Of all that a result depends on, and of the user's choices. Empty if a file is unreadable."""
    try:
        inputs = fingerprint(basin)
    except InputError:
        return "", ""
    regions = inputs.region, inputs.cells_region
    return inputs.digest, choices_digest(basin.analysis.differences(), *regions, basin.member)
