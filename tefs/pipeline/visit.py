"""One run's visit to a basin, from what the store knew of it to what the store should be told."""

from dataclasses import dataclass, replace

from tefs.config.basins import Basin
from tefs.pipeline import checks
from tefs.pipeline.fingerprint import Fingerprint
from tefs.pipeline.night import after_selection, between_selections
from tefs.pipeline.plan import Due
from tefs.pipeline.verification import VERIFIED_FORECASTS
from tefs.qc.screen import Screening
from tefs.series.series import Series
from tefs.store import Store
from tefs.store.record import Result
from tefs.store.rows import History, ResultRows, pack
from tefs.store.writes import SaveError, SaveForecasts, SaveResult, Write


@dataclass(frozen=True)
class Visit:
    """It holds no connection, so a worker can make it."""

    due: Due
    run: int
    past: History

    @classmethod
    def of(cls, due: Due, run: int, store: Store) -> "Visit":
        leads = due.basin.analysis.wanted_leads
        # Enough for a year of verified ones, though some were issued twice or are not yet due.
        past = store.past(due.basin.name, len(leads) * (2 * VERIFIED_FORECASTS + max(leads)))
        return cls(due, run, past)

    def check(self, inputs: Fingerprint, series: Series) -> tuple[Screening, list[Write], bool]:
        """And whether the earlier result stands, in which case the writes end the visit."""
        screening = checks.screened(self.due.basin, series, self.past)
        checked = checks.remembered(screening, self.run, self.past)
        held = screening.record_is_suspect or (self.due.standing and bool(screening.alerts))
        between = self.due.reselect_after is not None and not checked.verdict.reselect
        if not (held or between) or not self.past.current:
            return screening, [checked], False
        after = None if held else self.due.reselect_after
        if night := between_selections(
            self.past, screening, inputs, self.due.basin.analysis, after
        ):
            row = self.past.results[0].result
            packed = pack(night.changes), pack(night.hydrograph)
            news = SaveForecasts(self.run, row["id"], row["watch"], *packed, night.entries)
            return screening, [checked, news, SaveError(None)], True
        return (
            (screening, [checked, SaveError(None)], True) if held else (screening, [checked], False)
        )

    def selected(self, result: Result, screening: Screening) -> list[Write]:
        night = after_selection(result, screening, self.due.basin.analysis, self.past)
        rows = ResultRows.of(result, night.changes, night.hydrograph, self.run)
        return [SaveResult(rows, night.entries, self.due.previous), SaveError(None)]

    def at(self, basin: Basin) -> "Visit":
        """With its files in another place."""
        return replace(self, due=replace(self.due, basin=basin))
