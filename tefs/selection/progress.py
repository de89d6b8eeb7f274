"""Words on a search under way, rare enough that a quick one stays silent."""

import time
from collections.abc import Callable

from tefs.data.lag import Lagged
from tefs.selection.search import Round

_QUIET_SECONDS = 3


def round_reporter(lagged: Lagged, say: Callable[[str], None]) -> Callable[[int, Round], None]:
    last = time.monotonic()

    def report(number: int, played: Round) -> None:
        nonlocal last
        if time.monotonic() - last < _QUIET_SECONDS:
            return
        last = time.monotonic()
        outcome = {"add": "added", "drop": "dropped"}[played.action]
        name = lagged.feature_names()[played.feature] if played.taken else "nothing"
        say(f"round {number + 1}: {outcome} {name}")

    return report
