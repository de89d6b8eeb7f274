"""The greedy search, forward and backward, in one loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from tefs.selection.search.rounds import Action, Round, Scorer
from tefs.selection.search.stop_rules import StopRule


class Log:
    """The rounds of one or more searches. Those `saved` by the same searches are replayed."""

    def __init__(
        self, saved: Sequence[Round] = (), *listeners: Callable[[int, Round], None]
    ) -> None:
        self._saved, self._listeners, self._count = saved, listeners, 0

    def next(self, play: Callable[[], Round]) -> Round:
        number, self._count = self._count, self._count + 1
        if number < len(self._saved):
            return self._saved[number]
        played = play()
        for listener in self._listeners:
            listener(number, played)
        return played


def search(
    scorer: Scorer, rule: StopRule, direction: str, max_features: int | None, log: Log | None = None
) -> tuple[list[int], list[Round]]:
    """The chosen features and every round."""
    forward, log = direction == "forward", log or Log()
    chosen = [] if forward else list(range(scorer.feature_count))
    most = min(scorer.feature_count, scorer.feature_count if max_features is None else max_features)
    phases: list[Action] = ["add"] if forward else []
    if rule.prunes or not forward:
        phases.append("drop")
    rounds: list[Round] = []

    def play(action: Action) -> Round:
        if action == "add":
            rivals = rule.contenders(scorer.outside(chosen), rounds)
            return rule.judge(action, rivals.tolist(), scorer.gains(chosen, rivals), chosen, rounds)
        played = rule.judge(action, list(chosen), scorer.losses(chosen), chosen, rounds)
        return replace(played, taken=True) if len(chosen) > most else played

    def add_and_drop() -> None:
        for action in phases:
            while (
                (len(chosen) < most and not rule.satisfied(rounds)) if action == "add" else chosen
            ):
                rounds.append(played := log.next(partial(play, action)))
                if not played.taken:
                    break
                (chosen.append if action == "add" else chosen.remove)(played.feature)

    add_and_drop()
    if rule.challenge:
        before = list(chosen)
        for member in before:
            rounds.append(played := log.next(partial(rule.challenge, member, chosen)))
            if played.taken:
                chosen[chosen.index(member)] = played.feature
        if chosen != before:
            add_and_drop()
    for played in rule.dismissals(list(chosen)):
        rounds.append(played)
        chosen.remove(played.feature)
    return chosen if forward else sorted(chosen), rounds
