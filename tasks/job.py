"""What the tasks of one basin share."""

from collections.abc import Callable
from dataclasses import dataclass

from tefs.results.store import Store
from tefs.selection.batches.pool import Pool
from tefs.study.basins import Basin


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
