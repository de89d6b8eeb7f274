"""Stop rules: which feature wins a round, and whether the search goes on.

The paper's `Budget` and the `SurrogateTest` are here. `CorrectedTest` and the default, `Relevance`,
are in `selection/default/relevance.py`.

To add one, subclass `StopRule` here and write its `decide`. Give it an option in
`tefs.settings.Settings`, and return it from `_stop_rule` in `selection/searching.py`. If it
replaces the significance test, `Settings.tested` must be false for it. The methods paragraph
describes each rule, in `_search` of `wording/methods.py`.

A surrogate keeps the part of a candidate that the target's past and the chosen features explain.
The rest is shifted in time, wrapping round, and the candidate's own values are put in the rank
order of the sum. `discrete` shifts values among the steps that have the same classes.

The paper's pseudo-code makes the backward drop that exceeds the budget, but its theorem holds only
without that drop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import ceil

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Scores
from tefs.selection.search.rounds import Action, Round, Rounds, Scorer, spent

_SURROGATES_AT_ONCE = 10
_LEAST_SHIFT = 0.05


class StopRule(ABC):
    prunes = True
    """Whether a forward search ends by dropping what later additions made needless."""
    swap_round: Callable[[int, list[int]], Round] | None = None
    """The round in which a chosen feature may lose its place to another, if the rule has one."""

    def satisfied(self, rounds: Rounds) -> bool:
        """Whether to stop adding without scoring another round."""
        return False

    def next_candidates(self, unchosen: Ints, rounds: Rounds) -> Ints:
        """The features that the next round of adding scores."""
        return unchosen

    def final_drops(self, chosen: list[int]) -> list[Round]:
        """Once the search is over: a round for each chosen feature that must be dropped after
        all."""
        return []

    @abstractmethod
    def decide(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        """The round's winner, and whether to act on it."""


def ranking(action: Action, strength: Floats, rivals: list[int]) -> Ints:
    """The strongest first to add, the weakest first to drop; of equals, the earlier column."""
    return np.lexsort((np.array(rivals), -strength if action == "add" else strength))


class Budget(StopRule):
    """The paper's rule: stop when the summed TE of the rounds exceeds a budget.

    A forward search keeps the feature that exceeds it. A backward search stops before that drop.
    """

    prunes = False

    def __init__(self, nats: float) -> None:
        self._nats = nats

    def satisfied(self, rounds: Rounds) -> bool:
        return spent(rounds) > self._nats

    def decide(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        te, winner = scores.te.tolist(), int(ranking(action, scores.te, rivals)[0])
        affordable = spent(rounds) + max(te[winner], 0.0) <= self._nats
        taken = te[winner] > 0 if action == "add" else affordable
        return Round(action, rivals, te, None, winner, None, taken)


class SurrogateTest(StopRule):
    """A TE against the largest that surrogates of all its rivals reach, drawn until it is clear.

    With N = 5/α − 1 draws at most: significant as soon as none of the first 2/α − 1 reaches the
    TE, or if at most three of all N do; not, once four do. By symmetry of ranks, a non-driver
    passes with chance at most (0.8 + 0.2 × 0.6⁴/0.4) α < α.
    """

    _MOST_REACHING = 3

    def __init__(self, scorer: Scorer, alpha: float, seed: int) -> None:
        self._scorer = scorer
        self._early, most = ceil(2 / alpha) - 1, ceil(5 / alpha) - 1
        self._shifts = np.random.default_rng(seed).uniform(_LEAST_SHIFT, 1 - _LEAST_SHIFT, most)
        self._maxima: dict[tuple[int, ...], list[float]] = {}

    def decide(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        te, order = scores.te.tolist(), ranking(action, scores.te, rivals).tolist()
        # Each member has surrogates of its own, so one may fail although a weaker one passed.
        p_values = [0.0] * len(rivals)
        for at in order:
            others = [feature for feature in chosen if feature != rivals[at]]
            significant, p_values[at] = self._test(te[at], others)
            if action == "add" or not significant:
                taken = significant or action == "drop"
                return Round(action, rivals, te, None, at, p_values[at], taken)
        return Round(action, rivals, te, p_values, order[0], p_values[order[0]], False)

    def _test(self, te: float, given: list[int]) -> tuple[bool, float]:
        maxima = self._maxima.setdefault(tuple(given), [])
        reaching = 0
        for draw in range(len(self._shifts)):
            if draw == len(maxima):
                shifts = self._shifts[draw : draw + _SURROGATES_AT_ONCE].tolist()
                maxima += self._scorer.surrogate_maxima(given, shifts).tolist()
            reaching += maxima[draw] >= te
            if reaching > self._MOST_REACHING or (draw + 1 == self._early and not reaching):
                break
        return reaching <= self._MOST_REACHING, (reaching + 1) / (draw + 2)
