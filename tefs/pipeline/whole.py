"""All of a small basin's work as one task for a worker, from its files to its report page."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from tefs.clock import now
from tefs.config.basins import Basin
from tefs.config.study import Study
from tefs.errors import InputError, may_pass, worded
from tefs.monitor.health import basin_alerts
from tefs.parallel.pool import LocalPool
from tefs.pipeline import checks, stages
from tefs.pipeline.reading import read_steadily
from tefs.pipeline.visit import Visit
from tefs.qc.findings import messages_of
from tefs.report.pages import basin_page
from tefs.selection.batches.cost import SearchCost
from tefs.selection.run import run_selection
from tefs.store import BasinState
from tefs.store.record import Outcome
from tefs.store.writes import SaveError, Write


@dataclass
class Done:
    outcome: Outcome
    writes: list[Write] = field(default_factory=list)
    selected: list[Hashable] = field(default_factory=list)
    suspect: str = ""
    page: str = ""


class _TooLargeError(Exception):
    pass


def whole_visit(study: Study, visit: Visit, most_seconds: float, basin: Basin) -> Done | None:
    """None if it needs a flow of its own: to fan a long search out, or to outwait a fault."""
    done = Done(Outcome("failed"))
    try:
        done.outcome = _stages(visit.at(basin), most_seconds, done.writes)
    except Exception as error:
        if isinstance(error, _TooLargeError) or may_pass(error):
            return None
        done.outcome = Outcome("failed", worded(error))
        done.writes.append(SaveError(done.outcome.error))
    past = visit.past
    for write in done.writes:
        past = write.after(past)
    state = BasinState(done.outcome.error, past.current, past.verdict)
    alerts = basin_alerts(study, basin.name, state, visit.run, now())
    done.page = basin_page(study, basin.name, past, alerts)
    done.selected = past.current.record.selected if past.current else []
    done.suspect = messages_of(past.verdict.alerts)
    return done


def _stages(visit: Visit, most_seconds: float, writes: list[Write]) -> Outcome:
    """What the checks found is added to `writes` even if a later stage fails."""
    basin, pool = visit.due.basin, LocalPool(1)
    try:
        series, inputs = read_steadily(basin)
    except InputError:
        writes += checks.unreadable(basin, visit.past)
        raise
    screening, checked, stands = visit.check(inputs, series)
    writes += checked
    if stands:
        return Outcome("unchanged")
    lagged = stages.lag_series(basin, screening.clean)
    if SearchCost.of(lagged).seconds > most_seconds:
        raise _TooLargeError
    selection = run_selection(lagged, pool)
    result = stages.score_selection(basin, inputs, screening, lagged, selection, pool)
    writes += visit.selected(result, screening)
    return Outcome("computed")
