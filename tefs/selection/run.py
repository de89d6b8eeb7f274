"""One selection, from a lagged dataset to its result."""

import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tefs.bounds import budget_in_nats
from tefs.data.lag import Lagged
from tefs.estimators.threads import serial_blas
from tefs.selection.caveats import caveats_of
from tefs.selection.deferred import Deferred
from tefs.selection.discarded import estimate_bound, largest_target
from tefs.selection.drivers import describe_drivers
from tefs.selection.pool import Here, Pool
from tefs.selection.problem import pose
from tefs.selection.progress import QUIET_SECONDS, announcement
from tefs.selection.result import Selection, Step
from tefs.selection.rounds import Round
from tefs.selection.scorer import Blocks, Scorer
from tefs.selection.search import search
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
    settings = lagged.settings
    with serial_blas:
        scorer = Scorer(Blocks(pool, lagged), pose(lagged, settings.estimator))
        if settings.direction == "backward":
            scorer.problem.estimator.require_rows(len(lagged.candidates) * len(lagged.lags))
        if observer.on_long_work and (message := announcement(lagged, scorer)):
            observer.on_long_work(message)
        start = time.monotonic()
        chosen, rounds = search(
            scorer,
            _stop_rule(lagged, scorer),
            settings.direction,
            settings.max_features,
            observer.saved,
            observer.on_round,
        )
        if observer.on_long_work and chosen and time.monotonic() - start > QUIET_SECONDS:
            observer.on_long_work(f"{len(chosen)} selected; working out how each acts")
        names = lagged.feature_names()
        return Selection(
            selected=[names[feature] for feature in chosen],
            steps=[_step(played, names) for played in rounds if played.taken],
            declined=[_step(played, names) for played in rounds if not played.taken],
            stability=_stability(lagged, scorer.blocks) if settings.stability else None,
            lags=lagged.lags,
            target_lags=lagged.target_lags,
            rows=len(lagged.train),
            classes=lagged.outcome.classes,
            settings=settings,
            warnings=[*lagged.warnings, *caveats_of(lagged, scorer, chosen)],
            _drivers=describe_drivers(lagged, scorer, chosen, rounds),
            _bound=Deferred(partial(estimate_bound, lagged, scorer.problem, chosen, rounds)),
        )


def run_as_one_batch(lagged: Lagged, pool: Pool) -> Selection:
    """For a search so brief that sending its rounds would take longer than scoring them."""
    return pool.gather([pool.submit(None, _run_alone, lagged, pool.threads)])[0]


def _run_alone(lagged: Lagged, threads: int) -> Selection:
    # A copy, since making one works out the deferred parts, which is the worker's job too.
    return deepcopy(run_selection(lagged, Here(threads)))


def _stop_rule(lagged: Lagged, scorer: Scorer) -> StopRule:
    settings = lagged.settings
    if settings.budget is not None:
        return Budget(settings.budget)
    if settings.error_budget is not None:
        return Budget(budget_in_nats(settings.error_budget, largest_target(lagged)))
    if scorer.problem.estimator.has_test:
        return CorrectedTest(settings.alpha, scorer.feature_count)
    return SurrogateTest(scorer, settings.alpha, settings.seed)


def _step(played: Round, names: list[Hashable]) -> Step:
    rivals = [names[number] for number in played.rivals]
    return Step(
        feature=names[played.feature],
        action=played.action,
        te=played.te[played.winner],
        p_value=played.p_value,
        scores=dict(zip(rivals, played.te, strict=True)),
        p_values=dict(zip(rivals, played.p_values, strict=True)) if played.p_values else None,
    )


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
        scorer = Scorer(blocks, pose(part, settings.estimator))
        chosen, _rounds = search(
            scorer, _stop_rule(part, scorer), settings.direction, settings.max_features
        )
        counts.update(chosen)
    return {names[feature]: count / settings.stability for feature, count in counts.most_common()}
