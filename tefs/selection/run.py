"""One selection, from a lagged dataset to its result."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from tefs.bounds import budget_in_nats
from tefs.data.lagging.lag import Lagged
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.blocks import Blocks
from tefs.selection.batches.pool import Pool
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.batches.problem import Problem
from tefs.selection.explain.caveats import caveats_of
from tefs.selection.explain.drivers import describe_drivers
from tefs.selection.explain.error_bound import estimate_bound, largest_target
from tefs.selection.explain.families import Family, families_of, minor_features
from tefs.selection.gaps import Searched, search_fairly
from tefs.selection.pose import pose
from tefs.selection.progress import QUIET_SECONDS, announcement
from tefs.selection.result import Selection
from tefs.selection.search.greedy import Log, search
from tefs.selection.search.relevance import Relevance
from tefs.selection.search.rounds import Round, last_score
from tefs.selection.search.stop_rules import Budget, CorrectedTest, StopRule, SurrogateTest
from tefs.selection.steps import Step

_STABILITY_BLOCKS, _STABILITY_BLOCKS_KEPT = 20, 15


@dataclass(frozen=True)
class Observer:
    """How a caller follows a search, and resumes one."""

    saved: Sequence[Round] = ()
    on_round: Callable[[int, Round], None] | None = None
    on_long_work: Callable[[str], None] | None = None


UNOBSERVED = Observer()


def run_selection(lagged: Lagged, pool: Pool, observer: Observer = UNOBSERVED) -> Selection:
    settings, blocks = lagged.settings, Blocks(pool, lagged)
    log, start = Log(observer.saved, observer.on_round), time.monotonic()

    def search_on(rows: Lagged) -> Searched:
        scorer = _scorer(rows, blocks)
        if settings.direction == "backward":
            scorer.problem.estimator.require_rows(len(rows.candidates) * len(rows.lags))
        if observer.on_long_work and rows is lagged and (message := announcement(rows, scorer)):
            observer.on_long_work(message)
        rule = _stop_rule(rows, scorer)
        chosen, rounds = search(scorer, rule, settings.direction, settings.max_features, log)
        return Searched(rows, scorer, chosen, rounds)

    with serial_blas:
        found = search_fairly(lagged, search_on)
        if observer.on_long_work and found.chosen and time.monotonic() - start > QUIET_SECONDS:
            observer.on_long_work(f"{len(found.chosen)} selected; working out how each acts")
        return _selection(found)


def _selection(found: Searched) -> Selection:
    # The selected series' gaps must leave the test rows too.
    lagged = found.lagged.complete_in(found.series)
    scorer, chosen, rounds = found.scorer, found.chosen, found.rounds
    settings, names = lagged.settings, lagged.feature_names()
    families, problem = _families(found)
    evidence = [last_score(rounds, feature) for feature in chosen]
    minor = {}
    if settings.default_method and settings.min_gain != 0:
        minor = minor_features(chosen, rounds, families, names, settings.alpha)
    closing = {played.action: played for played in rounds if not played.taken}
    closing.pop("swap", None)
    return Selection(
        selected=[names[feature] for feature in chosen],
        steps=[step for played in rounds if played.taken for step in _steps(played, names)],
        declined=[step for played in closing.values() for step in _steps(played, names)],
        stability=_stability(lagged, scorer.blocks) if settings.stability else None,
        lags=lagged.lags,
        target_lags=lagged.target_lags,
        rows=len(lagged.train),
        classes=lagged.outcome.classes,
        settings=settings,
        warnings=[*lagged.warnings, *caveats_of(lagged, scorer.problem, chosen)],
        minor_reasons={names[feature]: reason for feature, reason in minor.items()},
        _complete=lagged.complete,
        _describe=partial(describe_drivers, found.lagged, chosen, evidence, families, problem),
        _estimate_bound=partial(estimate_bound, lagged, scorer.problem, chosen, rounds),
    )


def _families(found: Searched) -> tuple[list[Family], Problem | None]:
    """Sought while the pool is at hand, by the default's regression, which is returned too."""
    scorer, settings = found.scorer, found.lagged.settings
    if not settings.tested or not found.chosen:
        return [Family()] * len(found.chosen), None
    if not settings.default_method:
        scorer = PooledScorer(scorer.blocks, pose(found.lagged, "auto", with_state=True))
    rule = Relevance(scorer, settings.alpha, settings.min_gain)
    return families_of(found.chosen, scorer, rule), scorer.problem


def _scorer(lagged: Lagged, blocks: Blocks) -> PooledScorer:
    settings = lagged.settings
    return PooledScorer(blocks, pose(lagged, settings.estimator, settings.default_method))


def _stop_rule(lagged: Lagged, scorer: PooledScorer) -> StopRule:
    settings = lagged.settings
    if settings.budget is not None:
        return Budget(settings.budget)
    if settings.error_budget is not None:
        return Budget(budget_in_nats(settings.error_budget, largest_target(lagged)))
    if settings.default_method:
        return Relevance(scorer, settings.alpha, settings.min_gain)
    if scorer.problem.estimator.has_test:
        return CorrectedTest(settings.alpha, scorer.feature_count)
    return SurrogateTest(scorer, settings.alpha, settings.seed)


def _steps(played: Round, names: list[Hashable]) -> list[Step]:
    """A swap is told as two steps: the winner is added, and the member is dropped."""
    rivals = [names[number] for number in played.rivals]
    scores = dict(zip(rivals, played.te, strict=True))
    p_values = dict(zip(rivals, played.p_values, strict=True)) if played.p_values else None
    winner = names[played.feature]
    action: Literal["add", "drop"] = "drop" if played.action == "drop" else "add"
    steps = [Step(winner, action, scores[winner], played.p_value, scores, p_values)]
    if played.member is not None and p_values:
        member = names[played.member]
        steps.append(Step(member, "drop", scores[member], p_values[member], scores, p_values))
    return steps


def _stability(lagged: Lagged, blocks: Blocks) -> dict[Hashable, float]:
    """Blocks are drawn without replacement: a repeated row would be its own nearest neighbour."""
    settings, names = lagged.settings, lagged.feature_names()
    random = np.random.default_rng(settings.seed)
    rows = len(lagged.train)
    counts: Counter[int] = Counter()
    for _ in range(settings.stability):
        block_of_row = np.roll(np.arange(rows) * _STABILITY_BLOCKS // rows, random.integers(rows))
        kept = random.permutation(_STABILITY_BLOCKS)[block_of_row] < _STABILITY_BLOCKS_KEPT
        part = replace(lagged, train=lagged.train[kept])
        scorer = _scorer(part, blocks)
        rule = _stop_rule(part, scorer)
        counts.update(search(scorer, rule, settings.direction, settings.max_features)[0])
    return {names[feature]: count / settings.stability for feature, count in counts.most_common()}
