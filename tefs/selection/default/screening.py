"""One quick look at each candidate beside the target, before the search.

All that is measured is Gaussian conditional mutual information, from one covariance matrix of the
two series at their lags: I(A; B | C) = ½ ln(|AC| |BC| / (|C| |ABC|)).
"""

from dataclasses import dataclass, fields

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.numerics import algebra
from tefs.numerics.lags import at_lags

# Of a variance of 1. It keeps a series that the calendar fixes, such as day length, finite.
_RIDGE = 1e-6
FORMS = 3


@dataclass(frozen=True)
class Screened:
    """Nats, for each candidate X and the target Y. A prime marks the past: X′ is that of X."""

    same_step: Floats
    """I(X; Y | X′, Y′)"""
    without_target_past: Floats
    """I(X; Y | X′)"""
    without_own_past: Floats
    """I(X; Y | Y′)"""
    forwards: Floats
    """I(X′; Y | Y′), the transfer entropy into the target."""
    backwards: Floats
    """I(Y′; X | X′), that out of it."""
    memory: Floats
    """I(X; X′)"""
    target_memory: Floats
    """I(Y; Y′)"""
    skewness: Floats
    rows: Floats
    """How many there were, less the terms fitted."""
    by_lag: Floats
    """(candidates, lags from 1): what each lag of X adds to Y′ and the shorter lags."""
    by_lag_after_same_step: Floats

    @staticmethod
    def join(parts: list["Screened"]) -> "Screened":
        names = [field.name for field in fields(Screened)]
        return Screened(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


@dataclass(frozen=True)
class Prescreening:
    rows: Ints
    calendar: Floats
    """(terms, rows), the intercept among them."""
    target: Floats
    """(series, lags from 0, rows): its normal scores. Classes take several series."""
    longest: int
    """The longest lag of a candidate that is looked at."""

    def of(self, series: Floats) -> Screened:
        """`series` is (candidates, steps). Each counts in the form that suits it best."""
        series = series[:, : self.rows[-1] + 1]
        scores = algebra.where_present(algebra.normal_scores, series)
        amounts = algebra.where_present(algebra.standardized, series)
        skewness = np.nan_to_num(amounts**3).mean(axis=1)
        # Its order; its amount, as rain acts, with the tails drawn in; how unusual it is.
        forms = scores, np.arcsinh(amounts), np.abs(scores)
        grams = [self._grams(form, target) for form in forms for target in self.target]
        each = [self._measures(*gram, skewness) for gram in grams]
        stacked = {name: np.array([vars(one)[name] for one in each]) for name in vars(each[0])}
        best = stacked["same_step"].argmax(axis=0), np.arange(len(series))
        of_lags = ("forwards", "by_lag", "by_lag_after_same_step")
        return Screened(
            **{k: own.max(axis=0) if k in of_lags else own[best] for k, own in stacked.items()}
        )

    def _grams(self, series: Floats, target: Floats) -> tuple[Floats, Floats]:
        """The covariances, beyond the calendar, of each X's lags and then Y's; and the rows."""
        padded = np.pad(series, ((0, 0), (self.longest, 0)), constant_values=np.nan)
        lags = at_lags(padded, self.rows + self.longest, range(self.longest + 1))
        # A gap in the newest two values costs the row. Further back it is filled.
        present = ~np.isnan(lags[:, 0] + lags[:, 1])
        lags = np.nan_to_num(lags, copy=False) * present[:, None]
        shared = np.vstack([target, self.calendar])
        among_shared = np.repeat(algebra.gram(shared)[None], len(series), axis=0)
        for at in np.flatnonzero(~present.all(axis=1)):
            among_shared[at] -= algebra.gram(shared[:, ~present[at]])
        across, rows = lags @ shared.T, np.maximum(present.sum(axis=1), 1)
        gram = np.block([[algebra.gram(lags), across], [across.swapaxes(1, 2), among_shared]])
        gram = gram / rows[:, None, None] + _RIDGE * np.eye(gram.shape[-1])
        own, calendar = slice(0, -len(self.calendar)), slice(-len(self.calendar), None)
        seasonal = np.linalg.solve(gram[:, calendar, calendar], gram[:, calendar, own])
        left = np.maximum(rows - len(self.calendar) - 2 * len(target), 1)
        return gram[:, own, own] - gram[:, own, calendar] @ seasonal, left

    def _measures(self, gram: Floats, rows: Floats, skewness: Floats) -> Screened:
        def part(columns: list[int]) -> Floats:
            return gram[:, columns][:, :, columns]

        def information(one: list[int], other: list[int], given: list[int]) -> Floats:
            """Less what chance gives."""
            sets = one + given, other + given, given, one + other + given
            a, b, c, abc = (np.linalg.slogdet(part(columns))[1] for columns in sets)
            return (a + b - c - abc - len(one) * len(other) / rows) / 2

        def by_lag(given: list[int]) -> Floats:
            return gains_in_turn(part([*given, *x_lags, *y]))[:, len(given) :]

        x, x_lags = [0], list(range(1, self.longest + 1))
        y, y_past = [self.longest + 1], list(range(self.longest + 2, gram.shape[-1]))
        x_past = x_lags[: len(y_past)]
        return Screened(
            same_step=information(x, y, x_past + y_past),
            without_target_past=information(x, y, x_past),
            without_own_past=information(x, y, y_past),
            forwards=information(x_past, y, y_past),
            backwards=information(y_past, x, x_past),
            memory=information(x, x_past, []),
            target_memory=information(y, y_past, []),
            skewness=skewness,
            rows=rows,
            by_lag=by_lag(y_past),
            by_lag_after_same_step=by_lag(y_past + x),
        )


def gains_in_turn(gram: Floats) -> Floats:
    """The nats that each column adds about the last one, to the columns before it."""
    gram = gram + _RIDGE * np.eye(gram.shape[-1])
    explained = np.square(np.linalg.cholesky(gram)[..., -1, :])
    left = np.cumsum(explained[..., ::-1], axis=-1)[..., ::-1]
    return -np.diff(np.log(left), axis=-1) / 2
