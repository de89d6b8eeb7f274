"""The greedy search, forward and backward, in one loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores
from tefs.selection.scorer import Scorer

Action = Literal["add", "drop"]
_SHORTLIST = 200


@dataclass(frozen=True)
class Round:
    """Plain numbers, so that a round can be saved as JSON and replayed."""

    action: Action
    rivals: list[int]
    te: list[float]
    p_values: list[float] | None
    """Corrected, from estimators with a test of their own."""
    winner: int
    """The position in `rivals` of the strongest to add, or the weakest to drop."""
    p_value: float | None
    taken: bool

    @property
    def feature(self) -> int:
        return self.rivals[self.winner]


class StopRule(Protocol):
    prunes: bool
    """Whether a forward search ends by dropping what later additions made needless."""

    def strength(self, scores: Scores) -> Floats:
        """What the rivals are ranked by."""

    def p_values(self, scores: Scores) -> list[float] | None: ...

    def provisional(self, rounds: Sequence[Round]) -> bool:
        """Whether the last feature entered on evidence too weak to stay."""

    def satisfied(self, rounds: Sequence[Round]) -> bool:
        """Whether adding is over, without a look at another round."""

    def judge(
        self, action: Action, scores: Scores, winner: int, given: list[int], rounds: Sequence[Round]
    ) -> tuple[bool, float | None]:
        """Whether to act on the winner, scored `given` these features; and its p-value."""


def search(
    scorer: Scorer,
    rule: StopRule,
    direction: str,
    max_features: int | None,
    saved: Sequence[Round] = (),
    on_round: Callable[[int, Round], None] | None = None,
) -> tuple[list[int], list[Round]]:
    """The chosen features and every round. The `saved` rounds of the same search are replayed."""
    forward = direction == "forward"
    chosen = [] if forward else list(range(scorer.feature_count))
    most = min(scorer.feature_count, scorer.feature_count if max_features is None else max_features)
    phases: list[Action] = ["add"] if forward else []
    if rule.prunes or not forward:
        phases.append("drop")

    rounds: list[Round] = []
    for action in phases:
        while (len(chosen) < most and not rule.satisfied(rounds)) if action == "add" else chosen:
            if len(rounds) < len(saved):
                played = saved[len(rounds)]
            else:
                played = _play(scorer, rule, action, chosen, rounds, forced=len(chosen) > most)
                if on_round:
                    on_round(len(rounds), played)
            rounds.append(played)
            if not played.taken:
                break
            (chosen.append if action == "add" else chosen.remove)(played.feature)
    return chosen, rounds


def _play(
    scorer: Scorer,
    rule: StopRule,
    action: Action,
    chosen: list[int],
    rounds: list[Round],
    forced: bool,
) -> Round:
    if action == "add":
        contenders = _shortlist(rounds[-1]) if rule.provisional(rounds) else scorer.outside(chosen)
        rivals, scores = contenders.tolist(), scorer.gains(chosen, contenders)
        merit = rule.strength(scores)
    else:
        rivals, scores = list(chosen), scorer.losses(chosen)
        merit = -rule.strength(scores)
    # Of equals, the earlier column.
    winner = min(np.flatnonzero(merit == merit.max()).tolist(), key=rivals.__getitem__)
    given = [feature for feature in chosen if feature != rivals[winner]]
    taken, p_value = rule.judge(action, scores, winner, given, rounds)
    te = scores.te.tolist()
    return Round(action, rivals, te, rule.p_values(scores), winner, p_value, taken or forced)


def _shortlist(last: Round) -> Ints:
    """The round's strongest losers. A provisional entry is mostly chance, and worth no more."""
    order = np.lexsort((np.negative(last.te), last.p_values))  # type: ignore[arg-type]
    return np.sort(np.take(last.rivals, order[order != last.winner][:_SHORTLIST]))
