"""Builds the `Driver` of each selected feature: its lags, direction, share and duration.

It all comes from one fit of the default regression, whichever estimator selected.

**Lags.** These are the lags that are significant when the driver's other lags are already in the
regression. A slow series may have none, because its lags stand in for one another. Each lag is then
tested alone, and the answer is the range of those whose p-value is within 20 times the best.
`lag_is_range` says so.

**Effect (`shape`).** A rise or fall along the response counts if it exceeds 2.5 standard errors.
The shape is `raises` or `lowers` if such changes go one way. It is `mixed` if the response also
goes the other way by more than a quarter as much. It is also `mixed` if a driver lowers the target
at first and raises it later, or is a slow store whose fall raises it, as a snowpack is. So it is if
the linear effect is clearly opposed, and the curve is not of the lag that tells most. If no change
counts, a linear effect of three standard errors gives the shape. Failing that it is `unclear`, or
`spread` where the driver tells more about the target's scatter than about its mean. With two
classes, the shape describes the chance of the second class.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import cast

import numpy as np

from tefs.arrays import Floats
from tefs.estimators.base import Scores
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.problem import Problem
from tefs.selection.build_problem import build_problem
from tefs.selection.default.estimator import Auto
from tefs.selection.default.regression import FlexibleRegression
from tefs.selection.explain import effects, timing
from tefs.selection.explain.duration import Pulse, pulses
from tefs.selection.explain.families import Family
from tefs.selection.explain.response import Direction, Scales, response
from tefs.selection.explain.shares import shares_of
from tefs.selection.result import Curve, Driver, Group, Shape
from tefs.series.lag import Lagged, in_months

Evidence = tuple[float, float | None]
"""A feature's TE and p-value."""
_SIGN_ERRORS, _CLEAR_ERRORS = 2, 3
_LEADING_SHARE = 0.1
# A store's changes have under this share of its variance, and under this share of the effect
# of a pulse is not soon taken back.
_SLOW, _NET_SHARE = 0.05, 0.5
# With under this share of its variance left by its other lags, a series has no pulses to speak of.
_OWN_VARIANCE = 0.25
# A lag may be the true one unless another makes the data this many times as likely.
_LIKELIER = 20
_SIGNS = {"raises": 1, "lowers": -1}


@serial_blas
def describe_drivers(
    lagged: Lagged,
    chosen: list[int],
    evidence: Sequence[Evidence] = (),
    families: Sequence[Family] = (),
    problem: Problem | None = None,
) -> list[Driver]:
    """Without the `evidence` of a search, each feature is tested beside the others."""
    if not chosen:
        return []
    settings, names = lagged.settings, lagged.feature_names()
    estimator, features, fit = _fitted(lagged, chosen, problem)
    target, outcomes = estimator.target, estimator.outcomes(fit)
    columns, series = lagged.columns(chosen, lagged.train), [lagged.feature(f)[0] for f in chosen]
    # A series that no search has tested by itself may be noise, of which nothing should be said.
    level = 1.0 if evidence else settings.alpha
    evidence = evidence or _tested(estimator, features, lagged.feature_count)
    families = families or [Family()] * len(chosen)
    shares = shares_of(fit, outcomes)
    overall = effects.linear_effects(target, columns)
    by_period = effects.effects_by_period(target, columns, settings.invariance)
    acts = [
        _active_lags(lagged, estimator, fit, at, features[at], f) for at, f in enumerate(chosen)
    ]
    lasting = pulses(lagged, target, chosen, [act.lags for act in acts])
    later = timing.later_signs(lagged, series, outcomes[0], target.calendar)
    last = target.known[0] if lagged.target_lags else None

    drivers = []
    for at, (feature, effect, act) in enumerate(zip(chosen, overall, acts, strict=True)):
        months, values = timing.active_months(lagged, shares.savings[at]), columns[at, act.leading]
        respond = partial(_response, lagged, estimator, fit, act.leading_lag, months)
        curves, direction = respond(act.others, values)
        if _is_slow(columns[at], act.leading, target.calendar):
            shifted, its_direction = respond(fit.without(fit.columns_of(at)).span, values)
            if _SIGNS.get(direction, 0) * _SIGNS.get(its_direction, 0) >= 0:
                direction = its_direction if its_direction in _SIGNS else direction
            curves = shifted if its_direction == direction else ()
        if direction == "unclear" and effect and abs(effect.size) > _CLEAR_ERRORS * effect.error:
            # The effect is spread over several lags: their sum is clear, though none alone is.
            curves, direction = (), "raises" if effect.size > 0 else "lowers"
        acts_at_all = (evidence[at][1] or 0) <= level
        shape: Shape = direction if acts_at_all else "unclear"
        sign = _SIGNS.get(shape, 0)
        opposed = effect is not None and sign * effect.size < -_SIGN_ERRORS * effect.error
        pulse, rebounds = lasting[at], sign * later[at] < 0
        # A reader takes "lowers" for a loss of water, but a snowpack only holds water back.
        by_change = sign < 0 and not act.is_range and _is_store(columns[at, act.leading :], pulse)
        if by_change:
            curves = respond(act.others, values - columns[at, act.leading + 1])[0]
        if by_change or (opposed and not (act.dominant or months)):
            shape, sign, rebounds = "mixed", 0, False
        elif acts_at_all and shape == "unclear" and shares.of_spread[at] > abs(shares.of_mean[at]):
            shape = "spread"
        pulse = pulse if sign else Pulse()
        if rebounds and sign < 0:
            shape, sign = "mixed", 0
        carried = [*compress(chosen, shares.overlaps[at]), *families[at].carried]
        drivers.append(
            Driver(
                feature=names[feature],
                series=lagged.series.names[series[at]],
                te=evidence[at][0],
                p_value=evidence[at][1],
                lags=act.lags,
                lag_is_range=act.is_range,
                te_by_lag=act.te_by_lag or {act.lags[0]: evidence[at][0]},
                effect=effect.size if effect else None,
                effect_error=effect.error if effect else None,
                sign=sign,
                stand_ins=tuple(names[number] for number in families[at].stand_ins),
                invariance_p=effects.invariance_p(by_period[at]) if by_period else None,
                **shares.portion([at])._asdict(),
                duration=pulse.duration,
                duration_interval=pulse.interval,
                shape=shape,
                response=curves,
                carries=tuple(names[number] for number in carried),
                memory=pulse.memory,
                months=months,
                state=None if months else timing.active_state(last, shares.savings[at]),
                acts_by_change=by_change,
                rebound=("raises" if later[at] > 0 else "lowers") if rebounds else None,
            )
        )
    return drivers


@serial_blas
def describe_groups(
    lagged: Lagged, chosen: list[int], group_of: Mapping[int, str], problem: Problem | None
) -> list[Group]:
    """The groups that were selected. `group_of` goes by the series' positions."""
    own = [group_of.get(lagged.feature(feature)[0]) for feature in chosen]
    if not any(own):
        return []
    estimator, _, fit = _fitted(lagged, chosen, problem)
    shares, names = shares_of(fit, estimator.outcomes(fit)), lagged.feature_names()
    places = {name: [at for at, one in enumerate(own) if one == name] for name in own if name}
    return [
        Group(name, tuple(names[chosen[at]] for at in members), *shares.portion(members))
        for name, members in places.items()
    ]


def _fitted(
    lagged: Lagged, chosen: list[int], problem: Problem | None
) -> tuple[Auto, Floats, FlexibleRegression]:
    problem = problem or build_problem(lagged, "auto", with_state=True)
    estimator, features = cast(Auto, problem.estimator), _encoded(lagged, problem, chosen)
    return estimator, features, estimator.fit(features)


def _tested(estimator: Auto, features: Floats, count: int) -> list[Evidence]:
    scores = estimator.losses(features, range(len(features)), threads=1)
    assert scores.log_p is not None
    p_values = np.minimum(np.exp(scores.log_p) * count, 1.0)
    return list(zip(scores.te.tolist(), p_values.tolist(), strict=True))


@dataclass(frozen=True)
class _ActiveLags:
    lags: tuple[int, ...]
    te_by_lag: dict[int, float]
    """Empty for a feature of one lag."""
    leading: int
    """The place, among its lags, of the shortest that is important."""
    leading_lag: int
    others: Span
    """The fit without that lag."""
    is_range: bool = False
    """Whether the data cannot tell which of its lags acts."""

    @property
    def dominant(self) -> bool:
        """Whether the leading lag tells most, among several."""
        te = self.te_by_lag
        return bool(te) and te[self.leading_lag] == max(te[lag] for lag in self.lags)


def _active_lags(
    lagged: Lagged, estimator: Auto, fit: FlexibleRegression, at: int, encoded: Floats, feature: int
) -> _ActiveLags:
    """The lags at which a driver acts. Each is removed from one fit, which is cheaper than
    refits."""
    lags = lagged.feature(feature)[1]
    without = [fit.without(column) for column in fit.columns_of(at)[: len(lags), None]]
    if len(lags) == 1:
        return _ActiveLags(lags, {}, 0, lags[0], without[0].span)
    tests = map(estimator.test_against, without)
    by_lag = Scores.join([test(encoded[None, [lag]]) for lag, test in enumerate(tests)])
    te_by_lag = dict(zip(lags, by_lag.te.tolist(), strict=True))
    assert by_lag.log_p is not None
    carrying = tuple(compress(lags, by_lag.log_p <= np.log(lagged.settings.alpha / len(lags))))
    if carrying:
        # A later lag often only corrects for what the target's past already holds of an earlier.
        enough = min(most := max(te_by_lag[lag] for lag in carrying), most * _LEADING_SHARE)
        leading = lags.index(next(lag for lag in carrying if te_by_lag[lag] >= enough))
        return _ActiveLags(carrying, te_by_lag, leading, lags[leading], without[leading].span)
    # The lags stand in for one another, so each is tried by itself.
    rest = fit.without(fit.columns_of(at))
    log_p = estimator.test_against(rest)(encoded[: len(lags), None]).log_p
    assert log_p is not None
    possible, best = np.flatnonzero(log_p <= log_p.min() + np.log(_LIKELIER)), int(log_p.argmin())
    carrying = lags[possible[0] : possible[-1] + 1]
    return _ActiveLags(carrying, te_by_lag, best, lags[best], rest.span, is_range=len(carrying) > 1)


def _response(
    lagged: Lagged,
    estimator: Auto,
    fit: FlexibleRegression,
    lag: int,
    months: tuple[int, ...],
    others: Span,
    values: Floats,
) -> tuple[tuple[Curve, ...], Direction]:
    target = estimator.target
    if target.classes and target.values.max() > 1:
        return (), "unclear"
    last = target.known[0] if lagged.target_lags else None
    linear = target.classes or bool(
        target.state and fit.outcome[0] is target.state.scales[0].values
    )
    scales = Scales(target.values, estimator.outcomes(fit)[0], last, linear)
    active = in_months(lagged.series, months)[lagged.train]
    return response(values, lag, scales, others, active)


def _is_slow(lags: Floats, leading: int, calendar: Floats) -> bool:
    """Whether moving one lag alone would go beyond the data, as with a sea's temperature.

    Such a series is described by a lasting shift, in which its other lags move too.
    """
    anomalies = algebra.standardized(Span.of(calendar).residual(algebra.standardized(lags)))
    others = Span.of(np.delete(anomalies, leading, axis=0))
    return bool(others.residual(anomalies[leading]).var() < _OWN_VARIANCE)


def _is_store(lags: Floats, pulse: Pulse) -> bool:
    """Whether a slow series acts by its changes: a lasting shift of it has no lasting effect."""
    if len(lags) < 2 or pulse.net > _NET_SHARE:
        return False
    return bool(np.var(lags[0] - lags[1]) < _SLOW * np.var(lags[0]))


def _encoded(lagged: Lagged, problem: Problem, chosen: list[int]) -> Floats:
    """The chosen features as the search conditioned on them, so that its fit can serve again."""
    series = lagged.read([lagged.feature(feature)[0] for feature in chosen])
    which = np.arange(len(chosen))
    if problem.single_lags:
        which = which * len(lagged.lags) + np.mod(chosen, len(lagged.lags))
    return problem.chosen(series, problem.features_of(series)[which])
