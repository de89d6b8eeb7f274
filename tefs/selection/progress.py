"""Progress messages: an estimate before a long search, and a line every few seconds during it."""

import time
from collections.abc import Callable

import numpy as np

from tefs.selection.batches.blocks import SearchCost
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.groups import Rivals
from tefs.selection.search.rounds import Round
from tefs.series.lag import Lagged

QUIET_SECONDS = 3
_LONG_SECONDS = 5
# Long enough to outweigh what a round costs whatever its size.
_PROBE_SECONDS = 0.1


def announcement(lagged: Lagged, scorer: PooledScorer) -> str | None:
    """A sentence on the size and likely duration of the search, if it will take a while."""
    work = SearchCost.of(lagged)
    if work.seconds < _LONG_SECONDS / 10:
        return None
    seconds = work.estimates * _timed_estimate(scorer, lagged.settings.direction, work)
    seconds /= scorer.blocks.threads
    if seconds < _LONG_SECONDS:
        return None
    return (
        f"{scorer.feature_count:,} features on {len(lagged.train):,} rows: about "
        f"{work.estimates:,.0f} estimates and {_duration(seconds)}, if there are {work.drivers} "
        "drivers."
    )


def _timed_estimate(scorer: PooledScorer, direction: str, work: SearchCost) -> float:
    """Seconds per estimate in mid-search. It is timed twice, as the first call may compile."""
    features = scorer.feature_count
    for count in (1, max(4, int(_PROBE_SECONDS / work.seconds_per_estimate))):
        if direction == "backward":
            members = range(max(1, 2 * features // 3))
            scorer.losses(members, np.arange(min(count, len(members), 16)))
        else:
            chosen = range(work.drivers - 1)
            scorer.gains(chosen, scorer.outside(chosen)[:count])
    return scorer.seconds_per_feature["losses" if direction == "backward" else "gains"]


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"


def round_reporter(lagged: Lagged, notify: Callable[[str], None]) -> Callable[[int, Round], None]:
    last = time.monotonic()

    def report(number: int, round_: Round) -> None:
        nonlocal last
        if time.monotonic() - last < QUIET_SECONDS or round_.action == "swap":
            return
        last = time.monotonic()
        outcome = {"add": "added", "drop": "dropped"}[round_.action]
        name = Rivals.of(lagged).names[round_.feature] if round_.taken else "nothing"
        notify(f"round {number + 1}: {outcome} {name}")

    return report
