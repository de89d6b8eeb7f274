"""A run as a whole: how each basin ended, and whether drivers act alike in all of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace

from tefs.json_form import Json, to_json
from tefs.selection.explain.effects import Effect, invariance_p
from tefs.store import Store
from tefs.store.record import Failure, Invariance, Record, RunSummary, StoredResult


@dataclass(frozen=True)
class RunOutcomes:
    run: int
    states: dict[str, str]
    """Of every basin, in the study's order."""
    failures: list[Failure]
    forecast_only: list[str]

    def summary(self, newest: dict[str, StoredResult]) -> RunSummary:
        failed = {failure.basin: failure for failure in self.failures}
        records = [failed.get(name) or self._record(newest[name]) for name in self.states]
        return RunSummary(self.run, records, invariance(records), self.forecast_only)

    def whole_records(self, store: Store, newest: dict[str, StoredResult]) -> Iterator[Json]:
        failed = {failure.basin: failure for failure in self.failures}
        results = store.by_id([newest[name].id for name in self.states if name not in failed])
        for name in self.states:
            record = to_json(failed.get(name) or self._record(next(results)))
            if record["state"] == "computed":
                # It is then the same record as `tefs select` gives.
                del record["run"], record["time_stored"]
            yield record

    def _record(self, result: StoredResult) -> Record:
        is_new = self.states[result.record.basin] == "computed"
        return replace(result.record, state="computed" if is_new else "unchanged")


def invariance(records: Iterable[Record | Failure]) -> list[Invariance]:
    effects: dict[Hashable, dict[str, Effect]] = defaultdict(dict)
    for record in records:
        for driver in record.drivers if isinstance(record, Record) else ():
            if driver.effect is not None and driver.effect_error is not None:
                effects[driver.feature][record.basin] = Effect(driver.effect, driver.effect_error)
    return [
        Invariance(name, {basin: own[basin].size for basin in own}, invariance_p([*own.values()]))
        for name, own in effects.items()
        if len(own) > 1
    ]
