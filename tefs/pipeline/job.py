"""What a run is to do with one basin."""

from dataclasses import dataclass, field
from datetime import timedelta

from tefs.config.basins import Basin
from tefs.forecasting.what_if import Supposed
from tefs.pipeline.upstream import Upstream
from tefs.pipeline.verification import VERIFIED_FORECASTS
from tefs.store import Store
from tefs.store.rows import History

REPLAYED = 0
"""The `run` of a hindcast's nights, which decide as a run does and store nothing."""


@dataclass(frozen=True)
class Job:
    """It holds no connection, so it can be sent to a worker."""

    basin: Basin
    run: int | None = None
    """None for `tefs select` and `tefs predict`, which store nothing."""
    previous: int | None = None
    """The id of the basin's newest result when the run began."""
    same_settings: bool = False
    """Whether that result is of the present settings. If so, suspect data cannot replace it."""
    reselect_after: int | timedelta | None = None
    """The study's key, or None if the stored selection may not serve for new rows."""
    upstream: tuple[Upstream, ...] = ()
    supposed: Supposed = field(default_factory=dict)
    """The coming values of `tefs predict --set`."""

    @property
    def may_only_forecast(self) -> bool:
        return self.reselect_after is not None

    def history_in(self, store: Store) -> History:
        leads = self.basin.analysis.wanted_leads
        # Enough for a year of verified forecasts, though some were issued twice or are not yet due.
        return store.history(self.basin.name, len(leads) * (2 * VERIFIED_FORECASTS + max(leads)))
