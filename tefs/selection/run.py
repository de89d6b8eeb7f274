"""One selection, from a lagged dataset to its result."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tefs.bounds import budget_in_nats
from tefs.data.lag import Lagged
from tefs.errors import InputError
from tefs.estimators.regression.base import RegressionEstimator
from tefs.estimators.threads import serial_blas
from tefs.selection.deferred import Deferred
from tefs.selection.discarded import estimate_bound, largest_target
from tefs.selection.drivers import describe_drivers
from tefs.selection.pool import Pool
from tefs.selection.problem import pose
from tefs.selection.result import Selection, Step
from tefs.selection.scorer import Blocks, Scorer
from tefs.selection.search import Round, StopRule, search
from tefs.selection.stop_rules import Budget, CorrectedTest, SurrogateTest
from tefs.selection.workload import announcement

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
        _require_rows(lagged, scorer)
        if observer.on_long_work and (message := announcement(lagged, scorer)):
            observer.on_long_work(message)
        rule = _stop_rule(lagged, scorer)
        chosen, rounds = search(
            scorer,
            rule,
            settings.direction,
            settings.max_features,
            observer.saved,
            observer.on_round,
        )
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
            warnings=[*lagged.warnings, *_caveats(lagged, scorer, chosen)],
            _drivers=describe_drivers(lagged, scorer, rule, chosen, rounds),
            _bound=Deferred(partial(estimate_bound, lagged, scorer.problem, chosen, rounds)),
        )


def _stop_rule(lagged: Lagged, scorer: Scorer) -> StopRule:
    settings = lagged.settings
    if settings.budget is not None:
        return Budget(settings.budget)
    if settings.error_budget is not None:
        return Budget(budget_in_nats(settings.error_budget, largest_target(lagged)))
    if isinstance(scorer.problem.estimator, RegressionEstimator):
        return CorrectedTest(settings.alpha, scorer.feature_count)
    return SurrogateTest(scorer, settings.alpha, settings.seed)


def _require_rows(lagged: Lagged, scorer: Scorer) -> None:
    estimator = scorer.problem.estimator
    if lagged.settings.direction == "forward" or not isinstance(estimator, RegressionEstimator):
        return
    given = 1 + len(estimator.target.calendar) + len(estimator.target.known)
    terms, rows = given + len(lagged.candidates) * len(lagged.lags), len(lagged.train)
    if terms >= rows:
        raise InputError(
            f"Backward selection starts from all {terms} terms, and there are only {rows} rows. "
            "Use direction 'forward', which needs no such fit."
        )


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


def _caveats(lagged: Lagged, scorer: Scorer, chosen: list[int]) -> list[str]:
    settings = lagged.settings
    widest = scorer.feature_count if settings.direction == "backward" else len(chosen) + 1
    columns = min(widest, scorer.feature_count) * (1 if settings.single_lags else len(lagged.lags))
    caveats = [scorer.problem.estimator.caveat(columns)]
    if settings.k and not settings.preset and settings.estimator not in ("mixed-knn", "ksg"):
        caveats.append(f"k has no effect on the {settings.estimator} estimator.")
    return [caveat for caveat in caveats if caveat]
