"""What there is to say of each selected feature."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from tefs.arrays import Floats
from tefs.data.lag import Lagged
from tefs.estimators.base import Scores
from tefs.estimators.regression.base import RegressionEstimator
from tefs.selection import effects
from tefs.selection.deferred import Deferred
from tefs.selection.problem import pose
from tefs.selection.result import Driver
from tefs.selection.rounds import Round, last_score
from tefs.selection.scorer import Scorer
from tefs.selection.stop_rules import CorrectedTest

Evidence = tuple[float, float | None]
"""A feature's TE and p-value."""
_MOST_STAND_INS = 50
_SIGN_ERRORS = 2


def describe_drivers(
    lagged: Lagged, scorer: Scorer, chosen: list[int], rounds: list[Round]
) -> Deferred[list[Driver]]:
    """Lags, effects and stand-ins come from a regression, whichever estimator selected."""
    if not chosen:
        return Deferred(None, [])
    evidence = [last_score(rounds, feature) for feature in chosen]
    if not lagged.settings.tested:
        return Deferred(partial(_drivers, lagged, chosen, evidence, None))
    if not scorer.problem.estimator.has_test:
        scorer = Scorer(scorer.blocks, pose(lagged, "auto"))
    # Stand-ins take rounds of their own, so they are sought while the pool is at hand.
    return Deferred(None, _drivers(lagged, chosen, evidence, scorer))


def _drivers(
    lagged: Lagged, chosen: list[int], evidence: list[Evidence], scorer: Scorer | None
) -> list[Driver]:
    settings, names = lagged.settings, lagged.feature_names()
    problem = scorer.problem if scorer else pose(lagged, "auto")
    estimator = cast(RegressionEstimator, problem.estimator)
    columns = lagged.columns(chosen, lagged.train)
    encoded = estimator.encode(columns)
    overall = effects.linear_effects(estimator.target, columns)
    by_period = effects.effects_by_period(estimator.target, columns, settings.invariance)

    drivers = []
    for at, (feature, effect) in enumerate(zip(chosen, overall, strict=True)):
        series, lags = lagged.feature(feature)
        te, p_value = evidence[at]
        by_lag = _by_lag(estimator, encoded, at) if len(lags) > 1 else Scores(np.array([te]))
        stand_ins = _stand_ins(lagged, scorer, encoded, chosen, at) if scorer else []
        clear = effect is not None and abs(effect.size) > _SIGN_ERRORS * effect.error
        drivers.append(
            Driver(
                feature=names[feature],
                series=lagged.series.names[series],
                te=te,
                p_value=p_value,
                lags=_carrying(lags, by_lag, settings.alpha),
                te_by_lag=dict(zip(lags, by_lag.te.tolist(), strict=True)),
                effect=effect.size if effect else None,
                effect_error=effect.error if effect else None,
                sign=int(np.sign(effect.size)) if effect and clear else 0,
                stand_ins=tuple(names[number] for number in stand_ins),
                invariance_p=effects.invariance_p(by_period[at]) if by_period else None,
            )
        )
    return drivers


def _by_lag(estimator: RegressionEstimator, encoded: Floats, at: int) -> Scores:
    feature, others = encoded[at], np.delete(encoded, at, axis=0)
    return Scores.join(
        [
            estimator.gains([*others, np.delete(feature, lag, axis=0)], feature[None, [lag]], 1)
            for lag in range(len(feature))
        ]
    )


def _carrying(lags: Sequence[int], by_lag: Scores, alpha: float) -> tuple[int, ...]:
    """The lags that are significant beside the others; if none is, the strongest."""
    if by_lag.log_p is None:
        return tuple(lags)
    level = max(np.log(alpha / len(lags)), by_lag.log_p.min())
    return tuple(lag for lag, log_p in zip(lags, by_lag.log_p, strict=True) if log_p <= level)


def _stand_ins(
    lagged: Lagged, scorer: Scorer, encoded: Floats, chosen: list[int], at: int
) -> list[int]:
    """Candidates that could enter in the feature's place, and beside which it would be dropped."""
    test = CorrectedTest(lagged.settings.alpha, scorer.feature_count)
    others = chosen[:at] + chosen[at + 1 :]
    rivals = scorer.outside(chosen)
    if len(rivals) > _MOST_STAND_INS:
        nearest = np.argsort(-scorer.likeness(chosen[at], rivals), kind="stable")
        rivals = np.sort(rivals[nearest[:_MOST_STAND_INS]])
    if not len(rivals):
        return []
    scores = scorer.gains(others, rivals)
    p_values, strongest = test.p_values(scores), test.ranking("add", scores, rivals.tolist())
    suspects = [int(rivals[i]) for i in strongest if test.may_enter(p_values[i])]
    if not suspects:
        return []
    estimator, kept = scorer.problem.estimator, np.delete(encoded, at, axis=0)
    beside = [
        estimator.gains(np.concatenate([kept, suspect[None]]), encoded[[at]], 1)
        for suspect in estimator.encode(lagged.columns(suspects, lagged.train))
    ]
    remaining = test.p_values(Scores.join(beside))
    return [suspect for suspect, p in zip(suspects, remaining, strict=True) if p > test.alpha]
