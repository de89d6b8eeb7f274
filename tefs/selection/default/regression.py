"""The flexible regression behind `auto`, and the cross-validation of a candidate's terms.

Each series enters as linear terms plus a cubic in its ranks, and the first few chosen also as
products with each other and with the target's last value. Where the target has a `State`, fading
memories and products with the state are offered too, and enter if they help. A model is its
predecessor plus one feature, so a round costs one small factorisation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.estimators.base import State, Target
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.selection.default import constants
from tefs.selection.default.terms import (
    KNOWN,
    TermSet,
    encode,
    flexibility,
    linear,
    rank_polynomials,
    worthwhile,
)


@dataclass(frozen=True)
class _Factors:
    """A series as it enters products. Its tails are drawn in, so no product rests on one flood."""

    latest: TermSet
    """Its last two values, and curves in the last."""
    earlier: TermSet
    """Its third value, and its fading memories."""
    by_lag: tuple[TermSet, ...] = ()
    """Each of its first values, with thresholds in it: rain is snow if that same day is cold."""

    @staticmethod
    def of(feature: Floats, lags: int, columns: Ints) -> "_Factors":
        compressed = TermSet.of(algebra.standardized(np.arcsinh(linear(feature))), columns)
        curves = algebra.standardized(np.array(rank_polynomials(feature[0])[1:]))
        return _Factors(
            TermSet.join(compressed[: min(lags, 2)], TermSet.of(curves, columns[0])),
            TermSet.join(compressed[2 : min(lags, constants.INTERACTING_LAGS)], compressed[lags:]),
            tuple(
                TermSet.join(
                    compressed[lag : lag + 1], TermSet.of(_thresholds(feature[lag]), columns[lag])
                )
                for lag in range(min(lags, constants.INTERACTING_LAGS))
            ),
        )

    def __mul__(self, other: "_Factors") -> TermSet:
        return TermSet.join(
            self.latest * other.latest,
            self.latest * other.earlier,
            self.earlier * other.latest,
            *(own * theirs for own, theirs in zip(self.by_lag, other.by_lag, strict=False)),
        )


@dataclass(frozen=True)
class FlexibleRegression:
    target: Target
    span: Span
    most_terms: int
    """Past this many terms, features enter as linear terms alone."""
    coordinates: Floats
    """(terms, size of the span): where each term lies in the span."""
    columns: Ints
    """(terms, 2): the columns that each term is made from. Features' are numbered as they come."""
    partners: tuple[TermSet, ...]
    """What a candidate is multiplied by."""
    gates: tuple[TermSet, ...] = ()
    """What the curves of a candidate are multiplied by."""
    factors: tuple[_Factors, ...] = ()
    """What the next feature's products are sought with: the target's state, then the features."""
    starts: tuple[int, ...] = (0,)
    """The first column of each feature, and of the next."""

    @staticmethod
    def of_known(target: Target, most_terms: int) -> "FlexibleRegression":
        known, state = encode(target.known), target.state
        span = Span.of(np.vstack([target.calendar, linear(known)]))
        curves = np.vstack([algebra.normal_scores(target.known), _curves(known)])
        if state is not None and len(state.scales) > 1:
            curves = np.vstack([algebra.standardized(state.past), curves])
        forced = max(0, _room_for_forced_terms(span, most_terms))
        span = span.plus(curves[:forced]).merged
        partners = (TermSet.of(linear(known)[:1]),) if len(known) else ()
        identity, owners = np.eye(span.size) * span.rows**0.5, np.full((span.size, 2), KNOWN)
        model = FlexibleRegression(target, span, most_terms, identity, owners, partners)
        return model if state is None else model._with_state(state, TermSet.of(curves[forced:]))

    def _with_state(self, state: State, curves: TermSet) -> "FlexibleRegression":
        """With the target's level, the season, and how it has been moving."""
        last = state.past[:1]
        steps = -np.diff(state.past[: constants.INTERACTING_LAGS], axis=0)
        level, changes = encode(last), encode(np.vstack([steps, last - state.memories]))
        curved = rank_polynomials(level)[1]
        levels = TermSet.of(np.vstack([linear(level), curved, self.target.calendar[:2]]))
        trends = TermSet.of(rank_polynomials(changes)[0])
        pool = TermSet.join(
            curves,
            TermSet.of(np.vstack([linear(changes), *rank_polynomials(changes)])),
            levels * TermSet.join(levels, trends),
            trends * trends,
        )
        partners = (levels,) if len(levels) else ()
        model = self._plus_worthwhile(pool)
        model = replace(model, partners=partners, factors=(_Factors(levels, trends),))
        # These act as chosen features do, and else their correlates would make up for them.
        for earlier, feature in enumerate(encode(state.always)):
            model = model._plus_feature(feature, np.full(len(feature), KNOWN), earlier)
        return model

    def plus(self, feature: Floats) -> "FlexibleRegression":
        """`feature` is its encoded lags, followed by its memories where the target has a state."""
        first = self.starts[-1]
        model = replace(self, starts=(*self.starts, first + len(feature)))
        return model._plus_feature(feature, first + np.arange(len(feature)), len(self.starts) - 1)

    def _plus_feature(self, feature: Floats, columns: Ints, earlier: int) -> "FlexibleRegression":
        lags = len(feature) - self.target.memory_count
        plain = TermSet.of(linear(feature[:lags]), columns[:lags])
        terms = [plain, TermSet.of(_curves(feature[:lags]), columns[:lags])]
        model, joint = self, []
        if earlier < constants.INTERACTING_DRIVERS:
            joint = [plain[: constants.INTERACTING_LAGS] * partner for partner in self.partners]
            model = replace(model, partners=(*self.partners, plain[: constants.INTERACTING_LAGS]))
        if self.target.state is None:
            return model._plus(TermSet.join(*terms, *joint)[: max(lags, self._room)])

        own = _Factors.of(feature, lags, columns)
        pool = [_memory_terms(feature[lags:], columns[lags:]), *joint]
        if earlier < constants.DRIVERS_WITH_STATE:
            pool += [own * other for other in self.factors]
            pool.append(own.latest * TermSet.join(own.latest[1:2], own.earlier))
        if earlier < constants.INTERACTING_DRIVERS:
            factors, gates = (*self.factors, own), (*self.gates, own.latest[:1])
            model = replace(model, factors=factors, gates=gates)
        offered = TermSet.join(*terms)
        forced = max(lags, _room_for_forced_terms(self.span, self.most_terms))
        return model._plus(offered[:forced])._plus_worthwhile(TermSet.join(*pool, offered[forced:]))

    @property
    def _room(self) -> int:
        return self.most_terms - self.span.size

    def _plus_worthwhile(self, pool: TermSet) -> "FlexibleRegression":
        return self._plus(worthwhile(pool, self.span, self.outcome[0], self._room))

    def _plus(self, terms: TermSet) -> "FlexibleRegression":
        span = self.span.plus(terms.values)
        before = np.pad(self.coordinates, ((0, 0), (0, span.size - self.span.size)))
        coordinates = np.vstack([before, span.coordinates(terms.values)])
        columns = np.vstack([self.columns, terms.columns])
        return replace(self, span=span, coordinates=coordinates, columns=columns)

    @cached_property
    def outcome(self) -> tuple[Floats, float]:
        """The target on the scale where this model's errors are likeliest, and their entropy."""
        assert self.target.state is not None
        scales = self.target.state.scales
        entropies = [self.span.entropy(scale.values) - scale.log_slope for scale in scales]
        return scales[int(np.argmin(entropies))].values, min(entropies)

    @property
    def merged(self) -> "FlexibleRegression":
        return replace(self, span=self.span.merged)

    def columns_of(self, feature: int) -> Ints:
        return np.arange(self.starts[feature], self.starts[feature + 1])

    def without(self, columns: Ints) -> "FlexibleRegression":
        """Of a merged model: less every term that is made from one of these columns."""

        def remaining(groups: tuple[TermSet, ...]) -> tuple[TermSet, ...]:
            kept = (group[~np.isin(group.columns[:, 0], columns)] for group in groups)
            return tuple(filter(len, kept))

        span = self.span.only(self.coordinates[~np.isin(self.columns, columns).any(axis=1)])
        partners, gates = remaining(self.partners), remaining(self.gates)
        return replace(self, span=span, partners=partners, gates=gates)


def _room_for_forced_terms(span: Span, most_terms: int) -> int:
    """How many more terms may be fitted without first showing that they help."""
    return int(most_terms * flexibility(span.rows)) - span.size


def _thresholds(encoded: Floats) -> Floats:
    """Smooth steps in the ranks, each about a fifth of the rows wide."""
    above = (1 + encoded[1]) / 2 - np.array(constants.THRESHOLDS)[:, None]
    return algebra.standardized(np.tanh(10 * above))


def _curves(encoded: Floats) -> Floats:
    """The most useful first. The square follows tails, where a cubic in ranks flattens."""
    first, second, third = rank_polynomials(encoded)
    return np.vstack([second, first, third, algebra.standardized(np.square(linear(encoded)))])


def _memory_terms(encoded: Floats, columns: Ints | int) -> TermSet:
    return TermSet.of(np.vstack([linear(encoded), *rank_polynomials(encoded)[:2]]), columns)


class Folds:
    """A batch of (terms, rows), cut into stretches of time that are each left out in turn."""

    def __init__(self, terms: Floats) -> None:
        edges = np.arange(constants.FOLDS + 1) * terms.shape[-1] // constants.FOLDS
        self._terms = terms
        self._stretches = [slice(start, stop) for start, stop in pairwise(edges)]
        self._grams = np.array([algebra.gram(terms[..., rows]) for rows in self._stretches])
        self.gram: Floats = self._grams.sum(axis=0)

    def gain(self, group: slice, errors: Floats, free: int) -> tuple[Floats, Floats]:
        """½ ln(squared errors without the group / with it), and its standard error.

        All but the first `free` coefficients are shrunk.
        """
        terms, rows = self._terms[:, group], len(errors)
        moments = np.array([terms[..., at] @ errors[at] for at in self._stretches])
        grams = (self.gram - self._grams)[..., group, group]
        shrunk = np.arange(terms.shape[1]) >= free
        ridge = constants.RIDGE * shrunk * np.diagonal(grams, axis1=-2, axis2=-1) + 1e-8 * rows
        grams = grams + ridge[..., None] * np.eye(terms.shape[1])
        coefficients = np.linalg.solve(grams, (moments.sum(axis=0) - moments)[..., None])[..., 0]
        folds = zip(coefficients, self._stretches, strict=True)
        predicted = np.hstack([algebra.combination(fold, terms[..., at]) for fold, at in folds])
        before, after = np.square(errors), np.square(errors - predicted)
        mean_before, mean_after = before.mean() + 1e-12, after.mean(axis=-1) + 1e-12
        by_row = (before / mean_before - after / mean_after[:, None]) / 2
        return np.log(mean_before / mean_after) / 2, by_row.std(axis=-1) / rows**0.5
