"""The rounds of a finished search, as a user reads them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

_OUTCOMES = {"add": ("did not add", "added"), "drop": ("kept", "dropped")}


@dataclass(frozen=True)
class Step:
    """One round of a search: its winner, and how every competing feature scored.

    Attributes
    ----------
    feature
        The winner: the strongest feature to add, or the weakest to drop.
    action
        "add" or "drop".
    te
        The winner's transfer entropy, in nats.
    p_value
        The winner's, corrected for the number of features. None under a budget.
    scores
        The TE of every feature in the round, the winner among them.
    p_values
        Their corrected p-values, if all were tested, as `auto` and `gaussian` always do.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3)
    >>> step = tefs.select(system.X, system.y, lags=2, target_lags=2).steps[0]
    >>> step.action, step.feature, list(step.scores)
    ('add', 'x0', ['x0', 'x1'])
    """

    feature: Hashable
    action: Literal["add", "drop"]
    te: float
    p_value: float | None
    scores: dict[Hashable, float] = field(repr=False)
    p_values: dict[Hashable, float] | None = field(repr=False)


def in_order(steps: Sequence[Step], declined: Sequence[Step]) -> list[tuple[Step, bool]]:
    """Every round in the order in which it ran, and whether its winner was added or dropped."""
    adding = max((at for at, step in enumerate(steps, 1) if step.action == "add"), default=0)
    rounds = [(step, True) for step in steps]
    rounds[adding:adding] = [(step, False) for step in declined if step.action == "add"]
    return rounds + [(step, False) for step in declined if step.action == "drop"]


def outcomes(steps: Sequence[Step], declined: Sequence[Step]) -> list[tuple[Step, str]]:
    """Each round, and what came of it."""
    return [
        (step, f"{_OUTCOMES[step.action][taken]} {step.feature}")
        for step, taken in in_order(steps, declined)
    ]


def ranked(step: Step) -> list[Hashable]:
    """A round's rivals: the winner, then those nearest to winning."""
    sign, p_values, te = (1 if step.action == "add" else -1), step.p_values or {}, step.scores
    return sorted(te, key=lambda n: (n != step.feature, sign * p_values.get(n, 1), -sign * te[n]))
