"""When the search stops: at the paper's budget, or when a test finds nothing more."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from tefs.arrays import Floats
from tefs.estimators.base import Scores
from tefs.selection.scorer import Scorer
from tefs.selection.search import Action, Round

# A driver may be masked until another is in, so features enter on weaker evidence than they stay.
ENTRY_LENIENCY = 10
_SURROGATES_AT_ONCE = 10
_LEAST_SHIFT = 0.05


class _RanksByTe:
    def strength(self, scores: Scores) -> Floats:
        return scores.te

    def p_values(self, scores: Scores) -> list[float] | None:
        return None

    def provisional(self, rounds: Sequence[Round]) -> bool:
        return False

    def satisfied(self, rounds: Sequence[Round]) -> bool:
        return False


class Budget(_RanksByTe):
    """Forward, the feature that passes the budget stays; backward, the one that would pass it."""

    prunes = False

    def __init__(self, nats: float) -> None:
        self._nats = nats

    def satisfied(self, rounds: Sequence[Round]) -> bool:
        return spent(rounds) > self._nats

    def judge(
        self, action: Action, scores: Scores, winner: int, given: list[int], rounds: Sequence[Round]
    ) -> tuple[bool, None]:
        te = float(scores.te[winner])
        return (te > 0 if action == "add" else spent(rounds) + max(te, 0.0) <= self._nats), None


def spent(rounds: Sequence[Round]) -> float:
    """The summed TE of the rounds taken. A negative estimate counts as 0."""
    return sum(max(played.te[played.winner], 0.0) for played in rounds if played.taken)


class CorrectedTest:
    """The estimator's own test, with Bonferroni's correction for the number of features."""

    prunes = True

    def __init__(self, alpha: float, feature_count: int) -> None:
        self.alpha = alpha
        self._feature_count = feature_count

    def strength(self, scores: Scores) -> Floats:
        assert scores.log_p is not None
        return -scores.log_p

    def p_values(self, scores: Scores) -> list[float]:
        return np.minimum(np.exp(-self.strength(scores)) * self._feature_count, 1.0).tolist()

    def satisfied(self, rounds: Sequence[Round]) -> bool:
        return False

    def provisional(self, rounds: Sequence[Round]) -> bool:
        return bool(rounds) and (rounds[-1].p_value or 0) > self.alpha

    def may_enter(self, p_value: float) -> bool:
        return p_value <= ENTRY_LENIENCY * self.alpha and p_value < 1

    def judge(
        self, action: Action, scores: Scores, winner: int, given: list[int], rounds: Sequence[Round]
    ) -> tuple[bool, float]:
        p_value = self.p_values(scores)[winner]
        return (self.may_enter(p_value) if action == "add" else p_value > self.alpha), p_value


class SurrogateTest(_RanksByTe):
    """A TE against the largest that surrogates of all its rivals reach, drawn until it is clear.

    With N = 5/α − 1 draws at most: significant as soon as none of the first 2/α − 1 reaches the
    TE, or if at most three of all N do; not, once four do. By symmetry of ranks, a non-driver
    passes with chance at most (0.8 + 0.2 × 0.6⁴/0.4) α < α.
    """

    prunes = True
    _MOST_REACHING = 3

    def __init__(self, scorer: Scorer, alpha: float, seed: int) -> None:
        self._scorer = scorer
        self._early, most = ceil(2 / alpha) - 1, ceil(5 / alpha) - 1
        self._shifts = np.random.default_rng(seed).uniform(_LEAST_SHIFT, 1 - _LEAST_SHIFT, most)
        self._maxima: dict[tuple[int, ...], list[float]] = {}

    def judge(
        self, action: Action, scores: Scores, winner: int, given: list[int], rounds: Sequence[Round]
    ) -> tuple[bool, float]:
        significant, p_value = self.test(float(scores.te[winner]), given)
        return significant == (action == "add"), p_value

    def test(self, te: float, given: list[int]) -> tuple[bool, float]:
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
