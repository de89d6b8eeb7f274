"""One selection, from a lagged dataset to its result."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from tefs.bounds import budget_in_nats
from tefs.data.lag import Lagged
from tefs.estimators.threads import serial_blas
from tefs.selection.caveats import caveats_of
from tefs.selection.deferred import Deferred
from tefs.selection.discarded import estimate_bound, largest_target
from tefs.selection.drivers import describe_drivers
from tefs.selection.families import Family, families_of, minor_features
from tefs.selection.gaps import Searched, search_fairly
from tefs.selection.pool import Here, Pool
from tefs.selection.problem import pose
from tefs.selection.progress import QUIET_SECONDS, announcement
from tefs.selection.relevance import Relevance
from tefs.selection.result import Driver, Selection, Step
from tefs.selection.rounds import Round, last_score
from tefs.selection.scorer import Blocks, Scorer
from tefs.selection.search import Log, search
from tefs.selection.stop_rules import Budget, CorrectedTest, StopRule, SurrogateTest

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
    lagged, scorer = found.lagged.complete_in(found.series), found.scorer
    chosen, rounds, settings, names = (
        found.chosen,
        found.rounds,
        lagged.settings,
        lagged.feature_names(),
    )
    drivers, minor = _explained(found)
    closing = {played.action: played for played in rounds if not played.taken}
    return Selection(
        selected=[names[feature] for feature in chosen],
        steps=[step for played in rounds if played.taken for step in _steps(played, names)],
        declined=[
            step
            for action, played in closing.items()
            if action != "swap"
            for step in _steps(played, names)
        ],
        stability=_stability(lagged, scorer.blocks) if settings.stability else None,
        lags=lagged.lags,
        target_lags=lagged.target_lags,
        rows=len(lagged.train),
        classes=lagged.outcome.classes,
        settings=settings,
        warnings=[*lagged.warnings, *caveats_of(lagged, scorer, chosen)],
        minor_reasons={names[feature]: reason for feature, reason in minor.items()},
        _complete=lagged.complete,
        _drivers=drivers,
        _bound=Deferred(partial(estimate_bound, lagged, scorer.problem, chosen, rounds)),
    )


def _explained(found: Searched) -> tuple[Deferred[list[Driver]], dict[int, str]]:
    """The drivers, and the minor features with their reasons."""
    lagged, scorer, chosen, settings = (
        found.lagged,
        found.scorer,
        found.chosen,
        found.lagged.settings,
    )
    describe = partial(
        describe_drivers, lagged, chosen, [last_score(found.rounds, f) for f in chosen]
    )
    if not settings.default_method:
        if not settings.tested or not chosen:
            return Deferred(partial(describe, [Family()] * len(chosen))), {}
        scorer = Scorer(scorer.blocks, pose(lagged, "auto", with_state=True))
    # Families take rounds of their own, so they are sought while the pool is at hand.
    rule = Relevance(scorer, settings.alpha, settings.min_gain)
    families = families_of(chosen, scorer, rule)
    minor = {}
    if settings.default_method and settings.min_gain != 0:
        names = lagged.feature_names()
        minor = minor_features(chosen, found.rounds, families, names, settings.alpha)
    return Deferred(None, describe(families, scorer.problem)), minor


def run_as_one_batch(lagged: Lagged, pool: Pool) -> Selection:
    """For a search so brief that sending its rounds would take longer than scoring them."""
    return pool.gather([pool.submit(None, _run_alone, lagged, pool.threads)])[0]


def _run_alone(lagged: Lagged, threads: int) -> Selection:
    # A copy, since making one works out the deferred parts, which is the worker's job too.
    return deepcopy(run_selection(lagged, Here(threads)))


def _scorer(lagged: Lagged, blocks: Blocks) -> Scorer:
    settings = lagged.settings
    return Scorer(blocks, pose(lagged, settings.estimator, settings.default_method))


def _stop_rule(lagged: Lagged, scorer: Scorer) -> StopRule:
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
        chosen, _rounds = search(
            scorer, _stop_rule(part, scorer), settings.direction, settings.max_features
        )
        counts.update(chosen)
    return {names[feature]: count / settings.stability for feature, count in counts.most_common()}
