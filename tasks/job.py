"""What the tasks of one basin share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Self

from tefs.pipeline.plan import Plan
from tefs.results.store import Store
from tefs.selection.batches.pool import Pool
from tefs.study.basins import Basin

_MANY_BASINS = 16


@dataclass(frozen=True)
class Job:
    basin: Basin
    run: int
    previous: int | None
    """The id of the basin's newest result when the run began."""
    store: Store
    pool: Pool
    say: Callable[[str], None]
    one_of_many: bool = False
    """Whether other basins can keep the workers busy."""
    standing: bool = False
    reselect_after: int | timedelta | None = None
    """As in `Plan.standing`."""

    @classmethod
    def of(
        cls,
        basin: Basin,
        plan: Plan,
        run: int,
        store: Store,
        pool: Pool,
        say: Callable[[str], None],
    ) -> Self:
        name, many = basin.name, len(plan.due) > _MANY_BASINS
        standing = name in plan.standing, plan.standing.get(name)
        return cls(basin, run, plan.previous.get(name), store, pool, say, many, *standing)
