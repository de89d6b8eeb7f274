"""Whether one series was computed from others, as potential evaporation often is from temperature.

Such a series is no cause of its own. It can still win a round, since its formula has the season
and a threshold built in.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.selection.default import constants
from tefs.selection.default.screening import FORMS, Screened


@dataclass(frozen=True)
class Links:
    """One entry for each series screened."""

    te: Floats
    significant: Bools
    cause: Bools
    effect: Bools
    may_cause: Bools
    """The causes, and the series that must get the same step too if they are to compete."""
    follows: Bools
    """Whether its past could only tell what the target, or a cause of both, has already done."""
    shared: Floats
    """The gain at lags from 1 that a hidden cause of both could give it."""

    def placed(self, positions: Ints, count: int) -> "Links":
        """Among `count` series, of which the others have no link."""
        spread = {name: np.zeros(count, own.dtype) for name, own in vars(self).items()}
        for name, own in vars(self).items():
            spread[name][positions] = own
        return Links(**spread)

    def strongest(self, among: Bools) -> list[int]:
        """Their positions, the strongest link first."""
        order = np.argsort(-self.te, kind="stable")
        return order[among[order]].tolist()


def beyond_chance(nats: Floats, rows: Floats, level: float) -> Bools:
    """The likelihood-ratio test of one term: 2 × rows × nats is χ² with one degree of freedom."""
    return 2 * rows * nats > special.chdtri(1, level)


def orient(screened: Screened, alpha: float) -> Links:
    link, forwards, backwards = screened.same_step, screened.forwards, screened.backwards
    significant = beyond_chance(link, screened.rows, alpha / (FORMS * len(link)))
    own_collider = link - screened.without_own_past
    target_collider = link - screened.without_target_past
    own_memory, target_memory = screened.memory, screened.target_memory

    # The past of a series without memory sharpens any link, by taking out its delayed effects.
    # So does that of showers on a flashy river. Neither is a sign of a hidden cause.
    briefer = own_memory < constants.BRIEFER * target_memory
    showery = (screened.skewness > constants.SHOWERY_SKEWNESS) & (
        own_memory < constants.SHOWERY_MEMORY
    )
    brief = (own_memory < constants.LITTLE_MEMORY * target_memory) | (briefer & showery)
    own_collider = np.where(brief, np.minimum(own_collider, 0), own_collider)
    cause = significant & _drives(link, backwards, own_collider, target_collider)
    # A cleaner reading of the target passes for its cause. But a cause is briefer, or leads it.
    strong = significant & (link > constants.STRONG_LINK)
    cause &= ~strong | briefer | (forwards > constants.ASYMMETRY * link)
    effect = significant & _drives(link, forwards, target_collider, own_collider)

    # Beside a gauge's error, a second reading of a slow target helps to predict it.
    second_reading = forwards < constants.SECOND_READING * np.minimum(link, target_memory)
    follows = (effect & (forwards < backwards)) | (strong & ~cause & second_reading)

    # Beside rain, the link of a lesser cause such as warmth is too blurred to be oriented.
    foretold = backwards > constants.FORETOLD * link + constants.FORETOLD_NATS
    weak = ~significant | (~strong & ~effect & beyond_chance(forwards, screened.rows, alpha))
    may_cause = cause | (cause.any() & weak & ~foretold)

    shared = np.minimum(constants.SHARED_LINK * link, constants.SHARED_NATS)
    # Its trace fades with the lag, so next to nothing of a clear later peak is its doing.
    peak, level = screened.by_lag.max(axis=1), alpha / (FORMS * screened.by_lag.size)
    delayed = (screened.by_lag.argmax(axis=1) > 0) & beyond_chance(peak, screened.rows, level)
    shared = np.where(delayed, np.finfo(float).tiny, shared) * (significant & ~may_cause)
    return Links(link, significant, cause, effect, may_cause, follows, shared)


def _drives(link: Floats, against: Floats, source_collider: Floats, sink_collider: Floats) -> Bools:
    """`against` is the transfer entropy from the supposed sink to the supposed source."""
    asymmetry = sink_collider - source_collider
    return (
        (asymmetry > constants.ASYMMETRY * np.minimum(link, constants.STRONG_LINK))
        & (source_collider < constants.ASYMMETRY * link)
        & (against < constants.FORETOLD * np.minimum(link, asymmetry))
    )


def is_computed(series: Floats, sources: Floats, season: Floats) -> bool:
    """The `sources` and the `season` fix `series`, and none of them is as well fixed in return."""
    if _left_open(series, sources, season) > constants.FORMULA_ERROR:
        return False
    for at, source in enumerate(sources):
        others = np.vstack([series, np.delete(sources, at, axis=0)])
        if _left_open(source, others, season) < constants.FORMULA_ERROR:
            return False
    return True


def _left_open(series: Floats, sources: Floats, season: Floats) -> float:
    """The share of its variance beyond the season that a quadratic, varying with that, leaves."""
    # A formula is often cut off at its lowest value, which no quadratic can follow.
    rows = series > series.min()
    ones = np.ones((1, rows.sum()))
    factors = np.vstack([ones, algebra.standardized(sources[:, rows])])
    quadratic = np.array([a * b for a, b in combinations_with_replacement(factors, 2)])
    terms = (quadratic[:, None] * np.vstack([ones, season[:, rows]])).reshape(-1, rows.sum())
    if rows.sum() < constants.ROWS_PER_TERM * len(terms):
        return 1.0
    left, anomaly = (Span.of(own).residual(series[rows]) for own in (terms, season[:, rows]))
    return float(left.var() / anomaly.var()) if anomaly.any() else 1.0
