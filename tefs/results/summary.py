"""What a run reports of its basins. The records come from the store, so a run need hold none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tefs.json_form import Json, to_json
from tefs.results.across_basins import invariance
from tefs.results.record import Failure, Record, RunSummary, StoredResult
from tefs.results.store import Store


@dataclass(frozen=True)
class Ran:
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
