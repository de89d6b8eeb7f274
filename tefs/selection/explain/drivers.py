"""What there is to say of each selected feature.

It all comes from one fit of the default's regression, whichever estimator selected.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import cast

import numpy as np

from tefs.arrays import Floats
from tefs.data.lagging.lag import Lagged
from tefs.estimators.base import Scores
from tefs.estimators.regression.auto import Auto
from tefs.estimators.regression.model import Model
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.explain import effects
from tefs.selection.explain.duration import Pulse, pulses
from tefs.selection.explain.families import Family
from tefs.selection.explain.response import Direction, Scales, response
from tefs.selection.explain.shares import shares_of
from tefs.selection.pose import pose
from tefs.selection.result import Curve, Driver, Shape

Evidence = tuple[float, float | None]
"""A feature's TE and p-value."""
_SIGN_ERRORS = 2
_LEADING_SHARE = 0.1
_SIGNS = {"raises": 1, "lowers": -1}


@serial_blas
def describe_drivers(
    lagged: Lagged,
    chosen: list[int],
    evidence: Sequence[Evidence],
    families: Sequence[Family],
    problem: Problem | None,
) -> list[Driver]:
    if not chosen:
        return []
    settings, names = lagged.settings, lagged.feature_names()
    problem = problem or pose(lagged, "auto", with_state=True)
    estimator = cast(Auto, problem.estimator)
    columns, features = lagged.columns(chosen, lagged.train), _encoded(lagged, problem, chosen)
    fit = estimator.fit(features)
    shares = shares_of(fit, estimator.outcomes(fit))
    overall = effects.linear_effects(estimator.target, columns)
    by_period = effects.effects_by_period(estimator.target, columns, settings.invariance)
    acts = [
        _acting(lagged, estimator, fit, at, features[at], columns[at], feature)
        for at, feature in enumerate(chosen)
    ]
    lasting = pulses(lagged, estimator.target, chosen, [act.lags for act in acts])

    drivers = []
    for at, (feature, effect) in enumerate(zip(chosen, overall, strict=True)):
        act, direction = acts[at], acts[at].direction
        clear = effect is not None and abs(effect.size) > _SIGN_ERRORS * effect.error
        linear_sign = int(np.sign(effect.size)) if effect and clear else 0
        shape: Shape = direction
        if linear_sign * _SIGNS.get(direction, 0) < 0:
            shape = "mixed"
        elif direction == "unclear" and shares.of_spread[at] > abs(shares.of_mean[at]):
            shape = "spread"
        pulse = lasting[at] if shape in _SIGNS else Pulse()
        carried = [*compress(chosen, shares.overlaps[at]), *families[at].carried]
        drivers.append(
            Driver(
                feature=names[feature],
                series=lagged.series.names[lagged.feature(feature)[0]],
                te=evidence[at][0],
                p_value=evidence[at][1],
                lags=act.lags,
                te_by_lag=act.te_by_lag or {act.lags[0]: evidence[at][0]},
                effect=effect.size if effect else None,
                effect_error=effect.error if effect else None,
                sign=linear_sign if shape in _SIGNS else 0,
                stand_ins=tuple(names[number] for number in families[at].stand_ins),
                invariance_p=effects.invariance_p(by_period[at]) if by_period else None,
                share=float(shares.fractions[at]),
                information=float(shares.nats[at]),
                duration=pulse.duration,
                shape=shape,
                response=act.curves,
                carries=tuple(names[number] for number in carried),
                memory=pulse.memory,
            )
        )
    return drivers


@dataclass(frozen=True)
class _Acting:
    lags: tuple[int, ...]
    te_by_lag: dict[int, float]
    """Empty for a feature of one lag."""
    curves: tuple[Curve, ...] = ()
    direction: Direction = "unclear"


def _acting(
    lagged: Lagged, estimator: Auto, fit: Model, at: int, encoded: Floats, own: Floats, feature: int
) -> _Acting:
    """Each lag is taken out of the one fit, which costs far less than fitting without it."""
    carrying = lags = lagged.feature(feature)[1]
    without = [fit.without(column) for column in fit.columns_of(at)[: len(lags), None]]
    te_by_lag, leading = {}, 0
    if len(lags) > 1:
        tests = map(estimator.test_against, without)
        by_lag = Scores.join([test(encoded[None, [lag]]) for lag, test in enumerate(tests)])
        carrying = _carrying(lags, by_lag, lagged.settings.alpha)
        te_by_lag = dict(zip(lags, by_lag.te.tolist(), strict=True))
        # A later lag often only corrects for what the target's past already holds of an earlier.
        enough = min(most := max(te_by_lag[lag] for lag in carrying), most * _LEADING_SHARE)
        leading = lags.index(next(lag for lag in carrying if te_by_lag[lag] >= enough))
    target = estimator.target
    if target.classes and target.values.max() > 1:
        return _Acting(carrying, te_by_lag)
    last = target.known[0] if lagged.target_lags else None
    scaled = estimator.outcomes(fit)[0]
    linear = target.classes or bool(
        target.state and fit.outcome[0] is target.state.scales[0].values
    )
    scales = Scales(target.values, scaled, last, linear)
    curves, direction = response(own[leading], lags[leading], scales, without[leading].span)
    return _Acting(carrying, te_by_lag, curves, direction)


def _encoded(lagged: Lagged, problem: Problem, chosen: list[int]) -> Floats:
    """The chosen features as the search conditioned on them, so that its fit can serve again."""
    series = lagged.series.read(lagged.feature(feature)[0] for feature in chosen)
    which = np.arange(len(chosen))
    if problem.single_lags:
        which = which * len(lagged.lags) + np.mod(chosen, len(lagged.lags))
    return problem.chosen(series, problem.features_of(series), which)


def _carrying(lags: Sequence[int], by_lag: Scores, alpha: float) -> tuple[int, ...]:
    """The lags that are significant beside the others; if none is, the strongest."""
    assert by_lag.log_p is not None
    level = max(np.log(alpha / len(lags)), by_lag.log_p.min())
    return tuple(lag for lag, log_p in zip(lags, by_lag.log_p, strict=True) if log_p <= level)
