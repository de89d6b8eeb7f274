"""The rounds of a finished search, from its `steps` and `declined` as dictionaries."""

from typing import Any


def rounds_in_order(record: dict[str, Any]) -> list[tuple[dict[str, Any], bool]]:
    """Every round as it was played, and whether its winner was added or dropped."""
    rounds = [(step, True) for step in record["steps"]] + [
        (step, False) for step in record["declined"]
    ]
    return sorted(rounds, key=lambda played: played[0]["action"] == "drop")


def outcomes(record: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Each round, and what came of it."""
    outcomes = {
        ("add", True): "added {}",
        ("add", False): "did not add {}",
        ("drop", True): "dropped {}",
        ("drop", False): "kept {}",
    }
    return [
        (step, outcomes[step["action"], taken].format(step["feature"]))
        for step, taken in rounds_in_order(record)
    ]


def ranked(step: dict[str, Any]) -> list[str]:
    """A round's rivals: the winner, then those nearest to winning."""
    direction, p_values = (1 if step["action"] == "add" else -1), step["p_values"] or {}
    return sorted(
        step["scores"],
        key=lambda name: (
            name != step["feature"],
            direction * p_values.get(name, 1),
            -direction * step["scores"][name],
        ),
    )
