"""The drivers of each lead.

What drives a river is not all that helps to forecast it. Today's rain is not known yesterday, but
yesterday's pressure tells of it. And a slow driver may only show several steps ahead.
On real basins with many candidates this saves about 1% of the error one day ahead, and nothing at
three days (`python -m benchmarks.hindcasts leads`).
"""

from collections.abc import Hashable
from contextlib import suppress

from tefs.config.analysis import Analysis
from tefs.errors import InputError
from tefs.parallel.pool import Pool
from tefs.scoring.holdout import Holdout
from tefs.selection.result import Selection
from tefs.selection.run import search_only

# With more, a search for each lead would take far longer than the rest of the run.
_MOST_CANDIDATES = 100


def drivers_by_lead(
    holdout: Holdout, selection: Selection, analysis: Analysis, pool: Pool
) -> dict[int, list[Hashable]]:
    """Each lead is searched on the training rows, with only the values that it will have."""
    lagged, selected = holdout.lagged, list(dict.fromkeys(holdout.drivers.values()))
    by_lead = dict.fromkeys(analysis.wanted_leads, selected)
    is_free = analysis.default_method and analysis.max_features is None and not analysis.is_nowcast
    # Folds are scored on the training rows, so these must not choose their drivers.
    if (
        is_free
        and not analysis.cross_validates
        and len(selected) < len(lagged.candidates) <= _MOST_CANDIDATES
    ):
        # The same step's flow from above may leave nothing to the rain that will foretell it.
        for lead in by_lead if lagged.series.upstream else analysis.leads:
            if lead != analysis.horizon or selection.lags[0] == 0:
                with suppress(InputError):
                    ahead = lagged.under(lagged.settings.model_copy(update={"horizon": lead}))
                    found = dict.fromkeys(search_only(ahead, pool).series)
                    by_lead[lead] = [lagged.series.names[at] for at in found]
    # All the water from above passes the gauge, however little one tributary tells.
    names = (lagged.series.names[at] for at in lagged.candidates if lagged.series.upstream)
    above = [name for name in names if name in lagged.series.upstream]
    return {lead: list(dict.fromkeys([*own, *above])) for lead, own in by_lead.items()}
