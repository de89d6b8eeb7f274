"""The greedy search, forward and backward, in one loop."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from tefs.selection.rounds import Action, Round
from tefs.selection.scorer import Scorer
from tefs.selection.stop_rules import StopRule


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
                played = _play(scorer, rule, action, chosen, rounds)
                if len(chosen) > most:
                    played = replace(played, taken=True)
                if on_round:
                    on_round(len(rounds), played)
            rounds.append(played)
            if not played.taken:
                break
            (chosen.append if action == "add" else chosen.remove)(played.feature)
    return chosen, rounds


def _play(
    scorer: Scorer, rule: StopRule, action: Action, chosen: list[int], rounds: list[Round]
) -> Round:
    if action == "drop":
        return rule.judge(action, list(chosen), scorer.losses(chosen), chosen, rounds)
    rivals = rule.contenders(scorer.outside(chosen), rounds)
    return rule.judge(action, rivals.tolist(), scorer.gains(chosen, rivals), chosen, rounds)
