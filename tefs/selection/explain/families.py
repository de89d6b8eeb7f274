"""What a selection left out, and why: stand-ins, signals that a driver carries, minor features.

**Stand-ins.** tefs looks at the 50 candidates that most resemble the driver. A stand-in is one that
is correlated with the driver at 0.7 or more beyond the calendar, and that would enter the search in
the driver's place. Stand-ins are not sought when a budget is set.

**Same signal (`carries`).** This lists up to three unselected candidates that are not stand-ins,
but would explain at least half as much as the driver in its place. It also lists another driver if
each of the two more than halves what the other adds.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.selection.default import constants
from tefs.selection.default.relevance import Relevance
from tefs.selection.search.rounds import Rounds, Scorer

_MOST_TRIED, _UNLIKE_TRIED = 50, 6
_MOVES_WITH, _TIE, _SAME_SHAPE = 0.7, 0.8, 0.9
_CARRIED_SHARE, _MOST_CARRIED = 0.5, 3


@dataclass(frozen=True)
class Family:
    """Features that were not selected, and would be nearly significant in a driver's place."""

    stand_ins: Sequence[int] = ()
    """Those that move with it."""
    carried: Sequence[int] = ()
    """Those that are unlike it, and yet would do half of its work or more."""
    masked: Sequence[int] = ()
    """All those that would matter without it."""


def families_of(chosen: list[int], scorer: Scorer, rule: Relevance) -> list[Family]:
    found = [_family(member, chosen, scorer, rule) for member in chosen]
    placed = {rival for family in found for rival in family.stand_ins}
    return [
        replace(family, carried=[r for r in family.carried if r not in placed][:_MOST_CARRIED])
        for family in found
    ]


def _family(member: int, chosen: list[int], scorer: Scorer, rule: Relevance) -> Family:
    alike = scorer.most_alike(member, chosen, constants.LEAST_CORRELATION, _MOST_TRIED)
    if not alike:
        return Family()
    correlated = [
        rival
        for rival, likeness in alike.items()
        if likeness.of_values >= _MOVES_WITH or likeness.at_best >= _SAME_SHAPE
    ]
    unlike = [rival for rival in alike if rival not in correlated][:_UNLIKE_TRIED]
    round_, _ = rule.in_place_of(member, chosen, [*correlated, *unlike])
    assert round_.gains and round_.matters and round_.p_values
    # As shares of the variance, since nats grow without limit as a fit nears perfection.
    work = -np.expm1(-2 * np.array(round_.gains))
    own = work[round_.rivals.index(member)]
    stand_ins, carried, masked = [], [], []
    for at in np.argsort(np.negative(round_.gains), kind="stable"):
        rival = round_.rivals[at]
        if rival == member or not rule.may_enter(round_.p_values[at]):
            continue
        if rival in correlated:
            stand_ins.append(rival)
        elif round_.matters[at] and round_.p_values[at] <= rule.alpha:
            masked.append(rival)
            if work[at] >= _CARRIED_SHARE * own:
                carried.append(rival)
    if stand_ins and carried:
        # A daily minimum is not much like the maximum, but the mean ties the two together.
        ties = scorer.likeness(stand_ins, np.sort(carried))[0].max(axis=1)
        stand_ins += np.sort(carried)[ties >= _TIE].tolist()
    return Family(stand_ins, carried, masked)


def minor_features(
    chosen: list[int],
    rounds: Rounds,
    families: Mapping[int, Family],
    names: list[Hashable],
    alpha: float,
    barred: Mapping[int, str],
) -> dict[int, str]:
    """The features that were significant and are not selected, each with the reason.

    They were significant in the last round that scored them, or when they were added.
    """
    last: dict[int, tuple[float, bool, bool]] = {}
    once_chosen = set()
    for round_ in rounds:
        if round_.taken and round_.action != "drop" and (round_.p_value or 0) <= alpha:
            once_chosen.add(round_.feature)
        if round_.action != "swap":
            assert round_.gains and round_.matters and round_.p_values
            significant = np.less_equal(round_.p_values, alpha).tolist()
            facts = zip(round_.gains, significant, round_.matters, strict=True)
            last |= dict(zip(round_.rivals, facts, strict=True))

    reasons = {}
    given = {**barred, **{round_.feature: round_.reason for round_ in rounds if round_.reason}}
    for rival in sorted(last.keys() - chosen, key=lambda rival: -last[rival][0]):
        gain, significant_now, matters = last[rival]
        stood_in = [names[m] for m, f in families.items() if rival in f.stand_ins]
        carriers = [names[m] for m, f in families.items() if rival in f.masked]
        if not (significant_now or rival in once_chosen):
            continue
        if rival in given:
            reasons[rival] = given[rival]
        elif stood_in:
            reasons[rival] = f"a stand-in for {stood_in[0]}"
        elif significant_now and matters and rival not in once_chosen:
            continue  # Only `max_features` kept it out.
        elif significant_now and not matters:
            beside = f" beside {carriers[0]}" if carriers else ""
            reasons[rival] = f"too small{beside}: {max(gain, 0):.3f} nats on held-out rows"
        else:
            reasons[rival] = f"explained away by {carriers[0] if carriers else 'the drivers'}"
    return reasons
