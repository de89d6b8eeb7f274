"""The greedy search, forward and backward, in one loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from tefs.selection.search.rounds import Action, Round, Scorer
from tefs.selection.search.stop_rules import StopRule


class RoundLog:
    """Numbers the rounds and tells the listeners. Saved rounds are replayed, to resume a search."""

    def __init__(
        self, saved: Sequence[Round] = (), *listeners: Callable[[int, Round], None]
    ) -> None:
        self._saved, self._listeners, self._count = saved, listeners, 0

    def next(self, run_round: Callable[[], Round]) -> Round:
        number, self._count = self._count, self._count + 1
        if number < len(self._saved):
            return self._saved[number]
        round_ = run_round()
        for listener in self._listeners:
            listener(number, round_)
        return round_


def search(
    scorer: Scorer,
    rule: StopRule,
    direction: str,
    max_features: int | None,
    log: RoundLog | None = None,
) -> tuple[list[int], list[Round]]:
    """The chosen features and every round."""
    forward, log = direction == "forward", log or RoundLog()
    chosen = [] if forward else list(range(scorer.feature_count))
    most = min(scorer.feature_count, scorer.feature_count if max_features is None else max_features)
    phases: list[Action] = ["add"] if forward else []
    if rule.prunes or not forward:
        phases.append("drop")
    rounds: list[Round] = []

    def run_round(action: Action) -> Round:
        if action == "add":
            rivals = rule.next_candidates(scorer.outside(chosen), rounds)
            return rule.decide(
                action, rivals.tolist(), scorer.gains(chosen, rivals), chosen, rounds
            )
        round_ = rule.decide(action, list(chosen), scorer.losses(chosen), chosen, rounds)
        return replace(round_, taken=True) if len(chosen) > most else round_

    def add_and_drop() -> None:
        for action in phases:
            while (
                (len(chosen) < most and not rule.satisfied(rounds)) if action == "add" else chosen
            ):
                rounds.append(round_ := log.next(partial(run_round, action)))
                if not round_.taken:
                    break
                (chosen.append if action == "add" else chosen.remove)(round_.feature)

    add_and_drop()
    if rule.swap_round:
        before = list(chosen)
        for member in before:
            rounds.append(round_ := log.next(partial(rule.swap_round, member, chosen)))
            if round_.taken:
                chosen[chosen.index(member)] = round_.feature
        if chosen != before:
            add_and_drop()
    for round_ in rule.final_drops(list(chosen)):
        rounds.append(round_)
        chosen.remove(round_.feature)
    return chosen if forward else sorted(chosen), rounds
