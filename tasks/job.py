"""What the tasks of one basin share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from tefs.config.basins import Basin
from tefs.parallel.pool import Pool
from tefs.pipeline.plan import Due
from tefs.pipeline.visit import Visit
from tefs.store import Store
from tefs.store.writes import Write


@dataclass(frozen=True)
class Job:
    due: Due
    run: int
    store: Store
    pool: Pool
    say: Callable[[str], None]

    @property
    def basin(self) -> Basin:
        return self.due.basin

    @cached_property
    def visit(self) -> Visit:
        return Visit.of(self.due, self.run, self.store)

    def save(self, writes: list[Write]) -> bool:
        """False if another run has stored the same meanwhile."""
        return bool(self.store.save({self.basin.name: writes}))
