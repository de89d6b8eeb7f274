"""The runs of a weather forecast for one basin. Imports nothing heavy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tefs.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class WeatherRuns:
    names: tuple[str, ...]  # After `rename`; only those that are also the basin's series.
    issued: Ints  # Seconds as in `Dates.seconds`, rising; one for each run.
    # For each run, the position on the basin's time axis of the first whole step that it covers.
    # It may lie beyond either end.
    first_due: Ints
    # (names, steps from `first_due` on, members, runs), in the basin's steps and units.
    # NaN where not given.
    values: Floats
    notes: tuple[str, ...]  # How leads, totals and units were understood, and what was left out.
    # By a run's issue, what the user should look into. No later run or observation changes it.
    doubts: Mapping[int, Sequence[str]] = field(default_factory=dict)

    def doubts_from(self, run: int) -> list[str]:
        """Of this run and the later ones, which may have been passed over because of them."""
        own = (doubt for issue in self.issued[run:] for doubt in self.doubts.get(int(issue), ()))
        return list(dict.fromkeys(own))
