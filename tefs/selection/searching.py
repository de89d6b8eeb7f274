"""One search on one set of rows: it builds the scorer, picks the stop rule and runs the loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tefs.arrays import Floats
from tefs.bounds import budget_in_nats
from tefs.selection.batches.blocks import Blocks
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.build_problem import build_problem
from tefs.selection.default.relevance import CorrectedTest, Relevance
from tefs.selection.default.same_step import Links
from tefs.selection.explain.error_bound import largest_target
from tefs.selection.groups import GroupScorer, Rivals
from tefs.selection.search.greedy import RoundLog, search
from tefs.selection.search.rounds import Round, Scorer
from tefs.selection.search.stop_rules import Budget, StopRule, SurrogateTest
from tefs.series.lag import Lagged

_FOLLOWS = "it follows the target, or a cause of both, within the same step"


@dataclass(frozen=True)
class SearchResult:
    lagged: Lagged
    rivals: Rivals
    """What competed. The numbers in `winners`, `rounds` and `barred` are positions in it."""
    winners: list[int]
    rounds: list[Round]
    barred: dict[int, str]

    @property
    def chosen(self) -> list[int]:
        """The features."""
        return self.rivals.features(self.winners)

    @property
    def series(self) -> list[int]:
        return [self.lagged.feature(feature)[0] for feature in self.chosen]


@dataclass(frozen=True)
class ResultWithScorer(SearchResult):
    scorer: PooledScorer

    @property
    def without_scorer(self) -> SearchResult:
        """For keeping: a scorer would keep the workers' copies of the data alive."""
        return SearchResult(self.lagged, self.rivals, self.winners, self.rounds, self.barred)

    @property
    def is_complete(self) -> bool:
        """Whether the chosen features have values in all the training rows."""
        return self.lagged.rows_complete_in(self.series) == len(self.lagged.train)


@dataclass(frozen=True)
class Searcher:
    blocks: Blocks
    links: Links
    """By position in the series."""
    barred: Mapping[int, str] = field(default_factory=dict)
    """Further series that cannot be drivers, each with the reason."""

    def scorer(self, lagged: Lagged) -> PooledScorer:
        settings = lagged.settings
        problem = build_problem(lagged, settings.estimator, settings.default_method)
        return PooledScorer(self.blocks, problem, lagged.causes)

    def search(
        self, lagged: Lagged, log: RoundLog | None = None, features: PooledScorer | None = None
    ) -> ResultWithScorer:
        settings, rivals = lagged.settings, Rivals.of(lagged)
        features = features or self.scorer(lagged)
        if settings.direction == "backward":
            features.problem.estimator.require_rows(len(lagged.candidates) * len(lagged.lags))
        scorer = GroupScorer(features, rivals) if settings.groups else features
        barred, shared = self._screened_out(lagged, rivals)
        rule = _stop_rule(lagged, scorer, features.problem.estimator.has_test, list(barred), shared)
        winners, rounds = search(scorer, rule, settings.direction, settings.max_features, log)
        return ResultWithScorer(lagged, rivals, winners, rounds, barred, features)

    def _screened_out(self, lagged: Lagged, rivals: Rivals) -> tuple[dict[int, str], Floats]:
        """The features that cannot be drivers, with the reason; and for every feature, the gain
        that a hidden common cause could give it. Groups and nowcasts are exempt from both."""
        settings, barred = lagged.settings, {}
        shared = np.zeros(len(rivals.members))
        for rival, (feature, *more) in enumerate(rivals.members):
            if more or settings.is_nowcast or not settings.doubts_copies:
                continue
            position = lagged.feature(feature)[0]
            shared[rival] = self.links.shared[position]
            if reason := self.barred.get(position, _FOLLOWS * bool(self.links.follows[position])):
                barred[rival] = reason
        return barred, shared


def _stop_rule(
    lagged: Lagged, scorer: Scorer, has_test: bool, barred: list[int], shared: Floats
) -> StopRule:
    """The rule that the settings ask for. This is the one place where a rule is chosen."""
    settings = lagged.settings
    if settings.default_method:
        return Relevance(scorer, settings.alpha, settings.min_gain, barred, shared)
    if settings.budget is not None:
        return Budget(settings.budget)
    if settings.error_budget is not None:
        return Budget(budget_in_nats(settings.error_budget, largest_target(lagged)))
    if has_test:
        return CorrectedTest(settings.alpha, scorer.feature_count)
    return SurrogateTest(scorer, settings.alpha, settings.seed)
