"""The default stop rule: a feature must be significant, add enough, and beat similar features.

Each candidate's p-value is multiplied by the number of candidates (Bonferroni's correction).
Candidates are ranked by this corrected p-value.

A forward search adds candidates while the best corrected p-value is at most 10 α. The limit is
loose because one driver may show clearly only after another has been added. If a candidate is added
with a p-value above α, the next round scores only the 200 strongest of the others.

The search then drops selected candidates, the weakest first, until every corrected p-value is at
most α. A backward search does only this dropping.

The default method also asks that a candidate adds enough. A candidate's **gain** is the
information, in nats, that it adds on time steps that its coefficients were not fitted to. To
measure the gain, each fifth of the training period is left out in turn. Among candidates whose
corrected p-value is at most α/10, the one with the largest gain wins the round.

A candidate may matter only at times. If it has a quarter of the minimum in all, its gain is also
measured where it acts most: in a run of three months, or in the target's lowest or highest quarter.
It is enough for that gain, less its standard error, to pass the minimum.

`min_gain` replaces all of this, and the check for hidden causes, with one fixed minimum.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.estimators.base import Scores
from tefs.selection.default import constants
from tefs.selection.default.terms import flexibility
from tefs.selection.search.rounds import Action, Round, Rounds, Scorer
from tefs.selection.search.stop_rules import StopRule, ranking

_SUPPRESSOR = "it tells nothing alone, and only corrects a driver that it moves with"
_SHARED = "a hidden cause that it shares with the target would give as much"


class CorrectedTest(StopRule):
    """The estimator's own test, with Bonferroni's correction for the number of features."""

    def __init__(self, alpha: float, feature_count: int) -> None:
        self.alpha = alpha
        self._feature_count = feature_count
        self._leniency: float = constants.ENTRY_LENIENCY

    def p_values(self, scores: Scores) -> list[float]:
        assert scores.log_p is not None
        return np.minimum(np.exp(scores.log_p) * self._feature_count, 1.0).tolist()

    def may_enter(self, p_value: float) -> bool:
        return p_value <= self._leniency * self.alpha and p_value < 1

    def next_candidates(self, unchosen: Ints, rounds: Rounds) -> Ints:
        """After an addition that is not significant, only its strongest rivals are scored again."""
        last = rounds[-1] if rounds else None
        if last is None or last.action != "add" or last.p_values is None:
            return unchosen
        if last.p_values[last.winner] <= self.alpha:
            return unchosen
        order = np.lexsort((np.negative(last.te), np.array(last.p_values)))
        return np.sort(np.take(last.rivals, order[order != last.winner][: constants.SHORTLIST]))

    def decide(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        assert scores.log_p is not None
        p_values, winner = self.p_values(scores), int(ranking(action, -scores.log_p, rivals)[0])
        p_value = p_values[winner]
        taken = self.may_enter(p_value) if action == "add" else p_value > self.alpha
        return Round(action, rivals, scores.te.tolist(), p_values, winner, p_value, taken)


class Relevance(CorrectedTest):
    def __init__(
        self,
        scorer: Scorer,
        alpha: float,
        min_gain: float | None,
        barred: Sequence[int] = (),
        shared: Floats | None = None,
    ) -> None:
        """`shared` is the gain that a hidden cause of both could give each feature."""
        super().__init__(alpha, scorer.feature_count)
        # In a short record, two chance entries can each make the other significant.
        self._leniency = constants.ENTRY_LENIENCY ** flexibility(scorer.rows)
        self._scorer = scorer
        self._min_gain = min_gain
        self._barred = barred
        self._shared = np.zeros(scorer.feature_count) if shared is None else shared

    def next_candidates(self, unchosen: Ints, rounds: Rounds) -> Ints:
        """After a swap or a slight gain, only the closest rivals are scored again, to save time."""
        swapped_out = [
            round_.member for round_ in rounds if round_.member is not None and round_.taken
        ]
        added = [round_ for round_ in rounds if round_.action == "add"]
        gains = [round_.gains[round_.winner] for round_ in added if round_.gains and round_.taken]
        slight = self._min_gain is None and len(gains) > 2
        slight = slight and gains[-1] < constants.SLIGHT_GAIN * sum(gains)
        if not (swapped_out or slight):
            return super().next_candidates(unchosen, rounds)
        nearest = np.argsort(added[-1].gains or [])[-constants.RIVALS :]
        remaining = np.intersect1d(unchosen, [*np.take(added[-1].rivals, nearest), *swapped_out])
        return remaining if len(remaining) else unchosen

    def decide(
        self, action: Action, rivals: list[int], scores: Scores, chosen: list[int], rounds: Rounds
    ) -> Round:
        assert scores.log_p is not None and scores.held_out is not None
        dropping, p_values, gains = action == "drop", self.p_values(scores), scores.held_out[0]
        significant = np.array(
            [p <= self.alpha if dropping else self.may_enter(p) for p in p_values]
        )
        matters = significant & self._matters(scores.held_out)
        matters &= ~np.isin(rivals, self._barred)
        # Among rivals that are all beyond doubt, a smaller p-value says little: their gain decides.
        # In a short record that gain is so rough that the p-value counts again.
        ample, rows = flexibility(self._scorer.rows), self._scorer.rows
        strength = ample * gains * rows - (1 - ample) * scores.log_p
        firm = np.less_equal(p_values, self.alpha / constants.ENTRY_LENIENCY)
        earlier = np.negative(rivals) if dropping else np.array(rivals)
        strongest = np.lexsort((earlier, scores.log_p, np.where(firm, -strength, np.inf), ~matters))
        winner = int(strongest[-1 if dropping else 0])
        taken = bool(matters[winner]) != dropping
        return Round(
            action,
            rivals,
            scores.te.tolist(),
            p_values,
            winner,
            p_values[winner],
            taken,
            gains=gains.tolist(),
            matters=matters.tolist(),
        )

    def _matters(self, held_out: Floats) -> Bools:
        """Whether each held-out gain reaches the minimum: overall, or in one season or state."""
        gain, _, explained, in_part = held_out
        if self._min_gain is not None:
            return np.maximum(gain, 0.0) >= self._min_gain
        floor = np.interp(explained, *constants.FLOOR)
        return (gain + constants.ALLOWANCE / self._scorer.rows >= floor) | (in_part > floor)

    def final_drops(self, chosen: list[int]) -> list[Round]:
        """Features that help only through a hidden cause.

        They stay in the regression until now, since they make the true drivers easier to see.
        """
        if not chosen or self._min_gain is not None:
            return []
        members = np.sort(chosen)
        alone = beside = self._scorer.gains([], members)
        if len(chosen) > 1:
            beside = self._scorer.losses(chosen).at(np.argsort(chosen))
        assert alone.held_out is not None and beside.held_out is not None
        gain, _, explained, _ = beside.held_out
        # As shares of the target's variance, which unlike nats do not grow as the fit improves.
        by_itself = -np.expm1(-2 * alone.held_out[0])
        with_others = -np.expm1(-2 * gain) * np.exp(-2 * explained)
        suppressor = (by_itself < constants.SUPPRESSOR * with_others) & (len(chosen) > 1)
        suppressor &= self._shared[members] > 0
        if suppressor.any():
            alike = self._scorer.likeness(chosen, members)[0] * (members[:, None] != chosen)
            suppressor &= alike.max(axis=1) >= constants.LEAST_CORRELATION
        shared = np.maximum(gain, 0) < self._shared[members]
        p_values, te = self.p_values(beside), beside.te.tolist()
        return [
            replace(
                Round("drop", [int(members[at])], [te[at]], [p_values[at]], 0, p_values[at], True),
                gains=[float(gain[at])],
                matters=[False],
                reason=_SUPPRESSOR if suppressor[at] else _SHARED,
            )
            for at in np.flatnonzero(suppressor | shared)
        ]

    def in_place_of(
        self, member: int, chosen: list[int], alike: Sequence[int]
    ) -> tuple[Round, Floats]:
        """The member and these features, each given the other members; and their log p-values."""
        rivals, others = sorted([member, *alike]), [other for other in chosen if other != member]
        scores = self._scorer.gains(others, np.array(rivals))
        assert scores.log_p is not None
        return self.decide("swap", rivals, scores, others, ()), scores.log_p

    def swap_round(self, member: int, chosen: list[int]) -> Round:
        """The member against the features most like it, each in its place.

        A greedy search can take a proxy first, and the true driver then adds too little beside
        it. A candidate's few terms may not tell the two apart, so the best are fitted in full.
        """
        scorer = self._scorer
        alike = scorer.most_alike(member, chosen, constants.RIVAL_CORRELATION, constants.RIVALS)
        if not alike:
            return Round("swap", [member], [0.0], None, 0, None, taken=False, member=member)
        round_, log_p = self.in_place_of(member, chosen, list(alike))
        assert round_.gains and round_.matters and round_.p_values
        own, gains = round_.rivals.index(member), np.array(round_.gains)
        # Classes carry little information, so for them a better fit wins even if its test fails.
        credible = np.less_equal(round_.p_values, self.alpha) & round_.matters
        strong = (
            (credible | scorer.classes)
            & ~np.isin(round_.rivals, self._barred)
            & (gains > gains[own] / 2)
        )
        challengers = [at for at in np.argsort(-gains, kind="stable") if strong[at] and at != own]
        finalists, winner = [own, *challengers[: constants.REFITTED_RIVALS]], own
        if challengers:
            others = [other for other in chosen if other != member]
            refitted = scorer.refits(others, [round_.rivals[at] for at in finalists])
            # Both are log-likelihood ratios: of the test's few terms, and of the full fit's many.
            in_full = refitted * scorer.rows * flexibility(scorer.rows)
            merits = np.maximum(-log_p[finalists], in_full)
            winner = int(finalists[merits.argmax()])
        p_value = round_.p_values[winner]
        return replace(round_, winner=winner, p_value=p_value, taken=winner != own, member=member)
