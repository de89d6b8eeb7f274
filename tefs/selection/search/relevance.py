"""The default stop rule: a feature must be significant, must matter, and must beat its like."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.estimators.base import Scores
from tefs.selection.search.rounds import Action, Round, Rounds
from tefs.selection.search.scorer import Scorer
from tefs.selection.search.stop_rules import ENTRY_LENIENCY, CorrectedTest

# The default floor, in nats. A gain is small if it stays below it with _ERRORS standard errors
# added, so that a short record does not lose its weak drivers to the noise of the estimate.
FLOOR, _ERRORS = 0.015, 2
# Where much is explained, a little is left to any correlate of what the fit gets wrong. So beside
# leaders that carry the first row's nats, the gain itself must reach the second row's.
_BESIDE_LEADERS = (0.0, 0.15, 0.6, 2.0), (0.0, FLOOR, FLOOR, 0.05)
# It must reach more if it moves with a chosen feature, as a daily maximum does with the mean.
_BESIDE_KIN, FAMILY_LIKENESS = ((0.0, 0.3), (0.0, 2 * FLOOR)), 0.7
# Both are eased by this over the number of rows, which chance takes from a short record's gains.
_ALLOWANCE = 5

_LEAST_LIKENESS, _CHALLENGERS, _REFITTED = 0.5, 8, 2
# A full fit has many terms, so its log-likelihood must win by more than they could by chance.
_REFIT_HANDICAP = 20
# Of two series that are as good as each other, the one that was chosen stays.
_INCUMBENT_LEAD = 1


class Relevance(CorrectedTest):
    def __init__(self, scorer: Scorer, alpha: float, min_gain: float | None) -> None:
        super().__init__(alpha, scorer.feature_count)
        self._scorer = scorer
        self._min_gain = min_gain

    def contenders(self, unchosen: Ints, rounds: Rounds) -> Ints:
        """A swap changes little, so after it only the rivals that came closest get another try."""
        swapped_out = [
            played.member for played in rounds if played.member is not None and played.taken
        ]
        added = [played for played in rounds if played.action == "add"]
        if not swapped_out:
            return super().contenders(unchosen, rounds)
        closest = np.take(added[-1].rivals, np.argsort(added[-1].gains or [])[-_CHALLENGERS:])
        remaining = np.intersect1d(unchosen, [*closest, *swapped_out])
        return remaining if len(remaining) else unchosen

    def judge(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        assert scores.log_p is not None and scores.held_out is not None
        dropping, p_values, gains = action == "drop", self.p_values(scores), scores.held_out[0]
        significant = np.array(
            [p <= self.alpha if dropping else self.may_enter(p) for p in p_values]
        )
        matters = significant & self._matters(rivals, scores.held_out, significant, chosen)
        # Among rivals that are all beyond doubt, a smaller p-value says little: their gain decides.
        firm = np.less_equal(p_values, self.alpha / ENTRY_LENIENCY)
        earlier = np.negative(rivals) if dropping else np.array(rivals)
        strongest = np.lexsort((earlier, scores.log_p, np.where(firm, -gains, np.inf), ~matters))
        winner = int(strongest[-1 if dropping else 0])
        taken = bool(matters[winner]) != dropping
        played = Round(
            action, rivals, scores.te.tolist(), p_values, winner, p_values[winner], taken
        )
        return replace(played, gains=gains.tolist(), matters=matters.tolist())

    def _matters(
        self, rivals: list[int], held_out: Floats, significant: Bools, chosen: list[int]
    ) -> Bools:
        gain, error, explained = held_out
        if self._min_gain is not None:
            return np.maximum(gain, 0.0) >= self._min_gain
        hopeful = gain + _ALLOWANCE / self._scorer.rows
        matters = gain + _ERRORS * error >= FLOOR
        matters &= significant & (hopeful >= np.interp(explained, *_BESIDE_LEADERS))
        doubtful = np.flatnonzero(matters & (hopeful < np.interp(explained, *_BESIDE_KIN)))
        if len(doubtful) and (chosen or self._scorer.has_always):
            doubtful = doubtful[np.argsort(np.take(rivals, doubtful))]
            features = np.take(rivals, doubtful)
            kin = self._scorer.likeness(chosen, features)[0] >= FAMILY_LIKENESS
            kin[:, : len(chosen)] &= features[:, None] != chosen
            matters[doubtful] = ~kin.any(axis=1)
        return matters

    def in_place_of(
        self, member: int, chosen: list[int], alike: Sequence[int]
    ) -> tuple[Round, Floats]:
        """The member and these features, each given the other members; and their log p-values."""
        rivals, others = sorted([member, *alike]), [other for other in chosen if other != member]
        scores = self._scorer.gains(others, np.array(rivals))
        assert scores.log_p is not None
        return self.judge("swap", rivals, scores, others, ()), scores.log_p

    def challenge(self, member: int, chosen: list[int]) -> Round:
        """The member against the features most like it, each in its place.

        A greedy search can take a proxy first, and the true driver then adds too little beside
        it. A candidate's few terms may not tell the two apart, so the best are fitted in full.
        """
        scorer = self._scorer
        alike = scorer.most_alike(member, chosen, _LEAST_LIKENESS, _CHALLENGERS)
        if not alike:
            return Round("swap", [member], [0.0], None, 0, None, taken=False, member=member)
        played, log_p = self.in_place_of(member, chosen, list(alike))
        assert played.gains and played.matters and played.p_values
        own, gains = played.rivals.index(member), np.array(played.gains)
        # A class says little, so there the better account wins even if it then fails its test.
        credible = np.less_equal(played.p_values, self.alpha) & played.matters
        strong = (credible | scorer.classes) & (gains > gains[own] / 2)
        challengers = [at for at in np.argsort(-gains, kind="stable") if strong[at] and at != own]
        finalists, winner = [own, *challengers[:_REFITTED]], own
        if challengers:
            others = [other for other in chosen if other != member]
            refitted = scorer.refits(others, [played.rivals[at] for at in finalists])
            # Both are log-likelihood ratios: of the test's few terms, and of the full fit's many.
            in_full = refitted * scorer.rows - _REFIT_HANDICAP
            merits = np.maximum(-log_p[finalists], in_full)
            merits[0] += _INCUMBENT_LEAD
            winner = int(finalists[merits.argmax()])
        p_value = played.p_values[winner]
        return replace(played, winner=winner, p_value=p_value, taken=winner != own, member=member)
