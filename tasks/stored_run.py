"""`run_basin` in the process that holds the store: it reads the history, and saves the rows."""

from dataclasses import dataclass, replace

from tefs.clock import now
from tefs.json_form import from_json
from tefs.pipeline.basin import Runner, run_basin
from tefs.pipeline.job import Job
from tefs.selection.result import Selection
from tefs.selection.run import Observer, run_selection
from tefs.selection.search.rounds import Round
from tefs.series.lag import Lagged
from tefs.store import Store
from tefs.store.record import Outcome
from tefs.store.rows import History
from tefs.store.writes import Write


@dataclass(kw_only=True)
class StoredRun(Runner):
    """It also saves each round of a search, so that a run which is killed can be resumed."""

    job: Job
    store: Store

    def run(self) -> Outcome:
        run = run_basin(self.job, self.history(), now(), self)
        # False if another run has stored the same meanwhile.
        was_saved = self.stage("store", lambda: self.store.save({self.job.basin.name: run.rows}))
        return run.outcome if was_saved else replace(run.outcome, state="unchanged")

    def select(self, lagged: Lagged, digest: str) -> Selection:
        name = self.job.basin.name
        saved = [from_json(Round, row) for row in self.store.saved_rounds(name, digest)]
        if saved and self.say:
            self.say(f"resuming after round {len(saved)}")

        def on_round(number: int, finished: Round) -> None:
            self.store.save_round(name, digest, number, vars(finished))

        return run_selection(lagged, self.pool, Observer(saved, on_round, self.say))

    def save_early(self, rows: list[Write]) -> None:
        self.store.save({self.job.basin.name: rows})

    def history(self) -> History:
        return self.job.history_in(self.store)
