"""What the tasks of one basin share."""

from collections.abc import Callable

from tefs.results.record import Result
from tefs.results.store import Store
from tefs.selection.pool import Pool
from tefs.study.basins import Basin


class Job:
    """A plain class, because Prefect searches through dataclasses that are passed to a task."""

    def __init__(
        self,
        basin: Basin,
        run: int,
        previous: int | None,
        store: Store,
        pool: Pool,
        say: Callable[[str], None],
    ) -> None:
        self.basin = basin
        self.run = run
        self.previous = previous
        """The id of the basin's newest result when the run began."""
        self.store = store
        self.pool = pool
        self.say = say

    def newest_result(self) -> Result | None:
        found = self.store.results(self.basin.name, limit=1, predictions=True)
        return found[0] if found else None
