"""The default estimator: five tests of a candidate against what a flexible regression leaves.

The TE beside the p-value is the log-likelihood per row that the candidate adds to that
regression, less what its number of terms would add by chance. It has a part for the target's
mean and a part for its spread, and equals the Gaussian TE where the relation is linear.

The tests look for a linear link (all lags together, and each alone), a link of ranks, a curve, a
change of spread, and a product with an earlier driver or the target's last value. For classes, each
class is tested against the others, and the test of spread is left out.

Each curved term and each further test costs some power, which a few dozen rows cannot spare. So the
method grows with the record, by one weight: w = 1 / (1 + (150/n)³). It is 0.02 at 40 rows, 0.5 at
150 and 0.98 at 600.

- *Curved terms:* The share w of those that there is room for are fitted. The rest must beat chance
  to enter.
- *The tests of scatter and of interactions:* They get w times their weight. The linear test gets
  the rest.
- *The tests of ranks and of curves:* They get from a quarter to all of their weight.
- *The limit for entering:* It is 10ʷ α, so that two chance candidates cannot make each other
  significant.
- *The winner of a round:* Its gain counts with w, and its p-value with 1 − w.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats
from tefs.estimators.base import Scores, Target
from tefs.estimators.regression import (
    EXACT_FIT,
    BatchTest,
    Features,
    RegressionEstimator,
    nothing_to_explain,
)
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.selection.default import constants
from tefs.selection.default.regression import FlexibleRegression, Folds
from tefs.selection.default.significance import Response, combined, scaled_residual, slow_part
from tefs.selection.default.terms import encode, flexibility, linear, products, rank_polynomials

_MODELS_KEPT = 24


class Auto(RegressionEstimator[FlexibleRegression]):
    def __init__(self, target: Target, k: int | None = None) -> None:
        super().__init__(target, k)
        if target.classes:
            codes = np.unique(target.values)
            self._outcomes = (target.values == codes[int(len(codes) == 2) :, None]).astype(float)
        else:
            self._outcomes = algebra.standardized(target.values)[None]
        self._normal_values = algebra.normal_scores(target.values)
        self._models: dict[bytes, FlexibleRegression] = {}
        self._entropy_alone: float | None = None

    def encode(self, features: Floats) -> Floats:
        return encode(features)

    def fit(self, chosen: Features) -> FlexibleRegression:
        """Built feature by feature. Recent fits are kept, and serve any set that starts alike."""
        rows, memories = len(self.target.values), self.target.memory_count
        columns = len(self.target.known) + sum(len(feature) - memories for feature in chosen)
        most_terms = 0 if columns > rows // 2 else rows // constants.ROWS_PER_TERM
        # A copy, since several threads may be here at once.
        models, key = dict(self._models), sha256(str(most_terms).encode())

        def recalled(build: Callable[[], FlexibleRegression]) -> FlexibleRegression:
            name = key.digest()
            models[name] = models.pop(name) if name in models else build()
            return models[name]

        model = recalled(partial(FlexibleRegression.of_known, self.target, most_terms))
        for feature in chosen:
            key.update(np.ascontiguousarray(feature).data)
            model = recalled(partial(model.plus, feature))
        self._models = dict(list(models.items())[-_MODELS_KEPT - len(chosen) :])
        return model.merged

    def without(self, fit: FlexibleRegression, position: int) -> FlexibleRegression:
        return fit.without(fit.columns_of(position))

    def information(self, fit: FlexibleRegression) -> float:
        """The nats of the target's mean that a fit's features carry, with the `always` series."""
        if self._entropy_alone is None:
            target, state = self.target, self.target.state
            assert state is not None
            given = len(state.always) * (state.always.shape[1] - target.memory_count)
            known, state = (
                target.known[: len(target.known) - given],
                replace(state, always=state.always[:0]),
            )
            alone = Auto(replace(target, known=known, state=state)) if given else self
            self._entropy_alone = alone.fit([]).outcome[1]
        return max(self._entropy_alone - fit.outcome[1], 0.0)

    def outcomes(self, fit: FlexibleRegression) -> Floats:
        """What is regressed: the classes, or the amount on the scale that suits this fit."""
        if self.target.classes or self.target.state is None:
            return self._outcomes
        return fit.outcome[0]

    def test_against(self, fit: FlexibleRegression) -> BatchTest:
        span, outcomes, has_state = fit.span, self.outcomes(fit), self.target.state is not None
        errors = span.residual(outcomes)
        if errors.var() < EXACT_FIT:
            return nothing_to_explain
        means = [Response.of(outcome, span) for outcome in outcomes]
        explained = self.information(fit) if has_state else None
        if self.target.classes:
            return _ClassRound(fit, means, outcomes, errors, explained).score
        # A few floods can bend a fit of the amounts, but not one of their normal scores.
        normal = scaled_residual(self._normal_values, span)
        order = Response.of(algebra.ranks(normal), span)
        # TE is the same on any scale, and best estimated where the errors are nearer Gaussian.
        most_gaussian = means[0].values
        if not has_state:
            most_gaussian = min(most_gaussian, normal, key=lambda values: np.mean(values**4))
        return _AmountRound(
            fit, means[0], order, _spread(errors[0], span), most_gaussian, explained
        ).score


def error_sizes(errors: Floats) -> Floats:
    """As half-normal scores, standardised."""
    return algebra.standardized(special.ndtri((3 + algebra.ranks(np.abs(errors))) / 4))


def _spread(errors: Floats, span: Span) -> Response:
    """The errors' size, beyond what their recent sizes foretell."""
    size = error_sizes(errors)
    fading = [
        np.r_[0, (1 - 1 / steps) ** np.arange(5 * steps)] for steps in constants.VOLATILITY_STEPS
    ]
    recent = [np.convolve(size, weights)[: len(size)] for weights in fading]
    return Response.of(size, span.plus(algebra.standardized(np.array(recent))))


class PValueWeights(NamedTuple):
    """Each test's weight in the combined p-value. A short record moves weight to `linear`."""

    linear: float
    ranks: float
    curve: float
    spread: float
    product: float

    @staticmethod
    def at(rows: int) -> "PValueWeights":
        ample = flexibility(rows)
        full = (
            constants.RANK_TEST,
            constants.CURVE_TEST,
            constants.SPREAD_TEST,
            constants.PRODUCT_TEST,
        )
        # Skewed and curved links can be found in a few dozen rows, so those tests keep some.
        kept = np.multiply(full, [(1 + 3 * ample) / 4, (1 + 3 * ample) / 4, ample, ample])
        return PValueWeights(constants.LINEAR_TEST + sum(full) - kept.sum(), *kept)


class _Terms:
    """A batch's terms, less what the model explains of them, in named groups."""

    def __init__(self, fitted: FlexibleRegression, candidates: Floats) -> None:
        lags, partners = candidates.shape[1], [partner.values for partner in fitted.partners]
        # Products use a candidate's surprise, so that a mere correlate of a chosen feature, or
        # of the season, cannot stand in for an interaction that the model lacks.
        own = np.concatenate([linear(candidates), *rank_polynomials(candidates)], axis=1)
        slow, own = slow_part(own), fitted.span.quick_residual(own)
        surprise, curves = own[:, :lags], own[:, lags:]
        # Little of such a product lies in the model, and leaving it in errs on the safe side.
        joint = [
            products(surprise[:, : constants.INTERACTING_LAGS], partner) for partner in partners
        ]
        # A threshold, such as that between rain and snow, is a curve times another feature.
        gates = [products(curves[:, ::lags], gate.values) for gate in fitted.gates]
        self.values = np.concatenate([own, *joint, *gates], axis=1)
        self.slow = np.concatenate([slow, slow_part(self.values[:, 4 * lags :])], axis=1)
        self.folds = Folds(self.values)
        self._parts = fitted.target.state.parts if fitted.target.state else np.empty((0, 0), bool)
        self.grams = self.folds.gram
        self.rows = self.values.shape[-1]
        self.left = self.rows - fitted.span.size
        self.shares = PValueWeights.at(self.rows)
        self.linear, self.ranks = slice(0, lags), slice(lags, 2 * lags)
        self.spread, self.curved = slice(lags, 3 * lags), slice(2 * lags, 4 * lags)
        edges = 4 * lags + np.cumsum([0, *(group.shape[1] for group in (*joint, *gates))])
        self.products = [slice(start, stop) for start, stop in pairwise(edges)]
        # With few rows, the TE is taken from as many leading terms as they can support.
        self.fitted = slice(0, max(lags, self.left // constants.ROWS_PER_TERM))

    def test(self, group: slice, response: Response, share: float) -> Floats:
        terms, grams = self.values[:, group], self.grams[:, group, group]
        return response.log_p(terms, grams, self.slow[:, group]) - np.log(share)

    def mean_tests(self, errors: Response, order: Response) -> list[Floats]:
        return [
            *self._linear_tests(errors),
            self.test(self.ranks, order, self.shares.ranks),
            self.test(self.curved, errors, self.shares.curve),
            *(
                self.test(group, errors, self.shares.product / len(self.products))
                for group in self.products
            ),
        ]

    def _linear_tests(self, errors: Response) -> list[Floats]:
        """All lags together, and each alone: a driver at one lag is diluted by the others."""
        lags = self.linear.stop
        if lags == 1:
            return [self.test(self.linear, errors, self.shares.linear)]
        alone = self.values[:, self.linear].reshape(-1, 1, self.rows)
        slow = self.slow[:, self.linear].reshape(len(alone), 1, -1)
        log_p = errors.log_p(alone, algebra.gram(alone), slow).reshape(-1, lags)
        return [
            self.test(self.linear, errors, self.shares.linear / 2),
            *(log_p.T - np.log(self.shares.linear / 2 / lags)),
        ]

    def fit(self, group: slice, values: Floats) -> tuple[Floats, Floats]:
        """The least-squares fit of `values` on a group, and the number of terms it used."""
        terms = self.values[:, group]
        moments = (terms @ values[..., None])[..., 0]
        coefficients, used = algebra.solve(self.grams[:, group, group], moments, self.rows)
        return algebra.combination(coefficients, terms), used

    def held_out(self, errors: Floats) -> Floats:
        """(gain and its error, sets, batch): by the linear terms, with the curves, and by all."""
        sets = (self.linear, slice(0, self.curved.stop), self.fitted)
        return np.stack([self.folds.gain(s, errors, self.linear.stop) for s in sets], axis=1)

    def in_best_part(self, errors: Floats, which: Bools) -> Floats:
        """The held-out gain, less its standard error, in each one's best season or state."""
        best, parts = np.zeros(len(self.values)), self._parts
        for at in np.flatnonzero(which) if len(parts) else ():
            own = self.values[at, : self.ranks.stop]
            sums = np.vstack([own * errors, own * own, errors * errors]) @ parts.T
            moments, squares = sums[:-1].reshape(2, len(own), -1)
            correlations = np.square(moments) / (squares * sums[-1] + EXACT_FIT)
            rows = parts[correlations.sum(axis=0).argmax()]
            gain, error = Folds(own[None][..., rows]).gain(
                slice(None), errors[rows], self.linear.stop
            )
            best[at] = max(gain[0] - error[0], 0)
        return best

    def gaussian_gain(self, group: slice, values: Floats) -> tuple[Floats, Floats]:
        """½ ln of the ratio of unbiased error variances, and the errors that remain."""
        fit, used = self.fit(group, values)
        errors = values - fit
        before = np.square(values).sum(axis=-1) / self.left
        after = np.square(errors).sum(axis=-1) / np.maximum(self.left - used, 1)
        gain = np.log((before + EXACT_FIT) / (after + EXACT_FIT)) / 2
        return np.where((used > 0) & (used < self.left), gain, 0.0), errors


@dataclass(frozen=True)
class _AmountRound:
    fitted: FlexibleRegression
    errors: Response
    order: Response
    spread: Response
    most_gaussian_errors: Floats
    explained: float | None

    def score(self, candidates: Floats) -> Scores:
        terms = _Terms(self.fitted, candidates)
        tests = terms.mean_tests(self.errors, self.order)
        tests.append(terms.test(terms.spread, self.spread, terms.shares.spread))
        mean_gain, errors = terms.gaussian_gain(terms.fitted, self.most_gaussian_errors)
        sizes = algebra.standardized(np.abs(errors))
        spread_gain, _ = terms.gaussian_gain(terms.spread, sizes)
        scores = Scores(mean_gain + spread_gain, combined(tests))
        if self.explained is None:
            return scores
        spread = np.array(terms.folds.gain(terms.spread, self.spread.values, 0))[:, None]
        errors = self.most_gaussian_errors
        gains = np.concatenate([terms.held_out(errors), spread], axis=1)
        return _with_best(scores, gains, self.explained, partial(terms.in_best_part, errors))


def _with_best(
    scores: Scores, gains: Floats, explained: float, in_best_part: Callable[[Bools], Floats]
) -> Scores:
    gain, error = gains[:, gains[0].argmax(axis=0), np.arange(len(scores.te))]
    floor = np.interp(explained, *constants.FLOOR)
    in_part = in_best_part((gain < floor) & (gain + error > constants.PART_SHARE * floor))
    return replace(scores, held_out=np.array([gain, error, np.full(len(gain), explained), in_part]))


@dataclass(frozen=True)
class _ClassRound:
    """Each class against the rest; of two classes, one."""

    fitted: FlexibleRegression
    responses: list[Response]
    outcomes: Floats
    errors: Floats
    explained: float | None

    def score(self, candidates: Floats) -> Scores:
        terms = _Terms(self.fitted, candidates)
        tests = [
            test for response in self.responses for test in terms.mean_tests(response, response)
        ]
        log_p = combined(tests, total_share=len(self.responses) * (1 - terms.shares.spread))
        fits, used = zip(*(terms.fit(terms.fitted, errors) for errors in self.errors), strict=True)
        before = self.outcomes - self.errors
        gain = self._log_likelihood(before + np.stack(fits, axis=1)) - self._log_likelihood(before)
        by_chance = used[0] * max(len(self.outcomes) - 1, 1) / (2 * terms.rows)
        scores = Scores(np.where(used[0] > 0, gain - by_chance, 0.0), log_p)
        if self.explained is None:
            return scores
        each = np.mean([terms.held_out(errors) for errors in self.errors], axis=0)
        free = max(len(self.outcomes) - 1, 1)

        def in_best_part(which: Bools) -> Floats:
            return free * np.mean([terms.in_best_part(own, which) for own in self.errors], axis=0)

        return _with_best(scores, each * free, self.explained, in_best_part)

    def _log_likelihood(self, probabilities: Floats) -> Floats:
        outcomes = self.outcomes
        if len(outcomes) == 1:
            outcomes = np.concatenate([outcomes, 1 - outcomes])
            probabilities = np.concatenate([probabilities, 1 - probabilities], axis=-2)
        probabilities = np.clip(probabilities, constants.LEAST_PROBABILITY, 1.0)
        of_truth = (probabilities * outcomes).sum(axis=-2) / probabilities.sum(axis=-2)
        return np.log(of_truth).mean(axis=-1)
